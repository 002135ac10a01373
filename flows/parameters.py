"""Turning a flow's parameters, or a command's, into what a run needs."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from flows.display.progress import ProgressDisplay
from pipeline.cluster.placement import Placement
from pipeline.errors import StudyError
from pipeline.run.driver import Run

if TYPE_CHECKING:
    from pipeline.study import Study

_SECRET_IN_URL = re.compile(r"://[^/]*@|://.*\?")


def refuse_credentials(**parameters: object) -> None:
    """Prefect keeps parameters in its database and shows them to everyone who can see a run."""
    for name, value in parameters.items():
        if _SECRET_IN_URL.search(str(value)):
            raise StudyError(
                f"{name}: this address has a user name, password or query in it, which would be "
                "recorded. Leave it out, and give credentials in the environment "
                "(AWS_ACCESS_KEY_ID, or Dask's TLS settings)."
            )


def placement_of(
    workers: int | None, scheduler: str | None, cluster: str | Path | None, wait: str | float | None
) -> Placement:
    seconds = None
    if wait is not None:
        from sbc_engine.internal import to_seconds

        seconds = to_seconds(wait, "wait")
    return Placement(workers, scheduler, None if cluster is None else Path(cluster), seconds)


def new_run(
    study: "Study | Path",
    store: str | Path,
    placement: Placement,
    overwrite: bool = False,
    reuse: str | Path | None = None,
) -> Run:
    """A run that shows its progress on standard error."""
    return Run(study, store, placement, overwrite=overwrite, reuse=reuse, display=ProgressDisplay())
