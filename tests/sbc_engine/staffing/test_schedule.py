import ctypes
import itertools
import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import LinearConstraint, milp

from sbc_engine import Scenario, ScenarioError, Shift, schedule, solve, staff
from sbc_engine.staffing.highs_output import without_debugging_lines
from sbc_engine.staffing.plans import make_plan
from tests.sbc_engine.staffing.days import emergency_day
from tests.sbc_engine.staffing.verdicts import misses, tiny
from tests.scenarios import reference_day

THREE_SHIFTS = ["06:00-14:00", "14:00-22:00", "22:00-06:00"]


def morning(**changes):
    arrivals = [20, 45, 70, 90, 75, 50, 60, 30]
    fields = {"interval": "30min", "arrivals": arrivals, "service_time": "4min", "start": "8h"}
    return Scenario(**(fields | changes))


def overall_level(result):
    return (result.service_level * result.arrivals).sum("time") / result.arrivals.sum("time")


def brute_force_case(seed):
    """A tiny scenario, shifts of two intervals at uneven costs, and every mix up to 7 on each."""
    scenario = tiny(seed)
    count = scenario.arrivals.size
    costs = np.random.default_rng(seed).integers(3, 7, count - 1)
    shifts = [Shift(start=900 * at, length="30min", cost=cost) for at, cost in enumerate(costs)]
    covers = np.eye(count, count - 1, dtype=int) + np.eye(count, count - 1, -1, dtype=int)
    return (
        scenario,
        shifts,
        costs,
        covers,
        np.array([*itertools.product(range(9), repeat=len(costs))]),
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("overall", [False, True])
def test_against_every_cheaper_mix(seed, overall):
    scenario, shifts, costs, covers, mixes = brute_force_case(seed)
    found = schedule(scenario, shifts, overall=overall, time_limit=None)
    assert found.servers.values.tolist() == (covers @ found.people.values).tolist()
    assert found.cost == costs @ found.people.values
    mixes = np.vstack([found.people.values, mixes[mixes @ costs < float(found.cost)]])
    if overall:
        staffed = replace(scenario, servers=mixes @ covers.T)
        levels = solve(staffed, "exact", measures="service_level").drop_vars("time")
        meets = overall_level(levels.assign(arrivals=scenario.arrivals)).values >= 0.8
    else:
        meets = ~misses(scenario, mixes @ covers.T).any(axis=1)
    assert meets.tolist() == [True] + [False] * (len(mixes) - 1)
    assert found.lower_bound <= found.cost <= found.cover_cost


@pytest.mark.parametrize("seed", range(14))
def test_the_bound_holds_with_capacity_lines_and_rules_for_abandons(seed):
    scenario, shifts, costs, covers, mixes = brute_force_case(seed)
    changes = [
        {"availability": 0.83},
        {"concurrency": 1.4},
        {"waiting_room": 1},
        {"waiting_room": 2, "availability": 0.9},
        *(
            {"patience": 300, "abandons": r}
            for r in ("ignored", "ignored_if_early", "met_if_early")
        ),
    ]
    scenario, overall = replace(scenario, **changes[seed % 7]), seed >= 7
    found = schedule(scenario, shifts, overall=overall, time_limit=None)
    mixes = np.vstack([found.people.values, mixes[mixes @ costs < float(found.cost)]])
    meets = ~misses(scenario, mixes @ covers.T).any(axis=1)
    if overall:
        result = solve(replace(scenario, servers=mixes @ covers.T), "exact").drop_vars("time")
        counted = result.get("counted", scenario.arrivals)
        meets = ((result.service_level * counted).sum("time") / counted.sum("time")).values >= 0.8
    assert meets[0]
    assert found.lower_bound <= (mixes @ costs)[meets].min() >= found.cost - costs.min()


def test_it_beats_the_cover_of_the_requirements_where_spare_servers_help_their_neighbours():
    day = emergency_day()
    found = schedule(day, "8 hours, starting every 2 hours", time_limit=None)
    covers = np.array(
        [[(hour - start) % 24 < 8 for start in range(0, 24, 2)] for hour in range(24)]
    )
    cover = milp([8] * 12, integrality=1, constraints=LinearConstraint(covers, staff(day).values))
    assert found.cover_cost == pytest.approx(cover.fun)
    assert found.lower_bound <= found.cost < found.cover_cost
    assert not misses(day, covers @ found.people.values).any()


def test_the_bound_rises_to_prove_a_schedule_cheapest():
    found = schedule(reference_day(), "8 hours, starting every 30 minutes", time_limit=None)
    assert found.optimal
    assert found.lower_bound == found.cost == 8 * found.people.sum()
    assert found["shift"].values[[0, -1]].tolist() == ["08:00-16:00", "10:00-18:00"]
    # Half-hour starts on intervals of 40 minutes: judged in steps of 10, met for each interval.
    assert found.attrs["step"] == 600
    fine = reference_day(interval=600, arrivals=found.arrivals.values, servers=found.servers.values)
    assert fine.arrivals.sum() == pytest.approx(4398.5)
    assert solve(fine, "exact").service_level.coarsen(time=4).mean().min() >= 0.8


def test_a_target_for_the_whole_day_is_cheaper_and_a_floor_limits_its_harm():
    rule = Shift(length="1h", every="30min")
    each, whole, floored = (
        schedule(morning(), rule, time_limit=None, **scope)
        for scope in ({}, {"overall": True}, {"overall": True, "floor": 0.7})
    )
    assert whole.cost <= floored.cost < each.cost
    assert overall_level(whole) >= 0.8 and overall_level(floored) >= 0.8
    assert whole.service_level.min() < 0.7 <= floored.service_level.min()


@pytest.mark.parametrize("method", ["exact", "sbc", "sipp"])
def test_other_targets_and_bounds_hold(method):
    day = morning(patience="5min")
    shifts = [
        Shift(length="2h", every="30min", breaks="30min after 1h", cost=1, max_people=6),
        Shift(start="8:00", end="12:00", cost=50, min_people=2),
        Shift(length="1h", every="1h", cost=5),
    ]
    targets = {"abandonment": 0.02, "mean_wait": 8, "utilization": 0.75}
    found = schedule(day, shifts, 0.7, method, min_servers=7, max_servers=18, **targets)
    assert not misses(day, found.servers.values, method, 0.7, **targets).any()
    assert found.servers.min() >= 7 and found.servers.max() <= 18
    assert found.people[found.shift_cost == 1].sum() == 6
    assert found.people.sel(shift="08:00-12:00") == 2


def test_a_night_shift_is_eight_hours_and_wraps_round_a_whole_day():
    found = schedule(emergency_day(), THREE_SHIFTS)
    early, late, night = found.people.values.tolist()
    assert found.servers.values.tolist() == [night] * 6 + [early] * 8 + [late] * 8 + [night] * 2
    assert found.cost == 8 * (early + late + night)


def test_a_horizon_across_midnight_and_a_break_after_it():
    night = morning(interval="1h", start="2025-03-03 22:00")
    shifts = [Shift(start="22:00", end="06:00", breaks="02:00-03:00"), "02:00-03:00"]
    found = schedule(night, shifts)
    long, relief = found.people.values.tolist()
    assert found.servers.values.tolist() == [long] * 4 + [relief] + [long] * 3
    assert found.shift_start.values[1] == np.datetime64("2025-03-04T02:00")


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_shifts_follow_the_wall_clock_through_a_clock_change(day, hours):
    start = pd.Timestamp(day, tz="Europe/Berlin")
    arrivals = [2] * (hours - 18) + [40] * 8 + [15] * 8 + [2] * 2
    found = schedule(morning(interval="1h", arrivals=arrivals, start=start), THREE_SHIFTS)
    early, late, night = found.people.values.tolist()
    assert early > late > night
    assert (
        found.servers.values[hours - 19 :].tolist()
        == [night] + [early] * 8 + [late] * 8 + [night] * 2
    )


def test_shifts_recur_daily_and_a_rule_keeps_to_the_opening_hours():
    hours = [0] * 9 + [30] * 6 + [0] * 9
    days = morning(interval="1h", arrivals=hours * 2, start="2025-03-03")
    found = schedule(days, Shift(length="4h", every="1h", name="short"))
    expected = [f"2025-03-0{day} short {hour:02}:00" for day in (3, 4) for hour in (9, 10, 11)]
    assert found["shift"].values.tolist() == expected
    assert not misses(days, found.servers.values).any()


def test_a_batch_gets_a_schedule_for_each_label():
    scale = xr.DataArray([1.0, 2.0], coords={"site": ["north", "south"]})
    times = xr.DataArray([200.0, 220, 240, 260] * 2, dims="time")
    day, shifts = morning(service_time=times), ["08:00-10:45", "10:15-12:00"]
    both = schedule(replace(day, arrivals=day.arrivals * scale), shifts)
    alone = schedule(replace(day, arrivals=day.arrivals * 2), shifts)
    xr.testing.assert_allclose(both.sel(site="south", drop=True), alone)
    assert both.cost.sel(site="north") < alone.cost


def test_when_time_is_up_the_verified_cover_is_returned():
    day = emergency_day()
    found = schedule(day, "8h every 1h", time_limit=1e-6)
    assert found.timed_out and not found.optimal
    assert found.cost == found.cover_cost
    assert not misses(day, found.servers.values).any()


@pytest.mark.parametrize(
    ("shifts", "arguments", "message"),
    [
        ("08:00-11:00", {}, r"can meet .* in 11:00-12:00\. The shifts leave a gap in 11:00-12:00"),
        ("08:00-11:00", {"overall": True, "service_level": 0.9}, "gap in 11:00-12:00"),
        (Shift(start="8:00", length="4h", max_people=14), {}, r"in 09:30-10:00\. Add shifts"),
        ("08:00-12:00", {"max_servers": 14}, r"in 09:30-10:00\. Add shifts"),
        (Shift(length="2h", every="2h", max_people=20), {}, r"can meet .* in \d\d:\d\d-"),
        ("08:00-11:00", {"min_servers": 1}, "can't supply min_servers in 11:00-12:00"),
        (Shift(start="8:00", length="4h", min_people=30), {"max_servers": 20}, "own bounds"),
        ("13:00-15:00", {}, "none is on duty between 08:00 and 12:00"),
        ("08:00-12:00", {"floor": 0.5}, "Ask for `overall`"),
        ("08:00-12:00", {"time_limit": 0}, "time_limit"),
        ([], {}, "there are none"),
        (["08:00-12:00", "early"], {}, 'shift 2, "early" is not a shift'),
        ({"start": "8:00", "lenght": "4h"}, {}, '"lenght" is not known'),
    ],
)
def test_impossible_and_bad_requests(shifts, arguments, message):
    with pytest.raises(ScenarioError, match=message):
        schedule(morning(), shifts, **arguments)
    with pytest.raises(ScenarioError, match=message):  # Which covers Erlang C's plan first.
        make_plan(morning(), shifts=shifts, **arguments)


def test_a_rule_keeps_the_starts_that_only_a_minimum_needs():
    day = morning(interval="1h", arrivals=[40, 40, 0, 0, 0, 0])
    found = schedule(day, "2h every 2h", min_servers=1)
    assert found.people.values.tolist() == [int(staff(day).max()), 1, 1]


def test_those_are_the_intervals_that_the_fullest_coverage_misses():
    assert np.flatnonzero(misses(morning(), [14] * 8)).tolist() == [3]


def test_shifts_take_the_forms_that_people_write():
    night = Shift(start="22:00", end="6:00", breaks="15min after 6h; 23:45-00:15")
    assert (night.start, night.length) == (79_200, 28_800)
    assert night.breaks == ((6300, 1800), (21_600, 900))
    assert replace(night, cost=3).breaks == night.breaks


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"length": "8h"}, "start: none given"),
        ({"start": "8:00"}, "length: none given"),
        ({"start": 8, "length": "8h"}, "start: 8 is not a time of day"),
        ({"start": "8:00", "length": 8}, "length: 8 is 8s"),
        ({"start": "8:00", "length": "25h"}, "up to 24 hours"),
        ({"start": "8:00", "length": "8h", "end": "16:30"}, "doesn't match"),
        ({"start": "8:00", "end": "16:00", "every": "1h"}, "each start has its own end"),
        ({"start": "8:00", "length": "8h", "last_start": "9:00"}, "last_start"),
        ({"start": "8:00", "length": "4h", "breaks": "12:00-12:30"}, "doesn't lie within"),
        ({"every": "1h", "length": "8h", "breaks": "12:00-12:30"}, "is not a break"),
        ({"every": "1h", "length": "8h", "breaks": "1h after 2h, 1h after 150min"}, "overlaps"),
        ({"every": "1h", "length": "8h", "cost": -1}, "cost: -1"),
        ({"every": "1h", "length": "8h", "max_people": 2.5}, "whole number"),
        ({"every": "1h", "length": "8h", "min_people": 3, "max_people": 2}, "min_people is 3"),
    ],
)
def test_bad_shifts(fields, message):
    with pytest.raises(ScenarioError, match=message):
        Shift(**fields)


def test_only_the_solvers_debugging_lines_are_withheld(capfd):
    with without_debugging_lines():
        ctypes.CDLL(None).puts(b"HighsMipSolverData::transformNewIntegerFeasibleSolution")
        os.write(1, b"another thread's line\n")
    assert capfd.readouterr().out == "another thread's line\n"
