"""Plans that whole solves judge: for draws, by simulation, and with classes and redials."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from sbc_engine import CustomerClass, Scenario, ScenarioError, Shift, schedule, solve, staff
from sbc_engine.staffing.brief import Brief
from sbc_engine.staffing.goals import goals_of
from sbc_engine.staffing.judging import Judge
from sbc_engine.staffing.refining import Refinement
from tests.sbc_engine.staffing.days import emergency_day
from tests.sbc_engine.staffing.verdicts import misses, tiny, with_one_fewer
from tests.scenarios import reference_day

MORNING = Scenario(interval="30min", arrivals=[12, 30, 40, 18], service_time="5min", start="8h")


def refined(scenario, guess, high=None, **targets):
    brief = Brief(scenario, "exact", goals_of(0.8, **targets), max_servers=high)
    judge = Judge(brief.case(0, brief.high[0]))
    return Refinement(judge, brief.low[0], brief.high[0]).run(np.asarray(guess))


@pytest.mark.parametrize("scale", [0.6, 1.5])
@pytest.mark.parametrize("day", [reference_day(), emergency_day()])
def test_from_a_poor_guess_it_does_as_well_as_the_walk(day, scale):
    plan, missed = refined(day, staff(replace(day, arrivals=day.arrivals * scale)))
    assert not missed and not misses(day, plan).any()
    assert misses(day, with_one_fewer(plan)).any(axis=1).all()
    assert plan.sum() <= 1.01 * staff(day).sum()


@pytest.mark.parametrize("seed", range(10))
def test_it_keeps_every_term_that_the_walk_does(seed):
    changes = [{"answer_within": "20min"}, {"initial_in_system": "steady"}, {"availability": 0.7}]
    scenario = replace(tiny(seed), **changes[seed % 3])
    plan, missed = refined(scenario, scenario.arrivals.values > 0, mean_wait=200)
    assert not missed and not misses(scenario, plan, mean_wait=200).any()


def test_neighbours_make_up_for_a_bound_or_the_intervals_are_named():
    day, high = emergency_day(), np.full(24, 99)
    high[14] = staff(day)[14] - 1
    plan, missed = refined(day, staff(day), high)
    assert plan[14] == high[14] and not missed and not misses(day, plan).any()
    assert refined(reference_day(), [20] * 15, 52)[1] == [6, 7]


def with_draws(scenario, count=20, seed=0):
    random, shape = np.random.default_rng(seed), (count, scenario.arrivals.size)
    factors = random.gamma(50, 0.02, (count, 1)) * random.gamma(100, 0.01, shape)
    return replace(
        scenario, arrivals=xr.DataArray(factors, dims=("draw", "time")) * scenario.arrivals
    )


def draws_that_miss(draws, plans, mean_wait=np.inf):
    """As (plan, interval)."""
    servers = xr.DataArray(np.atleast_2d(plans), dims=("plan", "time"))
    result = solve(replace(draws, servers=servers), "exact")
    missed = (result.service_level < 0.8) | (result.mean_wait > mean_wait)
    return missed.sum("draw").transpose("plan", "time").values


@pytest.mark.parametrize(("risk", "allowed"), [(0, 0), (0.1, 2), (0.34, 6)])
def test_one_plan_misses_in_at_most_the_risks_share_of_draws(risk, allowed):
    draws = with_draws(MORNING)
    plan = staff(draws, mean_wait=18, risk=risk)
    assert plan.dims == ("time",)
    assert draws_that_miss(draws, plan.values, 18).max() <= allowed
    assert (draws_that_miss(draws, with_one_fewer(plan.values), 18).max(axis=1) > allowed).all()
    mean = staff(replace(draws, arrivals=draws.arrivals.mean("draw")), mean_wait=18)
    assert plan.attrs["mean_forecast_server_hours"] == mean.sum() / 2 <= plan.attrs["server_hours"]


def test_other_dimensions_each_get_their_own_plan_for_the_draws():
    draws, scale = with_draws(MORNING), xr.DataArray([1, 2], coords={"site": ["a", "b"]})
    both = staff(replace(draws, arrivals=draws.arrivals * scale), risk=0.1)
    alone = staff(replace(draws, arrivals=draws.arrivals * 2), risk=0.1)
    assert both.sel(site="b").values.tolist() == alone.values.tolist()


@pytest.mark.parametrize("overall", [False, True])
def test_no_cheaper_schedule_keeps_the_risk(overall):
    draws, costs = with_draws(MORNING, 10), np.array([3, 4, 3])
    shifts = [Shift(start=1800 * (16 + n), length="1h", cost=c) for n, c in enumerate(costs)]
    found = schedule(draws, shifts, risk=0.2, overall=overall, time_limit=None)
    mixes = np.array([*itertools.product(range(2, 8), repeat=3)])
    mixes = np.vstack([found.people.values, mixes[mixes @ costs < float(found.cost)]])
    plans = mixes @ (np.eye(3, 4, dtype=int) + np.eye(3, 4, 1, dtype=int))
    missing = draws_that_miss(draws, plans).max(axis=1)
    if overall:
        staffed = replace(draws, servers=xr.DataArray(plans, dims=("plan", "time")))
        levels = solve(staffed, "exact").service_level.drop_vars("time")
        missing = (levels.weighted(draws.arrivals).mean("time") < 0.8).sum("draw").values
    assert (missing <= 2).tolist() == [True] + [False] * (len(mixes) - 1)
    assert found.lower_bound <= found.cost
    assert found.mean_forecast_cost <= found.cost


def test_simulation_finds_a_plan_that_exact_passes_and_says_how_to_repeat_its_check():
    plan = staff(MORNING, method="simulation", replications=4000, seed=5)
    assert not misses(MORNING, plan.values).any()
    assert plan.sum() <= staff(MORNING).sum() + 1
    sampling = {name: plan.attrs[name] for name in ("replications", "seed")}
    check = solve(replace(MORNING, servers=plan), "simulation", **sampling)
    assert (check.service_level - 2 * check.service_level_se).min() >= 0.8


def simulated(scenario, plans):
    servers = xr.DataArray(np.atleast_2d(plans), dims=("plan", "time"))
    return solve(replace(scenario, servers=servers), "simulation", replications=10_000, seed=99)


def test_an_emergency_department_whose_service_is_not_exponential():
    day = emergency_day(service_cv=0.8)
    plan = staff(day, method="auto", replications=4000).values
    levels = simulated(day, [plan, plan - 1]).service_level.values
    assert levels[0].min() >= 0.8 > np.median(levels[1])


def test_each_class_meets_its_own_target():
    classes = {"gold": CustomerClass(0.3, "8min", answer_within=10), "rest": CustomerClass(0.7)}
    day = replace(MORNING, classes=classes, patience="10min", abandons="ignored")
    wanted = xr.DataArray([0.9, 0.6], dims="customer_class")
    plan = staff(day, {"rest": 0.6, "gold": 0.9}, "auto", replications=4000).values
    levels = simulated(day, [plan, *with_one_fewer(plan)]).class_service_level
    margins = (levels - wanted).min(["customer_class", "time"]).values
    assert margins[0] >= 0 and margins[1:].max() < 0.015
    with pytest.raises(ScenarioError, match=r'no class "glod"\. Did you mean "gold"'):
        staff(day, {"glod": 0.9}, "auto")


@pytest.mark.parametrize("limit", [8, 14])
def test_a_slow_judge_starts_no_search_that_would_end_after_the_time_limit(monkeypatch, limit):
    """On a clock that only the search moves, by a second for each plan that it judges."""
    now, by_draw = [0.0], Judge._by_draw

    def slowly(judge, plans):
        now[0] += len(plans) * judge._searching
        return by_draw(judge, plans)

    day, arguments = emergency_day(), {"method": "simulation", "replications": 2000}
    schedule(MORNING, "1h every 1h", **arguments)  # The first use staffs a day, to compile.
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    monkeypatch.setattr(Judge, "_by_draw", slowly)
    found = schedule(day, "8h every 1h", time_limit=limit, **arguments)
    assert found.timed_out and now[0] <= limit
    assert not misses(day, found.servers.values).any()


def test_an_overall_target_is_a_share_of_all_attempts():
    day = replace(MORNING, waiting_room=1, redial=0.8, redial_after="4min")
    arguments = {"blocking": 0.1, "overall": True, "replications": 2000}
    found = schedule(day, "1h every 30min", None, "auto", **arguments)
    result = simulated(day, found.servers.values)
    assert 0.06 < result.blocking.weighted(result.attempts).mean() <= 0.1
