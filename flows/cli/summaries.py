"""The summary sheets of the workbooks that `sbc solve` and `sbc staff` write."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from flows.cli.answer_printing import Side
from flows.cli.printing import scenario_names, threshold
from pipeline.results.classes import parts_of, variables_of, widened
from pipeline.results.clock import clock_texts, local_times
from pipeline.results.export.plan_tables import classic_prefix
from pipeline.results.export.summary import (
    UNITS,
    Chart,
    Figure,
    Summary,
    Table,
    by_whom,
    day_charts,
    margin_figure,
)
from pipeline.results.facts import field_facts
from pipeline.results.limits import Target
from pipeline.results.margins import Z_95
from pipeline.results.wording import (
    capital,
    change_text,
    duration_text,
    figure_text,
    measure_name,
    source_name,
)
from pipeline.tables.table import Table as Forecast
from pipeline.text import counted
from sbc_engine import Scenario
from sbc_engine.internal import (
    MEASURES,
    METHODS,
    VALIDATORS,
    Change,
    Labelling,
    Plan,
    classic_name,
    described,
)

_MOST_DAYS = 62
_BY_DAY = ("server_hours", "peak_servers", "overall_service_level", "intervals_that_miss")


def assumptions(
    scenario: Scenario, forecast: Forecast | None, changes: Sequence[Change]
) -> dict[str, str]:
    facts = {}
    if forecast:
        facts["Forecast"] = f"{forecast.source}, {counted(forecast.rows, 'row')}"
    intervals = counted(Labelling(scenario).intervals, "interval")
    facts["Period"] = f"{intervals} of {duration_text(scenario.interval)}"
    if forecast and forecast.split:
        facts["Period"] += (
            ", each day starting from what the day before leaves"
            if forecast.carry_over
            else f" for each {forecast.split}, solved apart"
        )
    if changes:
        facts["Changes"] = capital("; ".join(map(change_text, changes)))
    facts["Answered in time"] = capital(threshold(scenario))
    return facts | dict(field_facts(scenario))


def plan_summary(
    plan: Plan,
    data: xr.Dataset,
    unrostered: Sequence[float],
    facts: dict[str, str],
    remarks: Sequence[str],
    warnings: Sequence[str],
) -> Summary:
    """`data` is from `steps_data`, and `unrostered` has those hours for each side of the plan."""
    classic, prefix = classic_name(plan.goals), classic_prefix(plan)
    totals = [
        plan.totals(side) | {"unrostered_hours": hours}
        for side, hours in zip(plan.sides, unrostered, strict=True)
    ]
    target = {
        goal.name if goal.customers is None else f"{goal.name}[{goal.customers}]": goal.limit
        for goal in plan.goals
    }
    charted = {
        name: {"This plan": data[name], classic: data[f"{prefix}_{name}"]}
        for name in ["servers", *[name for name in target if f"{prefix}_{name}" in data][:2]]
    }
    if plan.shrinkage:
        facts = facts | {
            "Shrinkage": f"{plan.shrinkage * 100:.10g}% of rostered people don’t serve"
        }
    goals = described(plan.goals)
    if plan.risk is not None:
        goals += f"; missed in at most {plan.risk * 100:.10g}% of the forecasts"
    judge = source_name(plan.ours.verdict.attrs["method"])
    # Where an interval has several rows, its target is for their mean.
    by_row = {n: x for n, x in target.items() if plan.steps == 1 and n != "utilization"}
    return Summary(
        "Staffing plan",
        _plan_answer(plan, totals[0], totals[1]),
        details=[f"Targets: {goals}. Figures: by {judge}.", *remarks],
        warnings=warnings,
        tables=[_plan_totals(totals, classic), *_plan_days(plan)],
        charts=_charts(data, charted, target),
        assumptions=facts,
        about_data=[f"{UNITS} Any misses are marked. The command sbc solve reads it back."],
        target=by_row,
    )


def solve_summary(
    scenario: Scenario,
    sides: Sequence[Side],
    asked: str,
    target: Target,
    facts: dict[str, str],
    warnings: Sequence[str],
) -> Summary:
    """The most exact side is first. `asked` is the method of the data's plain columns."""
    pooled = [{str(k): float(x) for k, x in widened(side.pooled).items()} for side in sides]
    method = sides[0].name
    titles = [by_whom(side.name) if side.name in METHODS else side.title for side in sides]
    steps = [widened(side.steps) for side in sides]
    shares = [name for name, measure in MEASURES.items() if not measure.is_count]
    shown = variables_of(steps[0], dict.fromkeys(["service_level", "mean_wait", *shares]))[:2]
    charted = {
        name: {title: each[name] for title, each in zip(titles, steps, strict=True) if name in each}
        for name in shown
    }
    about = [f"{UNITS} The command sbc solve reads it back."]
    if asked not in VALIDATORS:
        about.append(f"Its measures are by {source_name(asked)}, an approximation.")
    if asked != method:
        about[-1] += f" Go by the validated_ columns, which are by {source_name(method)}."
    return Summary(
        "What this staffing gives",
        _solve_answer(scenario, pooled[0], method),
        warnings=warnings,
        tables=[_solve_totals(pooled, titles, METHODS[method].standard_errors, target)],
        charts=_charts(steps[0], charted | {"servers": {"On duty": steps[0]["servers"]}}, target),
        assumptions=facts,
        about_data=about,
        target=target,
    )


