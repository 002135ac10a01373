"""Grids, dates and times in several columns, and Asterisk's files."""

from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest

from pipeline.tables.reading import read_table
from tests.pipeline.tables.looking import arrivals, lists, noticed

DAYS = [[21, 44, 63], [18, 40, 55]]


@pytest.mark.parametrize(
    "text",
    [
        "Date,08:00,09:00,10:00\n2024-05-13,21,44,63\n2024-05-14,18,40,55\n",
        "Forecast\n\n;8 AM;9 AM;10 AM;Total\n13.05.2024;21;44;63;128\n"
        "14.05.2024;18;40;55;113\nSum;39;84;118;241",
        "Weekday,Date,8,9,10\nMon,5/13/2024,21,44,63\nTue,5/14/2024,18,40,55\n",
        "Date,H08,H09,H10\n2024-05-13,21,44,63\n2024-05-14,18,40,55\n",
        "Calls,0800,0900,1000\n2024-05-13,21,44,63\n2024-05-14,18,40,55\n",
        "Year,Month,Day,08:00-09:00,09:00-10:00,10:00-11:00\n2024,5,13,21,44,63\n2024,5,14,18,40,55\n",
        "Interval,2024-05-13,2024-05-14,Total\n08:00,21,18,39\n09:00,44,40,84\n10:00,63,55,118\nTotal,128,113,241",
        "Hour,Mon 13 May 2024,Tue 14 May 2024\n8,21,18\n9,44,40\n10,63,55\n",
        ",Mon,Tue\nCalls,13/05/2024,14/05/2024\n8:00,21,18\n9:00,44,40\n10:00,63,55\n",
        ",13/05/2024,14/05/2024\n,Mon,Tue\n8:00,21,18\n9:00,44,40\n10:00,63,55\n",
        "From,To,2024-05-13,2024-05-14\n8:00,9:00,21,18\n9:00,10:00,44,40\n10:00,11:00,63,55\n",
    ],
)
def test_grids(read, text):
    days = read(text, split="day")
    assert (days.start, days.interval, arrivals(days)) == (8 * 3600, 3600, DAYS)
    assert [str(day)[:10] for day in days.labels] == ["2024-05-13", "2024-05-14"]
    whole = read(text)
    assert (whole.start, arrivals(whole)) == (
        datetime(2024, 5, 13, 8),
        DAYS[0] + [0] * 21 + DAYS[1],
    )
    assert noticed(whole, "is a grid")


@pytest.mark.parametrize(
    "text",
    [
        "Time,Thu,Fri\n8:00,21,18\n9:00,44,40\n10:00,63,55\n",
        "Weekday,8:00,9:00,10:00\nThu,21,44,63\nFri,18,40,55\nTotal,39,84,118\n",
    ],
)
def test_grids_of_weekdays(read, text):
    days = read(text, split="day")
    assert (days.labels.tolist(), arrivals(days)) == (["Thu", "Fri"], DAYS)
    assert arrivals(read(text)) == DAYS[0] + [0] * 21 + DAYS[1]


def test_a_grid_with_a_row_for_each_quantity(read):
    text = """
        Date,Metric,8:00,9:00
        2024-05-13,Calls,21,44
        ,AHT,200,210
        ,Agents,3,5
        2024-05-14,Calls,18,40
        ,AHT,190,180
        ,Agents,2,4
        """
    assert lists(read(text, split="day")) == {
        "arrivals": [[21, 44], [18, 40]],
        "servers": [[3, 5], [2, 4]],
        "service_time": [[200, 210], [190, 180]],
    }


def test_a_grids_faults_are_placed_as_the_file_has_them(refusal):
    text = "Date,08:00,09:00,10:00\n2024-05-13,21,44,63\n2024-05-14,{}\n"
    assert 'row 3, column "09:00": "x" is not a number' in refusal(text.format("18,x,55"))
    assert "row 3 has 3 cells" in refusal(text.format("40,55"))


def test_one_day_of_a_grid_can_still_be_named(read):
    text = "Interval,2024-05-13,2024-05-14\n08:00,21,18\n09:00,44,40\n"
    assert arrivals(read(text, columns={"arrivals": "2024-05-14"})) == [18, 40]


