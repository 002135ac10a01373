import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.study import sample, sweep
from sbc_engine import erlang_c
from tests.pipeline.studies import BY_DAY, DAYS, MORNING, study_of


@given(st.integers(0, 300), st.integers(1, 25), st.integers(0, 60), st.sampled_from([1, 2, 3]))
def test_a_range_holds_the_decimals_that_a_person_would_type(first, step, steps, digits):
    typed = [float(f"{first + index * step}e-{digits}") for index in range(steps + 1)]
    span = {"from": typed[0], "to": typed[-1], "step": float(f"{step}e-{digits}")}
    resolved = sweep.resolve({"arrival_scale": span})["arrival_scale"]
    assert sweep.labels("arrival_scale", resolved).tolist() == typed


@pytest.mark.parametrize(
    ("key", "given", "expected"),
    [
        ("patience", {"from": "1min", "to": "2min", "step": "30s"}, [60, 90, 120]),
        ("patience", ["2min", math.inf], [120, math.inf]),
        ("extra_servers", {"from": 2, "to": -2, "step": -2}, [2, 0, -2]),
        ("shrinkage", 0.3, [0.3]),
    ],
)
def test_labels(key, given, expected):
    assert sweep.labels(key, sweep.resolve({key: given})[key]).tolist() == expected


@given(st.integers(0, 500), st.integers(0, 300), st.integers(-20, 20), st.integers(0, 99))
def test_servers_follow_the_formula_in_exact_arithmetic(base, scale, extra, shrinkage):
    exact = (base * Fraction(scale, 100) + extra) * (1 - Fraction(shrinkage, 100))
    expected = max(math.floor(exact + Fraction(1, 2)), 0) if base else 0
    swept = {"server_scale": scale / 100, "extra_servers": extra, "shrinkage": shrinkage / 100}
    assert sweep.apply({"servers": base}, swept)["servers"] == expected


def test_a_half_that_binary_puts_just_below_rounds_up():
    assert 45 * 0.7 < 31.5
    assert sweep.apply({"servers": 45}, {"server_scale": 0.7})["servers"] == 32


def test_scales_apply_to_replaced_fields_whatever_the_order(tmp_path):
    text = """[sweep]
        extra_servers = [2]
        service_time_scale = [1.5]
        service_time = ["2min"]
        plan = { lean = [1, 2, 3, 0, 0] }"""
    scenario = study_of(tmp_path, MORNING + text).scenario(
        extra_servers=2, service_time_scale=1.5, service_time=120, plan="lean"
    )
    assert (scenario.service_time, scenario.servers.values.tolist()) == (180, [3, 4, 5, 0, 0])


def test_draws_are_gamma_factors_of_mean_one_on_the_whole_day(tmp_path):
    study = study_of(tmp_path, MORNING + "[sweep]\ndraw = { count = 20000, cv = 0.2, seed = 3 }")
    arrivals = study.scenario().arrivals.transpose("draw", "time").values
    factors = arrivals[:, 0] / 20
    np.testing.assert_allclose(arrivals, np.outer(factors, [20, 45, 52, 0, 18]))
    assert factors.mean() == pytest.approx(1, abs=0.005)
    assert factors.std() == pytest.approx(0.2, abs=0.005)
    assert ((factors - 1) ** 3).mean() / 0.2**3 == pytest.approx(2 * 0.2, abs=0.1)  # Skewness


def test_a_staffing_rule_sees_the_base_forecast(tmp_path):
    text = BY_DAY + "[scenario]\nservers = { erlang_c = 0.8 }\n[sweep]\narrival_scale = [1, 2]"
    doubled = study_of(tmp_path, text, DAYS).scenario(arrival_scale=2)
    servers, service = doubled.servers.values, doubled.service_time.values
    load = doubled.arrivals.values / 2 * service / 1800

    def level(count):
        return 1 - np.asarray(erlang_c(load, count)) * np.exp(-(count - load) * 20 / service)

    assert (level(servers) >= 0.8).all()
    assert not (level(servers - 1) >= 0.8).any()


@given(st.integers(1, 3000), st.data(), st.integers(0, 2**63 - 1))
def test_a_sample_has_exactly_the_size_asked_for(count, data, seed):
    wanted = data.draw(st.integers(1, count))
    found = np.flatnonzero(sample.contains(np.arange(count), count, wanted, seed))
    assert len(found) == wanted
    assert found.tolist() == sample.members(count, wanted, seed).tolist()


def test_a_sample_favours_no_label():
    # Each run of 100 spans a last dimension of that size, where a fixed stride would alias.
    counts = np.bincount(sample.members(1_000_000, 10_000, 0) % 100, minlength=100)
    assert ((counts - 100) ** 2 / 100).sum() < 150  # Chi-squared, 99 degrees of freedom
    assert (sample.members(10**6, 1000, 0) != sample.members(10**6, 1000, 1)).mean() > 0.99
