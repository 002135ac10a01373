"""The top of the page: what meets the target, at what cost, and what to bear in mind."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.report.evidence import CHECKED
from pipeline.report.findings import Findings, Labels
from pipeline.report.parts import Cell, figure_cell
from pipeline.report.shift_rule import shift_rule_notices
from pipeline.report.unrostered import unrostered_cell, unrostered_notices
from pipeline.results import choices
from pipeline.results.classes import is_level, parts_of
from pipeline.results.dataset import UNCHANGED, by_method, overall_figures
from pipeline.results.targets import chance_of_missing, meets, within
from pipeline.results.totals import overall_utilization
from pipeline.results.wording import (
    capital,
    dimension_name,
    duration_text,
    figure_text,
    joined,
    label_text,
    labels_text,
    measure_name,
    source_name,
    staffing_text,
    units_of,
)
from pipeline.text import counted, printable
from sbc_engine.internal import METHODS, VALIDATORS

RISK = 0.1
_NEAR_EXACT_ERROR = 0.001


@dataclass(frozen=True)
class Answer:
    verdict: str  # "met", "missed", "doubtful" or "open"
    headline: str
    lead: str  # About the busiest day, where the headline is about all of them
    target: str
    source: str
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
    elif whole := _across_cases(found):
        first = {dim: special.pop(dim) for dim in _own_dims(found) if dim in special}
        lead = f"For the first, {labels_text(first)}, {finding}."
        finding, met = whole
    elif whole := _across_forecasts(found):
        lead = f"For the forecast nearest to their mean, {finding}."
        finding, met = whole
    target, doubts = _target(found), list(_doubts(found))
    source, assumptions = _source(found), [*shift_rule_notices(found), *unrostered_notices(found)]
    about_draws = list(_about_draws(found))
    own_draws = about_draws * bool((found.members or _own_dims(found)) and _has_own_draws(found))
    facts = [f"target: {target}"] * bool(target) + [labels_text(special)] * bool(special)
    if "service_level" not in found.target and "service_level" in found.study.measures:
        facts += [f"service level within {_threshold(found)}"] * bool(assumptions)
    sentence = f"{capital(finding)} ({'; '.join([*facts, source])})."
    return Answer(
        verdict="doubtful" if doubts else "open" if not target else "met" if met else "missed",
        headline=f"{capital(finding)}.",
        lead=lead,
        target=capital(target)
        + " (assumed: the study sets none)" * bool(is_target_assumed and target),
        source=capital(source),
        case=capital(_case(found)),
        tiles=_tiles(found),
        warnings=doubts + assumptions + found.study.notices,
        notes=[*_about_cost(found), *about_draws, *_assurance(found)],
        sentence=" ".join(
            [sentence, *[lead] * bool(lead and doubts), *doubts, *assumptions, *own_draws]
        ),
    )


def hours_text(hours: float) -> str:
    return f"{_number(hours)} server hour{'s' * (hours != 1)}"


def _number(hours: float) -> str:
    return figure_text("server_hours", hours).removesuffix(".0")


def _priced(found: Findings, staffing: Labels) -> str:
    text, hours = staffing_text(staffing), found.figures_at(staffing)["server_hours"]
    throughout = " throughout" if staffing.get("extra_servers") else ""
    return f"{text}{throughout}, at {hours_text(hours)}"


def _claims(found: Findings) -> NDArray[np.bool_]:
    """Which of the figures that the headline turns on are the deciding method's."""
    claims = [np.ravel(found.contenders)]
    if found.members:
        view, ranking = found.members
        claims.append(np.ravel(ranking.of_contenders(view[CHECKED])))
    return np.concatenate(claims)


def _source(found: Findings) -> str:
    return found.evidence.caveat(_claims(found), "{}") or f"by {source_name(found.method)}"


