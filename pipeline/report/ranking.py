"""For each case, the staffing option to recommend, and the one that comes nearest to beating it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.results.choices import Options
from pipeline.results.dataset import overall_figures
from pipeline.results.limits import Target, within
from pipeline.results.targets import badness, meets

_NO_ANSWER = 1e30  # The shortfall of an option without a figure: finite, so that it adds up


class Ranking:
    """`best` is the cheapest that meets the target, or else the closest; a column for each case."""

    def __init__(self, results: xr.Dataset, over: Sequence[str], target: Target) -> None:
        figures = overall_figures(results)
        self.options = options = Options(figures, over)
        met, hours = options.table(meets(results, target)), options.table(figures["server_hours"])
        gaps = np.where(met, 0, options.table(_shortfall(figures, target)))
        bad = np.nan_to_num(options.table(badness(figures[f"overall_{next(iter(target))}"])))
        # If none has an answer, the most server hours are the best guess.
        self.best = np.lexsort((bad, np.where(gaps < _NO_ANSWER, hours, -hours), gaps, ~met))[:, 0]
        self.met = self._at(met, self.best)
        is_cheaper = hours < self._at(hours, self.best)[:, None]
        closest = np.lexsort((-hours, gaps, ~is_cheaper))[:, 0]
        self._rival = np.where(self.met & is_cheaper.any(axis=1), closest, self.best)

    def of_best(self, array: xr.DataArray) -> NDArray[Any]:
        return self._at(self.options.table(array), self.best)

    def of_contenders(self, array: xr.DataArray) -> NDArray[Any]:
        """Along (case, 2): at the best, and at the cheaper option that misses by least."""
        table = self.options.table(array)
        return np.stack([self._at(table, self.best), self._at(table, self._rival)], axis=1)

    def staffing(self, case: int) -> dict[str, Any]:
        options = self.options
        places = np.unravel_index(self.best[case], options.shape) if options.over else ()
        return {
            d: options.figures[d].values[at] for d, at in zip(options.over, places, strict=True)
        }

    @staticmethod
    def _at(table: NDArray[Any], columns: NDArray[Any]) -> NDArray[Any]:
        return table[np.arange(len(table)), columns]


def _shortfall(figures: xr.Dataset, target: Target) -> xr.DataArray:
    """By how much the limits are missed, each as a share of itself, added up."""
    shortfall = xr.zeros_like(figures["server_hours"])
    for name, limit in target.items():
        figure = figures[f"overall_{name}"]
        gap = abs(figure.astype(float).fillna(np.inf) - limit) / (limit or 1e-3)
        shortfall = shortfall + gap.clip(max=_NO_ANSWER).where(~within(name, figure, limit), 0)
    return shortfall
