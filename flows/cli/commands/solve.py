"""`sbc solve`: the answer for one table, with no cluster."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from flows.cli.flags import (
    OUTPUT,
    SCENARIO,
    SOLVING,
    WHAT_IF,
    ChangeFlags,
    Format,
    Signed,
    TableFlags,
    TablePath,
)
from flows.cli.scenario_flags import ScenarioFlags
from flows.display.terminal import say
from pipeline.errors import StudyError
from sbc_engine.internal import AUTO, VALIDATORS

if TYPE_CHECKING:
    from flows.cli.checking import Answer
    from pipeline.tables.table import Table
    from sbc_engine import Scenario

    Validator = str
else:
    Validator = Literal[AUTO, *VALIDATORS, "none"]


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
    what_if: ChangeFlags = ChangeFlags(),  # noqa: B008
    extra_servers: Annotated[Signed, Parameter(group=WHAT_IF)] = None,
    solving: SolveFlags = SolveFlags(),
    validate: Annotated[Validator, Parameter(group=SOLVING)] = AUTO,
    format: Format = "table",
    plot: Annotated[Path | None, Parameter(group=OUTPUT)] = None,
    reading: TableFlags = TableFlags(),  # noqa: B008
) -> None:
    """Solve the scenario in one table, with no cluster.

    Flags supply what the table lacks, as in `sbc solve calls.csv --servers 12 --service-time 3min`.

    Parameters
    ----------
    extra_servers
        So many more on duty, or fewer, in every interval that is staffed.
    validate
        The method that checks an approximation. auto is near_exact, or else simulation, unless
        that would take minutes.
    plot
        Also draw the scenario, in this PNG, SVG or PDF file.
    """
    from flows.cli.answer_printing import print_answer
    from flows.cli.assumptions import assumption_notes
    from flows.cli.changes import read_changes, with_changes
    from flows.cli.checking import checked_answer
    from flows.cli.printing import headline
    from flows.cli.table_scenario import share
    from flows.cli.unrostered import unrostered_hours, unrostered_notes

    if plot:
        from pipeline.results.plots.picture import check_one_scenario, check_picture_path, save_day

        check_picture_path(plot)
    changes = read_changes(what_if, extra_servers)
    scenario, read = _staffed_scenario(table, reading, fields, staffing)
    scenario = with_changes(scenario, read, changes)
    if plot:
        check_one_scenario(scenario)
    arguments: dict[str, Any] = vars(solving).copy()
    if solving.measures is not None:
        arguments["measures"] = ",".join(solving.measures).replace(" ", "").split(",")
    answer = checked_answer(scenario, validate, arguments)
    best, *others = answer.results
    unrostered = unrostered_hours(scenario, best)
    if plot:
        title = headline(scenario, best, unrostered.sum())
        save_day(scenario, best, plot, beside=others, title=title)
    hidden = ["abandonment"] * (scenario.patience is None and solving.measures is None)
    print_answer(scenario, answer, unrostered, format, step=solving.step, hidden=hidden)
    target = None if staffing.erlang_c is None else share(staffing.erlang_c, "--erlang-c")
    for note in [
        *_method_notes(scenario, answer, by_erlang_c=target is not None),
        *assumption_notes(scenario, best, read, fields, target),
        *unrostered_notes(scenario, unrostered.sum()),
    ]:
        say(f"Note: {note}")


def _staffed_scenario(
    path: str | None, reading: TableFlags, fields: ScenarioFlags, staffing: StaffingFlags
) -> tuple["Scenario", "Table | None"]:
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
        return scenario, table
    return replace(scenario, servers=servers), table


def _method_notes(scenario: "Scenario", answer: "Answer", by_erlang_c: bool) -> list[str]:
    import numpy as np

    from flows.cli.printing import threshold
    from pipeline.results.export.plan_tables import erlang_levels, mean_over_arrivals

    notes, method = [], answer.asked.attrs["method"]
    if by_erlang_c:
        level = mean_over_arrivals(scenario, erlang_levels(scenario))
        if not np.isnan(level):
            notes.append(f"Erlang C itself expects {level:.1%} {threshold(scenario)} of its plan.")
    slow = np.mean(scenario.service_time) > scenario.interval
    if answer.caveat and slow and method.startswith("sbc"):
        notes.append(f"Services outlast the interval, which is where {method} does worst.")
    if "queue_length" in answer.asked and answer.asked["queue_length"].isnull().any():
        notes.append(f"{method} has no answer under overload.")
    return notes