def _threshold(found: Findings, name: str | None = None) -> str:
    """That of the class of this name, or else everybody's."""
    scenario = found.scenario
    own = [
        each.answer_within for key, each in (scenario.classes or {}).items() if name in (None, key)
    ]
    limits = {float(scenario.answer_within if x is None else x) for x in own or [None]}
    return duration_text(limits.pop()) if len(limits) == 1 else "their class’s time"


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
    if any(source.get("cost") is not None for source in found.study.plan_sources.values()):
        return f"the target is met with the fewest hours by {_priced(found, found.staffing)}"
    if found.staffing == found.as_planned:
        return f"the plan as it stands is the cheapest that meets the target, at {hours}"
    return f"the cheapest way to meet the target is {_priced(found, found.staffing)}"


def _is_unanswered(found: Findings) -> bool:
    figures = found.figures_at(found.staffing)
    return any(math.isnan(figures[f"overall_{name}"]) for name in found.target)


def _target(found: Findings) -> str:
    return joined([_limit_text(found, name, limit) for name, limit in found.target.items()])


def _limit_text(found: Findings, name: str, limit: float) -> str:
    measure, each = parts_of(name)
    who = "customers" if each is None else f"“{printable(each)}” customers"
    if is_level(name):
        return f"{limit * 100:.6g}% of {who} served within {_threshold(found, each)}"
    if units_of(name) == "1":
        fate = "turned away" if measure == "blocking" else "giving up"
        return f"at most {limit * 100:.6g}% {f'of {who} ' * bool(each)}{fate}"
    amount = duration_text(limit) if units_of(name) == "s" else figure_text(name, limit)
    return f"a {measure_name(name)} of at most {amount}"


def _case(found: Findings) -> str:
    parts = []
    for dim, label in found.base.items():
        text = labels_text({dim: label})
        is_counted = dim in (found.study.split, *_own_dims(found)) and found.results.sizes[dim] > 1
        if is_counted and found.target:
            continue
        if dim == "draw" and _has_own_draws(found):
            text = f"forecast “{label_text(dim, label)}” (the nearest to their mean)"
        elif dim == "draw":
            factor = float(found.results["draw_factor"].sel(draw=label))
            text = f"forecast error {factor - 1:+.1%} (the smallest drawn)".replace("-", "−")
        parts.append(text)
    if found.over and not found.has_choice:
        parts.append(staffing_text(found.staffing))
    return ", ".join(parts)


def _tiles(found: Findings) -> dict[str, Cell]:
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
        if not math.isnan(before.get(name, math.nan)):
            note = f"{figure_text(name, before[name])} as planned"
            cell = replace(cell, note=note + caveat * (name != "server_hours"))
        within_time = f" within {_threshold(found, each)}" if is_level(measure) else ""
        tiles[capital(measure_name(name)) + within_time] = cell
    day, busy = found.day, found.day.results[found.method].get("utilization")
    if busy is not None and not day.at_end:
        steps = (xr.DataArray(values, dims="time") for values in (busy, day.servers))
        tiles["Utilization"] = Cell(figure_text("utilization", float(overall_utilization(*steps))))
    return tiles | {"Unrostered hours": unrostered_cell(found)}


def _says(found: Findings, figures: dict[str, float]) -> str:
    parts = []
    for name in found.target:
        value = figures[f"overall_{name}"]
        if units_of(name) == "s" and math.isinf(value):
            parts.append("an endless wait")
            continue
        text = figure_cell(name, value, found.target).text
        is_counted = is_level(name) or units_of(name) == "s"
        parts.append(f"{'a ' * is_counted}{measure_name(name)} of {text}")
    return joined(parts)


def _doubts(found: Findings) -> Iterator[str]:
    evidence = found.evidence
    if not _claims(found).all() and evidence.stand_in not in VALIDATORS:
        yield (
            f"The answer rests {'partly ' * bool(_claims(found).any())}on "
            f"{source_name(evidence.stand_in)}, an approximation, which can be many points off: "
            f"checking it by {source_name(evidence.method)} would take too long here, or is "
            "beyond that method. Report on fewer scenarios with --select."
        )
    if not (found.target and found.check):
        return
    best, (verdict, figures) = found.check, _second_opinion(found, found.check)
    if verdict is not None and verdict != found.met:
        text = (
            f"That is by {source_name(found.method)}, an approximation, and the check by "
            f"{source_name(best.evidence.method)} disagrees: it finds {_says(found, figures)}, "
            f"which {'meets' if verdict else 'misses'} the target."
        )
        if best.met and not verdict and np.all(best.contenders):
            text += f" The next option to pass the check is {_priced(best, best.staffing)}."
        yield text
    if found.members:
        differs = _whole_finding(best) != _whole_finding(found)
    else:
        differs = verdict == found.met and (best.staffing, best.met) != (found.staffing, found.met)
    if differs:
        yield f"{capital(_source(best))}, {_whole_finding(best)}."


