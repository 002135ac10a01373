"""`sbc solve`: the answer for one table, with no cluster."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from flows.cli.flags import (
    OUTPUT,
    SCENARIO,
    SOLVING,
    Format,
    TableFlags,
    TablePath,
)
from flows.cli.scenario_flags import ScenarioFlags
from flows.display.terminal import say, show
from pipeline.errors import StudyError

if TYPE_CHECKING:
    import xarray as xr

    from sbc_engine import Scenario


@Parameter(name="*", group=SCENARIO)
@dataclass(frozen=True)
class StaffingFlags:
    """The servers, or a rule that finds them.

    Parameters
    ----------
    servers
        Servers on duty: one number, or one an interval with commas between.
    erlang_c
        Staff each interval for this service level by Erlang C, such as 0.8.
    occupancy
        Staff each interval so that servers are busy for at most this share, such as 0.85.
    """

    servers: str | None = None
    erlang_c: str | None = None
    occupancy: str | None = None


@Parameter(name="*", group=SOLVING)
@dataclass(frozen=True)
class SolveFlags:
    """The arguments of `sbc_engine.solve`.

    Parameters
    ----------
    method
        sbc, near_exact, exact, simulation, auto, or an approximation such as sipp (Erlang C).
    step
        The reporting step, which must divide the interval.
    sample
        Report the queue's mean over each step, or its state at the end.
    measures
        The measures wanted, with commas between; by default all.
    period
        SBC's period, SIPP's planning period or ASA's window.
    replications
        How many times the simulation runs.
    seed
        The simulation's seed.
    """

    method: str = "sbc"
    step: str | None = None
    sample: Literal["mean", "end"] = "mean"
    measures: list[str] | None = None
    period: str | None = None
    replications: int = 1000
    seed: int = 0


def solve(
    table: TablePath = None,
    /,
    *,
    staffing: StaffingFlags = StaffingFlags(),
    fields: ScenarioFlags = ScenarioFlags(),  # noqa: B008
    solving: SolveFlags = SolveFlags(),
    format: Format = "table",
    plot: Annotated[Path | None, Parameter(group=OUTPUT)] = None,
    reading: TableFlags = TableFlags(),  # noqa: B008
) -> None:
    """Solve the scenario in one table, with no cluster.

    Flags supply what the table lacks, as in `sbc solve calls.csv --servers 12 --service-time 3min`.

    Parameters
    ----------
    plot
        Also draw the scenario, in this PNG, SVG or PDF file.
    """
    import numpy as np

    import sbc_engine
    from pipeline.results.plots.picture import check_picture_path, save_day

    if plot:
        check_picture_path(plot)
    scenario = _staffed_scenario(table, reading, fields, staffing)
    arguments: dict[str, Any] = vars(solving).copy()
    if solving.measures is not None:
        arguments["measures"] = ",".join(solving.measures).replace(" ", "").split(",")
    result = sbc_engine.solve(scenario, **arguments)
    solving = replace(solving, method=result.attrs["method"])
    if plot:
        save_day(scenario, result, plot)
    _print(scenario, result, solving, format)
    if solving.method.startswith("sbc") and np.mean(scenario.service_time) > scenario.interval:
        say(
            f"Note: services outlast the interval, where {solving.method} can be far off. "
            "Try --method exact."
        )


def _staffed_scenario(
    path: str | None, reading: TableFlags, fields: ScenarioFlags, staffing: StaffingFlags
) -> "Scenario":
    from flows.cli.table_scenario import missing, numbers, read_scenario, share
    from sbc_engine.internal import erlang_c_servers, occupancy_servers

    chosen = [name for name, value in vars(staffing).items() if value is not None]
    if len(chosen) > 1:
        raise StudyError("Give only one of --servers, --erlang-c and --occupancy.")
    given: dict[str, Any] = {"servers": None} if chosen else {}
    if staffing.servers is not None:
        given["servers"] = numbers(staffing.servers, "--servers")
    scenario, table = read_scenario(path, reading, fields, **given)
    if staffing.erlang_c is not None:
        servers = erlang_c_servers(scenario, share(staffing.erlang_c, "--erlang-c"))
    elif staffing.occupancy is not None:
        servers = occupancy_servers(scenario, share(staffing.occupancy, "--occupancy"))
    elif scenario.servers is None:
        raise missing("servers", "--servers 12, --erlang-c 0.8 or --occupancy 0.85", table)
    else:
        return scenario
    return replace(scenario, servers=servers)


def _print(scenario: "Scenario", result: "xr.Dataset", solving: SolveFlags, format: str) -> None:
    from flows.cli.printing import overall_frame, overall_lines, print_frame, result_frame

    steps = result_frame(scenario, result, solving.step)
    if format != "table":
        print_frame(steps, format)
        return
    totals = overall_frame(scenario, result, solving.step)
    hidden = ["service_time"]
    if scenario.patience is None and solving.measures is None:
        hidden += ["abandonment", "abandonment_se", "overall_abandonment"]
    steps, totals = (frame.drop(columns=hidden, errors="ignore") for frame in (steps, totals))
    if len(result.dims) > 1:
        print_frame(totals, format)
        say(f"Overall figures by {solving.method}. For each step, add --format csv.")
        return
    print_frame(steps, format)
    show(f"\nOverall, by {solving.method}")
    for line in overall_lines(scenario, totals.iloc[0]):
        show(f"  {line}")
    if "queue_length" in result and result["queue_length"].isnull().any():
        say(f"Note: {solving.method} has no answer under overload. Try --method exact.")
