"""`staff`: the servers that each interval needs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.stepping import WHOLE_INTERVALS
from sbc_engine.methods.table import JUDGES, check_features, method_for
from sbc_engine.model.batch import Batch, Integers
from sbc_engine.model.durations import Duration
from sbc_engine.model.fields import MOST_SERVERS
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.scenario import Scenario, Values, features_of
from sbc_engine.staffing.deferral import terms_for
from sbc_engine.staffing.goals import LEFT_WAITING, Goal, described, goals_of
from sbc_engine.staffing.rules import occupancy_servers
from sbc_engine.staffing.search import Search
from sbc_engine.staffing.walk import Walk, at_usual_speed
from sbc_engine.staffing.wall_clock import intervals_named, scenario_named

SERVER_ATTRS = {"units": "servers", "long_name": "servers"}


def staff(
    scenario: Scenario,
    service_level: float | None = 0.8,
    method: str = "exact",
    *,
    mean_wait: Duration | None = None,
    abandonment: float | None = None,
    utilization: float | None = None,
    min_servers: Values[int] | None = 0,
    max_servers: Values[int] | None = None,
) -> xr.DataArray:
    """The servers along `time` with which every interval meets its targets.

    No interval can give up one server without a miss somewhere. A batch keeps its labels, and
    the scenario's own servers play no part. Where `answer_within` is an interval or longer, the
    queue waits through closed intervals, and at most 2% of the work may still wait at the end.

    Args:
        scenario: What to staff.
        service_level: The least share answered within the scenario's `answer_within`, or None.
        method: The judge. "exact" verifies a plan that "near_exact" has searched for. The others
            are "near_exact" or "auto", "sbc", and "sipp" for each interval by itself.
        mean_wait: The longest mean wait, a duration.
        abandonment: The largest share who give up.
        utilization: The largest busy share of the servers.
        min_servers: The fewest on duty: one number, or one an interval.
        max_servers: The most on duty, likewise.

    Raises:
        ScenarioError: For bad input, or naming the intervals that `max_servers` can't serve.
    """
    goals = goals_of(service_level, mean_wait, abandonment, utilization)
    method = judge_for(scenario, method)
    labels, low, high = bounded_request(scenario, method, goals, min_servers, max_servers)
    batch, plans = labels.batch(low), np.empty_like(low)
    finishes = scenario.when_closed == "finish"
    for row in range(labels.count):
        one = batch.take([row])
        own_goals, stays = terms_for(one, method, goals, finishes, high[row])
        plans[row], missed = required(one, method, own_goals, stays, low[row], high[row])
        if missed:
            raise ScenarioError(
                f"{scenario_named(labels, row)}max_servers is too few for "
                f"{intervals_named(labels, missed)}: even at that bound the targets "
                f"({described(own_goals)}) are missed there. Raise it, or ease the targets."
            )
    return labels.dataset({"servers": (plans, SERVER_ATTRS)})["servers"]


def judge_for(scenario: Scenario, method: str) -> str:
    if not isinstance(scenario, Scenario):
        raise ScenarioError(
            f"scenario: got a {type(scenario).__name__}. Build one with Scenario(interval=..., "
            "arrivals=..., service_time=...)."
        )
    return method_for(method, features_of(scenario), among=JUDGES)


def bounded_request(
    scenario: Scenario,
    method: str,
    goals: Sequence[Goal],
    min_servers: Values[int] | None,
    max_servers: Values[int] | None,
) -> tuple[Labelling, Integers, Integers]:
    """Check a request; returns its labels, and the bounds as (scenario, interval)."""
    if scenario.patience is None and any(goal.name == "abandonment" for goal in goals):
        raise ScenarioError(
            "abandonment: nobody gives up in this scenario, so the target says nothing. "
            'Give a patience, such as "2min", or leave the target out.'
        )
    labels = Labelling(replace(scenario, servers=None))
    intervals = Labelling(scenario).intervals
    if labels.intervals < intervals:  # Only `servers` gave one value an interval.
        arrivals = scenario.arrivals * xr.DataArray(np.ones(intervals), dims="time")
        labels = Labelling(replace(scenario, arrivals=arrivals, servers=None))
    low = _bound(labels, "min_servers", 0 if min_servers is None else min_servers)
    high = _bound(labels, "max_servers", MOST_SERVERS if max_servers is None else max_servers)
    for row, now in np.argwhere(low > high)[:1]:
        raise ScenarioError(
            f"{scenario_named(labels, row)}min_servers is {low[row, now]} in "
            f"{intervals_named(labels, [now])}, and max_servers only {high[row, now]}. "
            "Change one of them."
        )
    if (most := labels.rows("availability") * labels.rows("concurrency")).max() > 1:
        high = np.maximum(np.minimum(high, MOST_SERVERS // most).astype(np.int64), low)
    typical = occupancy_servers(labels.scenario, 0.9).values.reshape(low.shape)
    batch = labels.batch(typical.clip(low, high))
    check_features(method, scenario, batch, WHOLE_INTERVALS, among=JUDGES)
    return labels, low, high


def required(
    batch: Batch, method: str, goals: Sequence[Goal], finishes: bool, low: Integers, high: Integers
) -> tuple[list[int], list[int]]:
    """The plan for a batch of one scenario, and the intervals that the bounds leave short."""
    batch = at_usual_speed(batch)
    smooth = batch if method == "sipp" else _with_lagging_load(batch)
    in_each = [goal for goal in goals if goal != LEFT_WAITING]
    alone = Walk(smooth._replace(steady=False), "sipp", in_each, finishes=False)
    loads = smooth.arrivals[0] * smooth.service_time[0] / smooth.interval
    guesses = np.ceil((loads + np.sqrt(loads)) / alone.capacity).astype(int).tolist()
    alone.start(guesses)  # With nobody rostered later, each change would look to the horizon's end.
    for now, guess in enumerate(guesses):
        alone.fewest(now, int(low[now]), int(high[now]), guess)
        alone.forget()
    if method == "sipp":
        return alone.plan, alone.solve()
    walk = Walk(batch.with_servers(np.array([alone.plan])), method, goals, finishes)
    missed = Search(walk, low.tolist(), high.tolist()).run(alone.plan)
    return walk.plan, missed


def _with_lagging_load(batch: Batch) -> Batch:
    """Arrivals whose load is the mean number in an infinite-server queue: a smooth first guess."""
    turns = batch.interval / batch.service_time[0]
    settled = batch.arrivals[0] / turns
    load, present = np.zeros(len(turns)), float(batch.initial_in_system[0])
    if batch.steady or batch.starts_busy:
        present = settled[0] + batch.starts_busy * (present - batch.servers[0, 0])
    for now, turn in enumerate(turns):
        gap = present - settled[now]
        load[now] = settled[now] - gap * math.expm1(-turn) / turn
        present = settled[now] + gap * math.exp(-turn)
    return batch._replace(arrivals=np.where(batch.arrivals > 0, load * turns, 0.0))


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
