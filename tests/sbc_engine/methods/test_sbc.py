from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

from sbc_engine import Scenario, deviation, solve
from tests.sbc_engine import plain
from tests.sbc_engine.strategies import scenarios
from tests.scenarios import reference_day

VARIANTS = ["sbc", "sbc_a1", "sbc_a2"]
STATE = ["utilization", "queue_length", "in_system", "delay_probability"]


def assert_matches_plain(variant, period=None, initial=0, **fields):
    pieces = plain.sbc_pieces(**fields, initial=initial, period=period, variant=variant)
    scenario = Scenario(**fields, initial_in_system=initial)
    mean, end = (solve(scenario, variant, period=period, sample=s) for s in ("mean", "end"))
    arriving = np.array(fields["arrivals"]) > 0
    for name in mean:
        averages = np.array([np.mean([piece[name] for piece in row]) for row in pieces])
        if name in STATE:
            ends = [row[-1][name] for row in pieces]
        else:
            ends = averages = np.where(arriving, averages, np.nan)
        assert_allclose(mean[name], averages, rtol=1e-9, atol=1e-25, err_msg=name)
        assert_allclose(end[name], ends, rtol=1e-9, atol=1e-25, err_msg=name)


@pytest.mark.parametrize("servers", [1, 7, 100, 10_000])
@pytest.mark.parametrize("initial", [0, 1_000_000])
def test_against_sixty_digits_at_every_size_and_load(servers, initial):
    intensities = [0, 1e-7, 0.5, 0.97, 1.4, 0.1]
    assert_matches_plain(
        "sbc",
        interval=240,
        arrivals=[servers * intensity for intensity in intensities],
        servers=[servers] * 6,
        service_time=[240] * 6,
        initial=initial,
    )


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("period", [None, 130, 2000])
def test_periods_that_do_not_divide_the_interval(variant, period):
    assert_matches_plain(
        variant,
        interval=900,
        arrivals=[20, 45, 52, 0, 18],
        servers=[6, 10, 9, 4, 5],
        service_time=[180, 200, 170, 1300, 95],
        period=period,
        initial=4,
    )


@pytest.mark.parametrize("initial", [0, 500])
@pytest.mark.parametrize("period", [60, 240, 1200])
def test_settles_at_erlang_c_whatever_the_period_and_backlog(period, initial):
    scenario = Scenario(
        interval="100h", arrivals=[43_200] * 3, servers=32, service_time=240,
        initial_in_system=initial,
    )  # fmt: skip
    settled = solve(scenario, period=period).isel(time=-1)
    for name, value in plain.erlang_c_measures(28.8, 32, 240).items():
        assert settled[name] == approx(float(value), rel=1e-9), name


def test_approaches_the_limit_from_one_side():
    scenario = Scenario(interval=240, arrivals=[31.2] * 40, servers=32, service_time=240)
    rising = solve(scenario).utilization.values
    falling = solve(replace(scenario, initial_in_system=200)).utilization.values
    assert (np.diff(rising) > 0).all() and (rising < 0.975).all()
    assert (np.diff(falling) < 0).all() and (falling > 0.975).all()


@given(scenarios(patient=True, when_closed="wait"))
def test_customers_are_conserved(scenario):
    busy = solve(scenario, "sbc_a1").utilization.fillna(0) * scenario.servers
    served = (busy * scenario.interval / scenario.service_time).cumsum()
    backlog = solve(scenario, "sbc_a1", sample="end").queue_length
    came = scenario.initial_in_system + scenario.arrivals.cumsum()
    assert_allclose(served + backlog, came, rtol=1e-10, atol=1e-10)


@given(scenarios(), st.sampled_from(VARIANTS), st.sampled_from([2, 3, 7]), st.floats(0, 2))
def test_the_step_never_changes_the_model(scenario, variant, steps, cv):
    scenario = replace(scenario, service_cv=cv)
    step = scenario.interval / steps
    fine = solve(scenario, variant, step=step, measures=STATE).coarsen(time=steps).mean()
    fine_ends = solve(scenario, variant, step=step, sample="end").isel(
        time=slice(steps - 1, None, steps)
    )
    whole, ends = solve(scenario, variant), solve(scenario, variant, sample="end")
    for name in STATE:
        assert_allclose(fine[name], whole[name], rtol=1e-9, atol=1e-12)
        assert_allclose(fine_ends[name], ends[name], rtol=1e-9, atol=1e-12)


