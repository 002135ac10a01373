"""A checked request for a plan, and the case that it makes for each scenario of a batch."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.stepping import WHOLE_INTERVALS
from sbc_engine.methods.table import JUDGES, METHODS, VALIDATORS, check_features, method_for
from sbc_engine.model.batch import Batch, Integers
from sbc_engine.model.fields import FIELDS, MOST_SERVERS
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.scenario import Scenario, Values, features_of
from sbc_engine.solving import check
from sbc_engine.staffing.deferral import terms_for
from sbc_engine.staffing.goals import Goal
from sbc_engine.staffing.horizon import in_steps, mapped
from sbc_engine.staffing.rules import occupancy_servers
from sbc_engine.staffing.wall_clock import intervals_named, scenario_named
from sbc_engine.wording import did_you_mean, shown

DRAW = "draw"
STAFFING_METHODS = tuple(dict.fromkeys([*VALIDATORS, *JUDGES]))

# For a target: the field that it needs, what holds without that, and what to give.
_NEEDS = {
    "abandonment": ("patience", "nobody gives up", 'a patience, such as "2min"'),
    "blocking": ("waiting_room", "nobody is turned away", "a waiting_room, such as 10"),
}
_SIMULATED_CUSTOMERS = 4e7  # In the check of a plan, if that is within the next two bounds.
_FEWEST_REPLICATIONS, _MOST_REPLICATIONS = 2_000, 20_000
_RAREST = 200  # Misses that a strict target must allow in all replications together.


@dataclass(frozen=True)
class Case:
    """One plan to find: for a scenario, or for all of its draws."""

    forecast: Batch  # Of one row: the mean of the draws, in whole intervals.
    select: Callable[[], Labelling]  # The draws, which a walk has no need of.
    method: str
    goals: Sequence[Goal]
    finishes: bool  # Whether the last staff stay on after closing.
    stepwise: bool  # Whether the method's stepper can judge it.
    may_miss: int = 0  # Of the draws.
    steps: int = 1  # In an interval.
    replications: int = _FEWEST_REPLICATIONS
    seed: int = 0

    @cached_property
    def draws(self) -> Labelling:
        """In steps, and under the closing rule that the plan is judged by."""
        scenario = in_steps(self.select(), self.steps)
        return Labelling(scenario if self.finishes else replace(scenario, when_closed="wait"))


class Brief:
    """The scenario without its servers, its judge, goals and bounds. A row is one plan to find."""

    def __init__(
        self,
        scenario: Scenario,
        method: str,
        goals: Sequence[Goal],
        min_servers: Values[int] | None = 0,
        max_servers: Values[int] | None = None,
        risk: float | None = None,
        replications: int | None = None,
        seed: int = 0,
    ) -> None:
        self.method = judge_for(scenario, method)
        self.goals, self.risk = _placed(goals, scenario), risk
        self._bounds = min_servers, max_servers
        self._asked: dict[str, Any] = {"replications": replications, "seed": seed}
        self.scenario = _unstaffed(scenario)
        self.may_miss = 0 if risk is None else _may_miss(self.scenario, risk)
        self.labels = Labelling(self.scenario if risk is None else _mean_forecast(self.scenario))
        self.low, self.high = _bounds(self.labels, min_servers, max_servers)
        # A method's limits depend on the servers, so it is asked about a likely plan.
        typical = occupancy_servers(self.labels.scenario, 0.9).values.reshape(self.low.shape)
        batch = self.labels.batch(typical.clip(self.low, self.high))
        check_features(self.method, scenario, batch, WHOLE_INTERVALS, among=STAFFING_METHODS)
        # The arguments with which `solve` repeats the check of a plan.
        self.sampling: dict[str, Any] = {}
        if METHODS[self.method].standard_errors:
            count = self._enough_replications() if replications is None else replications
            self.sampling = {"replications": count, "seed": seed}
            check(Scenario(interval=1, arrivals=1, servers=1, service_time=1), **self.sampling)
        elif replications is not None:
            raise ScenarioError(
                f'replications: "{self.method}" simulates nothing. Leave it out, or use the method '
                '"simulation".'
            )
        self._batch, self._features = self.labels.batch(self.low), features_of(scenario)

    def for_the_mean(self) -> "Brief":
        """The same request for the mean of the draws."""
        return Brief(self.labels.scenario, self.method, self.goals, *self._bounds, **self._asked)

    def case(self, row: int, most: Integers, steps: int = 1) -> Case:
        """`most` can be on duty in each step."""

        def select() -> Labelling:
            sizes = self.labels.sizes
            at = dict(zip(sizes, np.unravel_index(row, tuple(sizes.values())), strict=True))
            return Labelling(
                mapped(self.scenario, lambda _, x: x.isel(at, drop=True, missing_dims="ignore"))
            )

        forecast, finishes = self._batch.take([row]), self.scenario.when_closed == "finish"
        goals, finishes = terms_for(forecast, self.method, self.goals, finishes, most)
        stepwise = self.method in JUDGES and self.risk is None
        stepwise &= not (forecast.redial[0] or "classes" in self._features)
        return Case(
            forecast, select, self.method, goals, finishes, stepwise, self.may_miss, steps,
            **self.sampling,
        )  # fmt: skip

    def _enough_replications(self) -> int:
        """It follows from the scenario alone, so that a plan can be repeated."""
        arrivals = Labelling(self.scenario).rows("arrivals")
        customers = arrivals.sum() / self.labels.count + 1
        if {"classes", "redial", "waiting_room"} & features_of(self.scenario).keys():
            customers *= 3  # Each then takes longer.
        count = np.clip(_SIMULATED_CUSTOMERS / customers, _FEWEST_REPLICATIONS, _MOST_REPLICATIONS)
        # An interval's misses come in bursts, so its customers count as far fewer trials.
        trials = min(goal.harm_allowed for goal in self.goals) * math.sqrt(arrivals.mean() + 1)
        return int(round(max(count, min(_RAREST / trials, 10 * _MOST_REPLICATIONS)), -2))


def judge_for(scenario: Scenario, method: str) -> str:
    if not isinstance(scenario, Scenario):
        raise ScenarioError(
            f"scenario: got a {type(scenario).__name__}. Build one with Scenario(interval=..., "
            "arrivals=..., service_time=...)."
        )
    return method_for(method, features_of(scenario), among=STAFFING_METHODS)


def _mean_forecast(scenario: Scenario) -> Scenario:
    """Without the dimension `draw`."""

    def mean(name: str, values: xr.DataArray) -> xr.DataArray:
        if DRAW not in values.dims:
            return values
        is_count = name in FIELDS and FIELDS[name].whole
        return values.mean(DRAW).round() if is_count else values.mean(DRAW)

    return mapped(scenario, mean)


def _may_miss(scenario: Scenario, risk: Any) -> int:
    if isinstance(risk, bool) or not (isinstance(risk, numbers.Real) and 0 <= float(risk) < 1):
        raise ScenarioError(
            f"risk: {shown(risk)} can't be used. Give the share of the draws that may miss in an "
            "interval, from 0 to below 1, such as 0.1."
        )
    if (draws := Labelling(scenario).sizes.get(DRAW)) is None:
        raise ScenarioError(
            f'risk: it is a share of the forecasts along the dimension "{DRAW}", which the '
            f'scenario lacks. Give arrivals like forecast * xr.DataArray(factors, dims="{DRAW}").'
        )
    return math.floor(float(risk) * draws + 1e-9)


def _placed(goals: Sequence[Goal], scenario: Scenario) -> tuple[Goal, ...]:
    """Goals that say something about this scenario, each class's with its position."""
    classes, placed = list(scenario.classes or ()), []
    for goal in goals:
        field, problem, remedy = _NEEDS.get(goal.name, (None, "", ""))
        own = (getattr(each, str(field), None) for each in (scenario.classes or {}).values())
        if field and all(value is None for value in (getattr(scenario, field), *own)):
            raise ScenarioError(
                f"{goal.name}: {problem} in this scenario, so the target says nothing. "
                f"Give {remedy}, or leave the target out."
            )
        if goal.customers is not None and goal.customers not in classes:
            known = f"Its classes are {', '.join(map(shown, classes))}." if classes else ""
            raise ScenarioError(
                f"service_level: the scenario has no class {shown(goal.customers)}. "
                f"{did_you_mean(goal.customers, classes).strip() or known or 'Give it classes.'}"
            )
        position = 0 if goal.customers is None else classes.index(goal.customers)
        placed.append(replace(goal, position=position))
    return tuple(placed)


