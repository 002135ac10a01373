from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pipeline import StudyError
from pipeline.results.export.plan_tables import shifts_frame
from pipeline.results.export.writers import write_table
from pipeline.tables.roster_file import read_roster
from pipeline.tables.shift_file import ShiftSpec
from sbc_engine import Scenario, Shift
from sbc_engine.internal import make_plan


def hours(count, start="2025-03-03", **changes):
    """From a Monday."""
    arrivals = np.resize([3, 5, 9, 14, 20, 12, 6], count)
    fields = {"interval": "1h", "arrivals": arrivals, "service_time": "10min", "start": start}
    return Scenario(**fields | changes)


def in_days(count):
    arrivals = hours(24 * count).arrivals.values.reshape(count, 24)
    coords = {"day": pd.date_range("2025-03-07", periods=count)}
    return hours(24, start=0, arrivals=xr.DataArray(arrivals, coords, dims=("day", "time")))


@pytest.fixture
def read(tmp_path):
    def read(text, scenario, **settings):
        (tmp_path / "roster.csv").write_text(text)
        return read_roster(tmp_path / "roster.csv", scenario, ShiftSpec(**settings))[0]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "start,end,days,people\n6:00,22:00,Mon-Fri,4\n6:00,22:00,weekends,2\n22:00,6:00,,1\n"
        "22:00,6:00,Sun,2",
        "Shift,Mon,Tue,Wed,Thu,Fri,Sat,Sun,start\n06:00-22:00,4,4,4,4,4,2,2,\n"
        "22:00-06:00,1,1,1,1,1,1,3,",
    ],
)
def test_a_week_of_days_and_nights(read, text):
    found = read(text, hours(168))
    expected = np.ones((7, 24), int)
    expected[:, 6:22] = np.array([4, 4, 4, 4, 4, 2, 2])[:, None]
    expected[0, :6] = expected[6, 22:] = 3  # The Sunday before, and this one.
    assert found.servers.values.tolist() == expected.ravel().tolist()
    assert found.cost == expected.sum()


def test_a_night_runs_into_the_next_day_of_a_batch(read):
    found = read("start,end,days,people\n0:00,24:00,,1\n22:00,6:00,Fri,2", in_days(2))
    assert found.servers.values.tolist() == [[1] * 22 + [3] * 2, [3] * 6 + [1] * 18]
    assert found.cost.values.tolist() == [24 + 16, 24]


def test_a_break_inside_an_interval_cuts_it(read):
    text = "start,end,breaks,people\n8:00,11:00,,2\n8:00,11:00,9:00-9:30,3"
    found = read(text, hours(3, start="8:00"))
    assert found.servers.values.tolist() == [5, 5, 2, 5, 5, 5]
    assert found.scenario.arrivals.values.tolist() == [1.5, 1.5, 2.5, 2.5, 4.5, 4.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end\n8:00,11:00", 'no column "people"'),
        ("start,end,people\n8:00,11:00,2.5", 'row 2, column "people": "2.5" is no number'),
        ("start,end,people\n8:00,11:00,\n8:00,11:00,2", "is no number of people"),
        ("start,end,people\n8:00,10:00,2", "nobody on duty in 10:00-11:00"),
        ("length,every,people\n2h,1h,2", "leaves open when these people start"),
        ("start,end,days,people\n8:00,11:00,Mon,2", "needs a calendar"),
    ],
)
def test_bad_rosters(read, text, message):
    with pytest.raises(StudyError, match=message):
        read(text, hours(3, start="8:00"))


NIGHTS = ["06:00-14:00", "14:00-22:00", Shift(start="22:00", end="6:00", cost=9.5)]
WEEKEND = [*NIGHTS, "Sat-Sun 20:00-04:00", Shift(start="2:00", length="5h", days="Fri", cost=1)]


@pytest.mark.parametrize(
    ("scenario", "request_"),
    [
        (hours(24, start=0), {"shifts": NIGHTS, "shrinkage": 0.3}),
        (hours(48, start=0), {"shifts": NIGHTS}),
        (hours(48), {"shifts": "8h every 150min"}),
        (hours(30, start="2025-03-03 03:00"), {"shifts": NIGHTS}),
        (hours(47, start=pd.Timestamp("2025-03-29", tz="Europe/Berlin")), {"shifts": NIGHTS}),
        (hours(72, start="2025-03-07"), {"shifts": WEEKEND}),
        (hours(168), {"shifts": WEEKEND}),
        (hours(168, start=0), {"shifts": NIGHTS, "days_a_week": 5}),
        (hours(168, start="2025-03-05 04:00"), {"shifts": NIGHTS, "days_a_week": 4}),
        (hours(160, start="2025-03-03 03:00"), {"shifts": NIGHTS, "days_a_week": 5}),
        (hours(160, start="3:00"), {"shifts": NIGHTS, "days_a_week": 5}),
        (in_days(3), {"shifts": WEEKEND}),
        (hours(5, start="8:00"), {"shifts": "08:00-12:00", "overall": True, "service_level": 0.5}),
    ],
)
def test_a_schedule_is_read_back_to_the_same_servers_and_cost(tmp_path, scenario, request_):
    plan = make_plan(scenario, method="sipp", **request_)
    for path in (tmp_path / "out.csv", tmp_path / "out.xlsx"):
        write_table(shifts_frame(plan), path)
        found, notices = read_roster(path, replace(scenario, servers=1), ShiftSpec())
        assert found.servers.values.tolist() == plan.ours.found.servers.values.tolist()
        assert found.cost.values == pytest.approx(plan.ours.found.cost.values)
        assert not [notice for notice in notices if "unused" in notice]


def test_a_schedule_by_day_survives_a_spreadsheets_dates(read):
    rows = [f"{day}/03/2025,all,00:00,00:00,,{day},{day},1" for day in (7, 8)]
    text = "\n".join(["day,shift,start,end,breaks,servers,people,cost", *rows])
    assert read(text, in_days(2), date_order="dmy").servers.values[:, 0].tolist() == [7, 8]
    whole = hours(48, start="2025-03-07")
    assert read(text, whole, date_order="dmy").servers.values[[0, 24]].tolist() == [7, 8]
    with pytest.raises(StudyError, match='a roster for each "day"'):
        read(text.replace("all", "day 0 all"), whole, date_order="dmy")
