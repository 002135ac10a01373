import pytest

from pipeline.tables.plausibility import load_warning
from pipeline.tables.reading import load_table
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling import names
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import meaning
from sbc_engine import Scenario
from tests.pipeline.tables.looking import arrivals, lists, noticed

WIDE = "when,A,B,N,A/B\n8:00,10,2,4,7\n8:30,20,4,8,9\n"


def test_no_name_has_two_meanings():
    found = {name: meaning(name).kind for kind in names.HEADERS.values() for name in kind}
    clashes = {n for kind, known in names.HEADERS.items() for n in known if found[n] != kind}
    assert not clashes


@pytest.mark.parametrize(
    "header", ["Max agents", "Agents min", "Calls (thousands)", "Avg Time", "% Abandoned", "SL"]
)
def test_near_misses_are_not_recognised(header):
    assert meaning(header).kind is None


def test_between_two_candidates_we_ask(read, refusal):
    text = "time,calls,Required agents,Scheduled agents\n8:00,1,5,4\n9:00,2,6,5\n"
    message = refusal(text)
    assert '"Required agents" and "Scheduled agents"' in message
    assert "--column 'servers=Required agents'" in message
    assert lists(read(text, columns={"servers": "scheduled_agents"}))["servers"] == [4, 5]


def test_equal_headers_need_a_position(read, refusal):
    text = "time,calls,calls\n8:00,1,5\n9:00,2,6\n"
    assert "column 2 and column 3" in refusal(text)
    assert "Give a position" in refusal(text, columns={"arrivals": "calls"})
    assert arrivals(read(text, columns={"arrivals": 3})) == [5, 6]


def test_fields_given_elsewhere_are_not_read(tmp_path):
    (tmp_path / "t.csv").write_text("time,calls,staff,agents,aht\n8:00,1,?,?,?\n")
    given = {"servers": None, "service_time": 60, "interval": "1h"}
    table = load_table(TableSpec(path="t.csv"), tmp_path, given)
    assert (lists(table), table.interval) == ({"arrivals": [1]}, 3600)


def test_a_table_may_hold_only_the_staffing(tmp_path):
    (tmp_path / "t.csv").write_text("time,agents\n8:00,3\n9:00,4\n")
    table = load_table(TableSpec(path="t.csv"), tmp_path, {"arrivals": [1, 2]})
    assert lists(table) == {"servers": [3, 4]}


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("a", [10, 20]),
        (3, [2, 4]),
        ("3", [2, 4]),
        (["A", 3], [12, 24]),
        ("A + B", [12, 24]),
        ("A+B", [12, 24]),
        ("A / B", [5, 5]),
        ("(A + B) / N", [3, 3]),
        ("A/B", [7, 9]),
        ("A per hour", [5, 10]),
    ],
)
def test_ways_to_name_a_column(read, column, expected):
    assert arrivals(read(WIDE, columns={"arrivals": column})) == expected


def test_a_unit_in_the_setting_beats_the_header(read):
    text = "time,Calls/h,AHT (s)\n8:00,10,2\n8:30,20,1:30\n"
    table = read(text, columns={"service_time": "AHT (s) in h"})
    assert lists(table) == {"arrivals": [5, 10], "service_time": [7200, 5400]}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, 'no column of arrivals was recognised. Its columns are "when", "A"'),
        ({"columns": {"arrivals": "whn"}}, 'Did you mean "when"'),
        ({"columns": {"arrivals": 9}}, 'no column "9"'),
        ({"columns": {"arrivals": "A in min"}}, "can't be"),
        ({"where": {"A": 11}}, 'no row has "11" under "A". It holds "10" and "20"'),
        ({"where": {"A": 10, "B": 4}}, "every condition"),
        ({"split": "day"}, "has no dates"),
        ({"first": "2023-03-01"}, "has no dates"),
    ],
)
def test_settings_that_miss(refusal, settings, words):
    assert words in refusal(WIDE, **settings)


