"""The stages as Prefect tasks, in their order. Both flows run them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from prefect import Task, get_client, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from flows.artifacts import ProgressArtifact, publish_summary
from flows.display.wording import describe_progress, describe_validation
from flows.job import Job
from pipeline.errors import RunError, StudyError
from pipeline.run.summary import Summary
from pipeline.text import counted
from sbc_engine import ScenarioError

RETRY_SECONDS = 30


def _stage(function: Callable[..., Any]) -> Task:
    name = function.__name__
    return task(task_run_name=name, cache_policy=NO_CACHE, persist_result=False)(function)


class MaxDeviationError(RunError):
    """The store is finished, but a method is further from the validator than the study allows."""

    summary: Summary


def run_stages(job: Job, retries: int = 0) -> Summary:
    prepare(job)
    evaluate.with_options(
        retries=retries, retry_delay_seconds=RETRY_SECONDS, retry_condition_fn=_may_pass_next_time
    )(job)
    summary = summarise(job)
    report(job)
    if summary.breaches:
        error = MaxDeviationError(" ".join(summary.breaches))
        error.summary = summary
        raise error
    return summary


def name_run(label: str) -> None:
    """Prefect would call it something like "daring-yak"."""
    when = flow_run.scheduled_start_time.astimezone()
    get_client(sync_client=True).update_flow_run(flow_run.id, name=f"{label} {when:%F %H:%M %Z}")


@contextmanager
def message_only() -> Iterator[None]:
    """Prefect logs an error's causes too, and a library's may quote a URL with its password."""
    try:
        yield
    except (StudyError, ScenarioError, RunError) as error:
        raise error from None


@_stage
def prepare(job: Job) -> None:
    """Read the study and its table, and create or resume the store."""
    with message_only():
        status = job.prepare()
    name_run(status.name)
    scenarios, blocks = counted(status.scenarios, "scenario"), counted(status.blocks, "block")
    get_run_logger().info(
        "%s: %s in %s, %d done already.", job.store, scenarios, blocks, status.blocks_done
    )


@_stage
def evaluate(job: Job) -> None:
    """Fan the blocks out as plain Dask futures, so that workers need no Prefect."""
    get_run_logger().info("Running on %s.", job.placement.describe())
    bar = ProgressArtifact(job.study.name)
    with message_only():
        progress = job.evaluate(bar.update_if_due)
    bar.update(progress)
    get_run_logger().info("%s.", describe_progress(progress))


@_stage
def summarise(job: Job) -> Summary:
    """Mark the store finished, and publish how far the methods are from the validator."""
    with message_only():
        summary = job.summarise()
    publish_summary(summary)
    get_run_logger().info("Finished, %s.", describe_validation(summary))
    return summary


@_stage
def report(job: Job) -> None:
    """Write the report beside the store."""
    with message_only():
        answer = job.report()
    get_run_logger().info("%s Report: %s", answer, job.report_path)


def _may_pass_next_time(task: Any, task_run: Any, state: Any) -> bool:
    return not isinstance(state.result(raise_on_failure=False), StudyError | ScenarioError)