def _unstaffed(scenario: Scenario) -> Scenario:
    plain, intervals = replace(scenario, servers=None), Labelling(scenario).intervals
    if Labelling(plain).intervals < intervals:  # Only `servers` gave one value an interval.
        plain = replace(
            plain, arrivals=plain.arrivals * xr.DataArray([1.0] * intervals, dims="time")
        )
    return plain


def _bounds(labels: Labelling, min_servers: Any, max_servers: Any) -> tuple[Integers, Integers]:
    """As (scenario, interval)."""
    low = _bound(labels, "min_servers", 0 if min_servers is None else min_servers)
    high = _bound(labels, "max_servers", MOST_SERVERS if max_servers is None else max_servers)
    for row, now in np.argwhere(low > high)[:1]:
        raise ScenarioError(
            f"{scenario_named(labels, row)}min_servers is {low[row, now]} in "
            f"{intervals_named(labels, [now])}, and max_servers only {high[row, now]}. "
            "Change one of them."
        )
    most = (MOST_SERVERS // labels.rows("concurrency")).astype(np.int64)
    return low, np.maximum(np.minimum(high, most), low)


def _bound(labels: Labelling, name: str, value: Any) -> Integers:
    """A bound takes the forms that `servers` does."""
    try:
        bounded = Labelling(replace(labels.scenario, servers=value))
    except ScenarioError as error:
        raise ScenarioError(str(error).replace("servers", name, 1)) from None
    if bounded.sizes != labels.sizes or bounded.intervals != labels.intervals:
        raise ScenarioError(
            f"{name} has a dimension that the scenario lacks. Give one number, or one an interval."
        )
    bounded.sizes = labels.sizes  # The same dimensions, but perhaps in another order.
    return bounded.rows("servers")
