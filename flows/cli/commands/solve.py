"""`sbc solve`: the answer for one table, with no cluster."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from cyclopts import Parameter

from flows.cli.assumptions import assumption_notes
from flows.cli.changes import read_changes
from flows.cli.checking import Answer, checked_answer, usual_method
from flows.cli.first_run import prepare_solvers
from flows.cli.flag_values import share
from flows.cli.flags import (
    OUTPUT,
    SOLVING,
    WHAT_IF,
    ChangeFlags,
    Format,
    Signed,
    StaffingFlags,
    TableFlags,
    TablePath,
)
from flows.cli.printing import headline, threshold
from flows.cli.scenario_flags import ScenarioFlags
from flows.cli.solve_inputs import Inputs, read_inputs
from flows.cli.solve_output import answer_rows, print_answer, sides_of
from flows.cli.unrostered import unrostered_notes, unrostered_steps
from flows.display.terminal import say
from pipeline.results.export.plan_tables import mean_over_arrivals
from pipeline.results.export.writers import check_outputs, write_table
from sbc_engine import Scenario
from sbc_engine.internal import AUTO, VALIDATORS, expected_levels

if TYPE_CHECKING:
    from pipeline.results.export.summary import Summary

    Validator = str
else:
    Validator = Literal[AUTO, *VALIDATORS, "none"]


@Parameter(name="*", group=SOLVING)
@dataclass(frozen=True)
class SolveFlags:
    """The arguments of `sbc_engine.solve`.

    Parameters
    ----------
    method
        sbc, near_exact, exact, simulation, auto, or an approximation such as sipp (Erlang C).
        By default sbc, or auto for what sbc doesn't model.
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

    method: str | None = None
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
    staffing: StaffingFlags = StaffingFlags(),  # noqa: B008
    fields: ScenarioFlags = ScenarioFlags(),  # noqa: B008
    what_if: ChangeFlags = ChangeFlags(),  # noqa: B008
    extra_servers: Annotated[Signed, Parameter(group=WHAT_IF)] = None,
    solving: SolveFlags = SolveFlags(),
    validate: Annotated[Validator, Parameter(group=SOLVING)] = AUTO,
    format: Format = "table",
    out: Annotated[str | None, Parameter(group=OUTPUT)] = None,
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
    out
        Also write every step to this CSV, XLSX or Parquet file. XLSX gains a summary sheet.
    plot
        Also draw the scenario, in this PNG, SVG or PDF file.
    """

    check_outputs([out], inputs=[table, staffing.roster])
    if plot:
        from pipeline.results.plots.picture import check_one_scenario, check_picture_path, save_day

        check_picture_path(plot)
    inputs = read_inputs(table, reading, fields, staffing, read_changes(what_if, extra_servers))
    scenario = inputs.scenario
    if plot:
        check_one_scenario(scenario)
    arguments: dict[str, Any] = vars(solving) | {"method": solving.method or usual_method(scenario)}
    if solving.measures is not None:
        arguments["measures"] = ",".join(solving.measures).replace(" ", "").split(",")
    prepare_solvers(scenario, arguments["method"], *[validate] * (validate != "none"))
    answer = checked_answer(scenario, validate, arguments)
    best, *others = answer.results
    unrostered = unrostered_steps(scenario, best)
    if plot:
        title = headline(scenario, best, unrostered.sum())
        save_day(scenario, best, plot, beside=others, title=title)
    sides, about_actuals = sides_of(inputs, answer, unrostered, arguments)
    target = None if staffing.erlang_c is None else share(staffing.erlang_c, "--erlang-c")

    @cache
    def notes() -> list[str]:
        return [
            *about_actuals,
            *_rule_notes(inputs, staffing),
            *_method_notes(scenario, answer),
            *assumption_notes(scenario, best, inputs.table, fields, target),
            *unrostered_notes(scenario, unrostered.sum()),
        ]

    def summary() -> "Summary":
        from flows.cli.summaries import assumptions, solve_summary

        facts = assumptions(scenario, inputs.table, inputs.changes)
        limits = {} if target is None else {"service_level": target}
        warnings = [*filter(None, [answer.caveat]), *notes()]
        return solve_summary(scenario, sides, answer.asked.attrs["method"], limits, facts, warnings)

    try:
        print_answer(scenario, sides, answer, arguments, format)
        for note in notes():
            say(f"Note: {note}")
    finally:  # Even if the reader of the output has gone, as after `| head`.
        if out:
            write_table(answer_rows(sides, answer), out, summary)
            say(f"Wrote the steps to {out}.")


def _rule_notes(inputs: Inputs, staffing: StaffingFlags) -> list[str]:
    """On a plan by --erlang-c or --occupancy."""
    notes, plan = [], inputs.staffed
    if staffing.erlang_c is not None:
        level = mean_over_arrivals(plan, expected_levels(plan))
        if not np.isnan(level):
            within = threshold(replace(plan, classes=None))
            notes.append(f"Erlang C itself expects {level:.1%} {within} of its plan.")
    moves_work = not all(change.moves_servers for change in inputs.changes)
    if moves_work and (staffing.erlang_c or staffing.occupancy):
        notes.append(
            "The rule staffs for the forecast before the changes. To staff for them, give them "
            "to `sbc staff`."
        )
    return notes


def _method_notes(scenario: Scenario, answer: Answer) -> list[str]:

    notes, method = [], answer.asked.attrs["method"]
    slow = np.mean(scenario.service_time) > scenario.interval
    if answer.caveat and slow and method.startswith("sbc"):
        notes.append(f"Services outlast the interval, which is where {method} does worst.")
    if "queue_length" in answer.asked and answer.asked["queue_length"].isnull().any():
        notes.append(f"{method} has no answer under overload.")
    return notes
