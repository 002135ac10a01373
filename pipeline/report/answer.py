"""The top of the page: what meets the target, at what cost, and what to bear in mind."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pipeline.report.findings import Findings, Labels
from pipeline.report.parts import Cell, figure_cell
from pipeline.results import choices
from pipeline.results.dataset import UNCHANGED
from pipeline.results.targets import chance_of_missing, within
from pipeline.results.wording import (
    capital,
    dimension_name,
    duration_text,
    figure_text,
    joined,
    labels_text,
    measure_name,
    source_name,
    staffing_text,
    units_of,
)
from pipeline.text import counted
from sbc_engine.internal import VALIDATORS

RISK = 0.1


@dataclass(frozen=True)
class Answer:
    verdict: str  # "met", "missed", "doubtful" or "open"
    headline: str
    lead: str  # About the busiest day, where the headline is about all of them
    target: str
    case: str
    tiles: dict[str, Cell]
    warnings: list[str]
    notes: list[str]
    sentence: str  # For a terminal


def answer(found: Findings, is_target_assumed: bool) -> Answer:
    finding, lead, met = _finding(found), "", found.met
    special = {dim: x for dim, x in found.base.items() if dim != "draw" and x != UNCHANGED.get(dim)}
    if whole := _across_split(found):
        # What suits the busiest day need not suit the others, so the total comes first.
        dim = str(found.study.split)
        lead = f"For the busiest, {labels_text({dim: special.pop(dim)})}, {finding}."
        finding, met = whole
    target, doubts = _target(found), list(_doubts(found))
    facts = [f"target: {target}"] * bool(target) + [labels_text(special)] * bool(special)
    sentence = capital(finding) + (f" ({'; '.join(facts)})." if facts else ".")
    return Answer(
        verdict="doubtful" if doubts else "open" if not target else "met" if met else "missed",
        headline=f"{capital(finding)}.",
        lead=lead,
        target=capital(target)
        + " (assumed: the study sets none)" * bool(is_target_assumed and target),
        case=capital(_case(found)),
        tiles=_tiles(found),
        warnings=doubts + found.study.notices,
        notes=[*_about_cost(found), *_about_draws(found), *_assurance(found)],
        sentence=" ".join([sentence, *[lead] * bool(lead and doubts), *doubts]),
    )


def hours_text(hours: float) -> str:
    return f"{_number(hours)} server hour{'s' * (hours != 1)}"


def _number(hours: float) -> str:
    return figure_text("server_hours", hours).removesuffix(".0")


def _priced(found: Findings, staffing: Labels) -> str:
    text, hours = staffing_text(staffing), found.figures_at(staffing)["server_hours"]
    throughout = " throughout" if staffing.get("extra_servers") else ""
    return f"{text}{throughout}, at {hours_text(hours)}"


def _finding(found: Findings) -> str:
    """The headline without its capital and full stop, so that it fits into other sentences."""
    figures = found.figures_at(found.staffing)
    hours = hours_text(figures["server_hours"])
    if not found.target:
        return f"the plan takes {hours}. Without the service level there is no target to judge by"
    if found.met and not found.day.arrivals.any():
        return "nobody is expected to arrive, so any plan meets the target"
    if not found.met and _is_unanswered(found):
        return f"{source_name(found.method)} has no answer: the plan is overloaded"
    if not found.has_choice:
        verdict = "meets" if found.met else "misses"
        return f"the plan {verdict} the target: its {hours} give {_says(found, figures)}"
    if not found.met:
        return f"no option meets the target. The closest is {_priced(found, found.staffing)}"
    if found.staffing == found.as_planned:
        return f"the plan as it stands is the cheapest that meets the target, at {hours}"
    return f"the cheapest way to meet the target is {_priced(found, found.staffing)}"


def _is_unanswered(found: Findings) -> bool:
    figures = found.figures_at(found.staffing)
    return any(math.isnan(figures[f"overall_{name}"]) for name in found.target)


def _target(found: Findings) -> str:
    return joined([_limit_text(found, name, limit) for name, limit in found.target.items()])


def _limit_text(found: Findings, name: str, limit: float) -> str:
    if name == "service_level":
        threshold = duration_text(float(found.scenario.answer_within))
        return f"{limit * 100:.6g}% of customers served within {threshold}"
    if name == "abandonment":
        return f"at most {limit * 100:.6g}% giving up"
    amount = duration_text(limit) if units_of(name) == "s" else figure_text(name, limit)
    return f"a {measure_name(name)} of at most {amount}"


def _case(found: Findings) -> str:
    parts = []
    for dim, label in found.base.items():
        text = labels_text({dim: label})
        if dim == found.study.split and found.target and found.results.sizes[dim] > 1:
            continue
        if dim == "draw":
            factor = float(found.results["draw_factor"].sel(draw=label))
            text = f"forecast error {factor - 1:+.1%} (the smallest drawn)".replace("-", "−")
        parts.append(text)
    if found.over and not found.has_choice:
        parts.append(staffing_text(found.staffing))
    return ", ".join(parts)


def _tiles(found: Findings) -> dict[str, Cell]:
    figures, planned, tiles = found.figures_at(found.staffing), found.as_planned, {}
    before = {} if planned is None or planned == found.staffing else found.figures_at(planned)
    if not found.day.impatient and "abandonment" not in found.target:
        figures.pop("overall_abandonment", None)
    for name, value in figures.items():
        cell = figure_cell(name, value, found.target)
        if not math.isnan(before.get(name, math.nan)):
            cell = replace(cell, note=f"{figure_text(name, before[name])} as planned")
        tiles[capital(measure_name(name))] = cell
    return tiles


def _says(found: Findings, figures: dict[str, float]) -> str:
    parts = []
    for name in found.target:
        value = figures[f"overall_{name}"]
        if name == "mean_wait" and math.isinf(value):
            parts.append("an endless wait")
            continue
        text = figure_cell(name, value, found.target).text
        parts.append(f"{'a ' * (name != 'abandonment')}{measure_name(name)} of {text}")
    return joined(parts)


def _doubts(found: Findings) -> Iterator[str]:
    if not (found.target and found.checks) or found.checks[0].met == found.met:
        return
    first, last = found.checks[0], found.checks[-1]
    text = (
        f"That is by {source_name(found.method)}, an approximation, and the check by "
        f"{source_name(str(found.study.validator))} disagrees: it finds "
        f"{_says(found, first.figures)}, "
        f"which {'meets' if first.met else 'misses'} the target."
    )
    if last.met and not first.met:
        text += f" The next option to pass the check is {_priced(found, last.staffing)}."
    yield text


def _about_cost(found: Findings) -> Iterator[str]:
    if not (found.met and found.has_choice):
        if found.target and not found.met and not _is_unanswered(found):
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
    if "shrinkage" in found.base:
        yield "Server hours count those on duty, after shrinkage."


def _across_split(found: Findings) -> tuple[str, bool] | None:
    """The finding for all the days or queues together, and whether all meet the target."""
    dim = found.study.split
    if not found.target or dim is None or (count := found.results.sizes[dim]) == 1:
        return None
    members = found.results.sel({name: x for name, x in found.base.items() if name != dim})
    best = choices.cheapest(members, found.over, found.target)
    met = int(best["met"].sum())
    share = f"all {count:,}" if met == count else f"{met or 'none'} of the {count:,}"
    scope = f"on {share} days" if dim == "day" else f"for {share} values of {dimension_name(dim)}"
    text = f"the {'target can be met' if found.has_choice else 'plan meets the target'} {scope}"
    if met == count:
        text += f", with {hours_text(float(best['server_hours'].sum()))} in all"
        if found.has_choice and found.as_planned is not None:
            planned = members["server_hours"].sel(found.as_planned).broadcast_like(best["met"])
            hours = float(planned.sum())
            is_same = hours == best["server_hours"].sum()
            text += ", as planned" if is_same else f" against {_number(hours)} as planned"
    return text, met == count


def _about_draws(found: Findings) -> Iterator[str]:
    if not (found.target and found.study.draws) or found.results.sizes.get("draw", 1) == 1:
        return
    drawn = found.results.sel({dim: x for dim, x in found.base.items() if dim != "draw"})
    chance = float(chance_of_missing(drawn.sel(found.staffing), found.target))
    count, error = drawn.sizes["draw"], found.study.draws.cv
    text = (
        f"If the forecast is typically off by {error * 100:.3g}%, this staffing misses the target "
        f"in {round(chance * count):,} of {counted(count, 'draw')} ({chance:.0%})."
    )
    if chance > RISK and found.has_choice:
        safe = choices.cheapest(drawn, found.over, found.target, RISK)
        if safe["met"]:
            staffing = {dim: safe[dim].values[()] for dim in found.over}
            text += f" Holding that chance to {RISK:.0%} takes {_priced(found, staffing)}."
        else:
            text += f" No option holds that chance to {RISK:.0%}."
    yield text


def _assurance(found: Findings) -> Iterator[str]:
    if not found.target:
        return
    if _is_unanswered(found) and not found.met:
        yield "This method can't carry a queue through an overload; the method sbc can."
    if found.checks and found.checks[0].met == found.met:
        validator = source_name(str(found.study.validator))
        yield f"A check by {validator} agrees: it finds {_says(found, found.checks[0].figures)}."
    elif found.method == found.study.sampler and found.met and _is_close(found):
        yield "The margin is so thin that the simulation's noise could have decided it."
    elif found.method not in VALIDATORS and not found.checks:
        yield f"These figures are unchecked, and {source_name(found.method)} is an approximation."


def _is_close(found: Findings) -> bool:
    """By the steps' mean standard error, which is the most that the overall one can be."""
    figures, day = found.figures_at(found.staffing), found.day
    busy = day.arrivals > 0
    for name, limit in found.target.items():
        errors = day.results[found.method][f"{name}_se"][busy]
        error = errors @ day.arrivals[busy] / (day.arrivals.sum() or 1)
        value = figures[f"overall_{name}"]
        if within(name, value, limit) and abs(value - limit) < error:
            return True
    return False
