"""The top of the page: what meets the target, at what cost, and what to bear in mind."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pipeline.analysis import choices
from pipeline.analysis.targets import chance_of_missing, within
from pipeline.analysis.wording import (
    capital,
    counted,
    duration_text,
    figure_text,
    joined,
    labels_text,
    measure_name,
    method_name,
)
from pipeline.report.findings import UNCHANGED, Check, Findings, Labels
from pipeline.report.parts import Cell, figure_cell

RISK = 0.1


@dataclass(frozen=True)
class Answer:
    verdict: str  # "met", "missed", "doubtful" or "open"
    headline: str
    target: str
    case: str
    tiles: dict[str, Cell]
    warnings: list[str]
    notes: list[str]
    sentence: str  # For a terminal


def answer(found: Findings) -> Answer:
    headline, target, doubts = _headline(found), _target(found), list(_doubts(found))
    verdict = "open" if not found.target else "met" if found.met else "missed"
    special = {dim: x for dim, x in found.base.items() if dim != "draw" and x != UNCHANGED.get(dim)}
    facts = [f"target: {target}"] * bool(target) + [labels_text(special)] * bool(special)
    sentence = headline.removesuffix(".") + (f" ({'; '.join(facts)})." if facts else ".")
    notices = [line[6:] for line in found.study.describe() if line.startswith("Note: ")]
    return Answer(
        verdict="doubtful" if doubts else verdict,
        headline=headline,
        target=capital(target),
        case=capital(_case(found)),
        tiles=_tiles(found),
        warnings=doubts + notices,
        notes=[*_about_cost(found), *_about_split(found), *_about_draws(found), *_assurance(found)],
        sentence=" ".join([sentence, *doubts]),
    )


def hours_text(hours: float) -> str:
    return f"{figure_text('server_hours', hours)} server hour{'s' * (hours != 1)}"


def _priced(found: Findings, staffing: Labels) -> str:
    return f"{labels_text(staffing)}, at {hours_text(found.figures_at(staffing)['server_hours'])}"


def _headline(found: Findings) -> str:
    figures = found.figures_at(found.staffing)
    hours = hours_text(figures["server_hours"])
    if not found.target:
        return f"The plan takes {hours}. Without the service level there is no target to judge by."
    if not found.met and _is_unanswered(found):
        return f"{capital(method_name(found.method))} has no answer: the plan is overloaded."
    if not found.has_choice:
        return f"The plan {'meets' if found.met else 'misses'} the target, with {hours}."
    if not found.met:
        return f"No option meets the target. The closest is {_priced(found, found.staffing)}."
    if found.staffing == found.as_planned:
        return f"The plan as it stands is the cheapest that meets the target, at {hours}."
    return f"The cheapest way to meet the target is {_priced(found, found.staffing)}."


def _is_unanswered(found: Findings) -> bool:
    figures = found.figures_at(found.staffing)
    return any(math.isnan(figures[f"overall_{name}"]) for name in found.target)


def _target(found: Findings) -> str:
    threshold = duration_text(float(found.scenario.answer_within))
    phrases = {
        "service_level": lambda x: f"{x * 100:.6g}% of customers served within {threshold}",
        "mean_wait": lambda x: f"a mean wait of at most {duration_text(x)}",
        "abandonment": lambda x: f"at most {x * 100:.6g}% giving up",
    }
    return joined([phrases[name](limit) for name, limit in found.target.items()])


def _case(found: Findings) -> str:
    parts = []
    for dim, label in found.base.items():
        text = labels_text({dim: label})
        if dim == found.study.split and (count := found.results.sizes[dim]) > 1:
            text += f" (the busiest of {count:,})"
        if dim == "draw":
            factor = float(found.results["draw_factor"].sel(draw=label))
            text = f"forecast error {factor - 1:+.1%} (the smallest drawn)".replace("-", "−")
        parts.append(text)
    return ", ".join(parts + [labels_text(found.staffing)] * (not found.has_choice)).strip(", ")


def _tiles(found: Findings) -> dict[str, Cell]:
    figures, planned, tiles = found.figures_at(found.staffing), found.as_planned, {}
    if not found.day.impatient and "abandonment" not in found.target:
        figures.pop("overall_abandonment", None)
    for name, value in figures.items():
        cell = figure_cell(name, value, found.target)
        if planned is not None and planned != found.staffing:
            cell = replace(
                cell, note=f"{figure_text(name, found.figures_at(planned)[name])} as planned"
            )
        tiles[capital(measure_name(name))] = cell
    return tiles


def _says(found: Findings, check: Check) -> str:
    cells = {n: figure_cell(n, check.figures[f"overall_{n}"], found.target) for n in found.target}
    return joined([f"{measure_name(name)} {cell.text}" for name, cell in cells.items()])


def _doubts(found: Findings) -> Iterator[str]:
    if not (found.target and found.checks) or found.checks[0].met == found.met:
        return
    first, last = found.checks[0], found.checks[-1]
    text = (
        f"That is by {method_name(found.method)}, an approximation, and the check by "
        f"{method_name(str(found.study.validator))} disagrees: it finds {_says(found, first)}, "
        f"which {'meets' if first.met else 'misses'} the target."
    )
    if last.met and not first.met:
        text += f" The next option to pass the check is {_priced(found, last.staffing)}."
    yield text


def _about_cost(found: Findings) -> Iterator[str]:
    if not (found.met and found.has_choice):
        return
    hours = found.figures_at(found.staffing)["server_hours"]
    if found.as_planned is not None:
        planned = found.figures_at(found.as_planned)["server_hours"]
        if planned and hours != planned:
            yield (
                f"That is {hours_text(abs(hours - planned))} ({abs(hours / planned - 1):.1%}) "
                f"{'more' if hours > planned else 'less'} than the plan as it stands."
            )
    if hours == found.figures["server_hours"].min():
        yield "It is the leanest option that was tried, so a leaner one might do too."
    if "shrinkage" in found.base:
        yield "Server hours count those on duty, after shrinkage."


def _about_split(found: Findings) -> Iterator[str]:
    dim = found.study.split
    if not found.target or dim is None or (count := found.results.sizes[dim]) == 1:
        return
    others = {name: label for name, label in found.base.items() if name != dim}
    best = choices.cheapest(found.results.sel(others), found.over, found.target)
    met, members = int(best["met"].sum()), "days" if dim == "day" else f"values of {dim}"
    if met < count:
        verb = "can be" if found.has_choice else "is"
        yield f"The target {verb} met for {met:,} of the {count:,} {members}."
    else:
        how = ", each staffed in its cheapest way," if found.has_choice else ""
        total = hours_text(float(best["server_hours"].sum()))
        yield f"All {count:,} {members}{how} meet the target with {total} in all."


def _about_draws(found: Findings) -> Iterator[str]:
    if not found.target or found.results.sizes.get("draw", 1) == 1:
        return
    drawn = found.results.sel({dim: x for dim, x in found.base.items() if dim != "draw"})
    chance = float(chance_of_missing(drawn.sel(found.staffing), found.target))
    count, error = drawn.sizes["draw"], found.study.settings["sweep"]["draw"]["cv"]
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
        yield "This method can't carry a queue through an overload. SBC, exact and simulation can."
    if found.checks and found.checks[0].met == found.met:
        validator = method_name(str(found.study.validator))
        yield f"A check by {validator} agrees: it finds {_says(found, found.checks[0])}."
    elif found.method == "simulation" and found.met and _is_close(found):
        yield "The margin is so thin that the simulation's noise could have decided it."
    elif found.method not in ("exact", "simulation") and not found.checks:
        yield f"These figures are unchecked, and {method_name(found.method)} is an approximation."


def _is_close(found: Findings) -> bool:
    """By the steps' mean standard error, which is the most that the overall one can be."""
    figures, day = found.figures_at(found.staffing), found.day
    busy = day.arrivals > 0
    for name, limit in found.target.items():
        errors = day.results["simulation"][f"{name}_se"][busy]
        error = errors @ day.arrivals[busy] / (day.arrivals.sum() or 1)
        value = figures[f"overall_{name}"]
        if within(name, value, limit) and abs(value - limit) < error:
            return True
    return False
