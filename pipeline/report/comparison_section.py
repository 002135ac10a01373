"""The report's comparison of named what-ifs and plans, in a table, in words and in a chart."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pipeline.report.charts import EXCERPT, chart
from pipeline.report.comparison import Comparison, Stretch
from pipeline.report.evidence import CHECKED
from pipeline.report.findings import without
from pipeline.report.parts import Cell, Chart, Section, Table, figure_cell
from pipeline.report.phrases import checked_note, hours_text, noise_text
from pipeline.results.clock import clock_texts, local_times
from pipeline.results.dataset import around
from pipeline.results.margins import Z_95
from pipeline.results.plots.sweep_plots import MOST_CURVES, draw_side_by_side
from pipeline.results.wording import (
    capital,
    change_text,
    figure_text,
    joined,
    labels_text,
    measure_name,
    source_name,
    staffing_text,
)
from pipeline.text import printable

_TITLES = {"what_if": "What-if", "plan": "Plan"}
_USUAL = ("service_level", "mean_wait", "abandonment", "blocking")
_MOST_NAMED = 3  # Days or queues in a sentence


def comparison_section(side: Comparison) -> Section:
    parts: list[Any] = [_table(side)]
    parts.append({_name(label): " ".join(_story(side, label)) for label in side.labels[1:]})
    return Section(f"The {_TITLES[side.dim].lower()}s side by side", [*parts, _chart(side)])


def comparison_summary(side: Comparison) -> str:
    """For the top of the page and the terminal."""
    subject = f"{capital(measure_name(str(side.lead)))} by {_TITLES[side.dim].lower()}"
    text = f"{', '.join([subject, *_scope(side)])}{side.caveat}: {_outcomes(side)}"
    return text + (f" {_by(side.check)}: {_outcomes(side.check)}" if side.check else "")


def _by(check: Comparison) -> str:
    return f"By {source_name(check.found.evidence.method)}"


def _outcomes(side: Comparison) -> str:
    lead, target, parts = str(side.lead), side.found.target, []
    for label, figures in side.figures.items():
        text = f"{_name(label)} {figure_cell(lead, figures[f'overall_{lead}'], target).text}"
        if side.dim == "plan":
            text += f" with {hours_text(figures['server_hours'])}"
            text += "" if (cost := _cost(side, label)) is None else f" at a cost of {cost:,.10g}"
        missed = side.missed(label)
        parts.append(text + f" (misses the target{_members(side, missed)})" * bool(missed))
    text = f"{'; '.join(parts)}."
    costs = {label: _cost(side, label) for label in side.labels if not side.missed(label)}
    if target and len(costs) > 1 and None not in costs.values():
        best = min(costs, key=lambda label: costs[label] or 0)
        if costs[best] != costs.get(side.found.staffing["plan"]):
            text += (
                f" By the rosters’ own costs, {_name(best)} is the cheapest that meets the target."
            )
    return text


def _scope(side: Comparison) -> Iterator[str]:
    found, split = side.found, side.found.study.calendar
    if split and (count := found.results.sizes[split]) > 1:
        yield f"over all {count:,} {'days' if split == 'day' else f'values of {printable(split)}'}"
    if side.staffing and found.has_choice:
        yield f"with {staffing_text(side.staffing)}"


def _table(side: Comparison) -> Table:
    found, everyone = side.found, side.figures.values()
    names = [f"overall_{name}" for name in dict.fromkeys([*found.target, *_USUAL])]
    names = [
        name
        for at, name in enumerate(names)
        if at < len(found.target) or any(figures.get(name) for figures in everyone)
    ]
    varies = len({round(figures["arrivals"], 6) for figures in everyone}) > 1
    names = [*["arrivals"] * varies, "server_hours", *names]
    header = [_TITLES[side.dim], *(capital(measure_name(name)) for name in names)]
    rows = [
        [Cell(printable(label)), *(_cell(side, name, label) for name in names)]
        for label in side.labels
    ]
    costs = [_cost(side, label) for label in side.labels]
    if any(cost is not None for cost in costs):
        header.append("Cost")
        for row, cost in zip(rows, costs, strict=True):
            row.append(Cell("not given" if cost is None else f"{cost:,.10g}"))
    given = [labels_text(without(side.case, "draw")), "the middle forecast" * ("draw" in side.case)]
    case = ", ".join(filter(None, given))
    facts = [*_scope(side), *[f"given {case}"] * bool(case)]
    if len(side.labels) < (count := found.results.sizes[side.dim]):
        facts.append(f"{len(side.labels)} of {count:,}; choose others with --select")
    caption = capital(", ".join(facts) or "over the whole period") + side.caveat
    return Table(caption, header, rows)


def _cell(side: Comparison, name: str, label: Any) -> Cell:
    figures = side.figures[label]
    cell = figure_cell(name, figures[name], side.found.target)
    if side.check and name.startswith("overall_"):
        return replace(cell, note=checked_note(side.check.found, name, side.check.figures[label]))
    return replace(cell, note=noise_text(side.found, name, figures))


def _story(side: Comparison, label: Any) -> Iterator[str]:
    if side.dim == "what_if":
        changes = "; then ".join(map(change_text, side.found.study.what_ifs[label]))
        yield f"{capital(changes or 'nothing changes')}."
    yield _about_cost(side, label)
    yield from _effects(side, label)
    if side.check:
        first, *rest = _effects(side.check, label)
        yield from (f"{_by(side.check)}, {first[0].lower()}{first[1:]}", *rest)


def _effects(side: Comparison, label: Any) -> Iterator[str]:
    reference, lead = side.labels[0], str(side.lead)
    ours, theirs = side.figures[label], side.figures[reference]
    before, after = (
        figure_cell(lead, figures[f"overall_{lead}"], side.found.target).text
        for figures in (theirs, ours)
    )
    text = f"The {measure_name(lead)} is {after}"
    text += f", as in {_name(reference)}" if after == before else f" against {before}"
    gap = abs(ours[f"overall_{lead}"] - theirs[f"overall_{lead}"])
    errors = (figures.get(f"overall_{lead}_se", 0) for figures in (ours, theirs))
    if 0 < gap < Z_95 * math.hypot(*errors):
        text += " (a gap that the simulation's noise could explain)"
    if side.found.target:
        now, then = side.missed(label), side.missed(reference)
        verdict = f"missed{_members(side, now)}" if now else "met"
        text += f", and the target is {'still' if now == then else 'now'} {verdict}"
    yield f"{text}{side.caveat}."
    stretches = side.stretches(label)
    yield from (_when(side, label, stretch) for stretch in stretches)
    if not stretches:
        yield "No step differs by much."
    if side.dim == "what_if" and side.found.has_choice and side.found.target:
        yield _remedy(side, label)


def _about_cost(side: Comparison, label: Any) -> str:
    reference = side.labels[0]
    hours, base = (side.figures[each]["server_hours"] for each in (label, reference))
    if math.isclose(hours, base):
        text = f"It has as many server hours as {_name(reference)}"
    else:
        share = f" ({abs(hours / base - 1):.1%})" if base else ""
        way = "more" if hours > base else "fewer"
        text = f"It has {hours_text(abs(hours - base))}{share} {way} than {_name(reference)}"
    cost, base_cost = _cost(side, label), _cost(side, reference)
    if cost is not None and base_cost is not None:
        way = "more" if cost > base_cost else "less"
        is_same = math.isclose(cost, base_cost)
        text += f", and costs {'the same' if is_same else f'{abs(cost - base_cost):,.10g} {way}'}"
    return f"{text}."


def _cost(side: Comparison, label: Any) -> float | None:
    """A roster's own, which holds for all its days and with no other staffing changed."""
    found, split = side.found, side.found.study.calendar
    is_whole = not split or found.results.sizes[split] == found.study.sizes[split]
    if side.dim != "plan" or not is_whole or staffing_text(side.staffing) != staffing_text({}):
        return None
    cost = found.study.plan_sources.get(label, {}).get("cost")
    return None if cost is None else round(float(cost), 2)