def test_answered_calls_alone_get_a_notice(read):
    assert noticed(read("time,answered\n8:00,1\n9:00,2\n"), "whoever wasn't served")


def column(header, cells, separator=";"):
    rows = [("time", "x", header), *((f"{8 + n}:00", "1", cell) for n, cell in enumerate(cells))]
    return "".join(separator.join(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234", "12,5"], [1234, 12.5]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234,5", "1\u00a0234"], [1234.5, 1234]),
        (["1'234.5", "1e2"], [1234.5, 100]),
    ],
)
def test_the_column_settles_its_decimal_mark(read, cells, expected):
    assert arrivals(read(column("calls", cells))) == expected


def test_an_open_decimal_mark_is_asked_about(read, refusal):
    text = column("calls", ["987", "1.234"])
    assert 'row 3, column "calls": "1.234" could be 1.234 or 1234' in refusal(text)
    assert arrivals(read(text, decimal=",")) == [987, 1234]
    assert arrivals(read(text, decimal=".")) == [987, 1.234]
    table = read(column("calls", ["987", '"1,234"'], ","))
    assert arrivals(table) == [987, 1234]
    assert noticed(table, "thousands separator")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("AHT", "210"),
        ("AHT", "3:30"),
        ("AHT (min)", "3:30"),
        ("AHT (mm:ss)", "03:30"),
        ("AHT", "0:03:30"),
        ("AHT", "12:03:30 AM"),
        ("AHT", "0 days 00:03:30"),
        ("AHT", "3m 30s"),
        ("AHT", "3,5 min"),
        ("AHT", "PT3M30S"),
        ("aht_ms", "210000"),
        ("Handle time, minutes", "3.5"),
        ("AHT (minutes per call)", "3.5"),
    ],
)
def test_durations(read, header, cell):
    table = read(column(header, [cell, cell]), columns={"arrivals": "x"})
    assert lists(table)["service_time"] == [210, 210]


@pytest.mark.parametrize("cell", ["n/a", "3:75", "-5", "1e99", "50%"])
def test_a_bad_duration_is_placed(refusal, cell):
    message = refusal(column("AHT", ["180", cell]), columns={"arrivals": "x"})
    assert message.startswith(f't.csv, row 3, column "AHT": "{cell}" is ')


def test_empty_handle_times_take_the_weighted_mean(read):
    table = read("time,calls,aht\n8:00,10,100\n9:00,5,0\n10:00,30,200\n11:00,0,#DIV/0!\n12:00,1,\n")
    assert lists(table)["service_time"] == [100, 175, 200, 175, 175]
    assert noticed(table, "rows 3, 5 and 6")


def test_a_likely_wrong_unit_is_pointed_out(read):
    def table(aht):
        return read(f"time,calls,aht,agents\n8:00,100,{aht},7\n9:00,120,{aht},8\n")

    assert table(180).notices == ()
    assert noticed(table(18000), "times the staffing all day")
    assert noticed(table(3), "never passes")
    assert noticed(table(3), "service_time=aht in min")
    fields = table(180).fields
    assert load_warning(Scenario(**fields)) is None
    assert "times the staffing" in load_warning(Scenario(**fields | {"service_time": "3h"}))


def test_control_characters_are_spelled_out(refusal):
    assert '"\\x1b[2J"' in refusal("time,calls\n8:00,1\n9:00,\x1b[2J\n")


@pytest.mark.parametrize(
    "header",
    [
        "CallsOffered",
        "call_count",
        "arrival_rate",
        "emails",
        "tickets",
        "totalcalls",
        "Count",
        "arrival_count",
        "Interval Volume",
        "Patients arrived",
        "NumPatients",
        "Sales calls",
    ],
)
def test_arrivals_by_their_words(read, header):
    table = read(f"ds_local,{header},Calls per agent,Max calls\n8:00,40,5,9\n9:00,60,6,9\n")
    assert arrivals(table) == [40, 60]
    assert noticed(table, "by its words") == (header == "Sales calls")


