import itertools
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from sbc_engine import Scenario, ScenarioError, solve, staff
from sbc_engine.staffing.classic import people_for
from sbc_engine.staffing.rules import erlang_c_servers, occupancy_servers
from sbc_engine.staffing.walk import Walk
from tests.sbc_engine import plain
from tests.sbc_engine.staffing.days import emergency_day
from tests.sbc_engine.staffing.verdicts import misses, tiny, with_one_fewer
from tests.sbc_engine.strategies import scenarios
from tests.scenarios import reference_day


def assert_minimal(scenario, method="exact", low=0, high=None, **targets):
    plan = staff(scenario, method=method, min_servers=low, max_servers=high, **targets).values
    assert not misses(scenario, plan, method, **targets).any()
    if (plan > low).any():
        assert misses(scenario, with_one_fewer(plan, low), method, **targets).any(axis=1).all()
    return plan


@pytest.mark.parametrize(
    ("scenario", "targets"),
    [
        (reference_day(), {}),
        (reference_day(end_of_shift="exhaustive"), {}),
        (reference_day(patience="2min"), {"abandonment": 0.02}),
        (reference_day(), {"service_level": None, "mean_wait": 60}),
        (reference_day(), {"utilization": 0.8}),
        (emergency_day(), {}),
        (reference_day(availability=np.linspace(0.6, 0.95, 15)), {"utilization": 0.9}),
        (reference_day(concurrency=2.5, initial_in_system="steady"), {"mean_wait": 15}),
    ],
)
@pytest.mark.parametrize("method", ["exact", "sbc"])
def test_a_day_meets_its_targets_and_has_no_server_to_spare(scenario, targets, method):
    assert_minimal(scenario, method, **targets)


@settings(max_examples=30)
@given(
    scenarios(),
    st.sampled_from([{}, {"service_level": 0.5, "mean_wait": 90}, {"utilization": 0.7}]),
    st.sampled_from(["exact", "exact", "sbc"]),
    st.sampled_from([0, 0, 2]),
)
def test_so_does_any_scenario(scenario, targets, method, low):
    assert_minimal(scenario, method, low, **targets)


def test_sbc_carries_both_backlogs_of_its_extension():
    day = reference_day(service_cv=1.6, patience="10min", service_time="12min", interval="10min")
    assert_minimal(day, "sbc", service_level=0.3)


@pytest.mark.parametrize("seed", range(12))
def test_no_plan_with_fewer_servers_in_all_meets_the_target(seed):
    scenario = tiny(seed)
    plan = assert_minimal(scenario)
    # One fewer in all, then two: more servers aren't always better.
    plans = itertools.product(range(plan.sum()), repeat=len(plan))
    cheaper = [other for other in plans if 0 < plan.sum() - sum(other) <= 2 and max(other) < 10]
    assert misses(scenario, cheaper).any(axis=1).all()


@pytest.mark.parametrize("seed", range(12))
def test_plans_count_people_whatever_places_they_offer(seed):
    random, scenario = np.random.default_rng(seed), tiny(seed)
    scenario = replace(
        scenario,
        availability=random.uniform(0.5, 1, scenario.arrivals.size),
        concurrency=random.choice([1, 1, 1.7]),
        answer_within=random.choice([20, 120, 1000]),
        initial_waiting=random.choice([None, 2]),
    )
    assert_minimal(scenario, ["exact", "exact", "sbc"][seed % 3])


