"""The top of the page: what meets the target, at what cost, and what to bear in mind."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import xarray as xr

from pipeline.report.doubts import assurance, doubts, source_text, thin_margin
from pipeline.report.evidence import CHECKED
from pipeline.report.findings import Findings, Labels, without
from pipeline.report.headline import RISK, Headline, headline, is_unanswered
from pipeline.report.parts import Cell, figure_cell
from pipeline.report.phrases import (
    ASSUMED,
    hours_text,
    noise_text,
    priced,
    target_text,
    threshold_text,
    unchecked_text,
)
from pipeline.report.shift_rule import shift_rule_notices
from pipeline.report.unrostered import unrostered_cell, unrostered_notices
from pipeline.results import choices
from pipeline.results.classes import is_level, parts_of
from pipeline.results.dataset import UNCHANGED
from pipeline.results.targets import chance_of_missing
from pipeline.results.totals import overall_utilization
from pipeline.results.wording import (
    capital,
    figure_text,
    label_text,
    labels_text,
    measure_name,
    source_name,
    staffing_text,
)
from pipeline.text import counted


@dataclass(frozen=True)
class Answer:
    verdict: str  # "met", "missed", "doubtful", or "open" where there is no target
    headline: str
    lead: str  # About the scenario shown, where the headline is about many
    target: str
    source: str
    case: str
    tiles: dict[str, Cell]
    warnings: list[str]
    notes: list[str]
    sentence: str  # For a terminal


def answer(found: Findings) -> Answer:
    top, doubted = headline(found), list(doubts(found))
    about_draws = list(_about_draws(found, top))
    notes = [*_about_cost(found), *about_draws]
    # One scenario's margin casts no doubt on a headline about many.
    (notes if top.across else doubted).extend(thin_margin(found))
    assumptions = [*shift_rule_notices(found), *unrostered_notices(found)]
    spoken = [f"{capital(top.finding)} ({_terms(found, top, bool(assumptions))})."]
    if top.lead and doubted:
        spoken.append(top.lead)
    spoken += doubted + assumptions
    if found.has_own_draws and "draw" not in top.across:
        spoken += about_draws
    verdict = "open" if not found.target else "met" if top.met else "missed"
    return Answer(
        verdict="doubtful" if doubted else verdict,
        headline=f"{capital(top.finding)}.",
        lead=top.lead,
        target=capital(target_text(found)) + ASSUMED * found.is_target_assumed,
        source=capital(source_text(found)),
        case=capital(_case(found)),
        tiles=_tiles(found),
        warnings=doubted + assumptions + found.study.notices,
        notes=[*notes, *assurance(found)],
        sentence=" ".join(spoken),
    )


def _terms(found: Findings, top: Headline, has_notices: bool) -> str:
    """What a terminal has in brackets: the target, any unusual conditions, and the method."""
    terms = [f"target: {target_text(found)}"] if found.target else []
    fixed = without(found.base, "draw", *top.across)
    if unusual := {dim: label for dim, label in fixed.items() if label != UNCHANGED.get(dim)}:
        terms.append(labels_text(unusual))
    # A notice may quote a service level, which means nothing without its threshold.
    if has_notices and "service_level" in set(found.study.measures) - set(found.target):
        terms.append(f"service level within {threshold_text(found)}")
    return "; ".join([*terms, source_text(found)])


def _case(found: Findings) -> str:
    """The conditions that the headline holds fixed."""
    parts = []
    for dim, label in found.base.items():
        text = labels_text({dim: label})
        is_counted = dim in (found.study.split, *found.own_dims) and found.results.sizes[dim] > 1
        if is_counted and found.target:
            continue
        if dim == "draw" and found.has_own_draws:
            text = f"forecast “{label_text(dim, label)}” (the nearest to their mean)"
        elif dim == "draw":
            factor = float(found.results["draw_factor"].sel(draw=label))
            text = f"forecast error {factor - 1:+.1%} (the smallest drawn)".replace("-", "−")
        parts.append(text)
    if found.over and not found.has_choice:
        parts.append(staffing_text(found.staffing))
    return ", ".join(parts)


def _tiles(found: Findings) -> dict[str, Cell]:
    """The recommended staffing's overall figures, beside those of the plan as it stands."""
    figures, planned, tiles = found.figures_at(found.staffing), found.as_planned, {}
    before, caveat = {}, ""
    if planned is not None and planned != found.staffing:
        view = found.evidence.view(found.base | planned)
        before = {name: float(view[name]) for name in figures}
        caveat = found.evidence.caveat(view[CHECKED])
    if not found.day.impatient and "abandonment" not in found.target:
        figures.pop("overall_abandonment", None)
    for name, value in figures.items():
        measure, each = parts_of(name)
        if each is not None and name.removeprefix("overall_") not in found.target:
            continue
        cell = figure_cell(name, value, found.target)
        notes = [noise_text(found, name, found.errors)]
        if not math.isnan(before.get(name, math.nan)):
            unchecked = caveat * (name != "server_hours")
            notes.append(f"{figure_text(name, before[name])} as planned{unchecked}")
        cell = replace(cell, note="; ".join(filter(None, notes)))
        within_time = f" within {threshold_text(found, each)}" if is_level(measure) else ""
        tiles[capital(measure_name(name)) + within_time] = cell
    day, busy = found.day, found.day.results[found.method].get("utilization")
    if busy is not None and not day.at_end:
        steps = (xr.DataArray(values, dims="time") for values in (busy, day.servers))
        tiles["Utilization"] = Cell(figure_text("utilization", float(overall_utilization(*steps))))
    return tiles | {"Unrostered hours": unrostered_cell(found)}


