"""Availability and concurrency, which every method gets from one change of its input."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from sbc_engine import Scenario, ScenarioError, solve, traffic_intensity
from sbc_engine.methods.table import METHODS

DAY = Scenario(interval="15min", arrivals=[30, 45, 20], servers=[10, 15, 7], service_time=180)


@pytest.mark.parametrize("method", METHODS)
def test_places_are_rounded_up_and_slowed_to_match(method):
    shared = replace(DAY, availability=[0.7, 0.75, 0.6], concurrency=1.5)  # 10.5, 16.875, 6.3
    by_hand = replace(
        DAY, servers=[11, 17, 7], service_time=[180 * 11 / 10.5, 180 * 17 / 16.875, 180 * 7 / 6.3]
    )
    xr.testing.assert_allclose(
        solve(shared, method, replications=50), solve(by_hand, method, replications=50)
    )


def test_a_whole_number_of_places_is_not_rounded_up():
    thinned = replace(DAY, servers=[100, 200, 100], availability=0.07)  # 7.000000000000001
    xr.testing.assert_identical(solve(thinned), solve(replace(DAY, servers=[7, 14, 7])))


def test_capacity_is_exact_at_any_availability():
    availability = xr.DataArray(np.linspace(0.5, 1, 37), dims="availability")
    rho = traffic_intensity(replace(DAY, availability=availability)).rho
    xr.testing.assert_allclose(
        rho, traffic_intensity(DAY).rho.T / availability, check_dim_order=False
    )


def test_those_who_stay_after_closing_keep_their_speed():
    closing = replace(DAY, arrivals=[60, 0], servers=[3, 0], availability=[0.5, 1])
    by_hand = replace(DAY, arrivals=[60, 0], servers=[2, 0], service_time=240)
    xr.testing.assert_allclose(solve(closing, "exact"), solve(by_hand, "exact"))


def test_a_busy_start_fills_every_place():
    chat = replace(DAY, concurrency=3, initial_waiting=4)
    by_hand = replace(DAY, servers=[30, 45, 21], initial_in_system=34)
    xr.testing.assert_allclose(solve(chat, "exact"), solve(by_hand, "exact"))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"availability": 85}, "availability: 85 can't be used. Give a share"),
        ({"availability": [1, 0, 1]}, "availability, interval 2: 0 can't be used"),
        ({"concurrency": 0.5}, "concurrency: 0.5 can't be used"),
        ({"servers": 900_000, "concurrency": 2}, "1,800,000 places"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises(ScenarioError, match=message):
        solve(replace(DAY, **fields))
