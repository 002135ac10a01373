"""`staff`: the servers that each interval needs."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.table import JUDGES, METHODS
from sbc_engine.model.batch import Batch, Integers
from sbc_engine.model.durations import Duration
from sbc_engine.model.loads import as_one_class, at_usual_speed, offered_load
from sbc_engine.model.scenario import Scenario, Values
from sbc_engine.staffing.brief import Brief, Case
from sbc_engine.staffing.goals import LEFT_WAITING, described, goals_of
from sbc_engine.staffing.judging import Judge
from sbc_engine.staffing.refining import Refinement
from sbc_engine.staffing.rules import SERVER_ATTRS
from sbc_engine.staffing.search import Search
from sbc_engine.staffing.walk import Walk
from sbc_engine.staffing.wall_clock import intervals_named, scenario_named


def staff(
    scenario: Scenario,
    service_level: float | Mapping[str, float] | None = 0.8,
    method: str = "exact",
    *,
    mean_wait: Duration | None = None,
    abandonment: float | None = None,
    utilization: float | None = None,
    blocking: float | None = None,
    class_service_level: Mapping[str, float] | None = None,
    min_servers: Values[int] | None = 0,
    max_servers: Values[int] | None = None,
    risk: float | None = None,
    replications: int | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """The servers along `time` with which every interval meets its targets.

    No interval can give up one server without a miss somewhere. A batch keeps its labels, and
    the scenario's own servers play no part. Where `answer_within` is an interval or longer, the
    queue waits through closed intervals, and at most 2% of the work may still wait at the end.

    Args:
        scenario: What to staff.
        service_level: The least share answered within the scenario's `answer_within`; or such a
            share for each of some classes, by name; or None.
        method: The judge. "exact" verifies a plan that "near_exact" has searched for. The others
            are "near_exact", "simulation", "auto" for the first of those two that can take the
            scenario, "sbc", and "sipp" for each interval by itself.
        mean_wait: The longest mean wait, a duration.
        abandonment: The largest share who give up.
        utilization: The largest busy share of the servers.
        blocking: The largest share who find no room.
        class_service_level: Service levels by class, to hold beside one for all customers.
        min_servers: The fewest on duty: one number, or one an interval.
        max_servers: The most on duty, likewise.
        risk: Find one plan for all the scenarios along `draw`, which misses in each interval in
            at most this share of them. `attrs` then has its `server_hours`, and the
            `mean_forecast_server_hours` of the plan for their mean.
        replications: For "simulation": those that verify the plan; by default by its size.
        seed: For "simulation". `attrs` has both, with which `solve` repeats the verification.

    Raises:
        ScenarioError: For bad input, or naming the intervals that `max_servers` can't serve.
    """
    goals = goals_of(
        service_level, mean_wait, abandonment, utilization, blocking, class_service_level
    )
    brief = Brief(scenario, method, goals, min_servers, max_servers, risk, replications, seed)
    plan = staffed(brief)
    if risk is not None:
        for name, servers in (("", plan), ("mean_forecast_", staffed(brief.for_the_mean()))):
            plan.attrs[f"{name}server_hours"] = float(servers.sum()) * scenario.interval / 3600
    return plan


def staffed(brief: Brief) -> xr.DataArray:
    labels, plans = brief.labels, np.empty_like(brief.low)
    for row in range(labels.count):
        case = brief.case(row, brief.high[row])
        plans[row], missed = required(case, brief.low[row], brief.high[row])
        if missed:
            raise ScenarioError(
                f"{scenario_named(labels, row)}max_servers is too few for "
                f"{intervals_named(labels, missed)}: even at that bound the targets "
                f"({described(case.goals)}) are missed there. Raise it, or ease the targets."
            )
    return labels.dataset({"servers": (plans, SERVER_ATTRS | brief.sampling)})["servers"]


def required(
    case: Case, low: Integers, high: Integers, deadline: float = math.inf, verify: bool = True
) -> tuple[list[int], list[int]]:
    """The plan in whole intervals, and the intervals that the bounds leave short.

    For a first guess, a `deadline` cuts the search short, and without `verify` the plan of the
    quicker method that searches will do.
    """
    if case.stepwise:
        return _walked(case, low, high, deadline, verify)
    method = "near_exact" if METHODS[case.method].validates else case.method
    goals = [goal.for_all for goal in case.goals]
    simpler = replace(case, forecast=_stand_in(case), method=method, goals=goals)
    guess = _walked(simpler, low, high, deadline, verify=False)[0]
    plan, missed = Refinement(Judge(case), low, high, deadline).run(np.array(guess), verify)
    return plan.tolist(), missed


def _stand_in(case: Case) -> Batch:
    """A scenario that a stepper can take, and that needs about the same servers."""
    batch = as_one_class(at_usual_speed(case.forecast))
    arrivals = np.sort(case.draws.rows("arrivals"), axis=0)[[-1 - case.may_miss]]
    thresholds = [
        case.forecast.class_answer_within[:, goal.position]
        for goal in case.goals
        if goal.customers is not None
    ]
    return batch._replace(
        arrivals=np.where(batch.arrivals > 0, np.maximum(arrivals, batch.arrivals / 100), 0.0),
        answer_within=np.max(thresholds, axis=0) if thresholds else batch.answer_within,
        service_cv=np.ones(1),
        lognormal=False,
        redial=np.zeros(1),
    )


def _walked(
    case: Case, low: Integers, high: Integers, deadline: float, verify: bool
) -> tuple[list[int], list[int]]:
    """Staff each interval by itself, and search from that plan."""
    batch, method, goals = at_usual_speed(case.forecast), case.method, case.goals
    smooth = _with_lagging_load(batch) if JUDGES[method].carries else batch
    in_each = [goal for goal in goals if goal != LEFT_WAITING]
    alone = Walk(smooth._replace(steady=False), "sipp", in_each, finishes=False)
    loads = offered_load(smooth)[0]
    guesses = np.ceil((loads + np.sqrt(loads)) / alone.capacity).astype(int).tolist()
    alone.start(guesses)  # With nobody rostered later, each change would look to the horizon's end.
    for now, guess in enumerate(guesses):
        alone.fewest(now, int(low[now]), int(high[now]), guess)
        alone.forget()
    if method == "sipp":
        return alone.plan, alone.solve()
    walk = Walk(batch.with_servers(np.array([alone.plan])), method, goals, case.finishes)
    walk = walk if verify else walk.scout() or walk
    missed = Search(walk, low.tolist(), high.tolist(), deadline).run(alone.plan)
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