def _whole_finding(found: Findings) -> str:
    return whole[0] if (whole := _across_split(found)) else _finding(found)


def _second_opinion(found: Findings, best: Findings) -> tuple[bool | None, dict[str, float]]:
    """The best method's verdict on an approximation's answer, if it has one, and its figures."""
    view = best.evidence.view(found.labels)
    figures = {str(name): float(value) for name, value in overall_figures(view).items()}
    return bool(meets(view, found.target)) if view[CHECKED] else None, figures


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
    if found.study.carries and found.members and len(set(found.members[1].best)) > 1:
        yield (
            "Each day is carried over from a day with the same staffing option. Where the days’ "
            "best options differ, a day would start a little differently."
        )
    if "shrinkage" in found.base:
        yield "Server hours count those on duty, after shrinkage."


def _across_split(found: Findings) -> tuple[str, bool] | None:
    """The finding for all the days or queues together, and whether all meet the target."""
    if found.members is None:
        return None
    dim, (members, ranking) = str(found.study.split), found.members
    count, met = members.sizes[dim], int(ranking.met.sum())
    share = f"all {count:,}" if met == count else f"{met or 'none'} of the {count:,}"
    scope = f"on {share} days" if dim == "day" else f"for {share} values of {dimension_name(dim)}"
    text = f"the {'target can be met' if found.has_choice else 'plan meets the target'} {scope}"
    if met == count:
        total = float(ranking.of_best(members["server_hours"]).sum())
        text += f", with {hours_text(total)} in all"
        if found.has_choice and found.as_planned is not None:
            planned = members["server_hours"].sel(found.as_planned).broadcast_like(members[dim])
            hours = float(planned.sum())
            is_same = math.isclose(hours, total)
            text += ", as planned" if is_same else f" against {_number(hours)} as planned"
    return text, met == count


def _own_dims(found: Findings) -> list[str]:
    own = (dim for dim in found.study.own_sizes if dim in found.base and dim != "draw")
    return [dim for dim in own if found.results.sizes[dim] > 1]


def _across_cases(found: Findings) -> tuple[str, bool] | None:
    """The finding for all the cases of a user's own batch, of which none speaks for the rest."""
    if not (found.target and (dims := _own_dims(found))):
        return None
    others = {dim: label for dim, label in found.base.items() if dim not in dims}
    view, ranking = found.evidence.ranked(others, found.over, found.target, patient=True)
    count, met = len(ranking.met), int(ranking.met.sum())
    share = (
        f"all {count:,}" if met == count else f"{f'{met:,}' if met else 'none'} of the {count:,}"
    )
    text = f"the target {'can be' if found.has_choice else 'is'} met in {share} cases"
    return text + found.evidence.caveat(ranking.of_contenders(view[CHECKED])), met == count


def _has_own_draws(found: Findings) -> bool:
    return bool(found.study.draws and found.study.draws.column)


def _across_forecasts(found: Findings) -> tuple[str, bool] | None:
    """The finding for all of a user's own forecasts, and whether the plan seldom misses."""
    if not (found.target and _has_own_draws(found)) or found.results.sizes["draw"] == 1:
        return None
    drawn = found.evidence.uniform({dim: x for dim, x in found.labels.items() if dim != "draw"})
    count, met = drawn.sizes["draw"], int(meets(drawn, found.target).sum())
    plan = f"with {_priced(found, found.staffing)}, " * found.has_choice
    share = f"all {count:,}" if met == count else f"{met or 'none'} of the {count:,}"
    text = f"{plan}the {'target is met' if plan else 'plan meets the target'} in {share} forecasts"
    return text + found.evidence.caveat(drawn[CHECKED]), count - met <= RISK * count


