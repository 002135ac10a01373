"""Solving some of a study's scenarios, chosen by number, as a store would hold them."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from pipeline.study.model import ROW, Study
from sbc_engine import solve
from sbc_engine.internal import Integers, inputs_by_step, overall


def solve_scenarios(study: Study, method: str, numbers: Integers, **changes: Any) -> xr.Dataset:
    """The measures and overall figures of these scenarios, along `ROW`, with `changes` made."""
    results, places = [], []
    arguments = study.solve_arguments(method)
    for rows, scenario in study.batches(numbers):
        scenario = dataclasses.replace(scenario, **changes) if changes else scenario
        # Without the labels of `time`, no operation has to align them.
        result = solve(scenario, method, **arguments).drop_vars("time")
        arrivals = inputs_by_step(scenario, arguments["step"])["arrivals"].drop_vars("time")
        result = result.assign(overall(result, arrivals))
        if method != study.sampler and method in study.methods:
            # A store has room for one method's standard errors.
            result = result.drop_vars([f"{name}_se" for name in study.measures], errors="ignore")
        results.append(result if ROW in result.dims else result.expand_dims(ROW))
        places.append(np.arange(len(numbers))[rows])
    if len(results) == 1 and results[0].sizes[ROW] == len(numbers):
        return results[0]
    # Scenarios that differ in nothing but a label were solved once.
    results = [
        result.isel({ROW: np.arange(len(rows)) % result.sizes[ROW]})
        for result, rows in zip(results, places, strict=True)
    ]
    return xr.concat(results, ROW).isel({ROW: np.argsort(np.concatenate(places))})