def test_arrivals_wait_for_the_first_shift():
    scenario = Scenario(interval=900, arrivals=[2, 0], servers=[0, 5], service_time=180)
    closed = solve(scenario).isel(time=0)
    assert np.isnan(closed.utilization) and closed.delay_probability == 1
    assert closed.queue_length == approx(1) and closed.in_system == approx(1)
    assert closed.mean_wait == approx(450) and closed.service_level == approx(20 / 900)
    assert solve(scenario, sample="end").queue_length[0] == approx(2)


def test_a_long_closure_keeps_its_exact_queue_from_interval_to_interval():
    scenario = Scenario(interval=600, arrivals=[12] * 3, servers=0, service_time=180, patience=900)
    expected = 18 * (1 - np.exp(-np.array([600, 1200, 1800]) / 900))
    assert_allclose(solve(scenario, sample="end").queue_length, expected, rtol=1e-12)


@pytest.mark.parametrize("patience", [0.5, 30, 240, 2000])
@pytest.mark.parametrize("load", [8, 20, 45])
def test_with_patience_settles_at_erlang_a(load, patience):
    scenario = Scenario(
        interval="24h", arrivals=[load * 360] * 2, servers=20, service_time=240, patience=patience
    )
    settled = solve(scenario).isel(time=-1)
    for name, value in plain.erlang_a_measures(load, 20, 240, patience).items():
        assert settled[name] == approx(float(value), rel=1e-8, abs=1e-13), name


@pytest.mark.parametrize("variant", VARIANTS)
def test_tends_to_the_papers_method_as_patience_grows(variant):
    patient = solve(reference_day(), variant)
    gaps = [
        abs(solve(reference_day(patience=patience), variant) - patient).to_dataarray().max()
        for patience in (1e4, 1e7, 1e10, 1e13)
    ]
    assert gaps == sorted(gaps, reverse=True) and gaps[-1] < 1e-5


def test_stays_steady_when_patience_is_far_shorter_than_the_period():
    scenario = Scenario(
        interval=240, arrivals=[40] * 12, servers=20, service_time=240, patience=0.1
    )
    utilization = solve(scenario).utilization.values
    assert (np.diff(utilization) >= -1e-12).all()
    assert_allclose(utilization, 2 * (1 - float(plain.erlang_b(40, 20))), rtol=1e-3)


def test_recovers_from_a_long_overload_when_customers_abandon():
    scenario = Scenario(
        interval="30min", arrivals=[1500] * 8 + [500] * 2, servers=100, service_time=180,
        patience=180,
    )  # fmt: skip
    error = deviation(solve(scenario), solve(scenario, "exact")).relative_deviation
    assert error.sel(measure="in_system") < 0.03


@pytest.mark.parametrize("cv", [0, 0.5, 2])
def test_general_service_settles_at_pollaczek_khinchine(cv):
    scenario = Scenario(
        interval="100h", arrivals=[2520] * 2, servers=1, service_time=100, service_cv=cv
    )
    assert solve(scenario).mean_wait[-1] == approx(0.7 * 100 / 0.3 * (1 + cv**2) / 2, rel=1e-9)


def test_variation_in_service_does_not_scale_an_overload():
    scenario = Scenario(interval="1h", arrivals=[1200] * 4, servers=40, service_time=180)
    for cv in (0, 2):
        queue = solve(replace(scenario, service_cv=cv), sample="end").queue_length[-1]
        assert queue == approx(1600, rel=0.08)


@pytest.mark.parametrize("cv", [0, 0.5])
@pytest.mark.parametrize(("arrivals", "settled"), [(0.5, 0.75), (0.8, 0.36)])
def test_variation_counts_less_while_the_queue_still_grows(cv, arrivals, settled):
    """One server's first period blocks a² / (1 + a) and idles 1 / (1 + a): 1 - a² has settled."""
    first = Scenario(interval=100, arrivals=[arrivals], servers=1, service_time=100)
    stretch = solve(replace(first, service_cv=cv)).mean_wait / solve(first).mean_wait
    assert stretch.item() == approx(((1 + cv**2) / 2) ** ((1 + settled) / 2), rel=1e-9)


@pytest.mark.parametrize(
    "day",
    [
        reference_day(),
        Scenario(interval="30min", arrivals=[450] * 12, servers=50, service_time=180),
    ],
)
def test_a_cv_of_two_is_better_corrected_than_ignored(day):
    varied = replace(day, service_cv=2)
    truth = solve(varied, "simulation", measures=["in_system"], replications=400)
    corrected, ignored = (deviation(solve(each), truth).deviation.item() for each in (varied, day))
    assert corrected < ignored
