"""The flow that takes one study into one store."""

import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from prefect import Flow
from prefect.context import FlowRunContext

from flows.job import Job
from flows.parameters import placement_of, refuse_credentials
from flows.server.configured import check_server, configured_server
from flows.server.embedded import embedded_prefect
from flows.tasks import name_run, run_stages
from pipeline.run.summary import Summary

_under_way: ContextVar[Job | None] = ContextVar("job under way", default=None)


@contextmanager
def under_way(job: Job) -> Iterator[None]:
    """Have `evaluate_study` take over a job that has begun, instead of making its own."""
    token = _under_way.set(job)
    try:
        yield
    finally:
        _under_way.reset(token)


class _StudyFlow(Flow):
    """Does what has to come before Prefect records a run: check parameters, and find a server."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        own = {key: kwargs[key] for key in kwargs if key not in ("return_state", "wait_for")}
        call = inspect.signature(self.fn).bind(*args, **own)
        call.apply_defaults()
        refuse_credentials(**call.arguments)
        with ExitStack() as stack:
            if configured_server():
                check_server()
            elif FlowRunContext.get() is None:
                job = _under_way.get() or stack.enter_context(_job_of(**call.arguments))
                job.start()
                job.display.say("Starting a temporary Prefect server meanwhile.")
                stack.enter_context(under_way(job))
                stack.enter_context(embedded_prefect())
            return super().__call__(*args, **kwargs)


def _job_of(study: str | Path, store: str | Path, overwrite: bool, **where: Any) -> Job:
    return Job(Path(study), str(store), placement_of(**where), overwrite)


def _flow(function: Any) -> Flow[..., Summary]:
    return _StudyFlow(function, name="evaluate-study", persist_result=False)


@_flow
def evaluate_study(
    study: str | Path,
    store: str | Path,
    scheduler: str | None = None,
    workers: int | None = None,
    cluster: str | Path | None = None,
    wait: str | float | None = None,
    overwrite: bool = False,
) -> Summary:
    """Solve and validate a study into a store, resuming it if it is there, and write its report.

    Args:
        study: The study file.
        store: A folder, or s3://bucket/key.
        scheduler: The address or scheduler file of a running Dask cluster.
        workers: The size of a local cluster. By default, one worker a core.
        cluster: A cluster file.
        wait: How long the run may be without any worker.
        overwrite: Replace a store that this program wrote, instead of resuming it.
    """
    name_run(Path(study).name)
    where = {"scheduler": scheduler, "workers": workers, "cluster": cluster, "wait": wait}
    with _under_way.get() or _job_of(study, store, overwrite, **where) as job:
        return run_stages(job)
