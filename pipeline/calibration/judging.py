"""The words on a fit: how it compares with its rivals, and why it may not be trusted."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import xarray as xr

from pipeline.calibration.fitting import FEWEST_DAYS, Fit
from pipeline.calibration.history import History
from pipeline.calibration.result import PREDICTORS
from pipeline.tables.messages import listed
from pipeline.text import counted

_WEEK = 7
_TIED = 0.9  # The correlation from which two estimates stand in for each other
_LEANING = 0.1
_POOR = 0.05  # The error of a day's service level from which the model misses something


def measure_words(measure: str, answered_only: bool) -> str:
    return (
        "speed of answer" if answered_only and measure == "mean_wait" else measure.replace("_", " ")
    )


def errors_by_day(by_day: xr.Dataset) -> xr.Dataset:
    """Each predictor's absolute errors on the held-out days."""
    held_out = by_day.isel(day=by_day["held_out"].values)
    return abs(held_out.sel(source=list(PREDICTORS)) - held_out.sel(source="actual", drop=True))


def verdict(errors: xr.Dataset, answered_only: bool) -> Iterator[str]:
    """A sentence for each rival. A lead within two standard errors may be chance."""
    for rival, words in list(PREDICTORS.items())[1:]:
        found: dict[str, list[str]] = {}
        for measure, error in errors.items():
            lead = (error.sel(source=rival) - error.sel(source="fitted")).dropna("day").values
            if not len(lead) or not error.any():
                continue
            if lead.mean() <= 0:
                outcome = "does not beat {}"
            elif len(lead) > 1 and lead.mean() > 2 * lead.std(ddof=1) / np.sqrt(len(lead)):
                outcome = "beats {}"
            else:
                outcome = "leads {} by no more than chance"
            found.setdefault(outcome, []).append(measure_words(str(measure), answered_only))
        clauses = [
            f"{outcome.format('it' if at else words)} on {listed(measures)}"
            for at, (outcome, measures) in enumerate(found.items())
        ]
        if clauses:
            yield f"The fitted model {'; '.join(clauses)}."


def warnings(fitted: History, held_out: int, fit: Fit, level_error: float) -> Iterator[str]:
    if fitted.days < _WEEK or held_out < FEWEST_DAYS:
        yield _too_short(fitted.days, held_out)
    yield from _undecided(fitted, fit)
    if "availability" in fit.cramped:
        yield (
            "The history needs an availability beyond what is possible. Check that the servers are "
            "all who served, that each handles one customer at a time (--concurrency), and the "
            "service time and answer_within."
        )
    if level_error > _POOR:
        yield (
            f"A held-out day's service level is still {100 * level_error:.1f} points off on "
            "average. Small days do that by chance; if these are large, something that the model "
            "lacks matters, such as an availability that changes by day."
        )


def _undecided(fitted: History, fit: Fit) -> Iterator[str]:
    named = {name: name.removesuffix("_scale") for name in fit.values}
    explained = set()
    if fit.held:
        explained = {"availability", "service_time_scale"}
        stays = "availability at 1" if fit.held == "availability" else "service_time as it was"
        yield (
            "The history can't tell availability from service_time: only their ratio shows. So the "
            f"fit leaves {stays}. Use the two values only together."
        )
    measures = listed(measure_words(name, fitted.answered_only) for name in fitted.happened)
    solved = [name for name in fit.values if name != fit.held]
    for (row, one), (column, other) in combinations(enumerate(solved), 2):
        wide = ({one, other} - explained) & set(fit.wide)
        if len(fitted.happened) < len(solved) or (
            wide and abs(fit.correlation[row, column]) > _TIED
        ):
            explained |= {one, other}
            yield (
                f"The history can't tell {named[one]} from {named[other]} well: a change in one "
                f"makes up for a change in the other. It holds only {measures}. Use the two values "
                "only together, or give one and fit the other."
            )
    for name in (name for name in fit.wide if name not in explained):
        yield f"The history says little about {named[name]}: mind its interval."


def leanings(by_day: xr.Dataset, answered_only: bool) -> Iterator[str]:
    """The fit meets two of the three measures, so the third may be off on every day."""
    for name in ("mean_wait", "abandonment"):
        if name in by_day:
            both = by_day[name].sel(source=["fitted", "actual"]).dropna("day").values
            gaps = both[0] - both[1]
            sure = len(gaps) > 1 and abs(gaps.mean()) > 2 * gaps.std(ddof=1) / np.sqrt(len(gaps))
            if sure and both[1].any() and abs(off := gaps.mean() / both[1].mean()) > _LEANING:
                yield (
                    f"Over all days the fitted model puts {measure_words(name, answered_only)} "
                    f"{abs(off):.0%} too {'high' if off > 0 else 'low'}. Expect that of its "
                    "forecasts."
                )


def _too_short(fitted: int, held_out: int) -> str:
    if not held_out and fitted >= _WEEK:
        return "No day is held out, so nothing shows how well the fit predicts."
    text = f"The history is too short: {counted(fitted, 'day')} to fit and {held_out} to score."
    if fitted < FEWEST_DAYS:
        text += " The intervals leave out how days differ, and may be far too narrow."
    return f"{text} Give at least two weeks."
