"""A staffing plan for reading: its intervals, its shifts, and its totals beside Erlang C's."""

import re

import numpy as np
import pandas as pd

from flows.cli.printing import Block, figure, print_frame, side_by_side, table_lines, threshold
from flows.display.terminal import plain, say, show
from pipeline.results.export.plan_tables import (
    classic_levels,
    classic_prefix,
    mean_over_arrivals,
    shifts_frame,
)
from sbc_engine import Scenario
from sbc_engine.internal import METHODS, Plan, classic_name, described, format_duration

_MOST_ROWS = 100  # A longer plan of several days is shown by day.
_BY_DAY = ["server_hours", "peak_servers", "overall_service_level"]


def print_plan(
    plan: Plan, steps: pd.DataFrame, unrostered: list[float], format: str, detail: bool
) -> None:
    """Beside CSV or JSON, the shifts and the totals go to standard error.

    `unrostered` has those hours for each of the plan's sides.
    """
    is_long = not detail and len(steps) > _MOST_ROWS * plan.steps
    days = _day_lines(plan) if is_long else []
    lines, notes = _total_lines(plan, unrostered), _notes(plan)
    if "people" in plan.ours.found:
        lines = [*_shift_lines(plan, briefly=bool(days)), *lines, "", _optimality(plan)]
    if format == "table":
        show("\n".join([*(days or _interval_lines(plan, steps)), "", *lines]))
    else:
        print_frame(steps, format)
        say("\n".join(lines))
    if days and "people" in plan.ours.found:
        notes.append("--detail shows every interval and shift; --out and --shifts-out write them.")
    elif days and format == "table":
        notes.append("--detail shows every interval, and --out writes them.")
    for note in notes:
        say(f"Note: {note}")


def remarks(plan: Plan) -> list[str]:
    """What is said beside the totals, as sentences."""
    optimality = [_optimality(plan)] if "people" in plan.ours.found else []
    totals = [plan.totals(side) for side in plan.sides]
    return [*optimality, *_price_of_safety(totals), *_notes(plan)]


def _titles(plan: Plan) -> list[str]:
    return ["This plan", classic_name(plan.goals), "For the mean"][: len(plan.sides)]


def _day_lines(plan: Plan) -> list[str]:
    """A row for each day; no lines for a single day."""
    blocks: list[Block] = []
    for title, side in zip(_titles(plan), (plan.ours, plan.classic), strict=False):
        names, rows = zip(*plan.by_day(side), strict=True)
        if len(names) < 2:
            return []
        frame = pd.DataFrame(rows)
        if not blocks:
            heading = ", ".join(map(str, side.verdict["missed"].dims[:-1])) or "day"
            left = pd.DataFrame(
                {heading: [*map(_with_weekday, names)], "arrivals": frame["arrivals"]}
            )
            blocks.append(Block("", left))
        shown = frame[_BY_DAY].assign(
            lowest=_shares(frame["lowest_service_level"], "lowest"),
            misses=frame["intervals_that_miss"],
        )
        blocks.append(Block(title, shown))
    return side_by_side(blocks)


def _shares(values: pd.Series, heading: str) -> list[str]:
    """For a column whose heading is no measure's name."""
    return [figure("service_level", value).rjust(max(len(heading), 6)) for value in values]


def _with_weekday(name: str) -> str:
    return f"{pd.Timestamp(name):%a} {name}" if re.fullmatch(r"\d{4}-\d\d-\d\d", name) else name


