"""`schedule`: the people on each shift."""

import math
import numbers
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.table import VALIDATORS
from sbc_engine.model.batch import Integers
from sbc_engine.model.durations import Duration, format_duration, to_length
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.scenario import Scenario, Values
from sbc_engine.solving import inputs_by_step, solve
from sbc_engine.staffing.brief import Brief, judge_for
from sbc_engine.staffing.deferral import as_planned
from sbc_engine.staffing.goals import Goal, described, goals_of
from sbc_engine.staffing.horizon import in_steps
from sbc_engine.staffing.judging import Judge
from sbc_engine.staffing.requirements import required, staff
from sbc_engine.staffing.roster import Roster
from sbc_engine.staffing.shifts import Shifts, shifts_of
from sbc_engine.staffing.tightening import Tightening
from sbc_engine.staffing.wall_clock import intervals_named, scenario_named
from sbc_engine.wording import shown

MEAN_FORECAST_SHARE = 1 / 3  # Of the time limit, with `risk`.
_FIRST_GUESS_SHARE = 1 / 5  # Of a search's time, for the servers that each interval needs.
BOUNDS_CONFLICT = (
    "No mix of the shifts keeps within min_servers, max_servers and the shifts' own bounds on "
    "people together. Ease one of them."
)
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
    service_level: float | Mapping[str, float] | None = 0.8,
    method: str = "exact",
    *,
    mean_wait: Duration | None = None,
    abandonment: float | None = None,
    utilization: float | None = None,
    blocking: float | None = None,
    class_service_level: Mapping[str, float] | None = None,
    overall: bool = False,
    floor: float | None = None,
    min_servers: Values[int] | None = 0,
    max_servers: Values[int] | None = None,
    time_limit: Duration | None = "30s",
    days_a_week: int | None = None,
    risk: float | None = None,
    replications: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """The cheapest mix of shifts found whose coverage the method has shown to meet the targets.

    Args:
        scenario: What to staff. A batch keeps its labels, and each gets its own schedule.
        shifts: A `Shift`, text such as "8 hours, starting every 30 minutes", or a list of these.
        service_level: As for `staff`, like `method`, the other targets, the bounds on servers,
            `risk`, `replications` and `seed`.
        overall: Hold the targets but utilization over all the scenario's arrivals together, and
            not in each interval.
        floor: With `overall`, the least service level in any interval.
        time_limit: For each scenario's search. The first schedule is always waited for.
        days_a_week: Each person works one shift on so many days running, round the week.

    Returns:
        `people` along `shift`; `servers`, `arrivals` and the measures along `time`; and `cost`,
        `lower_bound`, `cover_cost`, `optimal` and `timed_out`. Where a shift or a break begins
        inside an interval, `time` runs in shorter steps, of `attrs["step"]` seconds.
        `days_a_week` adds `headcount`, `headcount_lower_bound`, and `pattern_people` along
        `pattern`. `risk` adds `mean_forecast_cost`, and the measures have `draw`.

    Raises:
        ScenarioError: For bad input, or naming the intervals that the shifts can't serve.
    """
    targets = (service_level, mean_wait, abandonment, utilization, blocking, class_service_level)
    goals, method = goals_of(*targets, bool(overall), floor), judge_for(scenario, method)
    scenario, seconds = as_planned(scenario), seconds_allowed(time_limit)
    brief = Brief(scenario, method, goals, min_servers, max_servers, risk, replications, seed)
    roster = roster_for(brief, shifts, days_a_week)
    if risk is None:
        return scheduled(brief, roster, seconds)
    found = scheduled(brief, roster, seconds * (1 - MEAN_FORECAST_SHARE))
    cost = scheduled(brief.for_the_mean(), roster, seconds * MEAN_FORECAST_SHARE)["cost"]
    return found.assign(
        mean_forecast_cost=cost.assign_attrs(long_name="cost for the mean forecast")
    )


def seconds_allowed(time_limit: Duration | None) -> float:
    unlimited = isinstance(time_limit, numbers.Real) and time_limit == math.inf
    return math.inf if unlimited or time_limit is None else to_length(time_limit, "time_limit")


def roster_for(brief: Brief, shifts: Shifts, days_a_week: Any) -> Roster:
    if days_a_week is not None and (
        isinstance(days_a_week, bool) or days_a_week not in range(1, 8)
    ):
        raise ScenarioError(
            f"days_a_week: {shown(days_a_week)} can't be used. Give a whole number from 1 to 7."
        )
    return Roster(brief.labels, shifts_of(shifts), days_a_week and int(days_a_week), brief.low)


