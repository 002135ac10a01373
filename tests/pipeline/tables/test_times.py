from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest

from tests.pipeline.tables.looking import arrivals, lists, noticed


def rows(times, header="time"):
    return f"{header};calls\n" + "".join(f"{time};{n}\n" for n, time in enumerate(times, 1))


@pytest.mark.parametrize(
    ("times", "start", "minutes"),
    [
        (["0800", "0830"], 8, 30),
        (["0", "30", "100"], 0, 30),
        (["083000", "090000"], 8.5, 30),
        (["8", "9", "10"], 8, 60),
        (["8", "8,5", "9"], 8, 30),
        (["8.00", "8.15", "8.30"], 8, 15),
        (["8h", "8h30"], 8, 30),
        (["8 Uhr", "9 Uhr"], 8, 60),
        (["11:30 AM", "12:00 PM", "12:30 p.m.", "1pm"], 11.5, 30),
        (["12:00 AM", "12:30 AM", "1:00 AM"], 0, 30),
        (["11:30", "12:00", "12:30", "1:00"], 11.5, 30),
        (["1:30 - 2:00AM"], 1.5, 30),
        (["11:30 - 12:00AM"], 23.5, 30),
        (["08:00–08:29", "08:30–08:59"], 8, 30),
        (["8-9", "9-10"], 8, 60),
        (["0800-0815"], 8, 15),
        (["23:00-23:30", "23:30-24:00"], 23, 30),
        (["23:00", "23:30", "24:00"], 23, 30),
        (["0.333333333", "0.354166667"], 8, 30),
        (["0 days 23:00:00", "1 days 00:00:00"], 23, 60),
        (["22:00", "23:00", "00:00", "01:00"], 22, 60),
        (["06:00", "12:00", "18:00", "00:00"], 6, 360),
        (range(1, 25), 0, 60),
    ],
)
def test_times_of_day(read, times, start, minutes):
    table = read(rows(times))
    assert (table.start, table.interval) == (start * 3600, minutes * 60)
    assert arrivals(table) == list(range(1, len(times) + 1))


@pytest.mark.parametrize(
    "written",
    [
        "2023-03-14T08:30",
        "2023/3/14 8:30:00.000",
        "14.03.2023 08.30",
        "14.03.23, 08:30",
        "Di, 14.03.2023 08:30",
        "3/14/23 8:30 AM",
        "14-Mar-23 08:30",
        "Tuesday, March 14, 2023 8:30 AM",
        "14. März 2023 08:30",
        "mar. 14 mars 2023 8h30",
        "14 de março de 2023 08:30",
        "14MAR2023:08:30:00",
        "20230314 0830",
        "202303140830",
        "2023-03-14 08:30-09:00",
        "2023-03-14 08:30 - 2023-03-14 09:00",
        "44999.3541666667",
    ],
)
def test_dates_with_times(read, written):
    assert read(rows([written]), interval="30min").start == datetime(2023, 3, 14, 8, 30)


def test_date_and_hour_apart(read):
    table = read("Date,Weekday,Hour,Arrivals\n2013-07-02,Tue,0,7\n2013-07-01,Mon,23,5\n")
    assert (table.start, arrivals(table)) == (datetime(2013, 7, 1, 23), [5, 7])


def test_the_whole_column_decides_the_order_of_day_and_month(read, refusal):
    def days(*dates, **settings):
        table = read(rows(f"{d} 08:00" for d in dates), split="day", interval="1h", **settings)
        return [str(day)[:10] for day in table.labels]

    assert days("01/02/2024", "13/02/2024") == ["2024-02-01", "2024-02-13"]
    assert days("01/02/2024", "01/13/2024") == ["2024-01-02", "2024-01-13"]
    assert days("01/02/2024", "13/02/2024", last="2024-02-01") == ["2024-02-01"]
    assert days("01/02/2024", date_order="mdy") == ["2024-01-02"]
    assert "--date-order dmy" in refusal(rows(["01/02/2024 8:00", "02/02/2024 8:00"]))
    assert "same order" in refusal(rows(["13/02/2024 8:00", "02/14/2024 8:00"]))


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (["8:00", "8:15", "8:15", "8:30"], "rows 3 and 4 have the same time"),
        (["8:00", "8:15", "8:30", "8:45", "8:52"], 'row 6, column "time": "8:52" falls between'),
        (["8:00-8:30", "8:30-9:00", "9:00-10:00"], '"9:00-10:00" is not 30min long'),
        (["8:00", "8:61", "9:00"], '"8:61" is not a time'),
        (["8:00", "8:30", "9:oo"], '"9:oo" is not a time'),
        (["8:00", "", "9:00"], "row 3"),
        (["8:00", "9:00", "10:00", ""], "row 5"),
        (["8:00"], "--interval"),
        (["0", "30", "60"], "in min"),
        (["2023-02-28 8:00", "2023-02-30 8:00"], "is not a date"),
        (["14 March 8:00"], "is not a date"),
        (["2023-03-01 8:00", "9:00"], "has no date"),
        (["2023-03-01 8:00Z", "2023-03-01 9:00"], "has no offset"),
        (["2023-03-01 8:00 EST"], "abbreviation"),
    ],
)
def test_times_that_are_refused(refusal, times, words):
    assert words in refusal(rows(times))


