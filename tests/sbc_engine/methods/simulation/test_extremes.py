"""Inputs at the edges, each with an answer that needs no other solver."""

import numpy as np
import pytest
from scipy import stats

from sbc_engine import ScenarioError
from tests.sbc_engine.methods.simulation.agreement import KERNELS, assert_agrees, simulated

every_kernel = pytest.mark.parametrize("kernel", KERNELS)


@every_kernel
@pytest.mark.parametrize("servers", [0, 10_000])
def test_a_tenth_of_an_arrival_and_then_sixty(kernel, servers):
    fields = {"interval": "1h", "arrivals": [0.1, 60], "servers": servers, "service_time": 1e12}
    assert_agrees(simulated(fields, kernel, sample="end"), "in_system", [0.1, 60.1])


@every_kernel
def test_arrivals_wait_for_the_first_shift_however_rare(kernel):
    fields = {"interval": 600, "arrivals": [1e-8, 1e-8], "servers": [0, 3], "service_time": 60}
    result = simulated(fields | {"answer_within": 60}, kernel)
    assert_agrees(result, "mean_wait", [300, 0])
    assert_agrees(result, "service_level", [0.1, 1])


@every_kernel
def test_those_still_waiting_at_the_end_count(kernel):
    # One who comes at t has 50 + 0.05 t ahead, of whom t / 60 have left.
    fields = {"interval": 600, "arrivals": [30], "servers": 1, "service_time": 60}
    result = simulated(fields | {"initial_in_system": 50}, kernel)
    assert_agrees(result, "mean_wait", (50 + 15) * 60 - 300)


@pytest.mark.parametrize(
    ("kernel", "replications"), [("ticks", 256), ("jumps", 128), ("customers", 20), ("events", 20)]
)
def test_ten_thousand_servers_fill_up_like_infinitely_many(kernel, replications):
    fields = {"interval": 120, "arrivals": [9000] * 8, "servers": 10_000, "service_time": 120}
    result = simulated(fields, kernel, replications, sample="end")
    busy = 9000 * (1 - np.exp(-np.arange(1, 9)))
    assert_agrees(result, "utilization", busy / 10_000)
    assert_agrees(result, "service_level", 1)


@pytest.mark.parametrize("kernel", ["ticks", "jumps"])
@pytest.mark.parametrize("backlog", [1_000_000, 50_000_000])
def test_a_huge_backlog(kernel, backlog):
    fields = {"interval": 3600, "arrivals": [900] * 3, "servers": 10, "service_time": 60}
    result = simulated(fields | {"initial_in_system": backlog}, kernel, 1000)
    queue = backlog - 10 + 300 * np.array([0.5, 1.5, 2.5])
    assert_agrees(result, "queue_length", queue)
    assert_agrees(result, "mean_wait", (queue + 1) * 6)
    assert_agrees(result, "utilization", 1)


def test_the_standard_error_of_a_huge_backlog_does_not_cancel():
    fields = {"interval": 60, "arrivals": [4], "servers": 0, "service_time": 60}
    result = simulated(fields | {"initial_in_system": 10**9}, replications=10_000, sample="end")
    assert result.in_system_se.item() == pytest.approx(2 / 100, rel=0.05)


def test_a_month_of_overload():
    count = 31 * 96
    fields = {"interval": 900, "arrivals": [75] * count, "servers": 10, "service_time": 180}
    result = simulated(fields | {"initial_in_system": 200}, replications=128)
    queue = 190 + 25 * (np.arange(count) + 0.5)
    assert_agrees(result, "queue_length", queue)
    assert_agrees(result, "mean_wait", (queue + 1) * 18)


@pytest.mark.parametrize("kernel", ["jumps", "customers", "events"])
def test_patience_equal_to_the_service_time_is_the_infinite_server_queue(kernel):
    fields = {"interval": 100, "arrivals": [20] * 5, "servers": [9, 2, 0, 30, 1]}
    result = simulated(fields | {"service_time": 100, "patience": 100}, kernel, sample="end")
    assert_agrees(result, "in_system", 20 * (1 - np.exp(-np.arange(1, 6))))


@pytest.mark.parametrize("kernel", ["jumps", "customers", "events"])
def test_no_patience_at_all_is_the_loss_system(kernel):
    fields = {"interval": 3000, "arrivals": [500, 500], "servers": 10, "service_time": 60}
    settled = simulated(fields | {"patience": 1e-6}, kernel, 2000).isel(time=1)
    assert_agrees(settled, "abandonment", stats.poisson.pmf(10, 10) / stats.poisson.cdf(10, 10))


@every_kernel
def test_nobody_ever_works(kernel):
    fields = {"interval": 600, "arrivals": [5, 5], "servers": 0, "service_time": 60}
    result = simulated(fields | {"patience": None}, kernel)
    assert (result.mean_wait == np.inf).all()
    assert_agrees(result, "service_level", 0)
    assert_agrees(result, "abandonment", 0)
    assert_agrees(result, "queue_length", [2.5, 7.5])

    result = simulated(fields | {"patience": 400}, kernel)
    assert_agrees(result, "mean_wait", 400)
    assert_agrees(result, "abandonment", 1)


def test_more_customers_than_a_lane_can_count_are_refused():
    fields = {"interval": 600, "arrivals": [1e9] * 3, "servers": 1, "service_time": 60}
    with pytest.raises(ScenarioError, match=r'3,000,000,000 customers.*"sbc"'):
        simulated(fields)
