"""How much a day's volume varies beyond Poisson, once its weekday is known."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from pipeline.calibration.fitting import CONFIDENCE
from pipeline.tables.messages import listed
from pipeline.text import counted
from sbc_engine.internal import Floats

_LEAST_FREEDOM = 3
_WHOLE_DAY = 0.95  # The share of its usual volume that a first or last day's hours must cover
_FAR_OUT = 4  # Robust standard deviations


class Variation(NamedTuple):
    cv: float | None
    interval: tuple[float, float] | None
    notices: list[str]


def arrival_variation(arrivals: Floats, labels: NDArray[Any] | None) -> Variation:
    """The cv of a factor on each day's mean, from counts as (day, interval).

    A count with mean m then has the variance m + (cv m)².
    """
    if labels is None or labels.dtype.kind != "M":
        return Variation(None, None, ["arrival_cv needs dates, and the history has none."])
    days, totals = labels.astype("datetime64[D]"), arrivals.sum(axis=1)
    weekday = days.astype(int) % 7
    cut = [day for day in {0, len(days) - 1} if _is_cut_short(arrivals, weekday, day)]
    notices = [f"arrival_cv leaves out {days[day]}, which seems incomplete." for day in sorted(cut)]
    kept = totals > 0
    kept[cut] = False
    kept &= np.bincount(weekday[kept], minlength=7)[weekday] > 1
    days, totals, weekday = days[kept], totals[kept], weekday[kept]
    freedom = len(days) - len(set(weekday))
    if freedom < _LEAST_FREEDOM:
        short = "The history is too short for arrival_cv, which needs 3 weekdays to come twice."
        return Variation(None, None, [*notices, short])

    excess, relative, poisson = _excess(totals, weekday)
    square = max(excess.mean(), 0)
    # With its Poisson part the variance is about chi-squared. Outliers cost degrees of freedom.
    whole = max(excess.mean() + poisson, 1e-9)
    degrees = freedom * min(1, 2 * whole**2 / max(excess.var(ddof=1), 1e-300))
    ends = whole * degrees / chdtri(degrees, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    low, high = np.sqrt(np.maximum(ends - poisson, 0)).tolist()

    far = abs(relative) > _FAR_OUT * max(1.4826 * np.median(abs(relative)), np.sqrt(poisson))
    usual = ~far & (np.bincount(weekday[~far], minlength=7)[weekday] > 1)
    if far.any() and usual.any():
        without = np.sqrt(max(_excess(totals[usual], weekday[usual])[0].mean(), 0))
        if without < 0.9 * np.sqrt(square):
            notices.append(
                f"Without {counted(int(far.sum()), 'unusual day')} ({listed(days[far])}), "
                f"arrival_cv would be {without:.3f}."
            )
    return Variation(float(np.sqrt(square)), (low, high), notices)


def _excess(totals: Floats, weekday: NDArray[np.int64]) -> tuple[Floats, Floats, float]:
    """Each day's estimate of cv², its deviation from its weekday's mean, and Poisson's cv²."""
    count = np.bincount(weekday)[weekday]
    mean = np.bincount(weekday, totals)[weekday] / count
    relative = (totals / mean - 1) * np.sqrt(count / (count - 1))
    return relative**2 - 1 / mean, relative, float((1 / mean).mean())


def _is_cut_short(arrivals: Floats, weekday: NDArray[np.int64], day: int) -> bool:
    """Whether an export began or ended during the day, going by the others of its weekday."""
    usual = arrivals[weekday == weekday[day]].sum(axis=0) - arrivals[day]
    (busy,) = np.nonzero(arrivals[day])
    if not len(busy):
        return False
    covered = usual[busy[0] :] if day == 0 else usual[: busy[-1] + 1]
    return bool(covered.sum() < _WHOLE_DAY * usual.sum())
