"""A staffing plan for reading: its intervals, its shifts, and its totals beside Erlang C's."""

import numpy as np
import pandas as pd

from flows.cli.printing import figure, print_frame, side_by_side, table_lines, threshold
from flows.display.terminal import say, show
from pipeline.results.export.plan_tables import (
    classic_levels,
    classic_prefix,
    mean_over_arrivals,
    shifts_frame,
)
from sbc_engine.internal import Plan, classic_name, described, format_duration


def print_plan(plan: Plan, steps: pd.DataFrame, unrostered: list[float], format: str) -> None:
    """Beside CSV or JSON, the shifts and the totals go to standard error.

    `unrostered` has those hours for this plan and for the classic one.
    """
    lines = _total_lines(plan, unrostered)
    if "people" in plan.ours.found:
        shifts = shifts_frame(plan).loc[:, :"cost"]
        shifts = shifts.drop(columns=[] if plan.shrinkage else "people")
        shifts = shifts.drop(columns=[] if shifts["breaks"].any() else "breaks")
        lines = [*table_lines(shifts), "", *lines, "", _optimality(plan)]
    if format == "table":
        show("\n".join([*_interval_lines(plan, steps), "", *lines]))
    else:
        print_frame(steps, format)
        say("\n".join(lines))
    for note in _notes(plan):
        say(f"Note: {note}")


def _interval_lines(plan: Plan, steps: pd.DataFrame) -> list[str]:
    labels = list(steps.columns[: steps.columns.get_loc("time") + 1])
    names = ["servers", *["people"] * (plan.shrinkage > 0 and "people" not in plan.ours.found)]
    names += dict.fromkeys(["service_level", *(goal.name for goal in plan.goals)])
    intervals = steps.groupby(np.arange(len(steps)) // plan.steps)
    means = intervals.mean(numeric_only=True) if plan.steps > 1 else steps
    left = intervals[labels].first().assign(arrivals=intervals["arrivals"].sum())
    blocks: list[tuple[str, pd.DataFrame, list[str] | None]] = [("", left, None)]
    for title, prefix, own in (
        ("This plan", "", []),
        (classic_name(plan.goals), f"{classic_prefix(plan)}_", ["expected_service_level"]),
    ):
        at = names.index("service_level")
        shown = [*names[:at], *own, *names[at:]]
        side = means[[prefix + name for name in shown]].set_axis(shown, axis=1)
        marks = ["miss" if missed else "" for missed in means[f"{prefix}missed"]]
        blocks.append((title, side, marks))
    return side_by_side(blocks)


def _total_lines(plan: Plan, unrostered: list[float]) -> list[str]:
    sides = {"This plan": plan.ours, classic_name(plan.goals): plan.classic}
    totals = {
        title: {"server_hours": 0.0, "unrostered_hours": hours} | plan.totals(side)
        for (title, side), hours in zip(sides.items(), unrostered, strict=True)
    }
    hidden = ["overall_abandonment"] * (plan.ours.scenario.patience is None)
    hidden += ["hours_to_roster"] * (not plan.shrinkage)
    rows = [[f"Judged by {plan.ours.verdict.attrs['method']}", *totals]]
    for name in totals["This plan"]:
        if name not in hidden:
            cells = (figure(name.removeprefix("lowest_"), side[name]) for side in totals.values())
            rows.append([f"  {name.replace('_', ' ')}", *cells])
    expected = mean_over_arrivals(plan.classic.scenario, classic_levels(plan))
    after = [row[0].strip() for row in rows].index("overall service level") + 1
    rows.insert(after, ["    as its formula expects", "", figure("service_level", expected)])
    label, cell = (max(len(text) for row in rows for text in row[part]) for part in np.s_[:1, 1:])
    heading = f"Targets: {described(plan.goals)}; answered {threshold(plan.ours.scenario)}"
    if plan.shrinkage:
        heading += f"; shrinkage {plan.shrinkage * 100:.10g}%"
    return [heading, *(f"{a:<{label}}  {b:>{cell}}  {c:>{cell}}" for a, b, c in rows)]


def _optimality(plan: Plan) -> str:
    found = plan.ours.found
    cost, bound = float(found["cost"].sum()), float(found["lower_bound"].sum())
    if found["optimal"].all():
        return f"No mix of these shifts that meets the targets under {plan.method} is cheaper."
    text = "A cheaper mix may exist"
    if bound > 0:
        text += f", but none below {bound:,.1f}, which is {1 - bound / cost:.1%} less"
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
    if judge == "simulation":
        notes.append(
            "exact needs exponential service, so simulation judged both plans. An interval "
            "close to its target may count either way."
        )
    elif judge != "exact":
        notes.append(f"This system is too large for exact, so {judge} judged both plans.")
    elif plan.method != "exact" and verdict["missed"].any() and not pooled:
        notes.append(f"The plan meets its targets under {plan.method}, but not under exact.")
    if pooled and verdict["missed"].any():
        notes.append("The targets hold overall, so intervals may miss. --floor limits how far.")
    elif ((verdict["servers"] == 0) & (verdict["arrivals"] > 0)).any():
        notes.append(
            "Some intervals with arrivals have no servers, since later ones answer in time. "
            "--min-servers keeps somebody on."
        )
    return notes
