"""`sbc calibrate`: fit the model to a history, and show how well it then predicts."""

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Group, Parameter

from flows.cli.flags import OUTPUT, SCENARIO, TableFlags
from flows.cli.scenario_flags import ScenarioFlags, given_fields
from flows.display.terminal import say, show
from pipeline.calibration import GIVEN_FIELDS

_FITTING = Group("Fitting", sort_key=0)

if TYPE_CHECKING:
    KnownFlags = ScenarioFlags
else:
    KnownFlags = Parameter(name="*", group=SCENARIO)(
        dataclasses.make_dataclass(
            "KnownFlags",
            [
                (flag.name, flag.type, None)
                for flag in dataclasses.fields(ScenarioFlags)
                if flag.name in (*GIVEN_FIELDS, "interval")
            ],
            namespace={"__module__": __name__},
            frozen=True,
        )
    )


def calibrate(
    history: str,
    /,
    *,
    fit: Annotated[list[str] | None, Parameter(group=_FITTING)] = None,
    hold_out: Annotated[str, Parameter(group=_FITTING)] = "50%",
    servers: Annotated[str | None, Parameter(group=SCENARIO)] = None,
    fields: KnownFlags = KnownFlags(),  # noqa: B008
    format: Annotated[Literal["table", "json"], Parameter(group=OUTPUT)] = "table",
    plot: Annotated[Path | None, Parameter(group=OUTPUT)] = None,
    reading: TableFlags = TableFlags(),  # noqa: B008
) -> None:
    """Fit availability and patience to a history, and show how well they predict.

    It fits on the earlier days and scores on the later ones, beside three rivals.

    Parameters
    ----------
    history
        A log of calls, or an interval report with service level, speed of answer or abandoned
        calls. Arrivals alone give only their variation from day to day.
    fit
        Any of availability, patience and service_time, with commas between; or none, for the
        variation of arrivals alone. By default the first two, unless they are given.
    hold_out
        The share of the days, the last ones, that is kept from the fit and scored.
    servers
        Servers on duty: one number, or one for each interval of the day with commas between.
    format
        JSON gives shares from 0 to 1 and durations in seconds.
    plot
        Also draw predicted against actual, in this PNG, SVG or PDF file.
    """
    import pipeline
    from flows.cli.calibration_printing import calibration_lines
    from flows.cli.first_run import prepare_solvers
    from flows.cli.flag_values import numbers, share, table_settings
    from flows.cli.table_scenario import say_how_read
    from sbc_engine import Scenario

    if plot:
        from pipeline.calibration.plot import save_plot
        from pipeline.results.plots.picture import check_picture_path

        check_picture_path(plot)
    settings = table_settings(reading) | given_fields(fields)
    if servers is not None:
        settings["servers"] = numbers(servers, "--servers")
    prepare_solvers(
        Scenario(interval=60, arrivals=1, servers=1, service_time=1, patience=1), "auto", "sipp"
    )
    found = pipeline.calibrate(history, fit=fit, hold_out=share(hold_out, "--hold-out"), **settings)
    say_how_read(found.source, found.rows, found.readings, found.notices)
    if format == "json":
        show(json.dumps(found.to_dict(), indent=2))
        for warning in found.warnings:
            say(f"Warning: {warning}")
    else:
        show("\n".join(calibration_lines(found)))
    if plot:
        save_plot(found, plot)
