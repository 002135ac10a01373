"""Getting a Dask client whose workers can run this package."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from pipeline.errors import StudyError


@contextmanager
def local_cluster(workers: int | None = None) -> Iterator[Client]:
    """One single-threaded worker process a core, listening on loopback only."""
    if workers is not None and workers < 1:
        raise StudyError(f"A local cluster can't have {workers} workers. Ask for 1 or more.")
    with _deaf_to_ctrl_c():
        cluster = LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and processes started in here inherit a mask, so Ctrl-C reaches the driver alone."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Its first start would clear the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
