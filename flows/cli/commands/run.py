"""`sbc run`: a study into a store, with its report."""

import os
import shlex
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.stopping import Stopped, stop_on_signals
from flows.cli.study_flags import DEFAULT_STUDY, Where, default_store, study_file
from flows.display.terminal import say, show
from flows.display.wording import describe_summary
from pipeline.errors import RunError

if TYPE_CHECKING:
    from pipeline.run.driver import Run
    from pipeline.run.summary import Summary

_PAST_MAX_DEVIATION = 3


def run(
    study: Path = DEFAULT_STUDY,
    /,
    *,
    out: str | None = None,
    overwrite: bool = False,
    reuse: str | None = None,
    no_prefect: bool = False,
    where: Where = Where(),  # noqa: B008
) -> int:
    """Solve and validate a study into a store, and write its report. A rerun resumes.

    Parameters
    ----------
    study
        The study file, or its folder.
    out
        The store: a folder, or s3://bucket/key. By default beside the study: results.zarr for
        study.toml, and NAME.zarr for NAME.toml.
    overwrite
        Replace a store that this program wrote, instead of resuming it.
    reuse
        An earlier store. Results for the same inputs and settings are copied from it.
    no_prefect
        Run the same stages without Prefect, which saves starting its server.
    """
    began = time.monotonic()
    study = study_file(study)
    store = out or default_store(study)
    driver = None
    with stop_on_signals():
        try:
            from flows.parameters import new_run, placement_of, refuse_credentials

            refuse_credentials(study=study, out=store, reuse=reuse, scheduler=where.scheduler)
            with new_run(study, store, placement_of(**asdict(where)), overwrite, reuse) as driver:
                driver.start()  # Blocks run while Prefect is imported and its server starts.
                if no_prefect:
                    summary = driver.finish()
                else:
                    summary = _as_flow(driver, study, overwrite, where)
        except Stopped as stop:
            # Once the old store has been replaced, --overwrite would throw the new one away.
            begun = driver is not None and driver.is_prepared
            flags = {"overwrite": overwrite and not begun, "no-prefect": no_prefect}
            command = _command(study, {"out": store, "reuse": reuse} | asdict(where) | flags)
            say(f"Stopped. Finished blocks are kept. To resume: {command}")
            return stop.exit_status
    show("\n".join(describe_summary(summary, time.monotonic() - began)))
    if reuse is not None:
        show(driver.describe_reuse())
    show(f"{driver.answer}\nReport: {driver.report_path}")
    for breach in summary.breaches:
        say(breach)
    return _PAST_MAX_DEVIATION if summary.breaches else 0


def _as_flow(driver: "Run", study: Path, overwrite: bool, where: Where) -> "Summary":
    # Prefect's log still goes to its server. Here it would repeat each error with a traceback.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    import httpx

    from flows.evaluation import evaluate_study
    from flows.launching import under_way
    from flows.tasks import MaxDeviationError

    try:
        with under_way(driver):
            return evaluate_study(
                study, driver.store, overwrite=overwrite, reuse=driver.reuse, **asdict(where)
            )
    except MaxDeviationError as error:
        return error.summary
    except httpx.HTTPError:
        lost = "The Prefect server stopped answering"
        if driver.summary is None or not driver.answer:
            raise RunError(
                f"{lost}. Finished blocks are kept: start the same run again, with --no-prefect "
                "if the server is still down."
            ) from None
        say(f"{lost}, so it may show this run as still going. The store and report are finished.")
        return driver.summary


def _command(study: Path, options: dict[str, object]) -> str:
    words = ["sbc", "run", str(study)]
    for name, value in options.items():
        if value:
            words += [f"--{name}"] if value is True else [f"--{name}", str(value)]
    return shlex.join(words)
