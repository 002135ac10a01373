"""The plan that Erlang C gives for the same request, and the verdict on any plan."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.table import METHODS, VALIDATORS
from sbc_engine.model.batch import Integers
from sbc_engine.model.scenario import Scenario, Values, features_of
from sbc_engine.solving import check, inputs_by_step, solve
from sbc_engine.staffing.goals import Goal
from sbc_engine.staffing.program import Program
from sbc_engine.staffing.requirements import bounded_request, required
from sbc_engine.staffing.roster import Roster
from sbc_engine.staffing.shifts import Shifts, shifts_of


def classic_name(goals: Sequence[Goal]) -> str:
    """Erlang C knows nothing of abandonment, so a target for that takes Erlang A."""
    return "Erlang A" if any(goal.name == "abandonment" for goal in goals) else "Erlang C"


def classic_plan(
    scenario: Scenario,
    goals: Sequence[Goal],
    min_servers: Values[int] | None = 0,
    max_servers: Values[int] | None = None,
    shifts: Shifts | None = None,
    seconds: float = 10.0,
) -> xr.Dataset:
    """`servers` for each interval by itself, as far as the bounds allow.

    With shifts, those of their cheapest cover, and its `people` and `cost`.
    """
    ignored = {"initial_in_system": 0, "service_cv": 1.0}
    if scenario.initial_waiting is not None:  # Its dimensions live on in the other field.
        scenario = replace(
            scenario, initial_in_system=scenario.initial_waiting, initial_waiting=None
        )
    if classic_name(goals) == "Erlang C":
        ignored["patience"] = np.inf
    fields = {name: _like(getattr(scenario, name), value) for name, value in ignored.items()}
    plain = replace(scenario, **fields)
    labels, low, high = bounded_request(plain, "sipp", goals, min_servers, max_servers)
    batch, in_each = labels.batch(low), [replace(goal, overall=False) for goal in goals]
    needs = np.array(
        [
            required(batch.take([row]), "sipp", in_each, False, low[row], high[row])[0]
            for row in range(labels.count)
        ]
    )
    if shifts is None:
        return labels.dataset({"servers": (needs, {})})
    roster = Roster(labels, shifts_of(shifts))
    bounds = (values.repeat(roster.steps, axis=1) for values in (needs, low, high))
    rows = enumerate(zip(*bounds, strict=True))
    people = np.array([_cover(roster.for_scenario(row), seconds, *each) for row, each in rows])
    coverage = np.array([roster.coverage(mix) for mix in people])
    plan = labels.dataset({"servers": (coverage, {})}, roster.steps)
    plan["people"] = ((*labels.sizes, "shift"), people.reshape(*labels.sizes.values(), -1))
    plan["cost"] = (plan["people"] * xr.DataArray(roster.costs, dims="shift")).sum("shift")
    return plan


def best_method(scenario: Scenario) -> str:
    """The most exact that can take the scenario; SBC if it is too large for them."""
    able = [name for name in VALIDATORS if METHODS[name].takes(features_of(scenario))]
    for method in able[:2]:  # What is too large for both solvers would take days to simulate.
        with contextlib.suppress(ScenarioError):
            check(scenario, method)
            return method
    return "sbc"


def judged(scenario: Scenario, goals: Sequence[Goal], steps: int = 1) -> xr.Dataset:
    """A staffed scenario's inputs and measures by the best method that applies, with `missed`.

    `missed` marks each step of an interval that misses a target on average over its `steps`.
    """
    method = best_method(scenario)
    result = xr.merge([solve(scenario, method), inputs_by_step(scenario)], join="exact")
    shaped = xr.broadcast(result)[0].transpose(..., "time")
    arriving, staffed = shaped["arrivals"].values > 0, shaped["servers"].values > 0
    missed = np.zeros(arriving.shape, bool)
    for goal in goals:
        with np.errstate(invalid="ignore"):
            excess = np.vectorize(goal.excess)(shaped[goal.name].values, arriving, staffed)
        pooled = excess.reshape(*excess.shape[:-1], -1, steps).mean(axis=-1)
        missed |= (pooled > 0).repeat(steps, axis=-1)
    result["missed"] = (shaped["servers"].dims, missed)
    result.attrs = {"method": method}
    return result


def people_for(servers: xr.DataArray, shrinkage: float) -> xr.DataArray:
    """Those to roster so that `servers` remain: 70 at a shrinkage of 0.3 take 100, not 91."""
    people = np.ceil(servers.values / (1 - shrinkage) * (1 - 1e-12))
    return servers.copy(data=people.astype(np.int64))


def _cover(roster: Roster, seconds: float, needs: Integers, low: Integers, high: Integers) -> Any:
    program = Program(roster, high)
    people = program.solve(needs, seconds, gap=1e-7).people
    if people is None:
        people = program.come_closest(needs, low, seconds).people
    if people is None:
        raise ScenarioError("time_limit: no cover of Erlang's plan was found in time. Raise it.")
    return people


def _like(value: Any, constant: float) -> Any:
    """A constant that keeps a field's batch dimensions."""
    return xr.full_like(value, constant) if isinstance(value, xr.DataArray) else constant