def _when(side: Comparison, label: Any, stretch: Stretch) -> str:
    lead, (member, step) = str(side.lead), stretch.widest
    times = local_times(side.steps["time"])
    clocks = clock_texts(times.append(times[-1:] + pd.Timedelta(seconds=side.found.study.step)))
    if times[-1] - times[0] < pd.Timedelta(days=1):
        clocks = [clock.partition(" on ")[0] for clock in clocks]
    begin, end, worst = clocks[stretch.first], clocks[stretch.last + 1], clocks[step]
    if begin.partition(" on ")[2] == end.partition(" on ")[2]:
        begin, worst = (clock.partition(" on ")[0] for clock in (begin, worst))
    text = f"It does {'better' if stretch.is_better else 'worse'} from {begin} to {end}"
    text += _members(side, stretch.members)
    if stretch.others:
        text += f", and in {stretch.others:,} other stretch{'es' * (stretch.others > 1)}"
    worst += _members(side, [member]) * (len(stretch.members) > 1)
    ours, theirs = (side.rows(lead, each)[member, step] for each in (label, side.labels[0]))
    figures = f"{figure_text(lead, ours)} against {figure_text(lead, theirs)}"
    if stretch.first == stretch.last and len(stretch.members) == 1 and not stretch.others:
        return f"{text}: {figures}."
    return f"{text}, most of all at {worst}: {figures}."


