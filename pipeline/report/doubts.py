"""Whose figures the answer rests on, and how sure it is."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.report.evidence import CHECKED
from pipeline.report.findings import Findings, as_floats
from pipeline.report.headline import headline, is_unanswered
from pipeline.report.phrases import figures_text, priced
from pipeline.results.dataset import by_method, overall_figures
from pipeline.results.margins import NEAR_EXACT_ERROR, is_close
from pipeline.results.targets import meets
from pipeline.results.wording import capital, gap_text, source_name
from pipeline.text import counted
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
    """Where the method's own error could have decided the verdict, or ruled out a rival."""
    figures = xr.Dataset(found.figures_at(found.staffing) | found.errors)
    if is_close(figures, found.target, found.method == "near_exact"):
        yield f"The margin is {_thinness(bool(found.errors))}."
    if found.target and found.has_choice:
        yield from _close_rivals(found)


def _close_rivals(found: Findings) -> Iterator[str]:
    """The cheaper options that may meet the target after all; any others, if none meets it."""
    evidence = found.evidence
    figures = evidence.with_errors(found.options)
    methods = xr.where(figures[CHECKED], evidence.method, evidence.stand_in)
    is_rival = is_close(figures, found.target, methods == "near_exact")
    hours = figures["server_hours"]
    is_rival = (
        is_rival & (hours < (hours.sel(found.staffing).item() if found.met else np.inf))
    ).copy()
    is_rival.loc[found.staffing] = False
    if not (count := int(is_rival.sum())):
        return
    rival = figures.isel(hours.where(is_rival).argmin(found.over))
    staffing = {dim: rival[dim].values[()] for dim in found.over}
    method = evidence.method if rival[CHECKED] else evidence.stand_in
    text = (
        f"{'A cheaper' if found.met else 'Another'} option may meet the target: "
        f"{priced(found, staffing)}, gives {figures_text(found, as_floats(rival))}. "
        f"It misses by a margin {_thinness(method != 'near_exact')}."
    )
    yield text + f" The same goes for {counted(count - 1, 'other option')}." * (count > 1)


def _thinness(is_simulated: bool) -> str:
    if is_simulated:
        return "so thin that the simulation's noise could have decided it"
    points = gap_text("service_level", NEAR_EXACT_ERROR)
    return f"under {points}, which is as far as this method may be off"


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
    figures = as_floats(best.evidence.with_errors(view))
    return bool(meets(view, found.target)) if view[CHECKED] else None, figures


def _comparison(found: Findings) -> Iterator[str]:
    """What the study's first approximation makes of the same staffing."""
    for method in [name for name in found.study.methods if name not in VALIDATORS][:1]:
        rough = overall_figures(by_method(found.everything, method).sel(found.labels))
        figures = as_floats(rough)
        if not any(math.isnan(figures[f"overall_{name}"]) for name in found.target):
            yield (
                f"For comparison, {source_name(method)}, an approximation, gives this staffing "
                f"{figures_text(found, figures)}."
            )