def _about_draws(found: Findings) -> Iterator[str]:
    if not (found.target and found.study.draws) or found.results.sizes.get("draw", 1) == 1:
        return
    evidence, case = found.evidence, {dim: x for dim, x in found.base.items() if dim != "draw"}
    drawn = evidence.uniform(case | found.staffing)
    chance = float(chance_of_missing(drawn, found.target))
    count, error = drawn.sizes["draw"], found.study.draws.cv
    missed = f"{round(chance * count):,} of {counted(count, 'draw')}"
    text = f"If the forecast is typically off by {error * 100:.3g}%, this staffing"
    if _has_own_draws(found):
        missed, text = f"{round(chance * count):,} of the {count:,} forecasts", "This staffing"
        if found.members:
            split = str(found.study.split)
            text = f"For {labels_text({split: found.base[split]})}, this staffing"
    text += (
        f" misses the target in {missed} ({chance:.0%}{evidence.caveat(drawn[CHECKED], '; {}')})."
    )
    if chance > RISK and found.has_choice:
        drawn = evidence.view(case)
        safe = choices.cheapest(drawn, found.over, found.target, RISK)
        if safe["met"]:
            staffing = {dim: safe[dim].values[()] for dim in found.over}
            text += f" Holding that chance to {RISK:.0%} takes {_priced(found, staffing)}"
        else:
            text += f" No option holds that chance to {RISK:.0%}"
        text += f"{evidence.caveat(drawn[CHECKED])}."
    yield text


def _assurance(found: Findings) -> Iterator[str]:
    if not found.target:
        return
    if found.check:
        name = source_name(found.check.evidence.method)
        if _is_unanswered(found) and not found.met:
            yield (
                "This method can't carry a queue through an overload; the method "
                f"{found.check.evidence.method} can."
            )
        verdict, figures = _second_opinion(found, found.check)
        if verdict is None:
            yield f"These figures are unchecked: {source_name(found.method)} is an approximation."
        elif verdict == found.met:
            yield f"A check by {name} agrees: it finds {_says(found, figures)}."
    elif found.method in VALIDATORS:
        yield from _about_margin(found)
        yield from _comparison(found)


def _about_margin(found: Findings) -> Iterator[str]:
    if METHODS[found.method].standard_errors and found.met and _is_close(found):
        yield "The margin is so thin that the simulation's noise could have decided it."
    level = found.figures_at(found.staffing).get("overall_service_level", math.nan)
    margin = abs(level - found.target.get("service_level", math.nan))
    if found.method == "near_exact" and margin < _NEAR_EXACT_ERROR:
        yield "The margin is under 0.1 points, which is as far as this method may be off."
    if np.all(found.contenders) and not found.options[CHECKED].all():
        yield (
            f"The answer and its nearest rival were solved by {source_name(found.method)}; other "
            f"options were ruled out by {source_name(found.evidence.stand_in)} alone."
        )


def _comparison(found: Findings) -> Iterator[str]:
    """What the study's first approximation makes of the same staffing."""
    for method in [name for name in found.study.methods if name not in VALIDATORS][:1]:
        rough = overall_figures(by_method(found.everything, method).sel(found.labels))
        figures = {str(name): float(value) for name, value in rough.items()}
        if not any(math.isnan(figures[f"overall_{name}"]) for name in found.target):
            yield (
                f"For comparison, {source_name(method)}, an approximation, gives this staffing "
                f"{_says(found, figures)}."
            )


def _is_close(found: Findings) -> bool:
    """By the steps' mean standard error, which is the most that the overall one can be."""
    figures, day = found.figures_at(found.staffing), found.day
    busy = day.arrivals > 0
    for name, limit in found.target.items():
        errors = np.nan_to_num(day.results[found.method][f"{name}_se"][busy])
        error = errors @ day.arrivals[busy] / (day.arrivals.sum() or 1)
        value = figures[f"overall_{name}"]
        if within(name, value, limit) and abs(value - limit) < error:
            return True
    return False
