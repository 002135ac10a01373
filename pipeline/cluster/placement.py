"""Getting a Dask client: on a local cluster, a running scheduler or a cluster built from a file."""

import json
import logging
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from multiprocessing import resource_tracker
from pathlib import Path

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster

from pipeline.cluster.cluster_file import read_cluster_file
from pipeline.cluster.sizing import Say
from pipeline.errors import RunError, StudyError
from pipeline.text import counted

_WAIT_FOR_WORKERS = 60.0
_WAIT_FOR_LOCAL_WORKERS = 300.0  # They are sure to come, but a busy machine may be slow.
_OUTAGE_ON_A_CLIENT = 600.0  # `run_study` has no `wait`, and a job queue may be slow to refill.
_LOCAL_SETTINGS = {
    # After 15 s Dask would give up for good on a dead worker that a busy machine is restarting.
    "distributed.deploy.lost-worker-timeout": "600s",
    # These wake each process 150 times a second, to feed a dashboard that isn't there.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "60s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.scheduler.active-memory-manager.start": False,  # Workers hold no results.
}
_WORKER_START = """
from pipeline import starting

starting.collect_garbage_rarely()
starting.import_without_extras()

import pipeline.run.worker
"""


@dataclass(frozen=True)
class Placement:
    """Where blocks run. With no `workers`, `scheduler`, `cluster` or `client`: on every core."""

    workers: int | None = None
    scheduler: str | None = None
    cluster: Path | None = None
    wait: float | None = None  # Seconds that the run may be without any worker.
    client: Client | None = None  # The caller's own, which stays open.

    def __post_init__(self) -> None:
        names = ("workers", "scheduler", "cluster", "client")
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            raise StudyError(f"{' and '.join(given)} each say where to run. Give one of them.")
        if self.workers is not None and self.workers < 1:
            raise StudyError(f"workers: a run can't have {self.workers}. Ask for 1 or more.")
        if self.cluster is not None:
            read_cluster_file(self.cluster)

    @property
    def is_local(self) -> bool:
        return self.scheduler is None and self.cluster is None and self.client is None

    @property
    def worker_timeout(self) -> float:
        """Seconds to wait for the first worker."""
        if self.wait is not None:
            return self.wait
        if self.cluster is not None:
            return read_cluster_file(self.cluster).wait
        return _WAIT_FOR_LOCAL_WORKERS if self.is_local else _WAIT_FOR_WORKERS

    @property
    def outage_timeout(self) -> float:
        """Seconds to wait when every worker has gone in the middle of a run."""
        return self.worker_timeout if self.client is None else _OUTAGE_ON_A_CLIENT

    def describe(self) -> str:
        if self.client is not None:
            return "the given client"
        if self.scheduler is not None:
            return f"the scheduler at {self.scheduler}"
        if self.cluster is not None:
            return f"the cluster in {self.cluster}"
        return counted(self.workers or CPU_COUNT, "local worker")

    @contextmanager
    def connect(self, say: Say) -> Iterator[Client]:
        """A client, perhaps before any worker has come. A cluster started here is closed here."""
        if self.client is not None:
            yield self.client
        elif self.scheduler is not None:
            with _reach(self.scheduler) as client:
                yield client
        elif self.cluster is not None:
            file = replace(read_cluster_file(self.cluster), wait=self.worker_timeout)
            with _dask_log_muted(), file.start(say) as client:
                yield client
        else:
            with local_cluster(self.workers, wait=False) as client:
                yield client


@contextmanager
def _dask_log_muted() -> Iterator[None]:
    """Dask's `silence_logs` misses the root logger's handlers, such as Prefect's."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "tornado.application")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


@contextmanager
def local_cluster(workers: int | None = None, *, wait: bool = True) -> Iterator[Client]:
    """One single-threaded worker process a core, listening on loopback only."""
    workers = workers or CPU_COUNT
    with (
        dask.config.set(_LOCAL_SETTINGS),
        _dask_log_muted(),
        _empty_local_cluster() as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        try:
            cluster.scale(workers)
            if wait:
                client.wait_for_workers(workers, timeout=_WAIT_FOR_LOCAL_WORKERS)
            yield client
        finally:
            cluster.sync(_dismiss_workers, cluster)


def _empty_local_cluster() -> LocalCluster:
    with _deaf_to_ctrl_c():
        return LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            memory_limit=0,  # Workers hold no results, so Dask has nothing to spill.
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            preload=[_WORKER_START],
        )


async def _dismiss_workers(cluster: LocalCluster) -> None:
    """Kill them: a polite close waits seconds for a busy kernel, and a cut block is redone."""
    for nanny in list(cluster.workers.values()):
        nanny.close_gracefully()  # Tells the nanny not to restart the worker that it loses.
        with suppress(AttributeError, ValueError):  # The process has ended already.
            await nanny.process.process.kill()


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and processes started in here inherit a mask, so Ctrl-C reaches the driver alone."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    _start_resource_tracker()  # Starting it unblocks SIGINT, so it must come before the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_resource_tracker() -> None:
    """Start multiprocessing's clean-up process, without its warning about killed workers."""
    sys.warnoptions.append("ignore:resource_tracker")
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()


def _reach(scheduler: str) -> Client:
    """Connect by address or scheduler file, with Dask's own TLS settings and time-out."""
    timeout = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    is_file = "://" not in scheduler and (":" not in scheduler or Path(scheduler).exists())
    address = _address_in(Path(scheduler), timeout) if is_file else scheduler
    try:
        return Client(address, timeout=timeout, set_as_default=False)
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"Can't reach a Dask scheduler at {address}: {error.__cause__ or error}. Check the "
            "address, that the scheduler is running and, where it uses TLS, that the address "
            "begins with tls:// and Dask's TLS settings name the right certificates."
        ) from error
    except TypeError as error:
        raise StudyError(
            f"{address} needs a certificate, and Dask's TLS settings name none. "
            "Set distributed.comm.tls.ca-file, client.cert and client.key."
        ) from error
    except ValueError as error:
        raise StudyError(
            f'scheduler: "{address}" can\'t be used: {error}. '
            "Write tcp://HOST:PORT, tls://HOST:PORT or the path of a scheduler file."
        ) from error


def _address_in(scheduler_file: Path, timeout: float) -> str:
    """A batch script may start the run a moment before its scheduler has written the file."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            return str(json.loads(scheduler_file.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline:
                raise RunError(
                    f"{scheduler_file} held no scheduler's address after {timeout:g} s. Give the "
                    "file of `dask scheduler --scheduler-file`, or an address: tcp://HOST:PORT."
                ) from error
        time.sleep(0.2)
