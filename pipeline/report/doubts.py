"""Whose figures the answer rests on, and how sure it is."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.report.evidence import CHECKED
from pipeline.report.findings import Findings
from pipeline.report.headline import headline, is_unanswered
from pipeline.report.phrases import figures_text, priced
from pipeline.results.dataset import by_method, overall_figures
from pipeline.results.margins import NEAR_EXACT_ERROR, is_close
from pipeline.results.targets import meets
from pipeline.results.wording import capital, gap_text, source_name
from sbc_engine.internal import VALIDATORS


def source_text(found: Findings) -> str:
    return found.evidence.caveat(_claims(found), "{}") or f"by {source_name(found.method)}"


def doubts(found: Findings) -> Iterator[str]:
    """Where the answer rests on an approximation, and the check is missing or disagrees."""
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
            f"{source_name(best.evidence.method)} disagrees: it finds "
            f"{figures_text(found, figures)}, which {'meets' if verdict else 'misses'} the target."
        )
        if best.met and not verdict and np.all(best.contenders):
            text += f" The next option to pass the check is {priced(best, best.staffing)}."
        yield text
    ours, theirs = headline(found), headline(best)
    if ours.across:
        differs = theirs.finding != ours.finding
    else:
        differs = verdict == found.met and (best.staffing, best.met) != (found.staffing, found.met)
    if differs:
        yield f"{capital(source_text(best))}, {theirs.finding}."


def thin_margin(found: Findings) -> Iterator[str]:
    """Where the method's own error could have decided the verdict on the scenario shown."""
    figures = xr.Dataset(found.figures_at(found.staffing) | found.errors)
    if not is_close(figures, found.target, found.method == "near_exact"):
        return
    if found.errors:
        yield "The margin is so thin that the simulation's noise could have decided it."
    else:
        points = gap_text("service_level", NEAR_EXACT_ERROR)
        yield f"The margin is under {points}, which is as far as this method may be off."


def assurance(found: Findings) -> Iterator[str]:
    """Notes on how the answer was checked."""
    if not found.target:
        return
    if found.check:
        name = source_name(found.check.evidence.method)
        if is_unanswered(found) and not found.met:
            yield (
                "This method can't carry a queue through an overload; the method "
                f"{found.check.evidence.method} can."
            )
        verdict, figures = _second_opinion(found, found.check)
        if verdict is None:
            yield f"These figures are unchecked: {source_name(found.method)} is an approximation."
        elif verdict == found.met:
            yield f"A check by {name} agrees: it finds {figures_text(found, figures)}."
    elif found.method in VALIDATORS:
        if np.all(found.contenders) and not found.options[CHECKED].all():
            yield (
                f"The answer and its nearest rival were solved by {source_name(found.method)}; "
                f"other options were ruled out by {source_name(found.evidence.stand_in)} alone."
            )
        yield from _comparison(found)


def _claims(found: Findings) -> NDArray[np.bool_]:
    """Which of the figures that the headline turns on are the deciding method's."""
    claims = [np.ravel(found.contenders)]
    if found.members:
        view, ranking = found.members
        claims.append(np.ravel(ranking.of_contenders(view[CHECKED])))
    return np.concatenate(claims)


def _second_opinion(found: Findings, best: Findings) -> tuple[bool | None, dict[str, float]]:
    """The best method's verdict on an approximation's answer, if it has one, and its figures."""
    view = best.evidence.view(found.labels)
    figures = {str(name): float(value) for name, value in overall_figures(view).items()}
    return bool(meets(view, found.target)) if view[CHECKED] else None, figures


def _comparison(found: Findings) -> Iterator[str]:
    """What the study's first approximation makes of the same staffing."""
    for method in [name for name in found.study.methods if name not in VALIDATORS][:1]:
        rough = overall_figures(by_method(found.everything, method).sel(found.labels))
        figures = {str(name): float(value) for name, value in rough.items()}
        if not any(math.isnan(figures[f"overall_{name}"]) for name in found.target):
            yield (
                f"For comparison, {source_name(method)}, an approximation, gives this staffing "
                f"{figures_text(found, figures)}."
            )
