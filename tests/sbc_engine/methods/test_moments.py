"""The two methods that follow a mean and a variance: `infinite_server` and `closure`."""

import math
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad_vec, solve_ivp
from scipy.special import gammainc

from sbc_engine import Scenario, ScenarioError, solve
from tests.sbc_engine import plain

RUSH = Scenario(interval=900, arrivals=[20, 55, 48, 8], servers=[6, 10, 11, 5], service_time=180)
NAMES = ["utilization", "queue_length", "in_system", "delay_probability"]
NAMES += ["service_level", "mean_wait"]


def read(chances, servers):
    """The figures of patient customers, from the chance of each number present."""
    present = np.arange(len(chances))
    ahead, full = (present - servers).clip(min=0), present >= servers
    in_time = np.where(full, gammainc(ahead + 1, servers * 20 / 180), 1)
    wait = full * (ahead + 1) * 180 / servers
    return np.array([(present - ahead) / servers, ahead, present, full, in_time, wait]) @ chances


@pytest.mark.parametrize("size", [1, 40])
def test_infinite_server_reads_the_poisson_distribution(size):
    day = replace(RUSH, arrivals=RUSH.arrivals * size, servers=RUSH.servers * size)
    start, means, ends = 0.0, [], []
    for load, servers in zip(day.arrivals.values / 5, day.servers.values, strict=True):

        def figures(time, start=start, load=load, servers=servers):
            mean = load + (start - load) * math.exp(-time / 180)
            return read(stats.poisson.pmf(np.arange(20 * size + 50), mean), servers)

        means.append(quad_vec(figures, 0, 900, epsrel=1e-9)[0] / 900)
        ends.append(figures(900))
        start = ends[-1][2]
    result, at_end = (solve(day, "infinite_server", sample=how) for how in ("mean", "end"))
    assert_allclose(result[NAMES].to_dataarray().T, means, rtol=1e-5, atol=1e-7)
    assert_allclose(at_end[NAMES[:4]].to_dataarray().T, np.array(ends)[:, :4], 1e-9, 1e-11)


@pytest.mark.parametrize("method", ["infinite_server", "closure"])
@pytest.mark.parametrize("start", [0, 30, "steady"])
def test_with_servers_to_spare_the_mean_is_exact(method, start):
    day = replace(RUSH, servers=[90, 90, 0, 200], initial_in_system=start)
    day = replace(day, arrivals=[20, 55, 9, 8])
    assert_allclose(solve(day, method).in_system, solve(day, "exact").in_system, rtol=1e-4)


@pytest.mark.parametrize("method", ["infinite_server", "closure"])
def test_a_known_number_at_the_start_has_less_spread_than_poisson(method):
    """Of 400, a binomial number are left after 18 s: 362 ± 6, where Poisson's spread is 19."""
    day = Scenario(interval=18, arrivals=[0], servers=370, service_time=180, initial_in_system=400)
    day = replace(day, patience=180) if method == "closure" else day
    expected = stats.binom.sf(369, 400, math.exp(-0.1))
    assert_allclose(solve(day, method, sample="end").delay_probability, expected, atol=0.01)


def test_closure_against_rothkopf_and_orens_equations():
    present = np.arange(900)

    def slope(_, y, rate, servers):
        mean, variance = y[:2]
        if variance > mean * (1 + 1e-7):
            chances = stats.nbinom.pmf(present, mean**2 / (variance - mean), mean / variance)
        else:
            chances = stats.poisson.pmf(present, mean)
        idle = (servers - present).clip(min=0) * chances
        return [
            rate - (servers - idle.sum()) / 180,
            rate + (servers - idle @ (2 * mean + 1 - 2 * present)) / 180,
            *read(chances, servers) / 900,
        ]

    moments, ends, means = [0, 0], [], []
    for count, servers in zip(RUSH.arrivals.values, RUSH.servers.values, strict=True):
        how = {"args": (count / 900, servers), "rtol": 1e-7, "atol": 1e-9}
        end = solve_ivp(slope, (0, 900), [*moments, *[0] * 6], **how).y[:, -1]
        moments = end[:2]
        ends.append(end[0])
        means.append(end[2:])
    assert_allclose(solve(RUSH, "closure")[NAMES].to_dataarray().T, means, rtol=3e-4)
    assert_allclose(solve(RUSH, "closure", sample="end").in_system, ends, rtol=3e-4)


@pytest.mark.parametrize("start", [0, "steady"])
def test_closure_settles_at_the_single_servers_geometric_queue(start):
    day = Scenario(
        interval="100h", arrivals=[1600] * 2, servers=1, service_time=180, initial_in_system=start
    )
    settled = solve(day, "closure").isel(time=0 if start else -1)
    for name, value in plain.erlang_c_measures(0.8, 1, 180).items():
        assert_allclose(settled[name], float(value), rtol=1e-4, err_msg=name)


def test_closure_is_exact_where_patience_equals_the_service_time():
    """Everybody then leaves at one rate, and the number present is Poisson."""
    day = replace(RUSH, servers=9, patience=180)
    xr.testing.assert_allclose(solve(day, "closure"), solve(day, "exact"), rtol=3e-4)


@pytest.mark.parametrize("rule", ["ignored", "ignored_if_early", "met_if_early"])
def test_closure_follows_the_rule_for_abandons(rule):
    day = Scenario(
        interval="10h", arrivals=[2200] * 2, servers=10, service_time=180, patience=180,
        abandons=rule,
    )  # fmt: skip
    closure, erlang = (solve(day, method).service_level[-1] for method in ("closure", "sipp"))
    assert_allclose(closure, erlang, rtol=1e-4)


@pytest.mark.parametrize("method", ["infinite_server", "closure"])
@pytest.mark.parametrize(
    "fields", [{"service_cv": 2}, {"waiting_room": 3}, {"redial": 0.5, "redial_after": 60}]
)
def test_what_they_cannot_model_is_refused(method, fields):
    with pytest.raises(ScenarioError, match=f'^{next(iter(fields))}: "{method}"'):
        solve(replace(RUSH, **fields), method)


def test_infinite_server_has_nobody_give_up():
    with pytest.raises(ScenarioError, match=r'^patience: "infinite_server"'):
        solve(replace(RUSH, patience=60), "infinite_server")


def test_closure_refuses_what_would_take_it_hours():
    with pytest.raises(ScenarioError, match='"closure" would need'):
        solve(replace(RUSH, interval="1000h", patience=0.001), "closure")
