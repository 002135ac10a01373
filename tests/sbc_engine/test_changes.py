"""Changes in a window, against a walk through the horizon minute by minute."""

import dataclasses
import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import assume, given
from hypothesis import strategies as st

from sbc_engine import CustomerClass, Scenario, ScenarioError
from sbc_engine.model.changes import apply_changes, read_change

changed = Scenario.changed
BERLIN = "Europe/Berlin"
MORNING = Scenario(
    interval="1h", start="8:00", arrivals=[10, 20, 30, 40], servers=[2, 4, 6, 8], service_time=100
)


def flat(start, hours, **fields):
    plain = {"arrivals": [60] * hours, "servers": 5, "service_time": 100}
    return Scenario(interval="1h", start=start, **plain | fields)


def split(days, hours=24, start=0):
    arrivals = xr.DataArray(np.full((len(days), hours), 60.0), {"day": days}, ["day", "time"])
    return flat(start, hours, arrivals=arrivals)


def minutes_inside(start, hours, first, after, weekday):
    """For each hour. A window belongs to the day on which it opens."""
    clock = pd.date_range(start, periods=hours * 60, freq="min").tz_localize(None)
    minute = clock.hour * 60 + clock.minute
    today, yesterday = clock.day_of_week == weekday, (clock.day_of_week - 1) % 7 == weekday
    if first < after:
        inside = today & (minute >= first) & (minute < after)
    else:
        inside = (today & (minute >= first)) | (yesterday & (minute < after))
    return inside.reshape(hours, 60).sum(axis=1)


# The hour that the clock repeats or skips has its own test.
minutes = st.integers(0, 1439).filter(lambda minute: not 120 < minute < 180)


@given(
    st.sampled_from(["2025-03-03 06:00", "2025-03-28 22:30", "2025-10-24 00:00"]),
    st.sampled_from([None, BERLIN]),
    minutes,
    minutes,
    st.integers(0, 6),
)
def test_a_window_follows_the_wall_clock(start, zone, first, after, weekday):
    assume(first != after)
    start = pd.Timestamp(start, tz=zone)
    inside = minutes_inside(start, 192, first, after, weekday)
    edges = [datetime.time(*divmod(minute, 60)) for minute in (first, after)]
    day = ["Mon", "tuesday", "WED", "Thursdays", "Fri", "Sat", "Sun"][weekday]
    amounts = {"arrival_scale": 2, "service_time_scale": 1.6}
    other = changed(flat(start, 192), start=edges[0], end=edges[1], on=day, **amounts)
    np.testing.assert_allclose(other.arrivals, 60 + inside)

    np.testing.assert_allclose(other.service_time, 100 + inside)


@pytest.mark.parametrize(
    ("change", "field", "expected"),
    [
        ({"start": "9:00", "end": "11:00", "extra_servers": -3}, "servers", [2, 1, 3, 8]),
        ({"end": "10:00", "extra_servers": -3}, "servers", [0, 1, 6, 8]),
        ({"start": "11:00", "servers": 1, "extra_servers": 2}, "servers", [2, 4, 6, 3]),
        ({"start": "8:30", "end": "10:00", "extra_arrivals": 30}, "arrivals", [20, 40, 30, 40]),
        ({"extra_arrivals": 40, "arrival_scale": 2}, "arrivals", [30, 50, 70, 90]),
        ({"start": "10:00", "extra_arrivals": -20}, "arrivals", [10, 20, 20, 30]),
        ({"start": "7:00", "end": "9:00", "extra_arrivals": 30}, "arrivals", [25, 20, 30, 40]),
        ({"service_time_scale": 1.5}, "service_time", 150),
    ],
)
def test_each_effect(change, field, expected):
    assert np.asarray(getattr(changed(MORNING, **change), field)).tolist() == pytest.approx(
        expected
    )


def test_without_both_ends_closed_intervals_stay_closed():
    day = flat("8:00", 4, arrivals=[0, 10, 10, 0], servers=[0, 3, 3, 0])
    other = changed(day, extra_arrivals=10, extra_servers=1)
    assert other.arrivals.values.tolist() == [0, 15, 15, 0]
    assert other.servers.values.tolist() == [0, 4, 4, 0]
    assert changed(day, servers=7).servers.values.tolist() == [0, 7, 7, 0]
    late = changed(day, start="11:00", end="12:00", extra_servers=2)
    assert late.servers.values.tolist() == [0, 3, 3, 2]


@pytest.mark.parametrize(
    "on",
    [
        "Tue-Wed",
        ["Tue", datetime.date(2025, 3, 5)],
        "2025-03-04..2025-03-05",
        {"from": datetime.date(2025, 3, 4), "to": "2025-03-05"},
        pd.date_range("2025-03-04", periods=2),
    ],
)
def test_split_days_change_as_the_horizon_in_one_piece_does(on):
    change = {"start": "22:30", "end": "1:00", "on": on, "extra_arrivals": 100}
    days = changed(split(pd.date_range("2025-03-03", periods=5)), **change).arrivals
    assert (days.sum("time") - 1440).values.tolist() == pytest.approx([0, 60, 100, 40, 0])
    whole = changed(flat("2025-03-03", 120), **change).arrivals
    np.testing.assert_allclose(days.values.ravel(), whole)


