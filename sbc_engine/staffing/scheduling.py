"""`schedule`: the people on each shift."""

import math
import numbers
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.durations import Duration, format_duration, to_length
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.scenario import Scenario, Values
from sbc_engine.solving import inputs_by_step, solve
from sbc_engine.staffing.deferral import as_planned, terms_for
from sbc_engine.staffing.goals import Goal, described, goals_of
from sbc_engine.staffing.horizon import in_steps
from sbc_engine.staffing.judging import Judge
from sbc_engine.staffing.requirements import bounded_request, judge_for, required
from sbc_engine.staffing.roster import Roster
from sbc_engine.staffing.shifts import Shifts, shifts_of
from sbc_engine.staffing.tightening import Tightening
from sbc_engine.staffing.walk import Walk
from sbc_engine.staffing.wall_clock import intervals_named, scenario_named

_FIGURES = {
    "cost": "cost of the schedule",
    "lower_bound": "cost that no schedule can beat",
    "cover_cost": "cost of covering the servers that each interval requires",
    "optimal": "whether no schedule is cheaper",
    "timed_out": "whether the time limit cut the search short",
}


def schedule(
    scenario: Scenario,
    shifts: Shifts,
    service_level: float | None = 0.8,
    method: str = "exact",
    *,
    mean_wait: Duration | None = None,
    abandonment: float | None = None,
    utilization: float | None = None,
    overall: bool = False,
    floor: float | None = None,
    min_servers: Values[int] | None = 0,
    max_servers: Values[int] | None = None,
    time_limit: Duration | None = "30s",
) -> xr.Dataset:
    """The cheapest mix of shifts found whose coverage the method has shown to meet the targets.

    Args:
        scenario: What to staff. A batch keeps its labels, and each gets its own schedule.
        shifts: A `Shift`, text such as "8 hours, starting every 30 minutes", or a list of these.
        service_level: As for `staff`, like `method`, the other targets and the bounds on servers.
        overall: Hold service level, mean wait and abandonment over all the scenario's arrivals
            together, and not in each interval.
        floor: With `overall`, the least service level in any interval.
        time_limit: For each scenario's search. The first schedule is always waited for.

    Returns:
        `people` along `shift`; `servers`, `arrivals` and the measures along `time`; and `cost`,
        `lower_bound`, `cover_cost`, `optimal` and `timed_out`. Where a shift or a break begins
        inside an interval, `time` runs in shorter steps, of `attrs["step"]` seconds.

    Raises:
        ScenarioError: For bad input, or naming the intervals that the shifts can't serve.
    """
    goals = goals_of(service_level, mean_wait, abandonment, utilization, bool(overall), floor)
    method = judge_for(scenario, method)
    scenario = as_planned(scenario)
    labels, low, high = bounded_request(scenario, method, goals, min_servers, max_servers)
    unlimited = isinstance(time_limit, numbers.Real) and time_limit == math.inf
    seconds = math.inf if unlimited or time_limit is None else to_length(time_limit, "time_limit")
    roster = Roster(labels, shifts_of(shifts))
    fine = Labelling(in_steps(labels, roster.steps))
    fine.sizes = labels.sizes
    steps, finishes = roster.steps, scenario.when_closed == "finish"
    batch, fine_batch = labels.batch(low), fine.batch(low.repeat(steps, axis=1))
    searches = []
    for row in range(labels.count):
        deadline = time.monotonic() + seconds
        one, own = batch.take([row]), roster.for_scenario(row)
        most = np.minimum(high[row].repeat(steps), own.most_on_duty())
        own_goals, stays = terms_for(one, method, goals, finishes, most)
        in_each = [replace(goal, overall=False) for goal in own_goals]
        plan = required(one, method, in_each, stays, low[row], high[row])[0]
        needs = np.repeat(plan, steps)
        walk = Walk(fine_batch.take([row]).with_servers(needs[None]), method, own_goals, stays)
        search = Tightening(own, Judge(walk, steps), low[row].repeat(steps), most, deadline)
        if (search.low <= search.high).all():
            search.run(needs)
        if search.people is None:
            raise ScenarioError(scenario_named(labels, row) + _refusal(search, labels, seconds))
        searches.append(search)
    return _result(fine, roster, searches, method)


def _refusal(search: Tightening, labels: Labelling, seconds: float) -> str:
    def named(steps: Any) -> str:
        return intervals_named(labels, np.asarray(steps) // search.roster.steps)

    goals: Sequence[Goal] = search.judge.walk.goals
    if (short := np.flatnonzero(search.low > search.high)).size:
        return f"The shifts can't supply min_servers in {named(short)}. Add a shift, or lower it."
    if not search.unmet and not search.timed_out:
        return (
            "No mix of the shifts keeps within min_servers, max_servers and the shifts' own "
            "bounds on people together. Ease one of them."
        )
    hurried = f"within the time limit of {format_duration(seconds)}" if search.timed_out else ""
    if not search.unmet:
        return f"No mix of the shifts was found {hurried}. Raise time_limit."
    if math.isinf(search.lower_bound):
        message = f"No mix of the shifts can meet the targets ({described(goals)}) in "
    else:
        message = f"No mix of the shifts was found {hurried}".rstrip()
        message += f" that meets the targets ({described(goals)}). The closest misses in "
    message += f"{named(search.unmet)}. "
    if bare := [step for step in search.unmet if not search.roster.covers[step].any()]:
        return f"{message}The shifts leave a gap in {named(bare)}: add one, or move a break."
    return f"{message}Add shifts, raise max_people or max_servers, or ease the targets."


def _result(fine: Labelling, roster: Roster, searches: list[Tightening], method: str) -> xr.Dataset:
    dims, shape = tuple(fine.sizes), tuple(fine.sizes.values())
    coords = roster.coords()
    for name in {*fine.sizes, *fine.coords} & {*coords, *_FIGURES, "people"}:
        raise ScenarioError(
            f'The dimension or coordinate "{name}" has the name of a result. Rename it.'
        )
    people = np.array([search.people for search in searches])
    coverage = np.array([roster.coverage(mix) for mix in people])
    staffed = replace(fine.scenario, servers=fine.dataset({"servers": (coverage, {})})["servers"])
    result = xr.merge([inputs_by_step(staffed), solve(staffed, method)], join="exact")
    result["people"] = ((*dims, "shift"), people.reshape(*shape, -1), {"units": "people"})
    for name, meaning in _FIGURES.items():
        values = np.reshape([getattr(search, name) for search in searches], shape)
        result[name] = (dims, values, {"long_name": meaning})
    result.attrs = {"method": method, "step": fine.scenario.interval}
    return result.assign_coords(coords)