def _solve_answer(scenario: Scenario, totals: dict[str, float], method: str) -> str:
    answer = f"The plan takes {figure_text('server_hours', totals['server_hours'])} server hours"
    if not np.isnan(level := totals.get("overall_service_level", np.nan)):
        within, noise = "in time" if scenario.classes else threshold(scenario), ""
        if METHODS[method].standard_errors:  # "± 0.0%" would read as sure.
            margin = Z_95 * totals["overall_service_level_se"]
            noise = f" ± {max(margin, 0.001):.1%}" if margin else " (no spread seen)"
        answer += f", and {level:.1%}{noise} of customers are answered {within}"
    return f"{answer} (by {source_name(method)}{', unchecked' * (method not in VALIDATORS)})."


def _solve_totals(
    totals: Sequence[dict[str, float]], titles: Sequence[str], is_noisy: bool, target: Target
) -> Table:
    own, *others = totals
    rows = []
    for name, value in own.items():
        if not name.endswith("_se") and (value or "abandonment" not in name):
            limit = target.get(name.removeprefix("overall_"), -np.inf)
            cells: list[Any] = [capital(measure_name(name)), Figure(name, value, value < limit)]
            if is_noisy:
                cells.append(margin_figure(name, own[f"{name}_se"]) if f"{name}_se" in own else "")
            rows.append([*cells, *(Figure(name, x[name]) if name in x else "" for x in others)])
    return Table(["Overall", titles[0], *["± (95%)"] * is_noisy, *titles[1:]], rows)


def _plan_answer(plan: Plan, ours: dict[str, float], classic: dict[str, float]) -> str:
    def outcome(totals: dict[str, float]) -> str:
        misses = int(totals["intervals_that_miss"])
        hours = f"takes {figure_text('server_hours', totals['server_hours'])} server hours"
        if any(goal.overall for goal in plan.goals):  # Intervals may miss, by design.
            level = figure_text("service_level", totals["overall_service_level"])
            return f"{hours}, for an overall service level of {level}"
        if misses:
            return f"{hours}, and falls short in {counted(misses, 'interval')}"
        return f"{hours}, and meets the targets in every interval"

    return f"This plan {outcome(ours)}. {classic_name(plan.goals)}’s {outcome(classic)}."


def _plan_totals(totals: Sequence[dict[str, float]], classic: str) -> Table:
    rows: list[list[str | Figure]] = []
    for name in totals[0]:
        if name != "overall_abandonment" or any(side[name] for side in totals):
            label, units = _total_named(name)
            is_verdict = name == "intervals_that_miss"
            rows.append(
                [label, *(Figure(units, x[name], is_verdict and x[name] > 0) for x in totals)]
            )
    return Table(["", *["This plan", classic, "For the mean"][: len(totals)]], rows)


def _total_named(name: str) -> tuple[str, str]:
    """Its label, and a name that gives its units."""
    if (own := name.removeprefix("overall_class_service_level_")) != name:
        return f"Service level of “{own}”", "service_level"
    return capital(name.replace("_", " ")), "missed_share" if name.startswith("draws") else name


def _plan_days(plan: Plan) -> list[Table]:
    rows: list[list[str | Figure]] = [
        [day, *(Figure(x, totals[x], x == _BY_DAY[-1] and totals[x] > 0) for x in _BY_DAY)]
        for day, totals in plan.by_day(plan.ours)
    ]
    header = ["This plan", *(_total_named(name)[0] for name in _BY_DAY)]
    return [Table(header, rows)] if 1 < len(rows) <= _MOST_DAYS else []


def _charts(
    data: xr.Dataset, charted: dict[str, dict[str, xr.DataArray]], target: Target
) -> list[Chart]:
    """The scenarios of a split follow one another."""
    dims = [dim for dim in data.dims if dim != "time"]
    sizes = {dim: data.sizes[dim] for dim in (*dims, "time")}
    labels = clock_texts(local_times(data["time"]))
    if dims:
        labels = [f"{name} {clock}" for name in scenario_names(data, dims) for clock in labels]
    curves = {
        name: (
            capital(measure_name(name)) if parts_of(name)[0] in MEASURES else "Servers on duty",
            {title: x.variable.set_dims(sizes).values.ravel() for title, x in series.items()},
        )
        for name, series in charted.items()
    }
    return day_charts(labels, curves, target)
