import math

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import quad, solve_ivp

from sbc_engine import Scenario, solve, traffic_intensity
from tests.sbc_engine import plain
from tests.sbc_engine.strategies import scenarios
from tests.scenarios import reference_day

# Loads of 4, 8 and 2 erlangs.
STEPS = Scenario(interval=600, arrivals=[20, 40, 10], servers=10, service_time=120)
CONFIGURATION_I = [8, 10, 10, 13, 25, 45, 50, 52, 45, 35, 50, 35, 30, 30, 25]


def erlang_c(name, load, servers=10):
    return float(plain.erlang_c_measures(load, servers, 120)[name])


@pytest.mark.parametrize(
    ("method", "period", "sample", "loads"),
    [
        ("psa", None, "mean", [4, 8, 2]),
        ("sipp", None, "mean", [4, 8, 2]),
        ("sipp", 1200, "mean", [6, 6, 2]),
        ("ssa", None, "mean", [14 / 3] * 3),
        ("lagged_sipp", None, "mean", [3.2, 7.2, 3.2]),
        ("lagged_sipp", 300, "end", [4, 8, 2]),
        ("lagged_sipp_max", None, "mean", [4, 8, 8]),
        ("lagged_sipp_max", 120, "end", [4, 8, 2]),
        ("asa", None, "end", [4, 8, 2]),
        ("asa", 900, "end", [8 / 3, 20 / 3, 4]),
    ],
)
def test_each_method_hands_its_load_to_erlang_c(method, period, sample, loads):
    result = solve(STEPS, method, period=period, sample=sample)
    for name in ["utilization", "in_system"] + ["service_level", "mean_wait"] * (sample == "mean"):
        assert_allclose(result[name], [erlang_c(name, load) for load in loads], rtol=1e-10)


def test_a_planning_period_may_end_inside_an_interval():
    second = solve(STEPS, "sipp", period=900).in_system[1]
    assert second == approx((erlang_c("in_system", 16 / 3) + erlang_c("in_system", 4)) / 2)


def test_asa_averages_its_moving_window_over_the_step():
    def queue(time):
        return erlang_c("queue_length", 4 + 4 * min(time / 120, 1))

    expected = quad(queue, 0, 600, points=[120])[0] / 600
    assert solve(STEPS, "asa").queue_length[1] == approx(expected, rel=2e-3)


def test_mol_follows_the_infinite_server_load():
    first_end = 4 * (1 - math.exp(-5))

    def queue(time):
        return erlang_c("queue_length", 8 + (first_end - 8) * math.exp(-time / 120))

    assert solve(STEPS, "mol", sample="end").queue_length[1] == approx(queue(600), rel=1e-10)
    assert solve(STEPS, "mol").queue_length[1] == approx(quad(queue, 0, 600)[0] / 600, rel=1e-5)


def test_ear_moves_work_into_the_next_period():
    moved = (erlang_c("mean_wait", 14 / 3) + 60) / 600
    loads = [4 * (1 - moved), 8 - 4 * moved, 2 + 6 * moved]
    assert_allclose(solve(STEPS, "ear").utilization * 10, loads, rtol=1e-10)


def test_lagged_sipp_is_unstable_at_two_in_configuration_one():
    day = reference_day(servers=CONFIGURATION_I)
    lagged = solve(day, "lagged_sipp", period="20min", step="20min")
    assert lagged.sel(time="14h").to_dataarray().isnull().all()
    assert lagged.sel(time=["13h40min", "14h20min"]).to_dataarray().notnull().all()
    assert_allclose(solve(day, "sipp").utilization, 0.95)


def test_full_load_is_unstable_unless_customers_abandon():
    fields = {"interval": 900, "arrivals": [35, 70], "servers": 7, "service_time": 180}
    assert solve(Scenario(**fields), "sipp").to_dataarray().isnull().all()
    assert solve(Scenario(**fields, patience=60), "sipp").to_dataarray().notnull().all()


@given(scenarios(when_closed="wait"))
def test_fluid_against_an_ode_solver(scenario):
    leaving = 1 / (scenario.patience or math.inf)
    amount, ends, means = float(scenario.initial_in_system), [], []
    for count, servers, service in zip(
        scenario.arrivals.values, scenario.servers.values, scenario.service_time.values, strict=True
    ):

        def slope(_, y, rate=count / scenario.interval, servers=servers, service=service):
            return rate - min(y[0], servers) / service - max(y[0] - servers, 0) * leaving, y[0]

        path = solve_ivp(slope, (0, scenario.interval), [amount, 0], rtol=1e-10, atol=1e-10)
        amount = path.y[0, -1]
        ends.append(amount)
        means.append(path.y[1, -1] / scenario.interval)
    assert_allclose(solve(scenario, "fluid", sample="end").in_system, ends, 1e-6, 1e-6)
    assert_allclose(solve(scenario, "fluid").in_system, means, 1e-6, 1e-6)


def test_fluid_waits_grow_with_the_overload():
    """Half again too much: the wait grows by half a second a second, and passes 20 s at 40 s."""
    scenario = Scenario(
        interval=600, arrivals=[75], servers=10, service_time=120, initial_in_system=10
    )
    result = solve(scenario, "fluid")
    assert result.mean_wait.item() == approx(150)
    assert result.service_level.item() == approx(40 / 600)


@given(scenarios(when_closed="wait"))
def test_traffic_intensity_against_every_stretch(scenario):
    arrivals = scenario.arrivals.values
    capacity = (scenario.servers * scenario.interval / scenario.service_time).values
    with np.errstate(divide="ignore"):
        expected = [
            max(
                arrivals[begin:end].sum() and arrivals[begin:end].sum() / capacity[begin:end].sum()
                for begin in range(end)
            )
            for end in range(1, len(arrivals) + 1)
        ]
    assert_allclose(traffic_intensity(scenario).rho_star, expected)


def test_an_overload_outlasts_its_interval():
    scenario = Scenario(interval=60, arrivals=[5, 10, 14, 8, 2], servers=10, service_time=60)
    intensity = traffic_intensity(scenario)
    assert_allclose(intensity.rho, [0.5, 1, 1.4, 0.8, 0.2])
    assert intensity.regime.values.tolist() == [
        *("underloaded", "critical", "overloaded", "overloaded", "underloaded")
    ]
