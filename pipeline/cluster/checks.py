"""Making sure, in bounded time, that a cluster can run this package."""

import time
from collections.abc import Callable, Collection
from importlib.metadata import version

from distributed import Client

from pipeline.errors import RunError

_PACKAGE = "sbc-pipeline"


def check_workers(client: Client, timeout: float, while_waiting: Callable[[], None]) -> None:
    """Wait for a worker, and refuse a cluster with another version."""
    # The scheduler unpickles every task, so it needs the package too. `version` is from the
    # standard library, so it can be run in a process that lacks the package.
    try:
        found = client.run_on_scheduler(version, _PACKAGE)
    except ImportError as error:
        found = error
    _refuse_other_versions({"the scheduler": found})

    deadline = time.monotonic() + timeout
    while not (workers := client.nthreads()):
        if time.monotonic() > deadline:
            raise RunError(
                f"The scheduler at {client.scheduler.address} has had no worker for {timeout:g} s. "
                "Start some, or allow longer with --wait, and run the same command again."
            )
        while_waiting()
        time.sleep(0.1)
    check_new_workers(client, workers)


def check_new_workers(client: Client, addresses: Collection[str]) -> None:
    """Refuse a cluster in which any of these workers lacks the package or has another version."""
    if addresses:
        answers = client.run(version, _PACKAGE, workers=sorted(addresses), on_error="return")
        _refuse_other_versions({f"the worker at {name}": found for name, found in answers.items()})


def other_versions(faults: list[str]) -> RunError:
    """The error for findings such as "the scheduler has 0.0.1"."""
    others = f", and {len(faults) - 3} more" if len(faults) > 3 else ""
    return RunError(
        f"This is {_PACKAGE} {version(_PACKAGE)}, but {', '.join(faults[:3])}{others}. "
        "Install the same version on the scheduler and every worker, and restart them."
    )


def _refuse_other_versions(answers: dict[str, object]) -> None:
    ours = version(_PACKAGE)
    # Any other exception comes from a worker that has just died, which is no fault of its install.
    faults = [
        f"{name} lacks it" if isinstance(found, ImportError) else f"{name} has {found}"
        for name, found in answers.items()
        if isinstance(found, ImportError | str) and found != ours
    ]
    if faults:
        raise other_versions(faults)