@pytest.mark.parametrize("form", ["frame", "csv", "xlsx"])
@pytest.mark.parametrize("turned", [False, True])
def test_a_random_grid_reads_as_its_long_table(tmp_path, form, turned):
    counts = np.random.default_rng(3).integers(0, 2000, (9, 24))
    grid = pd.DataFrame(
        counts, pd.date_range("2024-02-25", periods=9), [time(h) for h in range(24)]
    )
    source = grid = grid.T if turned else grid
    if form != "frame":
        source = tmp_path / f"grid.{form}"
        (grid.to_csv if form == "csv" else grid.to_excel)(source)
    table = read_table(source)
    assert (table.start, arrivals(table)) == (datetime(2024, 2, 25), counts.ravel().tolist())


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Year,Month,Day,Hour", "2024,4,30,23", "2024,5,1,0"),
        ("Tag,Monat,Jahr,Uhrzeit", "30,April,2024,23:00", "1,Mai,2024,0:00"),
        ("yr,month,Day,day_of_month,hour,minute", "24,04,Tue,30,23,0", "24,05,Wed,01,0,0"),
        ("arrival_year,arrival_month,arrival_day,arrival_hour", "2024,4,30,23", "2024,5,1,0"),
        ("Date,Time", "04/30/24 Tue,23:00", "05/01/24 Wed,0:00"),
        ("When", "30.04.2024 (Di) 23:00", "01.05.2024 (Mi) 00:00"),
        ("Date,Time", "30 Apr 2024 Tuesday,23:00", "1 May 2024 Wednesday,0:00"),
        ("Date,Hour,Half", "2024-04-30,23,PM", "2024-05-01,0,AM"),
        ("Date,Hour,AM/PM", "2024-04-30,11,PM", "2024-05-01,12,AM"),
        ("Date,Time,,", "2024-04-30,11:00,-,12:00AM", "2024-05-01,12:00,-,1:00AM"),
        ("Date,Time,", "2024-04-30,11:00,-12:00AM", "2024-05-01,12:00,- 1:00AM"),
        ("Date,Time,,,", "2024-04-30,11:00,to,12:00,AM", "2024-05-01,12:00,to,1:00,AM"),
        ("Date,Start,End", "2024-04-30,11:00,12:00 AM", "2024-05-01,12:00,1:00 AM"),
    ],
)
def test_dates_and_times_spread_over_columns(read, header, first, second):
    table = read(f"{header},Calls\n{first},40\n{second},60\n")
    assert (table.start, table.interval) == (datetime(2024, 4, 30, 23), 3600)
    assert (arrivals(table), table.notices) == ([40, 60], ())


def test_the_parts_of_a_date_can_be_named(read):
    table = read(
        "J,M,T,time,calls\n2024,4,30,8:00,1\n2024,4,30,9:00,2\n", columns={"date": "J + M + T"}
    )
    assert table.start == datetime(2024, 4, 30, 8)


QUEUE_LOG = """
    1715587100|1715587000.9|help|PJSIP/a2|COMPLETEAGENT|3|99|1
    1715587200|NONE|NONE|NONE|QUEUESTART|
    1715587211|1.1|help|NONE|ENTERQUEUE||100|1
    1715587219|1.1|help|PJSIP/a1|CONNECT|8|1715587211.2|3
    1715587399|1.1|help|PJSIP/a1|COMPLETECALLER|8|180|1
    1715587533|2.3|help|NONE|ENTERQUEUE||101|1
    1715587578|2.3|help|NONE|ABANDON|1|1|45
    1715589307|3.4|help|NONE|ENTERQUEUE||102|1
    1715589322|3.4|help|PJSIP/a2|RINGNOANSWER|15000
    1715589331|3.4|help|PJSIP/a1|CONNECT|24|1715589323.5|4
    1715589571|3.4|help|PJSIP/a1|BLINDTRANSFER|200|default|24|240|1
    1715589600|4.5|sales|NONE|ENTERQUEUE||103|1
    1715589660|4.5|sales|NONE|EXITWITHTIMEOUT|1|1|60
    """


def test_asterisks_queue_log(read):
    table = read(QUEUE_LOG, where={"queue": "help"})
    assert lists(table) == {
        "arrivals": [2, 1],
        "service_time": [210, 210],
        "service_cv": pytest.approx(np.std([180, 240], ddof=1) / 210),
        "patience": 8 + 45 + 24,
        "servers": [1, 1],
    }
    assert noticed(table, "1 call that joined before the log begins")
    both = read(QUEUE_LOG)
    # The caller whom the queue timed out waited, but didn't give up.
    assert (arrivals(both), lists(both)["patience"]) == ([2, 2], 77 + 60)
    assert noticed(both, '"help" and "sales" were counted as one')


def record(context, agent, app, start, duration, billsec, disposition, call):
    return (
        f'"","555","100","{context}","""A, B"" <555>","SIP/trunk-01","{agent}","{app}","help,t",'
        f'"2024-05-13 {start}","","",{duration},{billsec},"{disposition}",'
        f'"DOCUMENTATION","{call}",""\n'
    )


@pytest.mark.parametrize(
    "header",
    [
        "",
        "accountcode,src,dst,dcontext,clid,channel,dstchannel,lastapp,lastdata,calldate,answer,end,"
        "duration,billsec,disposition,amaflags,uniqueid,userfield\n",
    ],
)
def test_asterisks_call_records(read, header):
    records = [
        ("ext-queues", "SIP/a2-0000001a", "Queue", "08:01:00", 15, 0, "NO ANSWER", 1.1),
        ("ext-queues", "SIP/a1-0000001b", "Queue", "08:01:15", 105, 100, "ANSWERED", 1.1),
        ("from-internal", "SIP/trunk-1c", "Dial", "08:05:10", 900, 890, "ANSWERED", 2.1),
        ("ext-queues", "", "Queue", "08:11:07", 30, 30, "ANSWERED", 3.1),
        ("from-trunk", "SIP/a1-0000001d", "Dial", "08:21:40", 210, 200, "ANSWERED", 4.1),
    ]
    values = lists(read(header + "".join(record(*each) for each in records)))
    del values["service_cv"]
    assert values == {"arrivals": [3], "service_time": [150], "patience": 60, "servers": [1]}
