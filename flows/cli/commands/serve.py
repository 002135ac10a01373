"""`sbc serve`: a study on a schedule."""

from dataclasses import asdict
from pathlib import Path

from flows.cli.study_flags import DEFAULT_STUDY, Where, study_file


def serve(
    study: Path = DEFAULT_STUDY,
    /,
    *,
    out: str,
    cron: str,
    timezone: str | None = None,
    where: Where = Where(),  # noqa: B008
) -> None:
    """Run a study on a schedule, through the configured Prefect server, until stopped.

    Parameters
    ----------
    study
        The study file, or its folder. Each run reads it and its table afresh.
    out
        The folder of runs, or s3://bucket/key. Each run writes OUT/NAME/TIME.zarr.
    cron
        When to run, in cron's five fields.
    timezone
        The zone of the schedule, as in Europe/Berlin. By default, this machine's.
    """
    from flows.parameters import placement_of, refuse_credentials
    from flows.scheduled import schedule_of, serve_study

    refuse_credentials(study=study, out=out, scheduler=where.scheduler)
    placement_of(**asdict(where))  # Check these now, and not in the first scheduled run.
    serve_study(
        schedule_of(cron, timezone),
        study=str(study_file(study).absolute()),
        out=out if "://" in out else str(Path(out).absolute()),
        **asdict(where) | {"cluster": where.cluster and str(where.cluster.absolute())},
    )
