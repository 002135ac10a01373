"""`sbc staff`: how many people, and on which shifts."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from flows.cli.assumptions import assumption_notes
from flows.cli.changes import read_demand_changes, with_changes
from flows.cli.first_run import prepare_solvers
from flows.cli.flag_values import numbers, service_levels, share
from flows.cli.flags import OUTPUT, SOLVING, ChangeFlags, Format, TableFlags, TablePath
from flows.cli.plan_inputs import carried, with_draws
from flows.cli.plan_printing import print_plan, remarks
from flows.cli.printing import headline, step_rows
from flows.cli.scenario_flags import ScenarioFlags
from flows.cli.table_scenario import read_scenario, read_shift_file
from flows.cli.unrostered import unrostered_notes, unrostered_steps
from flows.display.terminal import say
from pipeline.errors import StudyError
from pipeline.results.export.plan_tables import shifts_frame, steps_data
from pipeline.results.export.writers import check_outputs, write_table
from sbc_engine.internal import AUTO, METHODS, STAFFING_METHODS, features_of, make_plan

if TYPE_CHECKING:
    from pipeline.results.export.summary import Summary

    Judge = str
else:
    Judge = Literal[*STAFFING_METHODS, AUTO]


@Parameter(name="*", group=Group("Targets", sort_key=0))
@dataclass(frozen=True)
class TargetFlags:
    """What every interval must meet.

    Parameters
    ----------
    service_level
        The least share answered in time, such as 0.8 or 80%; or "none". For classes, as in
        urgent=95%,routine=80%.
    mean_wait
        The longest mean wait, such as 30s.
    abandonment
        The largest share who give up. It needs a patience.
    utilization
        The largest busy share of the servers.
    blocking
        The largest share who find no room. It needs a waiting room.
    min_servers
        The fewest on duty: one number, or one an interval with commas between.
    max_servers
        The most on duty, likewise.
    shrinkage
        The share of rostered people who aren't serving, such as 30%.
    risk
        The share of forecasts in which an interval may miss, such as 10%. They come from
        --forecast-cv, or from the column that --split names.
    forecast_cv
        The standard deviation of the whole volume over its forecast, such as 0.1.
    """

    service_level: str = "0.8"
    mean_wait: str | None = None
    abandonment: str | None = None
    utilization: str | None = None
    blocking: str | None = None
    min_servers: str | None = None
    max_servers: str | None = None
    shrinkage: str | None = None
    risk: str | None = None
    forecast_cv: str | None = None


@Parameter(name="*", group=Group("Shifts", sort_key=0))
@dataclass(frozen=True)
class ShiftFlags:
    """The shifts to fill.

    Parameters
    ----------
    shifts
        A table of shifts, or a rule such as "8 hours, starting every 30 minutes".
    shifts_sheet
        The sheet that holds the shifts, by name or position.
    days_a_week
        Each person works one shift on so many days running. It gives a headcount.
    overall
        Meet the targets over all arrivals together, not in each interval.
    floor
        With --overall, the least service level in any interval.
    time_limit
        For each scenario's search; 30s by default.
    shifts_out
        Write the people on each shift to this CSV, XLSX or Parquet file, a roster for `sbc solve`.
    """

    shifts: str | None = None
    shifts_sheet: str | None = None
    days_a_week: int | None = None
    overall: bool = False
    floor: str | None = None
    time_limit: str | None = None
    shifts_out: str | None = None


def staff(
    table: TablePath = None,
    /,
    *,
    targets: TargetFlags = TargetFlags(),
    rostering: ShiftFlags = ShiftFlags(),
    fields: ScenarioFlags = ScenarioFlags(),  # noqa: B008
    what_if: ChangeFlags = ChangeFlags(),  # noqa: B008
    method: Annotated[Judge | None, Parameter(group=SOLVING)] = None,
    replications: Annotated[int | None, Parameter(group=SOLVING)] = None,
    seed: Annotated[int, Parameter(group=SOLVING)] = 0,
    format: Format = "table",
    detail: Annotated[bool, Parameter(group=OUTPUT)] = False,
    out: Annotated[str | None, Parameter(group=OUTPUT)] = None,
    plot: Annotated[Path | None, Parameter(group=OUTPUT)] = None,
    reading: TableFlags = TableFlags(),  # noqa: B008
) -> None:
    """Find the servers for each interval, or the people for each shift, beside Erlang C's.

    For example, `sbc staff calls.csv --service-level 0.8 --shrinkage 30% --out plan.xlsx`.

    Parameters
    ----------
    method
        The method under which the plan must meet its targets; sipp is the classic answer.
        By default exact, or auto for what exact doesn't model and with --risk.
    replications
        How many simulated runs verify the plan; by default by its size.
    seed
        The simulation's seed.
    detail
        Show every interval and shift of a long plan, and not only a row a day.
    out
        Write the plan to this CSV, XLSX or Parquet file, which `sbc solve` reads back.
    plot
        Also draw the plan, in this PNG, SVG or PDF file.
    """

    check_outputs([out, rostering.shifts_out], inputs=[table, rostering.shifts])
    if plot:
        from pipeline.results.plots.picture import check_picture_path, save_day

        check_picture_path(plot)
        if reading.split and not (reading.carry_over or (targets.risk and not targets.forecast_cv)):
            raise StudyError("--plot draws one scenario. Leave out --split, or --plot.")
    request, changes = _request(targets, rostering), read_demand_changes(what_if)
    if rostering.shifts is not None:
        request["shifts"], reading = read_shift_file(
            rostering.shifts, rostering.shifts_sheet, reading
        )
    scenario, read = read_scenario(table, reading, fields, servers=None)
    scenario, line = carried(with_changes(scenario, read, changes), read, request)
    scenario = with_draws(scenario, read, request.get("risk"), request.pop("forecast_cv", None))
    if method is None:
        is_exact = METHODS["exact"].takes(features_of(scenario)) and request.get("risk") is None
        method = "exact" if is_exact else AUTO
    prepare_solvers(scenario, method, "auto", "sipp")
    plan = make_plan(scenario, method=method, replications=replications, seed=seed, **request)
    ours, target = plan.ours, request["service_level"]
    by_step = [unrostered_steps(side.scenario, side.verdict) for side in plan.sides]
    data, unrostered = steps_data(plan, by_step[0]), [float(hours.sum()) for hours in by_step]
    # A shift may reach into a night that the table's days leave out.
    if line and not (data["servers"].values * ~line.rostered.repeat(plan.steps)).any():
        data = line.cut(data)
    steps = step_rows(data)

    @cache
    def notes() -> list[str]:
        return [
            *assumption_notes(ours.scenario, ours.verdict, read, fields, target, planning=True),
            *unrostered_notes(ours.scenario, unrostered[0]),
        ]

    def summary() -> "Summary":
        from flows.cli.summaries import assumptions, plan_summary

        facts = assumptions(ours.scenario, read, changes)
        return plan_summary(plan, data, unrostered, facts, remarks(plan), notes())

    try:
        print_plan(plan, steps, unrostered, format, detail)
        for note in notes():
            say(f"Note: {note}")
    finally:  # Even if the reader of the output has gone, as after `| head`.
        if out:
            write_table(steps, out, summary)
            say(f"Wrote the plan to {out}.")
        if rostering.shifts_out:
            write_table(shifts_frame(plan), rostering.shifts_out, summary)
            say(f"Wrote the shifts to {rostering.shifts_out}.")
    if plot:
        title = headline(ours.scenario, ours.measures, unrostered[0])
        save_day(ours.scenario, ours.measures, plot, title=title)


def _request(targets: TargetFlags, rostering: ShiftFlags) -> dict[str, Any]:
    """The flags as the keywords of `make_plan`, and `forecast_cv`."""

    def flag(name: str) -> str:
        return f"--{name.replace('_', '-')}"

    given = {
        name: value
        for name, value in vars(rostering).items()
        if value is not None and value is not False
    }
    if given and rostering.shifts is None:
        raise StudyError(
            f"{flag(next(iter(given)))} is for shifts. Add --shifts FILE, or a rule such as "
            '--shifts "8 hours, starting every 30 minutes".'
        )
    request: dict[str, Any] = {}
    for name, text in (vars(targets) | given).items():
        if text is None or name in ("shifts", "shifts_sheet", "shifts_out"):
            continue
        if name in ("min_servers", "max_servers"):
            request[name] = numbers(text, flag(name))
        elif name in ("mean_wait", "time_limit", "overall", "days_a_week"):
            request[name] = text
        elif name == "service_level" and "=" in text:
            request |= service_levels(text)
        else:
            request[name] = None if text.lower() == "none" else share(text, flag(name))
    return request