@pytest.mark.parametrize("seed", range(16))
def test_full_lines_and_the_rules_for_abandons(seed):
    rule = ["missed", "ignored", "ignored_if_early", "met_if_early"][seed % 4]
    room = [None, 0, 1, 3][seed // 4]
    scenario = replace(tiny(seed), patience=200, abandons=rule, waiting_room=room)
    targets = {} if room is None else {"blocking": 0.03}
    assert_minimal(scenario, ["exact", "exact", "sbc"][seed % 3], **targets)


def test_the_rules_count_people_too():
    day = reference_day(availability=np.linspace(0.3, 1, 15), concurrency=1.5)
    plan = erlang_c_servers(day, 0.8).values
    assert plan.tolist() == assert_minimal(day, "sipp").tolist()
    plan = occupancy_servers(day, 0.85).values
    assert (
        plan.tolist() == assert_minimal(day, "sipp", service_level=None, utilization=0.85).tolist()
    )


def test_sipp_is_erlang_c():
    day = reference_day()
    plan = staff(day, method="sipp").values.tolist()
    for servers, load in zip(plan, day.arrivals.values / 10, strict=True):
        levels = [plain.erlang_c_measures(load, c, 240) for c in (servers - 1, servers)]
        assert levels[0]["service_level"] < 0.8 <= levels[1]["service_level"]


@pytest.mark.parametrize(
    ("arrivals", "service_time", "targets", "servers"),
    [
        (1, 180, {}, 1),
        (1, 420, {}, 2),
        (100, 180, {}, 14),
        (170, 180, {"utilization": 0.85}, 21),
        (170, 180, {"utilization": 0.85, "service_level": None}, 20),
    ],
)
def test_known_stationary_answers(arrivals, service_time, targets, servers):
    scenario = Scenario(interval="30min", arrivals=arrivals, service_time=service_time)
    assert staff(scenario, method="sipp", **targets).values.tolist() == [servers]


def test_steady_demand_settles_at_erlang_c():
    steady = Scenario(interval="2h", arrivals=[400] * 6, service_time="3min")
    assert staff(steady).values[1:].tolist() == [14] * 5


def test_erlang_c_misses_where_demand_falls_and_wastes_where_it_rises():
    day = reference_day()
    classic, ours = staff(day, method="sipp").values, staff(day).values
    assert misses(day, classic).any()
    assert ours.sum() < classic.sum()


def test_closed_intervals_get_nobody_unless_the_queue_would_stand_there():
    day = Scenario(interval="1h", arrivals=[0, 60, 0, 0, 60], service_time="5min")
    assert staff(day, mean_wait=30).values[[0, 2, 3]].tolist() == [0, 0, 0]
    waiting = replace(day, when_closed="wait")
    assert assert_minimal(waiting, high=[0, 8, 8, 8, 8], mean_wait=30)[2] > 0


def test_neighbours_make_up_for_an_interval_at_its_bound():
    day = emergency_day()
    high = np.full(24, 99)
    while not misses(day, high - np.eye(24, dtype=int)[14]).any():
        high[14] = min(high[14] - 1, 35)
    assert high[14] < staff(day)[14]
    assert assert_minimal(day, high=high)[14] == high[14]


def test_an_impossible_bound_names_the_intervals_that_even_it_misses():
    day = reference_day()
    assert np.flatnonzero(misses(day, [52] * 15)).tolist() == [6, 7]
    with pytest.raises(ScenarioError, match=r"too few for 12:00-13:20: .* 80%"):
        staff(day, max_servers=52)


def test_a_batch_keeps_its_labels_and_each_row_is_staffed_alone():
    scale = xr.DataArray([0.1, 0.2], coords={"site": ["north", "south"]})
    within = xr.DataArray([10, 60, 20], coords={"promise": ["a", "b", "c"]})
    day = reference_day(start="2025-03-03 08:00")
    batch = replace(day, arrivals=day.arrivals * scale, answer_within=within)
    plans = staff(batch, min_servers=xr.DataArray([0, 2, 0], coords={"promise": ["a", "b", "c"]}))
    assert plans.dtype == np.int64
    assert plans.coords.equals(solve(replace(batch, servers=plans)).coords)
    alone = staff(replace(day, arrivals=day.arrivals * 0.2, answer_within=60), min_servers=2)
    assert plans.sel(site="south", promise="b").values.tolist() == alone.values.tolist()
    with pytest.raises(ScenarioError, match=r"^site=south, promise=a: max_servers"):
        staff(batch, max_servers=10)


@pytest.mark.parametrize("method", ["exact", "sbc"])
def test_the_intervals_solved_grow_in_step_with_the_horizon(method, monkeypatch):
    solved, advance = [], Walk.advance
    monkeypatch.setattr(Walk, "advance", lambda *args: solved.append(1) or advance(*args))
    each = []
    for days in (2, 16):
        solved.clear()
        arrivals = np.tile(reference_day().arrivals.values / 4, days)
        staff(reference_day(arrivals=arrivals, servers=None), method=method)
        each.append(len(solved) / len(arrivals))
    assert max(each) < 150
    assert each[1] < 1.2 * each[0]


def test_shrinkage_is_divided_out():
    assert people_for(xr.DataArray([70, 0, 1, 21]), 0.3).values.tolist() == [100, 0, 2, 30]


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, {"service_level": 80}, "service_level: 80 can't be a target"),
        ({}, {"service_level": 1}, "below 1"),
        ({}, {"service_level": float("nan")}, "service_level: nan"),
        ({}, {"service_level": None}, "no target"),
        ({}, {"mean_wait": "soon"}, 'mean_wait: "soon"'),
        ({}, {"mean_wait": 0}, "positive duration"),
        ({}, {"abandonment": 0.05}, "Give a patience"),
        ({}, {"method": "fluid"}, "Choose from exact, near_exact, simulation, sbc, sipp"),
        ({}, {"min_servers": 2.5}, "min_servers: 2.5"),
        ({}, {"max_servers": [1, 2]}, "max_servers has 2 intervals"),
        ({}, {"min_servers": 9, "max_servers": 8}, "min_servers is 9 in 08:00-08:40"),
        ({"service_cv": 2}, {}, 'exponential.* Use the method "simulation"'),
        ({"redial": 0.5, "redial_after": 60}, {}, 'Use the method "simulation"'),
        ({}, {"blocking": 0.01}, "Give a waiting_room"),
        ({}, {"service_level": {"gold": 0.9}}, 'no class "gold"'),
        ({}, {"risk": 0.1}, 'dimension "draw"'),
        ({}, {"risk": 10}, "risk: 10 can't be used"),
        ({}, {"replications": 100}, "simulates nothing"),
        ({}, {"method": "simulation", "replications": 1}, "replications: 1"),
        ({"initial_in_system": 5}, {"method": "sipp"}, "carries no queue"),
        ({"service_time": "4000d"}, {}, "Check the units"),
    ],
)
def test_bad_requests(changes, arguments, message):
    with pytest.raises(ScenarioError, match=message):
        staff(reference_day(**changes), **arguments)