def test_missing_rows_are_closed(read):
    table = read("time,calls,agents,aht\n8:00,1,2,60\n8:30,3,4,100\n10:00,0,6,10\n")
    assert lists(table) == {
        "arrivals": [1, 3, 0, 0, 0],
        "servers": [2, 4, 0, 0, 6],
        "service_time": [60, 100, 90, 90, 10],
    }
    assert noticed(table, "2 of 5 intervals have no row")


def test_a_night_shift_is_eight_hours_in_any_order(read):
    hours = [2, 23, 5, 0, 22, 4, 1, 3]
    table = read("time,calls\n" + "".join(f"{hour}:00,{hour}\n" for hour in hours))
    assert (table.start, arrivals(table)) == (22 * 3600, [22, 23, 0, 1, 2, 3, 4, 5])


def test_a_night_under_the_date_on_which_it_began(read):
    nights = [f"2023-03-0{day};{hour}:00" for day in (1, 2) for hour in (22, 23, 0)]
    table = read(rows(nights, "date;time"), split="day")
    assert (table.start, arrivals(table)) == (22 * 3600, [[1, 2, 3], [4, 5, 6]])


def test_rows_that_name_the_end_of_their_interval(read):
    assert read(rows(["8:30", "9:00"], "Interval end")).start == 8 * 3600


def test_rows_without_clock_times(read, refusal):
    assert "--interval" in refusal("calls\n5\n7\n")
    assert arrivals(read("calls\n5\n7\n", interval="1h")) == [5, 7]
    assert '"n/a" is not a number' in refusal("calls\n5\nn/a\n7\n", interval="1h")
    assert "counts intervals" in refusal(rows([1, 2, 3], "period"))
    assert read(rows([1, 2, 3], "period"), interval="40min").start == 0
    assert read(rows([0, 40, 80], "Start (min)")).interval == 2400


def test_rows_add_up_to_a_longer_interval_but_are_never_cut(read, refusal):
    text = "time,calls,agents,aht\n8:00,1,2,60\n8:15,3,4,100\n8:30,2,5,50\n8:45,2,5,70\n"
    assert lists(read(text, interval="30min")) == {
        "arrivals": [4, 4],
        "servers": [3, 5],
        "service_time": [90, 60],
    }
    assert "use `step`" in refusal(text, interval="5min")
    assert "multiple" in refusal(text, interval="20min")


WEEK = rows(f"2023-03-0{day} {hour}:00" for day, hour in [(3, 8), (3, 9), (6, 9), (6, 10), (7, 9)])


def test_days_share_an_axis(read):
    table = read(WEEK, split="day")
    calls = table.fields["arrivals"]
    assert (calls.dims, table.start) == (("day", "time"), 8 * 3600)
    assert calls.sel(day="2023-03-06").values.tolist() == [0, 3, 4]
    assert noticed(table, "no scenario, for 2 days")


def test_first_and_last_are_inclusive(read, refusal):
    assert arrivals(read(WEEK, first=date(2023, 3, 6), last=date(2023, 3, 6))) == [3, 4]
    assert sum(arrivals(read(WEEK, first="2023-03-03 09:00", last="2023-03-06 09:00"))) == 5
    assert "run from 2023-03-03 to 2023-03-07" in refusal(WEEK, first="2024-01-01")


