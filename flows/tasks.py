"""The stages of a run as Prefect tasks, which both flows call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun

from flows.artifacts import ProgressArtifact, name_run, publish_summary
from flows.display.wording import describe_progress, describe_validation
from pipeline.errors import RunError, StudyError
from pipeline.run.driver import Run
from pipeline.run.summary import Summary
from pipeline.text import counted
from sbc_engine import ScenarioError

RETRY_SECONDS = 30

Result = TypeVar("Result")


def _stage(function: Callable[[Run], Result]) -> Task[[Run], Result]:
    """A task that is never cached, since the store already knows what is done."""
    name = function.__name__
    return Task(function, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)


class MaxDeviationError(RunError):
    """The store is finished, but a method is further from the validator than the study allows."""

    summary: Summary


def fail_past_limits(summary: Summary) -> None:
    if summary.breaches:
        error = MaxDeviationError(" ".join(summary.breaches))
        error.summary = summary
        raise error


def with_retries(stage: Task[[Run], Result], retries: int) -> Task[[Run], Result]:
    """For an unattended run, which should outlast a cluster's or a store's bad minute."""
    return stage.with_options(
        retries=retries, retry_delay_seconds=RETRY_SECONDS, retry_condition_fn=_may_pass_next_time
    )


@contextmanager
def message_only() -> Iterator[None]:
    """Prefect logs an error's causes too, and a library's may quote a URL with its password."""
    try:
        yield
    except (StudyError, ScenarioError, RunError) as error:
        raise error from None


@_stage
def prepare(run: Run) -> None:
    """Read the study and its table, and create or resume the store."""
    with message_only():
        status = run.prepare()
    name_run(status.name)
    scenarios, blocks = counted(status.scenarios, "scenario"), counted(status.blocks, "block")
    get_run_logger().info(
        "%s: %s in %s, %d done already.", run.store, scenarios, blocks, status.blocks_done
    )


@_stage
def evaluate(run: Run) -> None:
    """Fan the blocks out as plain Dask futures, so that workers need no Prefect."""
    get_run_logger().info("Running on %s.", run.placement.describe())
    bar = ProgressArtifact(run.study.name)
    with message_only():
        progress = run.evaluate(bar.update_if_due)
    bar.update(progress)
    get_run_logger().info("%s.", describe_progress(progress))


@_stage
def summarise(run: Run) -> Summary:
    """Mark the store finished, and publish how far the methods are from the validator."""
    with message_only():
        summary = run.summarise()
    publish_summary(summary)
    if run.reuse:
        get_run_logger().info("%s", run.describe_reuse())
    get_run_logger().info("Finished, %s.", describe_validation(summary))
    return summary


@_stage
def report(run: Run) -> None:
    """Write the report beside the store."""
    with message_only():
        answer = run.report()
    get_run_logger().info("%s Report: %s", answer, run.report_path)


def _may_pass_next_time(task: Task, task_run: TaskRun, state: State) -> bool:
    return not isinstance(state.result(raise_on_failure=False), StudyError | ScenarioError)
