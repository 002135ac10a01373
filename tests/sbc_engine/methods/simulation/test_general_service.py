"""Service that isn't exponential: closed forms, and cases small enough to work out by hand."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

from tests.sbc_engine.methods.simulation.agreement import assert_agrees, simulated


@pytest.mark.parametrize(
    ("distribution", "cv"),
    [("gamma", 0), ("gamma", 0.5), ("gamma", 2), ("lognormal", 0), ("lognormal", 1)],
)
def test_one_server_settles_at_pollaczek_khinchine(distribution, cv):
    fields = {"interval": 100_000, "arrivals": [600, 600], "servers": 1, "service_time": 100}
    fields |= {"service_cv": cv, "service_distribution": distribution}
    settled = simulated(fields, replications=2000).isel(time=1)
    wait = 100 * 0.6 / (1 - 0.6) * (1 + cv**2) / 2
    assert settled.mean_wait_se < 0.02 * wait
    assert_agrees(settled, "mean_wait", wait)
    assert_agrees(settled, "queue_length", 0.006 * wait)
    assert_agrees(settled, "utilization", 0.6)
    assert_agrees(settled, "delay_probability", 0.6)


@pytest.mark.parametrize(
    ("distribution", "shape"),
    [
        ("gamma", stats.gamma(1 / 1.5**2, scale=100 * 1.5**2)),
        ("lognormal", stats.lognorm(np.log(3.25) ** 0.5, scale=100 / 3.25**0.5)),
    ],
)
def test_ample_servers_fill_up_as_the_distribution_says(distribution, shape):
    fields = {"interval": 50, "arrivals": [10] * 6, "servers": 1000, "service_time": 100}
    fields |= {"service_cv": 1.5, "service_distribution": distribution}
    expected = [0.2 * integrate.quad(shape.sf, 0, 50 * end)[0] for end in range(1, 7)]
    assert_agrees(simulated(fields, sample="end"), "in_system", expected)


@pytest.fixture(params=["customers", "events"])
def fixed(request):
    return partial(_fixed, request.param)


def _fixed(
    kernel, servers, service_time, initial, interval=60, sample="mean", replications=2, **fields
):
    """Fixed services for those present at the start, and nobody after them."""
    fields = {"arrivals": [0] * len(servers), "when_closed": "wait", "service_cv": 0} | fields
    fields |= {"servers": servers, "service_time": service_time, "initial_in_system": initial}
    return simulated(fields | {"interval": interval}, kernel, replications, sample=sample)


def test_an_interrupted_service_resumes_where_it_stopped(fixed):
    result = fixed([1, 0, 1, 1], 90, initial=1)
    assert_agrees(result, "in_system", [1, 1, 0.5, 0])
    assert_agrees(result, "queue_length", [0, 1, 0, 0])


def test_the_latest_arrival_is_interrupted_and_resumes_before_those_who_wait(fixed):
    # The first is served in 0-150, the second in 60-120 and 150-240, the third in 240-390.
    result = fixed([1, 2, 1, 1, 1, 1, 1], 150, initial=3)
    assert_agrees(result, "in_system", [3, 3, 2.5, 2, 1, 1, 0.5])


def test_a_server_who_goes_off_duty_finishes_the_customer_in_hand(fixed):
    result = fixed([1, 0, 1, 1], 90, initial=2, end_of_shift="exhaustive")
    assert_agrees(result, "in_system", [2, 1.5, 1, 0.5])
    assert_agrees(result, "queue_length", [1, 1, 0, 0])


def test_those_who_go_off_duty_are_chosen_at_random_busy_or_not(fixed):
    result = fixed([4, 1], 200, initial=1, end_of_shift="exhaustive", replications=20_000)
    assert_agrees(result, "utilization", [1 / 4, 1 / 4])
    assert_agrees(result, "in_system", [1, 1])


@pytest.mark.parametrize("end_of_shift", ["preemptive", "exhaustive"])
@pytest.mark.parametrize("services", [1, 3, 6, 7, 9, 10, 49])
def test_a_service_that_ends_exactly_at_a_shift_change_is_finished(fixed, end_of_shift, services):
    """It isn't interrupted, and the server who leaves doesn't begin another."""
    case = {"initial": services + 1, "interval": 20 * services, "end_of_shift": end_of_shift}
    result = fixed([1, 0, 1, 1], 20, **case)
    assert_agrees(result, "in_system", [(services + 3) / 2, 1, 1 / services, 0])
    assert_agrees(result.isel(time=1), "queue_length", 1)
    just_before = fixed([1, 0, 1, 1], 20, sample="end", **case)
    assert_agrees(just_before, "in_system", [2, 1, services == 1, 0])


def test_a_service_keeps_the_length_of_the_interval_in_which_it_starts(fixed):
    result = fixed([1, 1, 1], [90, 15, 600], initial=2)
    assert_agrees(result, "in_system", [2, (2 * 30 + 15) / 60, 0])


def test_a_rare_arrival_waits_through_the_closure_and_the_interrupted_service(fixed):
    # The server is next free at 150, so somebody who comes at t waits 150 - t.
    case = {"arrivals": [1e-9, 1e-9, 1e-9], "answer_within": 45, "replications": 20_000}
    result = fixed([1, 0, 1], 90, initial=1, **case)
    assert_agrees(result, "mean_wait", [120, 60, 7.5])
    assert_agrees(result, "service_level", [0, 0.25, 1])


def test_a_service_under_way_shares_in_the_slowing_of_its_place(fixed):
    # 60 s of its 90 are done at full speed, and the other 30 take 40.
    result = fixed([1, 1, 1], 90, initial=1, availability=[1, 0.75, 1])
    assert_agrees(result, "in_system", [1, 40 / 60, 0])
