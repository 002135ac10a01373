"""`sbc staff`: how many people, and on which shifts."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from flows.cli.flags import OUTPUT, SOLVING, Format, TableFlags, TablePath
from flows.cli.scenario_flags import ScenarioFlags
from flows.display.terminal import say
from pipeline.errors import StudyError
from sbc_engine.internal import AUTO, JUDGES, make_plan

if TYPE_CHECKING:
    Judge = str
else:
    Judge = Literal[*JUDGES, AUTO]


@Parameter(name="*", group=Group("Targets", sort_key=0))
@dataclass(frozen=True)
class TargetFlags:
    """What every interval must meet.

    Parameters
    ----------
    service_level
        The least share answered in time, such as 0.8 or 80%; or "none".
    mean_wait
        The longest mean wait, such as 30s.
    abandonment
        The largest share who give up. It needs a patience.
    utilization
        The largest busy share of the servers.
    min_servers
        The fewest on duty: one number, or one an interval with commas between.
    max_servers
        The most on duty, likewise.
    shrinkage
        The share of rostered people who aren't serving, such as 30%.
    """

    service_level: str = "0.8"
    mean_wait: str | None = None
    abandonment: str | None = None
    utilization: str | None = None
    min_servers: str | None = None
    max_servers: str | None = None
    shrinkage: str | None = None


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
    overall
        Meet the targets over all arrivals together, not in each interval.
    floor
        With --overall, the least service level in any interval.
    time_limit
        For each scenario's search; 30s by default.
    shifts_out
        Write the people on each shift to this CSV, XLSX or Parquet file.
    """

    shifts: str | None = None
    shifts_sheet: str | None = None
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
    method: Annotated[Judge, Parameter(group=SOLVING)] = "exact",
    format: Format = "table",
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
    out
        Write the plan to this CSV, XLSX or Parquet file, which `sbc solve` reads back.
    plot
        Also draw the plan, in this PNG, SVG or PDF file.
    """
    from flows.cli.assumptions import assumption_notes
    from flows.cli.plan_printing import print_plan
    from flows.cli.printing import headline
    from flows.cli.table_scenario import read_scenario, read_shift_file, within_days
    from flows.cli.unrostered import unrostered_hours, unrostered_notes
    from pipeline.results.export.plan_tables import shifts_frame, steps_frame
    from pipeline.results.export.writers import write_table

    _check_outputs([out, rostering.shifts_out], inputs=[table, rostering.shifts])
    if plot:
        from pipeline.results.plots.picture import check_picture_path, save_day

        check_picture_path(plot)
        if reading.split:
            raise StudyError("--plot draws one scenario. Leave out --split, or --plot.")
    request = _request(targets, rostering)
    if rostering.shifts is not None:
        request["shifts"], reading = read_shift_file(
            rostering.shifts, rostering.shifts_sheet, reading
        )
    scenario, read = read_scenario(table, reading, fields, servers=None)
    if "min_servers" in request:
        request["min_servers"] = within_days(request["min_servers"], read)
    plan = make_plan(scenario, method=method, **request)
    steps, ours, target = steps_frame(plan), plan.ours, request["service_level"]
    unrostered = [
        float(unrostered_hours(side.scenario, side.verdict).sum()) for side in (ours, plan.classic)
    ]
    try:
        print_plan(plan, steps, unrostered, format)
        for note in [
            *assumption_notes(ours.scenario, ours.verdict, read, fields, target, planning=True),
            *unrostered_notes(ours.scenario, unrostered[0]),
        ]:
            say(f"Note: {note}")
    finally:  # Even if the reader of the output has gone, as after `| head`.
        if out:
            write_table(steps, out)
            say(f"Wrote the plan to {out}.")
        if rostering.shifts_out:
            write_table(shifts_frame(plan), rostering.shifts_out)
            say(f"Wrote the shifts to {rostering.shifts_out}.")
    if plot:
        title = headline(ours.scenario, ours.measures, unrostered[0])
        save_day(ours.scenario, ours.measures, plot, title=title)


def _request(targets: TargetFlags, rostering: ShiftFlags) -> dict[str, Any]:
    from flows.cli.table_scenario import numbers, share

    def flag(name: str) -> str:
        return f"--{name.replace('_', '-')}"

    given = {name: value for name, value in vars(rostering).items() if value not in (None, False)}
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
        elif name in ("mean_wait", "time_limit", "overall"):
            request[name] = text
        else:
            request[name] = None if text.lower() == "none" else share(text, flag(name))
    return request


def _check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    from pipeline.results.export.writers import check_table_path

    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        check_table_path(path)
        if Path(path).resolve() in taken:
            raise StudyError(f"{path} is named twice, and would be overwritten. Choose another.")
        taken.add(Path(path).resolve())