def test_days_may_be_named_by_their_weekday():
    other = changed(split(["Mon", "Tue"], 2, "9:00"), on="Tuesday", extra_servers=1)
    assert other.servers.sel(day=["Mon", "Tue"]).values.tolist() == [[5, 5], [6, 6]]


def test_a_clock_change_moves_the_window_within_a_split_day():
    days = split(pd.to_datetime(["2025-10-25", "2025-10-26"]), 25)
    changes = [{"from": "2:00", "to": "4:00", "extra_servers": 1}, {"to": "1:00", "servers": 0}]
    servers = apply_changes(days, map(read_change, changes), zone=BERLIN).servers.values
    assert [np.flatnonzero(day == 6).tolist() for day in servers] == [[2, 3], [2, 3, 4]]
    assert [np.flatnonzero(day == 0).tolist() for day in servers] == [[0], [0]]


def test_extra_arrivals_keep_their_total_across_a_clock_change():
    for day, hours in (("2025-03-30", 2), ("2025-10-26", 4)):
        night = flat(pd.Timestamp(day, tz=BERLIN), 8)
        extra = changed(night, start="1:00", end="4:00", extra_arrivals=12).arrivals - 60
        assert extra.values.tolist() == [0, *[12 / hours] * hours, *[0] * (7 - hours)]


def test_a_window_with_dates_comes_once():
    other = changed(flat("2025-03-03", 72), start="2025-03-03 23:00", end="2025-03-05", servers=9)
    assert np.flatnonzero(other.servers == 9).tolist() == list(range(23, 48))


def test_amounts_make_a_batch():
    sick = xr.DataArray([-1, -2], {"sick": [1, 2]}, "sick")
    servers = changed(MORNING, start="11:00", extra_servers=sick).servers
    assert servers.sel(sick=[1, 2]).values.tolist() == [[2, 4, 6, 7], [2, 4, 6, 6]]


def test_a_part_of_a_study_may_lie_outside_the_window():
    change = read_change({"on": "Tue", "arrival_scale": 2})
    monday = xr.Variable((), np.datetime64("2025-03-03"))
    other = apply_changes(MORNING, [change], days=monday, whole=False)
    assert other.arrivals.equals(MORNING.arrivals)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": "13:00", "end": "14:00"}, "from 13:00 to 14:00 is outside.*08:00 to .*12:00"),
        ({"on": "Tue"}, "on Tue is outside the horizon, which runs from Mon 2025-03-03 08:00"),
        ({"on": ["2025-03-03", "2025-04-03"]}, "on 2025-04-03 is outside"),
        ({"start": "8:30"}, "cuts an interval.* 1h intervals"),
        ({"start": 9}, "9 is not a time"),
        ({"start": "9"}, '"9" is not a time'),
        ({"start": "9:00", "end": "9:00"}, "is empty"),
        ({"start": "9:00", "end": "2025-03-03 10:00"}, "written differently"),
        ({"start": "2025-03-03 10:00", "on": "Mon"}, "Leave out `on`"),
        ({"on": "Someday"}, "no choice of days"),
        ({"extra_servers": 0.5}, "extra_servers can't be 0.5"),
        ({"extra_servers": None}, "changes nothing"),
        ({"arrival_scale": -1}, "arrival_scale can't be -1"),
        ({"arrival_scale": "much"}, 'can\'t be "much"'),
        ({"extra_arrivals": -1000}, "takes away more"),
    ],
)
def test_bad_changes_are_refused(change, message):
    with pytest.raises(ScenarioError, match=f"^change: .*{message}"):
        changed(flat("2025-03-03 08:00", 4), **{"extra_servers": 1} | change)


def test_days_and_servers_must_be_there_to_be_changed():
    with pytest.raises(ScenarioError, match="no dates"):
        changed(MORNING, on="Tue", arrival_scale=2)
    with pytest.raises(ScenarioError, match="no servers"):
        changed(flat(0, 2, servers=None), extra_servers=1)


def test_a_change_slows_each_class_and_keeps_the_other_fields():
    classes = {
        "urgent": CustomerClass([0.1, 0.2, 0.3, 0.4], 50),
        "other": {"share": [0.9, 0.8, 0.7, 0.6]},
    }
    others = {"availability": 0.8, "waiting_room": 5, "redial": 0.5, "redial_after": 60}
    day = dataclasses.replace(MORNING, classes=classes, **others)
    slow = day.changed(start="9:00", end="10:30", service_time_scale=2, extra_arrivals=15)
    assert slow.classes["urgent"].service_time.values.tolist() == [50, 100, 75, 50]
    assert slow.service_time.values.tolist() == [100, 200, 150, 100]
    assert slow.classes["other"].service_time is None
    assert slow.classes["urgent"].share.equals(day.classes["urgent"].share)
    assert {name: getattr(slow, name) for name in others} == others


def test_a_horizon_past_midnight_is_named_by_the_clock():
    with pytest.raises(ScenarioError, match="runs from 22:00 to 05:00 on the next day"):
        flat("22:00", 7).changed(start="10:00", end="11:00", extra_servers=1)
