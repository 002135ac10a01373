"""Shifts with days, and weekly patterns, against brute force on tiny weeks."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from sbc_engine import Scenario, ScenarioError, Shift, schedule
from tests.sbc_engine.staffing.verdicts import misses

# (day, first day of the pattern), from Monday
FIVE_DAYS = np.array([[(day - first) % 7 < 5 for first in range(7)] for day in range(7)], int)


def tiny_week(seed, halves=1):
    """From a Monday, with service so slow that one day's queue reaches the next."""
    load = np.random.default_rng(seed).uniform(0.1, 1.6, 7 * halves)
    return Scenario(
        interval=86_400 / halves,
        start="2025-03-03",
        arrivals=load * 3 / halves,
        service_time="8h",
        answer_within="1h",
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_smaller_headcount_meets_the_target(seed):
    week = tiny_week(seed)
    found = schedule(week, "00:00-24:00", days_a_week=5, time_limit=None)
    people, headcount = found.pattern_people.values, int(found.headcount)
    assert found.pattern_days.values[[0, 3]].tolist() == ["Mon-Fri", "Thu-Mon"]
    assert found.pattern_days_off.values[[0, 3]].tolist() == ["Sat-Sun", "Tue-Wed"]
    assert found.servers.values.tolist() == found.people.values.tolist() == [*FIVE_DAYS @ people]
    assert found.cost == 5 * 24 * headcount == 5 * 24 * people.sum()
    assert not misses(week, found.servers.values).any()
    fewer = itertools.combinations_with_replacement(range(7), headcount - 1)
    assert misses(week, [FIVE_DAYS[:, team].sum(axis=1) for team in fewer]).any(axis=1).all()
    assert found.headcount_lower_bound == headcount


@pytest.mark.parametrize("seed", range(4))
def test_no_cheaper_mix_of_shifts_with_days_meets_the_target(seed):
    week = tiny_week(seed, halves=2).changed(on="Mon-Fri", arrival_scale=0.3)
    week = replace(week, arrivals=week.arrivals * ([1, 1, 1, 0, 0, 0, 0] + [0] * 5 + [1, 1]))
    shifts = [
        Shift(start="12:00", length="24h", days="Sun", cost=5),  # It wraps round to Monday.
        Shift(start="0:00", length="12h", days="Tue, Sun", cost=3),
        Shift(start="12:00", length="12h", days="Mon", cost=2),
    ]
    covers, costs = np.zeros((14, 4), int), np.array([5, 3, 3, 2])
    covers[[13, 0, 2, 12, 1], [0, 0, 1, 2, 3]] = 1
    found = schedule(week, shifts, time_limit=None)
    assert found.servers.values.tolist() == (covers @ found.people.values).tolist()
    mixes = np.array([*itertools.product(range(1, 6), repeat=4)])
    passing = mixes[~misses(week, mixes @ covers.T).any(axis=1)]
    assert found.lower_bound <= found.cost == (passing @ costs).min()


def test_bounds_on_people_hold_on_each_day_of_a_pattern():
    shifts = [Shift(start="0:00", length="24h", cost=1, max_people=2), "00:00-24:00"]
    found = schedule(tiny_week(0), shifts, days_a_week=5, min_servers=3)
    assert found.people[found.shift_cost == 1].max() == 2
    assert found.servers.min() >= 3


def test_a_large_roster_comes_close_to_its_bound():
    hours = np.arange(168)
    load = (25 - 20 * np.cos(hours / 24 * 2 * np.pi)) * np.where(hours < 120, 1, 0.7)
    week = Scenario(interval="1h", start="2025-03-03", arrivals=load * 40, service_time="6min")
    found = schedule(week, "8h every 1h", method="near_exact", days_a_week=5, time_limit=None)
    assert not misses(week, found.servers.values, "near_exact").any()
    assert found.lower_bound <= found.cost <= 1.005 * found.lower_bound


@pytest.mark.parametrize(
    ("shifts", "days", "message"),
    [
        ("00:00-24:00", 8, "from 1 to 7"),
        ("00:00-24:00", 4.5, "from 1 to 7"),
        (["00:00-24:00", "Sat-Sun 00:00-24:00"], 5, r"shift 2 \(Sat-Sun\) doesn't start on 5 days"),
        ("2025-03-03 to 2025-03-09 00:00-24:00", 5, "has dates"),
        ("Mon-Fri 00:00-24:00", 5, "leave a gap in 2025-03-08 00:00"),
    ],
)
def test_impossible_weeks(shifts, days, message):
    with pytest.raises(ScenarioError, match=message):
        schedule(tiny_week(0), shifts, days_a_week=days)
