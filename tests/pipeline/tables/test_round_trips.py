"""Whatever the form in which a table is written, reading it back changes nothing."""

import contextlib
import csv
import io
from datetime import datetime, timedelta
from random import Random

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import StudyError
from pipeline.results.export.writers import write_table
from pipeline.tables.reading import read_table
from pipeline.tables.shift_file import ShiftSpec, read_shifts
from tests.pipeline.tables.looking import lists

HEADERS = [
    ("Date", "Time", "Calls Offered", "Agents", "AHT"),
    ("Datum", "Uhrzeit", "Anrufe", "Mitarbeiter", "Bearbeitungszeit"),
    ("Date", "Heure", "Appels reçus", "Conseillers", "Durée moyenne de traitement"),
    ("Fecha", "Intervalo", "Llamadas", "Agentes", "TMO"),
    ("Data", "Horário", "Ligações", "Atendentes", "TMA"),
]
DATES = {
    "%Y-%m-%d": None,
    "%d.%m.%Y": None,
    "%d %b %Y": None,
    "%a, %B %d, %Y": None,
    "%d/%m/%Y": "dmy",
    "%m/%d/%y": "mdy",
    "%Y%m%d": "ymd",
    "%m%d%Y": "mdy",
    "%y%m%d": "ymd",
}
CLOCKS = ["{0:%H:%M}", "{0:%H:%M:%S}", "{0:%I:%M %p}", "{0:%Hh%M}", "{0:%H:%M}-{1:%H:%M}"]
CLOCKS += ["{0:%I:%M} - {1:%I:%M%p}"]
DURATIONS = [
    ("", lambda s: s),
    (" (min)", lambda s: s / 60),
    ("", lambda s: f"{s // 60}:{s % 60:02}"),
    ("", lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}"),
]


