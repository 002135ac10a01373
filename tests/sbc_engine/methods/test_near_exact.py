"""`near_exact` keeps its stated distance from `exact`, with which it shares no arithmetic."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.stats import poisson

import pipeline
from sbc_engine import Scenario, ScenarioError, solve
from sbc_engine.methods.near_exact import groups, weights
from sbc_engine.methods.near_exact.space import new_planes
from tests.sbc_engine import plain
from tests.sbc_engine.rough_days import errors_against_exact, rough_day
from tests.scenarios import reference_day

LIMITS = {"in_system": 1e-3, "service_level": 1e-3, "share": 1e-2, "wait": 2e-2}
GRID = Path(pipeline.__file__).parent / "examples" / "accuracy"


def assert_near_exact(scenario, **arguments):
    errors = errors_against_exact(scenario, **arguments)
    assert all(errors[name] <= limit for name, limit in LIMITS.items()), errors


@pytest.mark.parametrize("study", ["study", "patience"])
def test_the_accuracy_grid(study):
    assert_near_exact(pipeline.load_study(GRID / f"{study}.toml").scenario())


@pytest.mark.parametrize(("servers", "days"), [(1, 40), (3, 40), (10, 40), (100, 25), (1000, 4)])
def test_rough_days(servers, days):
    for seed in range(days):
        scenario, arguments = rough_day(seed, servers)
        assert_near_exact(scenario, **arguments)


@pytest.mark.parametrize(("seed", "servers"), [(1137, 20), (1274, 2), (1363, 6), (1008, 10_000)])
def test_days_that_each_need_a_safeguard(seed, servers):
    """A thin layer before a change, fast settling, a drained queue, thousands going off duty."""
    scenario, arguments = rough_day(seed, servers)
    assert_near_exact(scenario, **arguments)


@pytest.mark.parametrize("servers", [100, 400])
def test_the_errors_of_a_long_drain_do_not_add_up(servers):
    arrivals = np.array([160, 25, 25]) * servers
    day = Scenario(interval="1h", arrivals=arrivals, servers=servers, service_time=36)
    assert errors_against_exact(day, step=720, sample="end")["share"] < 0.004


@pytest.mark.parametrize("patience", [None, 20_000])
def test_a_few_customers_caught_by_a_long_closure(patience):
    scenario = Scenario(
        interval=1800,
        arrivals=[40, 90] + [0] * 24 + [50],
        servers=[12, 12] + [0] * 24 + [12],
        service_time=228,
        when_closed="wait",
        patience=patience,
    )
    assert_near_exact(scenario, step=180)


def test_a_day_of_overload_whose_waits_cross_many_changes():
    servers = np.ceil(200 * (1 - 0.8 * np.cos(np.arange(96) * np.pi / 48)))
    day = Scenario(interval=900, arrivals=1.5 * 3.75 * servers, servers=servers, service_time=240)
    assert_near_exact(day)


def test_a_month_in_one_piece_does_not_drift():
    day = reference_day()
    month = reference_day(arrivals=np.tile(day.arrivals, 75), servers=np.tile(day.servers, 75))
    assert_near_exact(month)


def test_ten_thousand_servers_fill_like_an_infinite_server_queue():
    """With patience as long as a service, the number present is Poisson whatever the staffing."""
    scenario = Scenario(
        interval=240, arrivals=[10_050] * 8, servers=10_000, service_time=240, patience=240
    )
    result, means = solve(scenario, "near_exact", sample="end"), 10_050 * -np.expm1(-np.r_[1:9])
    assert_allclose(result.in_system, means, rtol=1e-4)
    assert_allclose(result.delay_probability, poisson.sf(9999, means), atol=2e-3)


def test_ten_thousand_servers_under_half_as_much_again():
    scenario = Scenario(interval=900, arrivals=[56_250] * 8, servers=10_000, service_time=240)
    result = solve(scenario, "near_exact")
    assert_allclose(np.diff(result.queue_length[1:]), 18_750, rtol=1e-3)
    assert_allclose(result.mean_wait[1:], result.queue_length[1:] * 240 / 10_000, rtol=2e-3)


def test_settles_at_erlang_c_in_steps_of_a_hundred_thousand_events():
    scenario = Scenario(interval="100h", arrivals=[43_200] * 3, servers=32, service_time=240)
    settled = solve(scenario, "near_exact").isel(time=-1)
    for name, value in plain.erlang_c_measures(28.8, 32, 240).items():
        assert settled[name] == approx(float(value), rel=1e-3), name


@pytest.mark.parametrize("end_of_shift", ["preemptive", "exhaustive"])
def test_neither_company_nor_memory_nor_the_measures_asked_for_change_a_bit(
    end_of_shift, monkeypatch
):
    random = np.random.default_rng(3)
    size = random.choice([1, 4, 30, 600], (37, 1))
    servers = np.rint(size * random.uniform(0, 2, (37, 6)))
    fields = {
        "arrivals": 4 * (servers + 0.5) * random.choice([0, 0.5, 0.9, 1.4], (37, 6)),
        "servers": servers,
        "service_time": random.uniform(100, 400, (37, 6)),
    }
    fields = {name: xr.DataArray(v, dims=("case", "time")) for name, v in fields.items()}
    for name, values in {
        "patience": [np.inf, 30, 5000],
        "answer_within": [0, 20, 700, 3000],
        "initial_in_system": [0, 5, 2000],
    }.items():
        fields[name] = xr.DataArray(random.choice(values, 37), dims="case")
    common = {"interval": 900, "end_of_shift": end_of_shift}
    together = solve(Scenario(**common, **fields), "near_exact", step=450)
    assert together.in_system.notnull().all()

    def small_and_dirty(rows):
        planes = new_planes(rows if rows > 4000 else 0)
        planes[:] = np.nan
        return planes

    monkeypatch.setattr(groups, "new_planes", small_and_dirty)
    for case in range(37):
        alone = Scenario(**common, **{name: value[case] for name, value in fields.items()})
        wanted = [None, ["in_system"], ["service_level"], ["mean_wait"]][case % 4]
        for name, values in solve(alone, "near_exact", step=450, measures=wanted).items():
            assert_array_equal(values, together[name][case], err_msg=f"{name} of {case}")


@pytest.mark.parametrize(
    "changes",
    [
        {"arrivals": [1e-30] * 15},
        {"patience": 1e-12},
        {"patience": 1e30},
        {"service_time": 1e-3},
        {"service_time": 1e9, "patience": 600},
        {"answer_within": 366 * 86400},
        {"servers": 1_000_000},
        {"initial_in_system": 20_000},
    ],
)
def test_extreme_values(changes):
    result = solve(reference_day(**changes), "near_exact")
    assert (result >= 0).to_dataarray().all()
    if not {"patience": 1e-12, "service_time": 1e-3}.items() & changes.items():  # Past `exact`.
        assert_near_exact(reference_day(**changes))


def test_the_scheme_keeps_mass_mean_and_variance_and_follows_any_decay():
    stages = np.arange(1, weights.STAGES + 1)
    for power, rising in enumerate([1, stages, stages * (stages + 1)]):
        assert (weights.AT_END * rising).sum() * weights.GAMMA**power == approx(1)
    z = -np.geomspace(1e-3, 1e6, 500)
    ours = (1 - weights.GAMMA * z[:, None]) ** -stages @ weights.AT_END
    assert abs(ours - np.exp(z)).max() < 3e-4


def test_refuses_a_queue_that_it_cannot_count():
    with pytest.raises(ScenarioError, match=r'limit is 8,000,000\. Use .* "sbc" for'):
        solve(reference_day(initial_in_system=10**8), "near_exact")


def test_auto_says_which_method_it_took():
    day = reference_day(patience=200)
    xr.testing.assert_identical(solve(day, "auto"), solve(day, "near_exact"))
    varied = replace(day, service_cv=0.5)
    xr.testing.assert_identical(
        solve(varied, "AUTO", replications=20), solve(varied, "simulation", replications=20)
    )
