"""What meets the target, which option is cheapest, and how sure each of those is."""

import numpy as np
import xarray as xr

from pipeline.explorer.figures import DECIDED
from pipeline.report.findings import Findings
from pipeline.report.ranking import Ranking
from pipeline.results.classes import is_level
from pipeline.results.day import Z_95
from pipeline.results.targets import meets, within
from sbc_engine.internal import VALIDATORS

_NEAR_EXACT_ERROR = 0.001  # In a service level


def verdicts(figures: xr.Dataset, found: Findings) -> dict[str, xr.DataArray]:
    """For each scenario `checked`, `met` and `close`; for each case, its best option and doubts.

    `best` counts through the options in C order. The rivals of an option are itself and those
    that cost no more, or all options where none meets the target.
    """
    checked = _by_any(figures, found, VALIDATORS)
    if not found.target:
        return {"checked": checked}
    met, is_near_exact = meets(figures, found.target), _by_any(figures, found, ("near_exact",))
    surely_met, surely_missed, marks = met, xr.zeros_like(met), {}
    for name, limit in found.target.items():
        figure = figures[f"overall_{name}"]
        error = Z_95 * figures.get(f"overall_{name}_se", xr.DataArray(0)).fillna(0)
        error = error + _NEAR_EXACT_ERROR * is_near_exact * is_level(name)
        is_close, is_within = abs(figure - limit) < error, within(name, figure, limit)
        surely_met = surely_met & ~is_close
        surely_missed = surely_missed | (~met & ~is_within & ~is_close)
        marks[f"within:overall_{name}"] = is_within
    close = checked & ~surely_met & ~surely_missed

    ranking = Ranking(figures, found.over, found.target)
    options, hours = ranking.options, figures["server_hours"]
    is_rival = (options.table(hours) <= ranking.of_best(hours)[:, None]) | ~ranking.met[:, None]
    by_case = {
        "best": ranking.best,
        "is_leanest": ranking.of_best(hours) == options.table(hours).min(axis=1),
        "unchecked_rivals": (is_rival & ~options.table(checked)).sum(axis=1),
        "close_rivals": (is_rival & options.table(close)).sum(axis=1),
    }
    shape = tuple(options.cases.values())
    return {"checked": checked, "met": met, "close": close, **marks} | {
        name: xr.DataArray(np.reshape(values, shape), dims=list(options.cases))
        for name, values in by_case.items()
    }


def _by_any(figures: xr.Dataset, found: Findings, methods: tuple[str, ...]) -> xr.DataArray:
    evidence = found.evidence
    return xr.where(figures[DECIDED], evidence.method in methods, evidence.stand_in in methods)
