"""The flow that takes one study into one store."""

from pathlib import Path

from flows import tasks
from flows.artifacts import name_run
from flows.launching import StudyGiven, flow_with_server, run_for
from pipeline.run.summary import Summary


@flow_with_server(name="evaluate-study")
def evaluate_study(
    study: StudyGiven,
    store: str | Path,
    scheduler: str | None = None,
    workers: int | None = None,
    cluster: str | Path | None = None,
    wait: str | float | None = None,
    overwrite: bool = False,
    reuse: str | Path | None = None,
) -> Summary:
    """Solve and validate a study into a store, resuming it if it is there, and write its report.

    Args:
        study: The study file, or what `pipeline.build_study` or `load_study` returns.
        store: A folder, or s3://bucket/key.
        scheduler: The address or scheduler file of a running Dask cluster.
        workers: The size of a local cluster. By default, one worker a core.
        cluster: A cluster file.
        wait: How long the run may be without any worker.
        overwrite: Replace a store that this program wrote, instead of resuming it.
        reuse: An earlier store, from which results for the same inputs and settings are copied.
    """
    name_run(Path(str(study)).name)
    with run_for(study, store, scheduler, workers, cluster, wait, overwrite, reuse) as run:
        tasks.prepare(run)
        tasks.evaluate(run)
        summary = tasks.summarise(run)
        tasks.report(run)
    tasks.fail_past_limits(summary)
    return summary