def bounds_by_step(brief: Brief, roster: Roster, row: int) -> tuple[Integers, Integers]:
    """The fewest and the most on duty, given this scenario's own roster."""
    low, high = (bound[row].repeat(roster.steps) for bound in (brief.low, brief.high))
    most = np.minimum(high, roster.most_on_duty())
    if (short := np.flatnonzero(low > most)).size:
        raise ScenarioError(
            f"{scenario_named(brief.labels, row)}The shifts can't supply min_servers in "
            f"{intervals_named(brief.labels, short // roster.steps)}. Add a shift, or lower it."
        )
    return low, most


def scheduled(brief: Brief, roster: Roster, seconds: float) -> xr.Dataset:
    """The result of `schedule`, with so many seconds for each scenario."""
    labels, steps, searches = brief.labels, roster.steps, []
    _compile(brief.method)
    for row in range(labels.count):
        own, low, high = roster.for_scenario(row), brief.low[row], brief.high[row]
        fewest, most = bounds_by_step(brief, own, row)
        case = brief.case(row, most, steps)
        began = time.monotonic()
        in_each = replace(case, goals=[replace(g, overall=False) for g in case.goals], steps=1)
        guess_by = began + seconds * _FIRST_GUESS_SHARE
        needs = required(in_each, low, high, guess_by, verify=False)[0]
        hurried = time.monotonic() > guess_by
        search = Tightening(own, Judge(case), fewest, most, began + seconds)
        search.run(np.repeat(needs, steps))
        if search.people is None:
            raise ScenarioError(scenario_named(labels, row) + _refusal(search, labels, seconds))
        search.timed_out |= hurried and not search.optimal
        searches.append(search)
    return _result(brief, roster, searches)


@cache
def _compile(method: str) -> None:
    """The first use after an install takes many seconds, which are no part of a search's time."""
    for name in dict.fromkeys(["near_exact", method] if method in VALIDATORS else [method]):
        staff(Scenario(interval=600, arrivals=[2, 1], service_time=60), method=name)


def _refusal(search: Tightening, labels: Labelling, seconds: float) -> str:
    def named(steps: Any) -> str:
        return intervals_named(labels, np.asarray(steps) // search.roster.steps)

    goals: Sequence[Goal] = search.judge.goals
    if not search.unmet and not search.timed_out:
        return BOUNDS_CONFLICT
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


def _result(brief: Brief, roster: Roster, searches: list[Tightening]) -> xr.Dataset:
    labels = brief.labels
    dims, shape = tuple(labels.sizes), tuple(labels.sizes.values())
    tours = np.array([search.people for search in searches])
    added = mixes(labels, roster, tours)
    for name, meaning in _FIGURES.items():
        values = np.reshape([getattr(search, name) for search in searches], shape)
        added[name] = (dims, values, {"long_name": meaning})
    if roster.days_a_week:
        fewest = np.ceil(added["lower_bound"].values / (roster.costs.max() or 1) * (1 - 1e-9))
        meaning = "headcount that no schedule can beat"
        added["headcount_lower_bound"] = (dims, fewest.astype(np.int64), {"long_name": meaning})
    fine = in_steps(Labelling(brief.scenario), roster.steps)
    staffed = replace(fine, servers=added["servers"])
    measures = solve(staffed, brief.method, **brief.sampling)
    result = xr.merge([inputs_by_step(staffed), measures, added.drop_vars("servers")], join="exact")
    result.attrs = {"method": brief.method, "step": fine.interval} | brief.sampling
    return result


def mixes(labels: Labelling, roster: Roster, tours: Integers) -> xr.Dataset:
    """From the people as (scenario, tour): `servers`, `people`, and any weekly patterns."""
    dims, shape, coords = tuple(labels.sizes), tuple(labels.sizes.values()), roster.coords()
    for name in {*labels.sizes, *labels.coords} & {*coords, *_FIGURES, "people", "headcount"}:
        raise ScenarioError(
            f'The dimension or coordinate "{name}" has the name of a result. Rename it.'
        )
    coverage = np.array([roster.coverage(mix) for mix in tours])
    found, people = labels.dataset({"servers": (coverage, {})}, roster.steps), {"units": "people"}
    found["people"] = ((*dims, "shift"), roster.on_turns(tours).reshape(*shape, -1), people)
    if roster.days_a_week:
        found["pattern_people"] = ((*dims, "pattern"), tours.reshape(*shape, -1), people)
        found["headcount"] = (dims, tours.sum(axis=1).reshape(shape), people)
    return found.assign_coords(coords)
