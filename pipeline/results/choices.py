"""Choosing among staffing options: the cheapest that will do, and those worth their cost."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.results.dataset import overall_figures, require, solved, sweep_dims
from pipeline.results.limits import Target
from pipeline.results.targets import badness, chance_of_missing, meets


class _Unsettled(float):
    """A NaN that refuses to be read as yes or no, where a plain one would read as yes."""

    def __bool__(self) -> bool:
        raise StudyError(
            "`met` is open here: no option that was solved meets the target, but some weren't "
            "solved. Select fewer scenarios, or finish the run. `met.isnull()` finds such cases."
        )


class Options:
    """Figures seen as a table: a row for each case, and a column for each option along `over`."""

    def __init__(self, figures: xr.Dataset, over: Sequence[str]) -> None:
        require(figures, "server_hours")
        if empty := [dim for dim, size in figures.sizes.items() if not size]:
            raise StudyError(f"The selection holds no label along {empty[0]}.")
        self.figures, self.over = figures, list(over)
        self.cases = {dim: figures.sizes[dim] for dim in sweep_dims(figures) if dim not in over}
        self.shape = tuple(figures.sizes[dim] for dim in over)

    def table(self, array: xr.DataArray) -> NDArray[Any]:
        sizes = self.cases | dict(zip(self.over, self.shape, strict=True))
        return array.variable.set_dims(sizes).values.reshape(-1, math.prod(self.shape))

    def take(self, columns: NDArray[Any], found: NDArray[Any], along: str | None) -> xr.Dataset:
        """The figures and labels of one column a row, or of several `along` a new dimension."""
        sizes = self.cases | ({along: columns.shape[1]} if along else {})
        columns, found = (x.reshape(tuple(sizes.values())) for x in (columns, found))
        places = np.unravel_index(columns, self.shape) if self.over else ()
        taken = self.figures.isel(
            {dim: xr.Variable(list(sizes), at) for dim, at in zip(self.over, places, strict=True)}
        )
        mask = xr.DataArray(found, dims=list(sizes))
        if not found.all():
            labels = {dim: _as_objects(taken[dim]).where(mask).variable for dim in self.over}
            taken = taken.assign_coords(labels)
        taken = taken.where(mask).transpose(*sizes, ...)
        return taken.assign_attrs(self.figures.attrs)


def cheapest(
    results: xr.Dataset, over: Sequence[str], target: Target, risk: float | None = None
) -> xr.Dataset:
    """For one method. Of equally cheap options, the one that does best.

    `met` is NaN where none of those that were solved will do, but some weren't solved.
    """
    figures = overall_figures(results)
    if risk is None:
        met, known = meets(results, target), solved(results)
    elif "draw" in over:
        raise StudyError("`risk` is a share of the draws, so `over` can't include draw.")
    else:
        chance = chance_of_missing(results, target)
        figures = _mean_over_draws(figures, solved(results)).assign(chance_of_missing=chance)
        met, known = chance <= risk, chance.notnull()
    options = Options(figures, over)
    allowed = options.table(met)
    cost = np.where(allowed, options.table(figures["server_hours"]), np.inf)
    tied = allowed & (cost == cost.min(axis=1, keepdims=True))
    bad = np.nan_to_num(options.table(badness(figures[f"overall_{next(iter(target))}"])))
    found = np.asarray(allowed.any(axis=1))
    best = options.take(np.where(tied, bad, np.inf).argmin(axis=1), found, None)
    is_open = ~found & ~options.table(known).all(axis=1)
    verdicts = found
    if is_open.any():
        verdicts = np.array([np.False_, np.True_, _Unsettled("nan")], object)[found + 2 * is_open]
    return best.assign(met=(list(options.cases), verdicts.reshape(tuple(options.cases.values()))))


def frontier(results: xr.Dataset, over: Sequence[str], variable: str) -> xr.Dataset:
    """For one method: the options that no other matches at the same or a lower cost."""
    figures = overall_figures(results)
    options = Options(figures, over)
    bad = options.table(badness(figures[variable]))
    bad = np.where(np.isnan(bad), np.inf, bad)
    order = np.lexsort((bad, options.table(figures["server_hours"])))
    best = np.minimum.accumulate(np.take_along_axis(bad, order, axis=1), axis=1)
    improves = best < np.pad(best[:, :-1], ((0, 0), (1, 0)), constant_values=np.inf)
    first = np.argsort(~improves, axis=1, kind="stable")[:, : max(1, improves.sum(axis=1).max())]
    columns, found = (np.take_along_axis(x, first, axis=1) for x in (order, improves))
    return options.take(columns, found, "point").isel(point=slice(improves.sum(axis=1).max()))


def _mean_over_draws(figures: xr.Dataset, known: xr.DataArray) -> xr.Dataset:
    """Leaves out the draws that weren't solved, but not those without an answer."""
    means = figures.drop_dims("draw")
    for name, figure in figures.items():
        if "draw" in figure.dims:
            draws = known.broadcast_like(figure).sum("draw")
            mean = figure.where(known, 0).sum("draw", skipna=False) / draws.where(draws > 0)
            means[name] = mean.assign_attrs(figure.attrs)
    return means.assign_coords({dim: figures[dim] for dim in figures.dims if dim != "draw"})


def _as_objects(labels: xr.DataArray) -> xr.DataArray:
    """An array of strings has no room for NaN."""
    return labels.astype(object) if labels.dtype.kind in "TU" else labels
