"""The flow that a schedule runs, and serving it."""

import re
import zoneinfo
from contextlib import suppress
from pathlib import Path

from prefect import flow, get_run_logger
from prefect.runtime import flow_run
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from flows import tasks
from flows.artifacts import name_run
from flows.display.terminal import say
from flows.parameters import new_run, placement_of, refuse_credentials
from flows.server.configured import check_server, configured_server
from pipeline import load_study
from pipeline.errors import StudyError
from pipeline.results.scheduled_runs import run_store, runs_folder
from pipeline.run.summary import Summary
from pipeline.store import read_study


@flow(name="scheduled-study", persist_result=False)
def scheduled_study(
    study: str,
    out: str,
    scheduler: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    wait: str | float | None = None,
) -> Summary:
    """Read a study afresh, and evaluate it into OUT/<name>/<scheduled time>.zarr.

    Args:
        study: The study file.
        out: The folder of runs, or s3://bucket/key.
        scheduler: The address or scheduler file of a running Dask cluster.
        workers: The size of a local cluster. By default, one worker a core.
        cluster: A cluster file.
        wait: How long the run may be without any worker.
    """
    name_run(Path(study).name)
    with tasks.message_only():
        refuse_credentials(study=study, out=out, scheduler=scheduler)
        placement = placement_of(workers, scheduler, cluster, wait)
        loaded = load_study(study)
    store = run_store(out, loaded.name, flow_run.scheduled_start_time)
    if flow_run.run_count > 1:
        with suppress(StudyError):  # The first try didn't get as far as a store.
            loaded = read_study(store)
            get_run_logger().info("Resuming, on the forecast that the first try read.")
    with new_run(loaded, store, placement) as run:
        tasks.prepare(run)
        tasks.with_retries(tasks.evaluate, 2)(run)
        summary = tasks.summarise(run)
        tasks.report(run)
    tasks.fail_past_limits(summary)
    return summary


def schedule_of(cron: str, timezone: str | None) -> Schedule:
    """By default in this machine's zone: nobody who writes "0 2 * * *" means 02:00 UTC."""
    if timezone is None:
        import tzlocal

        timezone = tzlocal.get_localzone_name() or "UTC"
    if timezone not in zoneinfo.available_timezones():
        raise StudyError(f'--timezone: "{timezone}" is not known. Write one like Europe/Berlin.')
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise StudyError(
            f'--cron: "{cron}" is not a schedule. Write minute, hour, day, month and weekday, '
            'in quotes: "0 2 * * *" is every night at two.'
        ) from None


def serve_study(schedule: Schedule, study: str, out: str, **where: object) -> None:
    """Deploy the flow, and run it on schedule until stopped."""
    name = load_study(study).name
    if configured_server() is None:
        raise StudyError(
            "A schedule needs a Prefect server, and none is configured. Start one and name it:\n"
            "  PREFECT_SERVER_ANALYTICS_ENABLED=false prefect server start --host 127.0.0.1\n"
            "  export PREFECT_API_URL=http://127.0.0.1:4200/api"
        )
    check_server()
    parameters = {"study": study, "out": out} | where
    say(
        f'Serving {name} at "{schedule.cron}" ({schedule.timezone}) on {configured_server()}.\n'
        f"Runs go to {runs_folder(out, name)}. Ctrl-C stops, and pauses the schedule."
    )
    try:
        # `Flow.serve` hands this flow to each run. Prefect's `serve` would import it afresh, with
        # the current folder first, and so take a user's own pipeline.py or flows/ for ours.
        scheduled_study.serve(
            re.sub(r"[^\w -]+", "-", name),
            schedule=schedule,
            parameters={key: value for key, value in parameters.items() if value is not None},
            # Counted in this process. A slot on the server would stay taken after a reboot.
            limit=1,
            entrypoint_type=EntrypointType.MODULE_PATH,
            print_starting_message=False,
        )
    except Exception:
        check_server()  # Prefect gives up after three failed polls. Say that in one message.
        raise
