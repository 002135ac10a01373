"""Starting in the steady state, or with every server busy."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sbc_engine import Scenario, ScenarioError, schedule, solve, staff
from tests.sbc_engine import plain
from tests.sbc_engine.methods.simulation.agreement import assert_agrees

HOUR = Scenario(interval="1h", arrivals=60, service_time="20min", answer_within="3min")
STEADY = Scenario(
    interval=60, arrivals=[4.5] * 3, servers=20, service_time=240, initial_in_system="steady"
)
RUSH = Scenario(interval="15min", arrivals=[50, 60, 40], service_time="3min")


def stationary(servers, patience):
    if patience is None:
        return plain.erlang_c_measures(18, servers, 240)
    return plain.erlang_a_measures(18, servers, 240, patience)


@pytest.mark.parametrize(
    ("method", "within"), [("exact", 1e-8), ("sbc", 1e-8), ("near_exact", 2e-3)]
)
@pytest.mark.parametrize(("servers", "patience"), [(20, None), (20, 300), (9, 2000)])
def test_a_steady_start_has_erlangs_figures_from_the_first_minute(
    method, within, servers, patience
):
    result = solve(replace(STEADY, servers=servers, patience=patience), method)
    for name, value in stationary(servers, patience).items():
        assert_allclose(result[name], float(value), rtol=within, atol=within / 10, err_msg=name)


@pytest.mark.parametrize(("servers", "patience"), [(20, None), (9, 2000)])
def test_simulation_warms_up_to_it(servers, patience):
    result = solve(replace(STEADY, servers=servers, patience=patience), "simulation", seed=1)
    for name in ("in_system", "mean_wait"):
        assert_agrees(result, name, float(stationary(servers, patience)[name]))


def test_general_service_warms_up_to_pollaczek_khinchine():
    single = replace(STEADY, arrivals=[0.175] * 3, servers=1, service_cv=2)
    assert_agrees(solve(single, "auto", replications=4000), "mean_wait", 0.7 * 240 / 0.3 * 2.5)


@pytest.mark.parametrize("method", ["fluid", "mol", "sbc_a1"])
def test_the_approximations_start_at_rest(method):
    result = solve(replace(STEADY, servers=15, patience=500), method, sample="end")
    assert result.in_system[0] > 15
    assert_allclose(result.in_system, result.in_system[0].item(), rtol=1e-9)


def test_members_of_a_batch_start_each_in_their_own_state():
    batch = replace(STEADY, servers=xr.DataArray([19, 25, 300], dims="crew"))
    for method in ("sbc", "near_exact", "simulation"):
        together = solve(batch, method, replications=10).isel(crew=1)
        xr.testing.assert_equal(
            together, solve(replace(STEADY, servers=25), method, replications=10)
        )


@pytest.mark.parametrize("method", ["sbc", "exact", "near_exact", "simulation"])
def test_no_steady_state_is_refused(method):
    with pytest.raises(ScenarioError, match="18 erlangs leave nothing spare of 18 servers"):
        solve(replace(STEADY, servers=18), method)
    closed = solve(replace(STEADY, arrivals=[0, 4], servers=[0, 20]), method)
    assert closed.in_system[0] == 0


@pytest.mark.parametrize("method", ["exact", "near_exact", "sbc"])
def test_an_ongoing_rate_needs_erlangs_servers(method):
    ongoing = replace(HOUR, initial_in_system="Steady")
    assert staff(ongoing, method=method).item() == 24
    assert solve(replace(ongoing, servers=24), method).service_level == pytest.approx(
        0.836, abs=1e-3
    )


@pytest.mark.parametrize("method", ["sbc", "fluid", "exact", "near_exact", "simulation"])
def test_those_waiting_come_on_top_of_each_scenarios_servers(method):
    crews = xr.DataArray([12, 15], dims="crew")
    xr.testing.assert_equal(
        solve(replace(RUSH, servers=crews, initial_waiting=7), method, replications=20),
        solve(replace(RUSH, servers=crews, initial_in_system=crews + 7), method, replications=20),
    )


def test_the_two_starts_exclude_each_other():
    with pytest.raises(ScenarioError, match="Leave one of them out"):
        replace(STEADY, initial_waiting=0)


@pytest.mark.parametrize("start", [{"initial_waiting": 9}, {"initial_in_system": "steady"}])
def test_plans_hold_for_the_start_that_their_own_servers_make(start):
    day = replace(RUSH, **start)

    def lowest(servers):
        return solve(replace(day, servers=servers), "exact").service_level.min()

    plan = staff(day).values
    assert lowest(plan) >= 0.8
    assert all(lowest(plan - fewer) < 0.8 for fewer in np.eye(3, dtype=int))
    roster = schedule(day, "00:00-00:45")
    people = roster.people.item()
    assert lowest(people) >= 0.8 > lowest(people - 1) and roster.lower_bound <= roster.cost