def _about_cost(found: Findings) -> Iterator[str]:
    if not (found.met and found.has_choice):
        if found.target and not found.met and not is_unanswered(found):
            yield "To see what it would take, run the study with more staffing options."
        return
    hours = found.figures_at(found.staffing)["server_hours"]
    if found.as_planned is not None:
        planned = found.figures_at(found.as_planned)["server_hours"]
        if planned and hours != planned:
            gap, side = abs(hours - planned), "more" if hours > planned else "less"
            yield (
                f"This staffing takes {hours_text(gap)} ({gap / planned:.1%}) {side} than the "
                "plan as it stands."
            )
    if hours == found.figures["server_hours"].min():
        yield "It is the leanest option that was tried, so a leaner one might do too."
    if found.study.carries and found.members and len(set(found.members[1].best)) > 1:
        yield (
            "Each day is carried over from a day with the same staffing option. Where the days’ "
            "best options differ, a day would start a little differently."
        )
    if "shrinkage" in found.base:
        yield "Server hours count those on duty, after shrinkage."


def _about_draws(found: Findings, top: Headline) -> Iterator[str]:
    if not (found.target and found.study.draws) or found.results.sizes.get("draw", 1) == 1:
        return
    subject = (
        f"If the forecast is typically off by {found.study.draws.cv * 100:.3g}%, this staffing"
    )
    if found.has_own_draws:
        shown = {dim: found.base[dim] for dim in top.across if dim != "draw"}
        subject = f"For {labels_text(shown)}, this staffing" if shown else "This staffing"
    text = f"{subject} {_risk(found, found.labels)}"
    if check := found.check:
        if check.evidence.view(without(found.labels, "draw"))[CHECKED].all():
            text += (
                f" That is by {source_name(found.method)}. By "
                f"{source_name(check.evidence.method)}, it {_risk(check, found.labels)}"
            )
        else:
            text += f" That is {unchecked_text(found)}, and can be many points off."
    yield text


def _risk(found: Findings, labels: Labels) -> str:
    """How often a scenario misses over the draws, and what it takes to make that rare."""
    evidence = found.evidence
    drawn = evidence.uniform(without(labels, "draw"))
    chance, count = float(chance_of_missing(drawn, found.target)), drawn.sizes["draw"]
    among = f"the {count:,} forecasts" if found.has_own_draws else counted(count, "draw")
    text = (
        f"misses the target in {round(chance * count):,} of {among} "
        f"({chance:.0%}{evidence.caveat(drawn[CHECKED], '; {}')})."
    )
    if chance > RISK and found.has_choice:
        drawn = evidence.view(without(labels, "draw", *found.over))
        safe = choices.cheapest(drawn, found.over, found.target, RISK)
        if safe["met"]:
            staffing = {dim: safe[dim].values[()] for dim in found.over}
            text += f" Holding that chance to {RISK:.0%} takes {priced(found, staffing)}"
        else:
            text += f" No option holds that chance to {RISK:.0%}"
        text += f"{evidence.caveat(drawn[CHECKED])}."
    return text
