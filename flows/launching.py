"""What has to happen before Prefect records a run of `evaluate_study`.

Parameters are checked for secrets first, because Prefect stores them. And where the user has no
server, one is started, which takes long enough that the blocks are set going before it.
"""

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from prefect import Flow
from prefect.context import FlowRunContext

from flows.parameters import new_run, placement_of, refuse_credentials
from flows.server.configured import check_server, configured_server
from flows.server.embedded import embedded_prefect
from pipeline.run.driver import Run

if TYPE_CHECKING:
    from pipeline.study import Study

    StudyGiven = str | Path | Study
else:  # Prefect never sees a study itself, whose arrays it would copy into its database.
    StudyGiven = str | Path

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_under_way: ContextVar[Run | None] = ContextVar("run under way", default=None)


@contextmanager
def under_way(run: Run) -> Iterator[None]:
    """Have the flow take over a run that has begun, instead of making its own."""
    token = _under_way.set(run)
    try:
        yield
    finally:
        _under_way.reset(token)


def run_for(
    study: StudyGiven,
    store: str | Path,
    scheduler: str | None,
    workers: int | None,
    cluster: str | Path | None,
    wait: str | float | None,
    overwrite: bool,
    reuse: str | Path | None,
) -> Run:
    """The run that is under way for this call of the flow, or else a new one."""
    source = Path(study) if isinstance(study, str) else study
    return _under_way.get() or new_run(
        source, store, placement_of(workers, scheduler, cluster, wait), overwrite, reuse
    )


def flow_with_server(
    name: str,
) -> Callable[[Callable[Parameters, Result]], Flow[Parameters, Result]]:
    """Prefect's `@flow`, for a function that has the parameters of `run_for`."""
    return lambda function: _FlowWithServer(function, name=name, persist_result=False)


class _FlowWithServer(Flow):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        own = {key: kwargs[key] for key in kwargs if key not in ("return_state", "wait_for")}
        call = inspect.signature(self.fn).bind(*args, **own)
        call.apply_defaults()
        refuse_credentials(**call.arguments)
        study = call.arguments["study"]
        is_built = not isinstance(study, str | os.PathLike)
        needs_server = not configured_server() and FlowRunContext.get() is None
        with ExitStack() as stack:
            if configured_server():
                check_server()
            if is_built or needs_server:
                run = stack.enter_context(run_for(**call.arguments))
                stack.enter_context(under_way(run))
            if is_built:
                call.arguments["study"] = run.study.name
            if needs_server:
                run.start()
                run.display.say("Starting a temporary Prefect server meanwhile.")
                stack.enter_context(embedded_prefect())
            return super().__call__(**kwargs | call.arguments)