@st.composite
def days(draw):
    """Times, and the values that reading must give."""
    count = draw(st.integers(2, 12))
    step = timedelta(minutes=draw(st.sampled_from([5, 15, 30, 60])))
    midnight = datetime(2015, 1, 1) + timedelta(draw(st.integers(0, 5000)))
    start = midnight + draw(st.integers(0, timedelta(1) // step - 1)) * step

    def column(values):
        return draw(st.lists(values, min_size=count, max_size=count))

    values = {
        "arrivals": column(st.integers(0, 5_000_000).map(lambda n: n / 1000)),
        "servers": column(st.integers(0, 2000)),
        "service_time": column(st.integers(1, 5000)),
    }
    return [start + n * step for n in range(count)], step, values


def assert_unchanged(table, times, step, values):
    assert (table.start, table.interval) == (times[0], step.total_seconds())
    assert lists(table) == values


@settings(max_examples=250)
@given(days(), st.data())
def test_text_files(tmp_path_factory, day, data):
    def one_of(*options):
        return data.draw(st.sampled_from(options))

    times, step, values = day
    dates, clock, (unit, duration) = one_of(*DATES), one_of(*CLOCKS), one_of(*DURATIONS)
    decimal, group = one_of((".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"))
    marks = str.maketrans({".": decimal, ",": group})
    header = list(one_of(*HEADERS))
    header[-1] += unit
    rows = [
        [f"{time:{dates}}", clock.format(time, time + step)]
        + [v if isinstance(v, str) else f"{v:,}".translate(marks) for v in (n, staff, duration(s))]
        for time, n, staff, s in zip(times, *values.values(), strict=True)
    ]
    if one_of("apart", "together") == "together":
        header, rows = header[1:], [[f"{row[0]} {row[1]}", *row[2:]] for row in rows]
    rows = [list(map(one_of(str, str.upper, str.lower), header)), *data.draw(st.permutations(rows))]
    rows = [*one_of([], [["Forecast"], []], [["Printed:", "2024-01-31"]]), *rows]
    rows += one_of([], [[]], [["Total", *["7"] * (len(header) - 1)]])

    text = io.StringIO()
    csv.writer(
        text,
        delimiter=one_of(",", ";", "\t", "|"),
        lineterminator=one_of("\n", "\r\n", "\r"),
        quoting=one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(rows)
    path = tmp_path_factory.getbasetemp() / "round-trip.txt"
    path.write_bytes(text.getvalue().encode(one_of("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    assert_unchanged(read_table(path, date_order=DATES[dates], decimal=decimal), *day)


@given(days(), st.sampled_from(["frame", "parquet", "xlsx", "csv"]), st.booleans(), st.booleans())
def test_typed_formats(tmp_path_factory, day, form, apart, timedeltas):
    times, _, values = day
    frame = pd.DataFrame({"time": times, **values})
    if apart:
        frame = frame.assign(date=frame["time"].dt.date, time=frame["time"].dt.time)
    if timedeltas and form != "xlsx":  # pandas writes those to a sheet as bare days.
        frame["service_time"] = pd.to_timedelta(frame["service_time"], "s")
    source = tmp_path_factory.getbasetemp() / f"round-trip.{form}"
    if form == "frame":
        source = frame
    else:
        getattr(frame, "to_excel" if form == "xlsx" else f"to_{form}")(source, index=False)
    assert_unchanged(read_table(source), *day)


CELLS = ["time", "date", "calls", "aht", "agents", "wait", "outcome", "call id", "Total", "", "-"]
CELLS += ["8:00", "8:30", "24:00", "8-9", "0", "1", "1.234", "1,5", "9" * 14, "1e-9", "HANG", "²"]
CELLS += ["2023-03-26", "2023-03-26 02:30", "2023-03-26 03:00Z", "1/2/23", "3 May", '"', "min"]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(CELLS[:8]), min_size=1, max_size=4),
    st.lists(st.lists(st.sampled_from(CELLS[8:]), min_size=1, max_size=4), max_size=4),
    st.fixed_dictionaries(
        {}, optional={"split": st.just("day"), "zone": st.just("CET"), "interval": st.just("30min")}
    ),
)
def test_nonsense_is_read_or_refused_but_never_crashes(tmp_path_factory, header, rows, options):
    path = tmp_path_factory.getbasetemp() / "nonsense.csv"
    path.write_text("\n".join(";".join(row[: len(header)]) for row in [header, *rows]))
    with contextlib.suppress(StudyError):
        table = read_table(path, **options)
        assert table.interval > 0
        assert all((values >= 0).all() for values in table.values.values())


SAMPLES = [
    "Date,Metric,8:00,9:00,Total\n2024-05-13,Calls,21,44,65\n,AHT,200,210,\nTotal,,21,44,65",
    "Time,Mon,Tue\n8:00,21,18\n9:00,44,40",
    "Year,Month,Day,Time,,,Calls,ASA,Abandoned\n"
    "2024,5,1,1:00,-,1:30PM,9,20,1\n"
    "2024,5,1,1:30,-,2:00PM,8,9,2",
    "Arrival,Seen,Left,Status,Direction\n"
    "2024-05-13 8:01,8:21,9:51,x,Inbound\n"
    "2024-05-13 8:17,,8:57,y,Outbound",
    "Queue,time,calls,SL,art\nA,8:00,1,80%,20\nB,8:00,2,80%,20\nA,9:00,3,80%,20",
    "1715587211,1.1,q,NONE,ENTERQUEUE,,100\n"
    "1715587219,1.1,q,a,CONNECT,8\n"
    "1715587399,1.1,q,a,COMPLETEAGENT,8,180",
    "calldate,duration,billsec,disposition,uniqueid\n"
    "2024-05-13 08:01:00,9,0,BUSY,1\n"
    "2024-05-13 08:01:09,9,5,ANSWERED,1",
    "name,start,end,break,break length,cost\nA,6:00,15:00,10:00,30,5\nB,15:00,23:00,19:00,30,6",
]


def damaged(random):
    rows = [line.split(",") for line in random.choice(SAMPLES).splitlines()]
    for _ in range(random.randint(1, 4)):
        row = random.choice(rows)
        at = random.randrange(len(row) + 1)
        cells = random.choices([*CELLS, "inf", "Mon", "PM", "10%"], k=random.randint(0, 1))
        row[at : at + random.randint(0, 1)] = cells
    return "\n".join(map(",".join, rows))


def test_a_damaged_file_of_any_form_never_crashes(tmp_path):
    random, path, read = Random(17), tmp_path / "damaged.csv", 0
    options = [{}, {"split": "day"}, {"pool": "1"}, {"skip_bad_rows": True}, {"zone": "CET"}]
    for _ in range(600):
        path.write_text(damaged(random))
        with contextlib.suppress(StudyError):
            read_shifts(path, ShiftSpec())
        with contextlib.suppress(StudyError):
            table = read_table(path, **random.choice(options))
            assert all((values >= 0).all() for values in table.values.values())
            read += 1
    assert read > 50


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    "times",
    [
        pd.timedelta_range("23h", periods=3, freq="h"),
        pd.date_range("2023-10-29 01:00", periods=3, freq="h"),
        pd.date_range("2023-10-29 01:00", periods=3, freq="h", tz="Europe/Berlin"),
    ],
)
def test_plans_read_back(tmp_path, suffix, times):
    values = {"arrivals": [1.234, 0, 5], "servers": [2, 0, 3], "service_time": [185.125] * 3}
    plan = pd.DataFrame({"time": times, **values, "staff": 9, "mean_wait": [1.5, None, 2]})
    write_table(plan, tmp_path / f"plan.{suffix}")
    table = read_table(tmp_path / f"plan.{suffix}")
    start = times[0].total_seconds() if times.dtype.kind == "m" else times[0]
    assert (table.start, table.interval, lists(table)) == (start, 3600, values)
