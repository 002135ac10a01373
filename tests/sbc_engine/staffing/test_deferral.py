"""Plans for work that may wait, held against `solve` over the whole horizon."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from sbc_engine import Scenario, ScenarioError, schedule, staff
from tests.sbc_engine.staffing.verdicts import misses, waiting, with_one_fewer

MORNINGS = np.array([1] * 4 + [0] * 20 + [1] * 4)
BACKLOG = Scenario(
    interval="1h",
    start="2026-03-02 09:00",
    arrivals=40 * MORNINGS,
    service_time="6min",
    answer_within="24h",
)


def fails(scenario, plans):
    return misses(scenario, plans, service_level=0.95).any(axis=1)


@pytest.mark.parametrize("overall", [False, True])
def test_shifts_do_the_work_themselves_and_share_it_between_the_days(overall):
    found = schedule(BACKLOG, "09:00-13:00", 0.95, overall=overall)
    assert found["people"].values.tolist() == [4, 5]
    assert not fails(BACKLOG, found["servers"].values).any()
    smaller = [MORNINGS * np.repeat([first, 8 - first], 14) for first in range(9)]
    assert fails(BACKLOG, smaller).all()
    busy = (found["utilization"] * found["servers"]).sum()
    assert 31 < busy < 32  # Of 32 hours of work.


@pytest.mark.parametrize(
    "changes", [{}, {"end_of_shift": "exhaustive"}, {"patience": "30h"}, {"answer_within": "1h"}]
)
def test_servers_do_the_work_themselves_and_none_is_spare(changes):
    scenario = replace(BACKLOG, **changes)
    plan = staff(scenario, 0.95).values
    assert not fails(scenario, plan).any()
    assert fails(scenario, with_one_fewer(plan)).all()


def test_no_work_is_piled_up_for_the_last_interval():
    assert staff(BACKLOG, 0.95).max() == 5


def test_the_bound_on_cost_holds():
    day = replace(BACKLOG, arrivals=[30, 10, 25], start="09:00", answer_within="2h")
    found = schedule(day, ["09:00-11:00", "10:00-12:00"], 0.95)
    mixes = np.array([*itertools.product(range(7), repeat=2)][1:])
    passing = mixes[~fails(day, mixes @ [[1, 1, 0], [0, 1, 1]])]
    assert found["lower_bound"] <= found["cost"] == 2 * passing.sum(axis=1).min()


@pytest.mark.parametrize("evening", [0, 10])
def test_what_closing_interrupts_or_comes_after_it_is_not_held_against_a_plan(evening):
    day = replace(BACKLOG, arrivals=[8] * 4 + [evening] * 3, service_time="30min")
    (people,) = schedule(day, "09:00-13:00", 0.95)["people"].values
    plans = np.outer([people, people - 1], [1] * 4 + [0] * 3)
    assert (waiting(day, plans)[:, 3] > 0.02).tolist() == [False, True]


def test_each_scenario_of_a_batch_has_its_own_terms():
    day = replace(BACKLOG, arrivals=[40, 40, 0, 40])
    both = staff(replace(day, answer_within=xr.DataArray([1800, 7200], dims="within")))
    alone = [staff(replace(day, answer_within=within)).values for within in (1800, 7200)]
    np.testing.assert_array_equal(both, alone)


def test_too_few_servers_for_the_work_are_refused():
    with pytest.raises(ScenarioError, match="2% of the work still waiting at the end"):
        schedule(BACKLOG, "09:00-13:00", 0.95, max_servers=3)
