"""Which labels a page keeps of a store that is too large for it."""

import math
from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from pipeline.results.dataset import STAFFING, sweep_dims
from sbc_engine.internal import Integers

# How many labels a dimension keeps for each one that a range of numbers keeps. Between two numbers
# a reader can guess; between two names not, and an option left out may be the cheapest.
_WORTH_OF_NAMES, _WORTH_OF_OPTIONS = 4, 16


def is_range(results: xr.Dataset, dim: str) -> bool:
    """Whether the labels have an order of their own, as numbers and days do."""
    return _rank(results, dim).dtype.kind in "iufmM"


def in_order(results: xr.Dataset) -> xr.Dataset:
    """Ranges ascending, and draws from the lowest demand to the highest."""
    ranges = (dim for dim in sweep_dims(results) if is_range(results, dim))
    orders = {dim: np.argsort(_rank(results, dim).values, kind="stable") for dim in ranges}
    return results.isel({dim: at for dim, at in orders.items() if (np.diff(at) < 0).any()})


def thinned(results: xr.Dataset, most: int, needed: Mapping[str, Collection[int]]) -> xr.Dataset:
    """At most so many scenarios, evenly spread. The `needed` places stay, the first above all."""
    counts = {dim: results.sizes[dim] for dim in sweep_dims(results)}
    worth = {dim: _worth(results, dim) for dim in counts}
    while math.prod(counts.values()) > max(most, 1):
        dim = max((d for d in counts if counts[d] > 1), key=lambda d: (counts[d] - 1) / worth[d])
        counts[dim] -= max(1, counts[dim] // 100)
    fewer = (dim for dim, count in counts.items() if count < results.sizes[dim])
    return results.isel(
        {dim: spread(results.sizes[dim], counts[dim], needed[dim]) for dim in fewer}
    )


def spread(size: int, count: int, needed: Collection[int]) -> Integers:
    """So many of `range(size)`, from end to end. Each needed one takes its neighbour's place."""
    wanted = list(dict.fromkeys(needed))[:count]
    even = np.linspace(0, size - 1, count).round().astype(np.int64)
    others = np.setdiff1d(even, wanted)
    for place in np.setdiff1d(wanted, even):
        is_end = (others == 0) | (others == size - 1)
        others = np.delete(others, (abs(others - place) + size * is_end).argmin())
    return np.union1d(others, np.array(wanted, np.int64))


def _rank(results: xr.Dataset, dim: str) -> xr.DataArray:
    return results["draw_factor" if dim == "draw" and "draw_factor" in results.coords else dim]


def _worth(results: xr.Dataset, dim: str) -> int:
    if dim in STAFFING:
        return _WORTH_OF_OPTIONS
    return 1 if _rank(results, dim).dtype.kind in "iuf" else _WORTH_OF_NAMES
