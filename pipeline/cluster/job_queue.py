"""A cluster of jobs on Slurm, PBS, SGE or LSF.

dask-jobqueue starts the scheduler, and writes, submits and cancels each job. Which jobs there
should be is decided here.
"""

import asyncio
import inspect
import itertools
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, Security

from pipeline.cluster.sizing import Say, Size, kept_at_size

CLASSES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
ASK_SLURM_SECONDS = 20
MOST_AT_ONCE = 20  # Jobs submitted in one go, so that a run can stop without a long wait.


def option_names(kind: str) -> set[str]:
    builder = _builder(kind)
    classes = [builder, *builder.job_cls.__mro__[:-1]]
    parameters = [p for cls in classes for p in inspect.signature(cls.__init__).parameters.values()]
    named = {p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    return named - {"self", "n_workers", "asynchronous", "loop", "job_cls"}


@contextmanager
def start(kind: str, options: Mapping[str, Any], size: Size, say: Say) -> Iterator[Client]:
    """A client, with the first jobs submitted. Leaving cancels every job."""
    builder = _builder(kind)
    if shutil.which(command := builder.job_cls.submit_command) is None:
        raise OSError(f"there is no `{command}` here. Run this on a node that can submit jobs.")
    with ExitStack() as stack:
        cluster = stack.enter_context(builder(**_arguments(builder, options, stack)))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        jobs = _Jobs(cluster, client, size, ask_slurm=kind == "slurm")
        stack.callback(jobs.cancel_all)
        jobs.resize(size.minimum)
        stack.enter_context(kept_at_size(client, size, jobs.resize, say))
        yield client


def _builder(kind: str) -> Any:
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    finally:
        # Importing dask-jobqueue makes Ctrl-C exit with status 0, as if all had gone well.
        if signal.getsignal(signal.SIGINT) is not on_ctrl_c:
            signal.signal(signal.SIGINT, on_ctrl_c)
    return getattr(dask_jobqueue, CLASSES[kind])


def _arguments(builder: Any, options: Mapping[str, Any], stack: ExitStack) -> dict[str, Any]:
    """The file's options, with TLS and no dashboards: an open port lets anyone run code."""
    section = options.get("config_name", builder.job_cls.config_name)

    def setting(name: str) -> Any:
        """An argument replaces the site's jobqueue.yaml, so what we add to must be read first."""
        return options.get(name, dask.config.get(f"jobqueue.{section}.{name}", None))

    security: Any = Security()
    if options.get("security") is False:
        security = None
    elif not security.get_tls_config_for_role("client")["ca_file"]:
        shared = os.path.expandvars(setting("shared_temp_directory") or ".")
        security = stack.enter_context(_certificate_in(Path(shared).expanduser()))

    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler |= setting("scheduler_options") or {}
    if not (setting("interface") or {"interface", "host"} & scheduler.keys()):
        scheduler["host"] = socket.gethostname()
    extra = setting("worker_extra_args") or setting("extra") or []
    one_a_core = options.get("cores") or setting("processes") or setting("cores")
    return {
        **options,
        "security": security,
        "scheduler_options": scheduler,
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *extra],
        "processes": options.get("processes") or one_a_core or 1,
        # Without -P, a pipeline.py in the job's folder would be imported in place of this package.
        "python": f"{setting('python') or sys.executable} -P",
    }


