import math

import mpmath
import numpy as np
import pytest
import xarray as xr
from pytest import approx

from sbc_engine import Scenario, ScenarioError, erlang_a, erlang_b, erlang_c, solve
from sbc_engine.staffing.rules import erlang_c_servers, occupancy_servers
from tests.sbc_engine import plain


def test_published_values():
    assert erlang_b(20, 10) == approx(0.5379631686320729, rel=1e-13)
    assert erlang_b(200, 190) == approx(0.08869684386923561, rel=1e-13)
    assert math.log(erlang_b(12_000, 10_000)) == approx(-1.78927734649, abs=1e-10)
    assert math.log(erlang_c(9000, 10_000)) == approx(-56.8266885378, abs=1e-9)
    assert erlang_c(143, 144) == approx(0.901283301371, rel=1e-11)
    assert erlang_c(10, 14) == approx(0.1741319335950498, rel=1e-13)
    assert erlang_a(10, 14, 5 / 3) == approx(0.14526, abs=5e-6)


@pytest.mark.parametrize("servers", [1, 2, 17, 300, 10_000])
@pytest.mark.parametrize("intensity", [1e-6, 0.3, 0.9, 0.999, 1.5, 1000])
def test_erlang_b_against_sixty_digits(servers, intensity):
    expected = float(plain.erlang_b(mpmath.mpf(servers * intensity), servers))
    assert erlang_b(servers * intensity, servers) == approx(expected, rel=1e-11, abs=1e-300)


def test_corners():
    assert erlang_b([0, 3, 0], [2, 0, 0]).tolist() == [0, 1, 1]
    assert erlang_c([0, 3, 5, 9], [2, 0, 5, 5]).tolist() == [0, 1, 1, 1]
    assert erlang_a([0, 3], [2, 0], 1).tolist() == [0, 1]


def test_arrays_broadcast_and_keep_labels():
    load = xr.DataArray([1.0, 2.0], coords={"load": ["low", "high"]})
    delay = erlang_c(load, xr.DataArray([3, 4, 5], dims="crew"))
    assert delay.sizes == {"load": 2, "crew": 3}
    assert delay.sel(load="high")[0] == approx(4 / 9)
    assert erlang_c(load.to_series(), 3)[1] == approx(4 / 9)


@pytest.mark.parametrize("arguments", [(-1, 3), (np.nan, 3), (1, 2.5), ("a", 1), ([1, 2], [1] * 3)])
def test_bad_arguments(arguments):
    with pytest.raises(ScenarioError, match=r"load|servers"):
        erlang_b(*arguments)


@pytest.mark.parametrize(
    ("load", "servers", "patience"),
    [
        *((0.4, 1, 50), (10, 14, 300), (30, 10, 1), (30, 10, 9000), (99, 100, 1e5)),
        *((9800, 10_000, 300), (10_000, 10_000, 600), (11_500, 10_000, 180), (2, 40, 100)),
    ],
)
def test_erlang_a_against_the_birth_death_chain(load, servers, patience):
    scenario = Scenario(
        interval=180, arrivals=[load], servers=servers, service_time=180, patience=patience
    )
    result = solve(scenario, "sipp")
    expected = plain.erlang_a_measures(load, servers, 180, patience)
    for name, value in expected.items():
        assert result[name].item() == approx(float(value), rel=1e-9, abs=1e-14), name
    assert erlang_a(load, servers, patience / 180) == approx(float(expected["delay_probability"]))


def test_erlang_a_lies_between_its_limits():
    assert erlang_a(10, 14, 1e-9) == approx(erlang_b(10, 14), rel=1e-6)
    assert erlang_a(10, 14, 1e9) == approx(erlang_c(10, 14), rel=1e-6)


def test_erlang_c_rule_staffs_the_fewest():
    lone_call = Scenario(interval="30min", arrivals=[1, 1, 0], service_time=[180, 420, 420])
    assert erlang_c_servers(lone_call, 0.8).values.tolist() == [1, 2, 0]
    busy = Scenario(interval="30min", arrivals=[100, 4321], service_time=180)
    for load, servers in zip([10, 432.1], erlang_c_servers(busy, 0.8).values, strict=True):
        enough, short = (plain.erlang_c_measures(load, int(c), 180) for c in (servers, servers - 1))
        assert enough["service_level"] >= 0.8 > short["service_level"]


def test_occupancy_rule_rounds_up_but_not_on_rounding_error():
    scenario = Scenario(interval=900, arrivals=[85, 86, 0], service_time=180)
    assert occupancy_servers(scenario, 0.85).values.tolist() == [20, 21, 0]


@pytest.mark.parametrize("rule", [erlang_c_servers, occupancy_servers])
def test_rules_refuse_a_percentage(rule):
    with pytest.raises(ScenarioError, match=r"80 is not .* such as 0\.8"):
        rule(Scenario(interval=900, arrivals=[85], service_time=180), 80)