def _members(side: Comparison, places: Sequence[int]) -> str:
    """Such as " on Tue 7 Mar 2023" or " on 5 of the 7 days"; nothing if there is only one."""
    split = side.found.study.calendar
    if split is None or (count := side.steps.sizes[split]) == 1:
        return ""
    word, noun = ("on", "days") if split == "day" else ("for", f"values of {printable(split)}")
    if len(places) > _MOST_NAMED:
        return (
            f" {word} {'all' if len(places) == count else f'{len(places)} of the'} {count} {noun}"
        )
    names = [labels_text({split: label}) for label in side.steps[split].values[list(places)]]
    return f" {word} {joined(names)}"


def _remedy(side: Comparison, label: Any) -> str:
    """The cheapest staffing under a what-if, wherever that isn't the reference's."""
    found, answers = side.found, []
    for each in (label, side.labels[0]):
        view, ranking = found.evidence.ranked(
            side.case | {side.dim: each}, found.over, found.target
        )
        options = (staffing_text(ranking.staffing(case)) for case in range(len(ranking.met)))
        texts = [
            text if met else "more than any option tried"
            for text, met in zip(options, ranking.met, strict=True)
        ]
        answers.append((texts, ranking.of_contenders(view[CHECKED])))
    (ours, our_checks), (theirs, their_checks) = answers
    caveat = found.evidence.caveat([our_checks, their_checks])
    differing = [at for at, text in enumerate(ours) if text != theirs[at]]
    if not differing:
        return f"What it takes to meet the target stays the same{caveat}."
    parts = [
        text + _members(side, [at for at in differing if ours[at] == text])
        for text in dict.fromkeys(ours[at] for at in differing)
    ]
    if len(before := {theirs[at] for at in differing}) == 1:
        caveat = f", where {_name(side.labels[0])} takes {before.pop()}{caveat}"
    return f"Meeting the target then takes {'; '.join(parts)}{caveat}."


def _chart(side: Comparison) -> Chart:
    """Of the day, or the part of a long horizon, in which they differ most."""
    lead, labels = str(side.lead), side.labels[:MOST_CURVES]
    values, servers = (np.array([side.rows(n, each) for each in labels]) for n in (lead, "servers"))
    with np.errstate(invalid="ignore"):
        spread = np.nan_to_num(np.ptp(values, axis=0), posinf=0) * side.rows("arrivals", labels[0])
    member = int(spread.sum(axis=1).argmax())
    part = around(int(spread[member].argmax()), EXCERPT, spread.shape[1])
    times = local_times(side.steps["time"])[part]
    curves = {
        printable(label): (servers[at, member, part], values[at, member, part])
        for at, label in enumerate(labels)
    }

    def draw(axes: Sequence[Axes]) -> None:
        limit = side.found.target.get(lead)
        draw_side_by_side(axes, times, side.found.study.step, curves, lead, limit)

    caption = f"Servers on duty and {measure_name(lead)}{_members(side, [member])}"
    caption += ", where they differ most" * (spread.size > len(times))
    caption += f", for the first {len(labels)}" * (len(labels) < len(side.labels))
    return chart(f"{caption}{side.caveat}.", draw, 4.6, 2)


def _name(label: Any) -> str:
    return f"“{printable(str(label))}”"
