"""The verdict on any plan, by the best method that can take it."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.table import AUTO, METHODS, VALIDATORS, method_for
from sbc_engine.model.classes import CLASS_DIM
from sbc_engine.model.measures import weight_of
from sbc_engine.model.scenario import Scenario, features_of
from sbc_engine.solving import check, inputs_by_step
from sbc_engine.staffing.goals import Goal


def best_method(scenario: Scenario) -> str:
    """The most exact that can take the scenario; SBC if it is too large for them."""
    features = features_of(scenario)
    if METHODS[automatic := method_for(AUTO, features)].standard_errors:
        return automatic
    # What is too large for both solvers would take days to simulate.
    for method in VALIDATORS:
        if not METHODS[method].standard_errors:
            with contextlib.suppress(ScenarioError):
                check(scenario, method)
                return method
    return "sbc"


def judged(
    scenario: Scenario, measures: xr.Dataset, goals: Sequence[Goal], steps: int
) -> xr.Dataset:
    """A staffed scenario's solved measures, with its inputs and `missed`.

    `missed` marks each step of an interval that misses a target on average over its `steps`.
    """
    result = xr.merge([measures, inputs_by_step(scenario)], join="exact")
    result["missed"] = missing(result, goals, steps)
    result.attrs = {"method": measures.attrs["method"]}
    return result


def missing(result: xr.Dataset, goals: Sequence[Goal], steps: int) -> xr.Variable:
    """For each step, whether its run of so many misses a goal."""
    template = result["in_system"].variable
    missed = np.zeros(template.shape, bool)

    def values(name: str, goal: Goal) -> Any:
        own = result[name].variable.isel({CLASS_DIM: goal.position}, missing_dims="ignore")
        return own.set_dims(dict(template.sizes)).values.reshape(-1, steps)

    for goal in goals:
        arrivals, staffed = values("arrivals", goal), values("servers", goal) > 0
        counts = values(weight_of(goal.name, result.data_vars) or "arrivals", goal)
        attempts = arrivals if goal.customers is None else values("class_attempts", goal)
        excess = goal.excesses(values(goal.name, goal), (attempts > 0) | (counts > 0), staffed)
        if goal.name == "utilization":
            counts = np.ones_like(excess)
        weights = np.where(counts.any(axis=1, keepdims=True), counts, 1)
        misses = ((excess * weights).sum(axis=1) > 0) & arrivals.any(axis=1)
        missed |= misses.repeat(steps).reshape(missed.shape)
    return template.copy(data=missed).to_base_variable()
