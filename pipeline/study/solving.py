"""Solving some of a study's scenarios, chosen by number, as a store would hold them."""

import dataclasses
import math
from typing import Any

import numpy as np
import xarray as xr

from pipeline.study.model import Study
from pipeline.study.scenarios import ROW
from sbc_engine import solve
from sbc_engine.internal import Integers, estimate_seconds, inputs_by_step, overall

# Scenarios times steps in a block, and in one call to the engine. It bounds a worker's memory,
# and a chunk at 1 MiB.
MOST_VALUES = 2**18
_MOST_ESTIMATED = 256


def solve_scenarios(study: Study, method: str, numbers: Integers, **changes: Any) -> xr.Dataset:
    """The measures and overall figures of these scenarios, along `ROW`, with `changes` made.

    A day that is carried over is solved with the whole of its horizon.
    """
    if not study.carries:
        return _solved(study, method, numbers, changes)
    results, places = [], _parts(study, numbers, MOST_VALUES)
    for part in places:
        days, horizons = np.divmod(numbers[part], study.horizon_count)
        horizons, rows = np.unique(horizons, return_inverse=True)
        wanted = {ROW: xr.Variable(ROW, rows), study.split: xr.Variable(ROW, days)}
        results.append(_solved(study, method, horizons, changes).isel(wanted))
    return in_order(results, places)


def in_parts(study: Study, numbers: Integers, most_values: int) -> list[Integers]:
    """The numbers in parts of about so many steps, with the days of a horizon kept together."""
    return [numbers[part] for part in _parts(study, numbers, most_values)]


def estimated_seconds(study: Study, method: str, numbers: Integers) -> float:
    """What the engine expects `solve_scenarios` to cost, judged by a sample."""
    horizons, arguments = study.horizons_of(numbers), study.solve_arguments(method)
    count = min(len(horizons), _MOST_ESTIMATED, 1 + MOST_VALUES // study.horizon_values)
    if not count:
        return 0.0
    some = horizons[np.linspace(0, len(horizons) - 1, count).round().astype(int)]
    seconds = sum(estimate_seconds(batch, method, **arguments) for _, batch in study.batches(some))
    return seconds * (len(horizons) / count)


def in_order(results: list[xr.Dataset], places: list[Integers]) -> xr.Dataset:
    """Parts along `ROW` as one, given the places that each fills."""
    order = np.argsort(np.concatenate(places))
    if len(results) == 1 and (order == np.arange(len(order))).all():
        return results[0]
    return xr.concat(results, ROW).isel({ROW: order})


def _parts(study: Study, numbers: Integers, most_values: int) -> list[Integers]:
    each = max(1, most_values // study.horizon_values)
    if not study.carries:
        return np.array_split(np.arange(len(numbers)), max(1, math.ceil(len(numbers) / each)))
    part = np.unique(numbers % study.horizon_count, return_inverse=True)[1] // each
    order = np.argsort(part, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(part[order])) + 1)


def _solved(study: Study, method: str, horizons: Integers, changes: dict[str, Any]) -> xr.Dataset:
    results, places = [], []
    arguments = study.solve_arguments(method)
    for rows, scenario in study.batches(horizons):
        scenario = dataclasses.replace(scenario, **changes) if changes else scenario
        result = solve(scenario, method, **arguments)
        arrivals = inputs_by_step(scenario, arguments["step"])["arrivals"]
        if study.carries:
            result, arrivals = study.timeline.cut(result), study.timeline.cut(arrivals)
        # Without labels, no operation has to align them.
        result, arrivals = result.drop_vars(result.coords), arrivals.drop_vars(arrivals.coords)
        result = result.assign(overall(result, arrivals))
        if method != study.sampler and method in study.methods:
            # A store has room for one method's standard errors.
            result = result.drop_vars([f"{name}_se" for name in study.measures], errors="ignore")
        places.append(np.arange(len(horizons))[rows])
        if ROW not in result.dims:  # Scenarios that differ in nothing but a label were solved once.
            result = result.expand_dims({ROW: len(places[-1])})
        results.append(result)
    return in_order(results, places)