@pytest.mark.parametrize(
    "header", ["AvgTalkDuration", "QAHT", "avg_handle_secs", "Agent handling time", "AHTSec"]
)
def test_service_times_by_their_words(read, header):
    text = f"QDateTime,{header},Offered,QASA\n2024-05-13 08:00,03:05,40,00:12\n"
    text += "2024-05-13 09:00,03:20,60,00:25\n"
    assert lists(read(text)) == {"arrivals": [40, 60], "service_time": [185, 200]}


@pytest.mark.parametrize(
    "header",
    [
        "Calls waiting",
        "Avg Aban Time",
        "Staff hours",
        "Outbound calls",
        "Calls (thousands)",
        "Max wait",
        "Calls on hold",
        "Agent cost",
        "Answer rate",
    ],
)
def test_words_that_name_something_else(header):
    assert guess(header).kind is None


def test_a_whole_name_comes_before_a_guess(read):
    assert arrivals(read("time,emails,calls\n8:00,1,5\n9:00,2,6\n")) == [5, 6]


def test_values_rule_candidates_out(read):
    table = read("time,Customers,Calls,Staff,Booths\n8:00,Retail,5,Ann,2\n9:00,Retail,6,Bo,3\n")
    assert lists(table) == {"arrivals": [5, 6], "servers": [2, 3]}


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_comma_among_whole_counts_marks_thousands(read, refusal, separator):
    assert arrivals(read(column("calls", ["987", "1,041"], separator))) == [987, 1041]
    assert arrivals(read(column("calls", ["1,200", "1,041"], "\t"))) == [1200, 1041]
    assert "could be" in refusal(column("calls", ["2", "1,125"], separator))


@pytest.mark.parametrize(
    ("headers", "cells", "words"),
    [
        ("abandoned,ASA", "7,21", "patience of about 180 s"),
        ("Abandon %,Avg Speed of Answer", "10%,0:18", "--patience 180s"),
        ("Calls Abandoned", "6", "10.0% abandon"),
        ("Average wait", "21", "--mean-wait 21s"),
        ("emails", "3", "--column arrivals=emails"),
        ("Concurrent chats", "3", "--column 'concurrency=Concurrent chats'"),
        ("art", "30", "--answer-within 30s"),
        ("SL threshold (min)", "2", "--answer-within 120s"),
        ("service_level", "80", "--service-level 80%"),
        ("Shrinkage", "0.3", "--shrinkage 30%"),
        ("Max occupancy", "85%", "--utilization 85%"),
    ],
)
def test_unused_columns_are_named_with_what_they_imply(read, headers, cells, words):
    rows = "".join(f"{time},60,Help,17,{cells}\n" for time in ("9:00", "9:30"))
    table = read(f"time,offered,Queue,Temp,{headers}\n{rows}")
    (unused,) = (notice for notice in table.notices if notice.startswith('Not used: "Temp"'))
    account = " ".join([unused, *map(str, table.readings)])
    assert all(f'"{header}"' in account for header in headers.split(","))
    assert noticed(table, words)
    assert list(table.values) == ["arrivals"]


def test_a_long_list_of_columns_keeps_the_likely_one(refusal):
    labels = ",".join(f"label {n}" for n in range(30))
    message = refusal(f"time,{labels},Total\n8:00,{'x,' * 30}7\n9:00,{'x,' * 30}9\n")
    assert 'Its columns are "Total"' in message


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Emails", 1, 2),
        ("Lost revenue", 1, 0),
        ("Created at", "2024-06-01 03:00", "2024-06-01 03:00"),
        ("End", "8:30 AM", "9:00 AM"),
    ],
)
def test_a_column_beside_the_table_changes_nothing(read, header, first, second):
    text = "When,Answered,AHT{}\n8:00,30,3:05{}\n8:30,40,4:05{}\n"
    wider = text.format(f",{header}", f",{first}", f",{second}")
    assert read(wider).fingerprint == read(text.format("", "", "")).fingerprint