@pytest.mark.parametrize(("day", "hours"), [("2023-03-26", 23), ("2023-10-29", 25)])
@pytest.mark.parametrize("form", ["local", "backwards", "offset", "utc"])
def test_a_clock_change_day_keeps_its_length_and_total(read, day, hours, form):
    times = pd.date_range(day, periods=hours + 24, freq="h", tz="Europe/Berlin")
    written = {"offset": times, "utc": times.tz_convert(UTC)}.get(form, times.tz_localize(None))
    header, *lines = rows(written).splitlines()
    text = "\n".join([header, *(lines[::-1] if form == "backwards" else lines)])
    whole = read(text, zone="Europe/Berlin")
    assert (whole.start, arrivals(whole)) == (times[0], list(range(1, hours + 25)))
    days = read(text, zone="Europe/Berlin", split="day")
    first, second = (np.trim_zeros(calls) for calls in arrivals(days))
    assert (first, second) == (list(range(1, hours + 1)), list(range(hours + 1, hours + 25)))
    assert noticed(days, f"The clock changes on {day}")


def test_office_hours_keep_their_clock_times_across_a_change(read):
    times = [f"2023-03-{day} {hour}:00" for day in (25, 26) for hour in (8, 9)]
    assert arrivals(read(rows(times), zone="Europe/Berlin", split="day")) == [[1, 2], [3, 4]]


def test_the_hour_that_the_clock_skips(read, refusal):
    text = "time,calls\n2023-03-26 01:00,1\n2023-03-26 02:00,{}\n2023-03-26 03:00,3\n"
    assert arrivals(read(text.format(0), zone="Europe/Berlin")) == [1, 3]
    assert "doesn't exist in Europe/Berlin" in refusal(text.format(2), zone="Europe/Berlin")


@pytest.mark.parametrize(
    "times",
    [
        ["2023-03-01T08:00:00-05:00", "2023-03-01T09:00:00-05:00"],
        ["2023-03-01 08:00-05:00", "2023-03-01 09:00-05:00"],
        ["2023-03-01 18:30 +0530", "2023-03-01 19:30 +0530"],
        ["1677675600", "1677679200"],
    ],
)
def test_offsets(read, times):
    table = read(rows(times))
    assert (table.start, table.interval) == (datetime(2023, 3, 1, 13, tzinfo=UTC), 3600)


def test_an_offset_in_the_header(read):
    table = read(rows(["2023-03-01 14:00", "2023-03-01 15:00"], "Time (UTC+1)"))
    assert table.start == datetime(2023, 3, 1, 13, tzinfo=UTC)


def test_a_column_of_ends_gives_the_length(read, refusal):
    assert arrivals(read("Von;Bis;Anrufe\n8:00;8:30;1\n9:00;9:30;2\n")) == [1, 0, 2]
    uneven = "Start,End,Calls\n8:00,8:30,1\n8:30,9:00,2\n9:00,10:00,3\n"
    assert "is not 30min long" in refusal(uneven)


def test_hour_and_minute_apart(read):
    table = read("hour,minute,calls\n8,30,1\n9,0,2\n")
    assert (table.start, table.interval) == (8.5 * 3600, 1800)


def test_an_intervals_length_is_neither_its_time_nor_a_service_time(read):
    table = read("Interval,Time,Duration,Calls\n00:15,8:00,15,1\n00:15,8:15,15,2\n")
    assert (table.start, lists(table)) == (8 * 3600, {"arrivals": [1, 2]})


@pytest.mark.parametrize(
    ("first", "hours", "outside"),
    [
        ("2024-10-26", range(24), [1, 0, 1]),
        ("2024-03-30", range(24), [0, 1, 0]),
        ("2024-10-26", range(8), [1, 0, 1]),
        ("2024-10-26", range(8, 18), None),
    ],
)
def test_a_clock_change_alters_its_own_day_only(read, first, hours, outside):
    times = pd.date_range(first, periods=80, freq="h", tz="Europe/London")
    times = times[times.hour.isin(hours) & (times.normalize() <= times.normalize().unique()[2])]
    table = read(rows(times), zone="Europe/London", split="day")
    assert (None if table.outside is None else table.outside.sum("time").values.tolist()) == outside
    assert not noticed(table, "no row")


def test_carry_over_needs_days_and_changes_no_value(read, refusal):
    text = "time,calls\n2024-05-13 08:00,4\n2024-05-13 09:00,5\n2024-05-14 08:00,6\n"
    carried = read(text, split="Day", carry_over=True)
    assert carried.carry_over and carried.fingerprint == read(text, split="day").fingerprint
    assert "--split day" in refusal(text, carry_over=True)


def test_a_date_with_its_hour_in_ten_digits_is_no_unix_time(read):
    table = read("time,calls\n2023031423,5\n2023031500,6\n")
    assert (str(table.start), table.interval) == ("2023-03-14 23:00:00", 3600)