@contextmanager
def _certificate_in(shared: Path) -> Iterator[Security]:
    """TLS for one run, in a private folder where its jobs can read it."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix=".sbc-tls-", dir=shared.absolute()) as private:
        # The job script quotes nothing, and a Slurm job starts in this process's folder.
        folder = Path(os.path.relpath(private) if " " in private else private)
        (cert := folder / "cert.pem").write_text(made.tls_ca_file)
        (key := folder / "key.pem").write_text(made.tls_worker_key)
        files = {
            f"tls_{role}_{file.stem}": str(file)
            for role in ("client", "scheduler", "worker")
            for file in (cert, key)
        }
        yield Security(require_encryption=True, tls_ca_file=str(cert), **files)


@dataclass(eq=False)
class _Job:
    handle: Any  # dask-jobqueue's
    last_seen: float | None = None  # When it last had a worker; None while it is queued.
    is_busy: bool = False


class _Jobs:
    """The jobs that this run has in the queue or running, oldest first."""

    def __init__(self, cluster: Any, client: Client, size: Size, ask_slurm: bool) -> None:
        self._cluster, self._client = cluster, client
        self._jobs: list[_Job] = []
        self._numbers = itertools.count()
        self._workers_each = cluster.new_spec["options"]["processes"]
        self._most = max(self._jobs_for(size.minimum), size.maximum // self._workers_each)
        # Time for a nanny to restart a job's only worker.
        self._grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._pause = ASK_SLURM_SECONDS
        self._next_question = time.monotonic() + self._pause if ask_slurm else math.inf

    def resize(self, workers: int) -> None:
        """Replace jobs that have ended, add more, or give up some that have nothing to do."""
        self._look_at_workers()
        now = time.monotonic()
        self._cancel([job for job in self._jobs if now - (job.last_seen or now) > self._grace])
        if now > self._next_question:
            self._forget_jobs_that_never_started()
        surplus = len(self._jobs) - min(self._jobs_for(workers), self._most)
        for _ in range(min(-surplus, MOST_AT_ONCE)):
            self._submit()
        if surplus > 0:
            idle = [job for job in reversed(self._jobs) if not job.is_busy]
            self._cancel(sorted(idle, key=lambda job: job.last_seen is not None)[:surplus])

    def cancel_all(self) -> None:
        self._cancel(self._jobs)

    def _jobs_for(self, workers: int) -> int:
        return math.ceil(workers / self._workers_each)

    def _look_at_workers(self) -> None:
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        tasks = self._client.processing()
        busy: dict[str, bool] = {}
        for address, worker in workers.items():
            # Where a job has several workers, Dask adds a number to the job's name for each.
            name = str(worker["name"])
            name = name.rpartition("-")[0] if self._workers_each > 1 else name
            busy[name] = busy.get(name, False) or bool(tasks.get(address))
        for job in self._jobs:
            job.is_busy = busy.get(job.handle.name, False)
            if job.handle.name in busy:
                job.last_seen = time.monotonic()

    def _forget_jobs_that_never_started(self) -> None:
        """Only the queue knows of a job that was cancelled, or failed before its workers came."""
        queued = [job for job in self._jobs if job.last_seen is None]
        self._next_question = time.monotonic() + self._pause
        if not queued or not shutil.which("squeue"):
            return
        command = ["squeue", "--noheader", "--all", "--format=%i", f"--user={os.getuid()}"]
        answer = subprocess.run(command, capture_output=True, text=True, timeout=30)
        if answer.returncode == 0:
            gone = [job for job in queued if job.handle.job_id not in answer.stdout.split()]
            self._cancel(gone)
            # Jobs that keep failing, as with a broken prologue, are sent again ever more rarely.
            self._pause = 2 * self._pause if gone else ASK_SLURM_SECONDS

    def _submit(self) -> None:
        scheduler, spec = self._cluster.scheduler, self._cluster.new_spec
        handle = spec["cls"](
            scheduler.contact_address or scheduler.address,
            name=f"{self._cluster.name}-{next(self._numbers)}",
            **spec["options"],
        )
        self._jobs.append(job := _Job(handle))  # First, so that Ctrl-C can't strand it.
        try:
            self._cluster.sync(_submitted, handle)
        except Exception:
            self._jobs.remove(job)
            raise

    def _cancel(self, jobs: list[_Job]) -> None:
        if jobs:
            self._cluster.sync(_cancelled, [job.handle for job in jobs])
            self._jobs = [job for job in self._jobs if job not in jobs]


async def _submitted(handle: Any) -> None:
    await handle


async def _cancelled(handles: list[Any]) -> None:
    async def cancel(handle: Any) -> None:
        async with handle.lock:  # Held while the job is being submitted, and has no id yet.
            await handle.close()

    await asyncio.gather(*map(cancel, handles))