def _interval_lines(plan: Plan, steps: pd.DataFrame) -> list[str]:
    labels = list(steps.columns[: steps.columns.get_loc("time") + 1])
    names = ["servers", *["people"] * (plan.shrinkage > 0 and "people" not in plan.ours.found)]
    names += dict.fromkeys(["service_level", *(g.name for g in plan.goals if g.customers is None)])
    shares = {f"{g.name}[{g.customers}]": f"{g.customers} level" for g in plan.goals if g.customers}
    shares |= {} if plan.risk is None else {"missed_share": "draws missed"}
    intervals = steps.groupby(np.arange(len(steps)) // plan.steps)
    means = intervals.mean(numeric_only=True) if plan.steps > 1 else steps
    left = intervals[labels].first().assign(arrivals=intervals["arrivals"].sum())
    blocks = [Block("", left)]
    for title, prefix, own in (
        ("This plan", "", []),
        (classic_name(plan.goals), f"{classic_prefix(plan)}_", ["expected_service_level"]),
    ):
        at = names.index("service_level")
        shown = [*names[:at], *own, *names[at:]]
        side = means[[prefix + name for name in shown]].set_axis(shown, axis=1)
        side = side.assign(**{to: _shares(means[prefix + name], to) for name, to in shares.items()})
        marks = ["miss" if missed else "" for missed in means[f"{prefix}missed"]]
        blocks.append(Block(title, side, marks))
    return side_by_side(blocks)


def _shift_lines(plan: Plan, briefly: bool) -> list[str]:
    shifts = shifts_frame(plan)
    counts = ["servers", *["people"] * (plan.shrinkage > 0), "cost"]
    if briefly and "days" not in shifts:
        return []
    if briefly:
        shifts = shifts.groupby(["days", "days_off"], sort=False)[counts].sum().reset_index()
        shifts = shifts.sort_values("servers", ascending=False, kind="stable")
    else:
        labels = shifts.loc[:, : "breaks" if shifts["breaks"].any() else "end"].columns
        shifts = shifts[[*labels, *["days", "days_off"] * ("days" in shifts), *counts]]
    return [*table_lines(shifts.rename(columns={"days_off": "days off"})), ""]


def _total_lines(plan: Plan, unrostered: list[float]) -> list[str]:
    totals = [
        {"server_hours": 0.0, "unrostered_hours": hours} | plan.totals(side)
        for side, hours in zip(plan.sides, unrostered, strict=True)
    ]
    scenario = plan.ours.scenario
    own_patience = (each.patience for each in (scenario.classes or {}).values())
    patient = all(patience is None for patience in (scenario.patience, *own_patience))
    hidden = ["overall_abandonment"] * patient + ["hours_to_roster"] * (not plan.shrinkage)
    rows = [[f"Judged by {plan.ours.verdict.attrs['method']}", *_titles(plan)]]
    for name in totals[0]:
        if name not in hidden:
            label, measure = _total_named(name, scenario)
            rows.append([f"  {label}", *(figure(measure, side[name]) for side in totals)])
        if name == "overall_service_level":
            expected = mean_over_arrivals(plan.classic.scenario, classic_levels(plan))
            rows.append(["    as its formula expects", "", figure(name, expected)])
    left = max(len(row[0]) for row in rows)
    cell = max(len(text) for row in rows for text in row[1:])
    heading = f"Targets: {described(plan.goals)}; answered {threshold(scenario)}"
    if plan.shrinkage:
        heading += f"; shrinkage {plan.shrinkage * 100:.10g}%"
    if plan.risk is not None:
        heading += f"; missed in at most {plan.risk * 100:.10g}% of the draws, by {plan.method}"
    lines = [
        "  ".join([name.ljust(left), *(c.rjust(cell) for c in cells)]) for name, *cells in rows
    ]
    return [heading, *lines, *_price_of_safety(totals)]


def _total_named(name: str, scenario: Scenario) -> tuple[str, str]:
    """A total's label, and the measure in whose unit it is shown."""
    if (own := name.removeprefix("overall_class_service_level_")) != name:
        return f"service level of {plain(own)}, {threshold(scenario, own)}", "service_level"
    is_share = name.startswith(("draws_", "lowest_"))
    return name.replace("_", " "), "service_level" if is_share else name


def _price_of_safety(totals: list[dict[str, float]]) -> list[str]:
    """With a risk, the third of the totals is the plan for the mean forecast."""
    if len(totals) < 3:
        return []
    spent = "cost" if "cost" in totals[0] else "server_hours"
    more, base = totals[0][spent] - totals[2][spent], totals[2][spent]
    amount = f"{abs(more):,.1f}" + " server hours" * (spent != "cost")
    return [
        f"The safety costs {amount}, or {abs(more) / (base or 1):.1%}, "
        f"{'less' if more < 0 else 'more'} than the plan for the mean forecast. The service "
        "figures are for that forecast."
    ]


def _optimality(plan: Plan) -> str:
    found = plan.ours.found
    cost, bound = float(found["cost"].sum()), float(found["lower_bound"].sum())
    if found["optimal"].all():
        return f"No mix of these shifts that meets the targets under {plan.method} is cheaper."
    text = "A cheaper mix may exist"
    if bound > 0:
        text += f", but none below {bound:,.1f}, which is {1 - bound / cost:.1%} less"
        if "headcount" in found and not plan.shrinkage:
            text += (
                f", and none has a headcount below {int(found['headcount_lower_bound'].sum()):,}"
            )
    return f"{text}." + " The time limit cut the search short." * bool(found["timed_out"].any())


def _notes(plan: Plan) -> list[str]:
    notes, verdict = [], plan.ours.verdict
    judge, pooled = verdict.attrs["method"], any(goal.overall for goal in plan.goals)
    if plan.steps > 1:
        notes.append(
            "Shifts or breaks begin inside intervals. Targets hold for each interval's mean, and "
            f"the plan has a row every {format_duration(plan.ours.scenario.interval)} in CSV, "
            "JSON and files."
        )
    if plan.left_waiting:
        notes.append(
            "The work may wait an interval or longer. So that it isn't left to hours that nobody "
            "is rostered for, the queue waits for the next opening (--when-closed wait), with "
            f"{plan.left_waiting}."
        )
    if METHODS[plan.method].standard_errors:
        sampling = "--replications {replications} --seed {seed}".format(**plan.sampling)
        notes.append(
            "Simulation searched on common random numbers, and then verified the plan on fresh "
            f"ones ({sampling}): it meets each target by two standard errors."
        )
    if judge == "simulation":
        note = "exact can't take this scenario, so simulation judged both plans."
        if (error := float(verdict["service_level_se"].max())) >= 0:  # NaN if nobody arrives.
            note += f" An interval's service level has a standard error of up to {100 * error:.1f}"
            sequel = "" if plan.sampling else ", so one close to its target may count either way"
            note += f" points{sequel}."
        notes.append(note)
    elif judge != "exact":
        doubt = "" if METHODS[judge].validates else " It is an approximation, and can be far off."
        notes.append(f"This system is too large for exact, so {judge} judged both plans.{doubt}")
    elif plan.method != "exact" and plan.risk is None and verdict["missed"].any() and not pooled:
        notes.append(f"The plan meets its targets under {plan.method}, but not under exact.")
    if pooled and verdict["missed"].any():
        notes.append("The targets hold overall, so intervals may miss. --floor limits how far.")
    elif ((verdict["servers"] == 0) & (verdict["arrivals"] > 0)).any():
        notes.append(
            "Some intervals with arrivals have no servers, since later ones answer in time. "
            "--min-servers keeps somebody on."
        )
    return notes
