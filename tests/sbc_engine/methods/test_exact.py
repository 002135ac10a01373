from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from pytest import approx

from sbc_engine import Scenario, ScenarioError, solve
from sbc_engine.internal import STANDARD_MEASURES
from sbc_engine.methods import exact
from tests.sbc_engine import plain
from tests.sbc_engine.strategies import scenarios
from tests.scenarios import reference_day, transient_cases


@pytest.mark.parametrize("case", transient_cases(), ids=lambda case: case["name"])
@pytest.mark.parametrize("sample", ["mean", "end"])
def test_reference_cases(case, sample):
    result = solve(Scenario(**case["scenario"]), "exact", sample=sample)
    for name, values in case[sample].items():
        expected = np.array(values, float)
        assert result[name].values == approx(expected, rel=1e-6, abs=1e-6, nan_ok=True), name


def test_against_matrix_exponentials():
    fields = {"interval": 600, "arrivals": [30, 70, 5], "servers": [9, 12, 14], "service_time": 200}
    expected = plain.dense_states(**fields, initial=25) @ np.arange(200)
    result = solve(Scenario(**fields, initial_in_system=25), "exact", sample="end")
    assert_allclose(result.in_system, expected, rtol=1e-9)


@pytest.mark.parametrize("patience", [None, 100])
def test_settles_at_the_stationary_model(patience):
    scenario = Scenario(
        interval="20h", arrivals=[4000] * 2, servers=14, service_time=180, patience=patience
    )
    settled = solve(scenario, "exact").isel(time=-1)
    if patience:
        expected = plain.erlang_a_measures(10, 14, 180, patience)
    else:
        expected = plain.erlang_c_measures(10, 14, 180)
    for name, value in expected.items():
        assert settled[name] == approx(float(value), rel=1e-8), name


@given(scenarios(service_time=200, patience=200, end_of_shift="preemptive"))
def test_patience_equal_to_service_gives_the_infinite_server_queue(scenario):
    mean, expected = scenario.initial_in_system, []
    for count in scenario.arrivals.values:
        load = count / scenario.interval * 200
        mean = load + (mean - load) * np.exp(-scenario.interval / 200)
        expected.append(mean)
    assert_allclose(solve(scenario, "exact", sample="end").in_system, expected, 1e-8, 1e-9)


@given(scenarios())
def test_halving_the_intervals_changes_nothing(scenario):
    halves = replace(
        scenario,
        interval=scenario.interval / 2,
        arrivals=np.repeat(scenario.arrivals.values / 2, 2),
        servers=np.repeat(scenario.servers.values, 2),
        service_time=np.repeat(scenario.service_time.values, 2),
    )
    whole = solve(scenario, "exact")
    for fine in (solve(halves, "exact"), solve(scenario, "exact", step=scenario.interval / 2)):
        for name, values in fine.coarsen(time=2).mean().items():
            assert_allclose(values, whole[name], rtol=1e-6, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("end_of_shift", ["preemptive", "exhaustive"])
def test_shortcuts_in_a_long_overload_agree_with_stepping(end_of_shift):
    """Any patience turns the convolutions off, and this one is too long to matter."""
    scenario = Scenario(
        interval=900,
        arrivals=[900, 600, 0, 300, 40, 0.5, 10, 10, 10, 10],
        servers=[20, 30, 12, 0, 25, 60, 200, 20, 90, 30],
        service_time=[180, 200, 240, 180, 160, 180, 180, 150, 180, 180],
        initial_in_system=400,
        answer_within=1300,
        end_of_shift=end_of_shift,
    )
    quick, stepped = solve(scenario, "exact"), solve(replace(scenario, patience=1e15), "exact")
    assert quick.mean_wait.max() > 4 * 900
    for name in STANDARD_MEASURES:
        assert_allclose(quick[name], stepped[name], rtol=1e-7, atol=1e-8, err_msg=name)


def test_waits_add_up_to_the_area_under_the_queue():
    """Little's law, where nobody is interrupted and the queue is gone at the end."""
    scenario = Scenario(
        interval="1h", arrivals=[1500] * 6 + [0] * 6, servers=[50, 40, 55, 45] * 3,
        service_time=180, end_of_shift="exhaustive",
    )  # fmt: skip
    result = solve(scenario, "exact")
    waited = (result.mean_wait[:6] * 1500).sum()
    assert waited.item() == approx(result.queue_length.sum().item() * 3600, rel=1e-8)


def test_a_quiet_interval_before_a_fast_crew():
    scenario = Scenario(
        interval="1h", arrivals=[10, 0], servers=[0, 60], service_time=150, answer_within="1h",
        initial_in_system=400,
    )  # fmt: skip
    finely = solve(scenario, "exact", step=30).service_level.mean().item()
    assert solve(scenario, "exact").service_level[0] == approx(finely, abs=1e-6)


def test_five_thousand_servers():
    scenario = Scenario(
        interval=900, arrivals=[18_000] * 2, servers=5000, service_time=240, initial_in_system=4800
    )
    result = solve(scenario, "exact").isel(time=-1)
    expected = plain.erlang_c_measures(4800, 5000, 240)
    assert result.in_system == approx(float(expected["in_system"]), rel=1e-5)
    assert result.delay_probability == approx(float(expected["delay_probability"]), rel=0.01)


def test_a_day_of_half_again_too_much():
    scenario = Scenario(interval=900, arrivals=[562.5] * 96, servers=100, service_time=240)
    result = solve(scenario, "exact", sample="end")
    assert_allclose(np.diff(result.queue_length[4:]), 187.5, rtol=1e-7)
    assert result.mean_wait[-1] == approx(
        (result.queue_length.values[-2:].mean() + 1) * 2.4, rel=1e-8
    )


def test_a_rare_arrival_is_as_exact_as_a_common_one():
    scenario = Scenario(
        interval=100, arrivals=[1e-12], servers=1, service_time=100, initial_in_system=1
    )
    assert solve(scenario, "exact").mean_wait.item() == approx(100 * (1 - np.exp(-1)), rel=1e-9)


def test_each_measure_alone_equals_it_among_all():
    everything = solve(reference_day(patience="5min"), "exact")
    for name in STANDARD_MEASURES:
        alone = solve(reference_day(patience="5min"), "exact", measures=[name])
        assert_allclose(alone[name], everything[name], rtol=1e-8)


def test_too_much_dropped_mass_is_an_error(monkeypatch):
    day_of = exact.day_of
    monkeypatch.setattr(exact, "day_of", lambda batch, row, negligible: day_of(batch, row, 1e-8))
    with pytest.raises(ScenarioError, match="lost a probability mass"):
        solve(reference_day(), "exact")


@pytest.mark.parametrize(
    "changes",
    [{"initial_in_system": 5_000_000}, {"arrivals": [9e6] * 15, "servers": 1_000_000}],
)
def test_refuses_what_is_too_large_and_names_sbc(changes):
    with pytest.raises(ScenarioError, match=r'its limit is .* "sbc"'):
        solve(reference_day(**changes), "exact")
