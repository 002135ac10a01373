from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from pipeline.tables.reading import read_table
from sbc_engine import Scenario
from tests.pipeline.tables.looking import arrivals, lists, noticed

LOG = """
    call_id,date,vru_entry,vru_exit,q_start,q_time,outcome,ser_time,server
    4,990104,8:31:01,8:31:07,8:31:07,50,HANG,0,NO_SERVER
    1,990104,7:59:55,8:00:02,0:00:00,0,AGENT,100,S01
    2,990104,8:14:00,8:14:09,8:14:09,30,AGENT,300,S02
    5,990104,8:40:00,8:40:04,8:40:04,900,PHANTOM,0,NO_SERVER
    3,990104,8:16:00,8:16:09,8:16:09,10,AGENT,200,S01
    """


def test_a_log_gives_every_field(read):
    table = read(LOG, interval="15min")
    assert table.start == datetime(1999, 1, 4, 8)
    assert lists(table) == {
        "arrivals": [2, 1, 1],
        "service_time": [200] * 3,
        "service_cv": 0.5,
        "patience": 90,
        "servers": [2, 2, 0],
    }
    assert noticed(table, '1 row marked "PHANTOM"')
    assert Scenario(**table.fields).patience == 90


def test_the_interval_has_a_default(read):
    table = read(LOG)
    assert arrivals(table) == [3, 1]
    assert noticed(table, "counted by 30min")


def test_a_time_that_means_it_did_not_happen(read):
    never = "".join(f"{n},990104,9:00:0{n},9:00:09,0:00:00,0,AGENT,9,S01\n" for n in range(4))
    table = read(LOG + never, columns={"time": "q_start"})
    assert (table.start, sum(arrivals(table))) == (datetime(1999, 1, 4, 8), 3)
    assert noticed(table, "0:00:00")


def test_unknown_outcomes_are_asked_about(read, refusal):
    text = LOG.replace("HANG", "Code 7")
    assert '"Code 7" is not a known outcome' in refusal(text)
    assert lists(read(text, abandoned="code 7"))["patience"] == 90


@pytest.mark.parametrize(
    ("header", "served", "left"),
    [("Abandoned", "no", "yes"), ("Answered", "1", "0"), ("x", "", "")],
)
def test_other_ways_to_mark_abandonment(read, header, served, left):
    table = read(f"time,wait,duration,{header}\n8:01:07,0:20,3:00,{served}\n8:03:51,0:40,,{left}\n")
    assert lists(table) == {"arrivals": [2], "service_time": [180], "patience": 60}


def test_bare_timestamps(read):
    assert arrivals(read("2023-03-01 08:01:07\n2023-03-01 08:29:59.9\n2023-03-01 09:00:00\n")) == [
        2,
        0,
        1,
    ]


def test_an_interval_table_is_not_taken_for_a_log(read, refusal):
    text = "time,load,aht,wait\n8:00,10,180,5\n8:30,12,170,6\n"
    assert "no column of arrivals" in refusal(text)
    assert arrivals(read(text, columns={"arrivals": "rows"})) == [1, 1]


def test_estimates_find_the_parameters_of_a_random_log():
    random, count = np.random.default_rng(4), 10_000
    seconds = random.uniform(0, 2 * 86400, count)
    patience, offered_wait = random.exponential(120, count), random.exponential(60, count)
    left = patience < offered_wait
    log = pd.DataFrame(
        {
            "arrival": pd.Timestamp("2023-03-01") + pd.to_timedelta(seconds, "s"),
            "wait": np.minimum(patience, offered_wait),
            "abandoned": left,
            "service time": np.where(left, np.nan, random.gamma(4, 50, count)),
        }
    )
    values = read_table(log, interval="1h", split="day").values
    assert values["arrivals"].ravel().tolist() == np.histogram(seconds, 48, (0, 172800))[0].tolist()
    # Four standard errors, for a day's 1,700 abandonments and 3,300 services.
    assert values["patience"] == pytest.approx(120, rel=0.1)
    assert values["service_time"] == pytest.approx(200, rel=0.035)
    assert values["service_cv"] == pytest.approx(0.5, rel=0.06)


@pytest.mark.parametrize(
    ("header", "inward", "outward"),
    [
        ("Direction", "Inbound", "Outbound"),
        ("Type", "Incoming call", "Internal"),
        ("call_direction", "IN", "OUT"),
    ],
)
def test_only_inbound_calls_are_arrivals(read, header, inward, outward):
    rows = [("8:01:12", inward, 160), ("8:02:25", outward, 20), ("8:14:51", inward, 220)]
    text = f"Time,{header},Handle Time\n" + "".join(f"{t},{way},{s}\n" for t, way, s in rows)
    table = read(text)
    assert (arrivals(table), lists(table)["service_time"]) == ([2], [190])
    assert noticed(table, f'1 row marked "{outward}"')
    assert lists(read(text, where={header: outward}))["service_time"] == [20]


def test_empty_waits_are_not_zeros(read):
    text = "Time,Answered,Speed of answer in seconds\n8:01:12,Y,100\n8:07:40,N,{}\n8:19:05,N,\n"
    table = read(text.format(""))
    assert "patience" not in table.values
    assert noticed(table, "empty for every abandoned call")
    table = read(text.format(40))
    assert lists(table)["patience"] == (100 + 40 + 40) / 2
    assert noticed(table, "empty for 1 abandoned call")


def test_no_answer_is_abandoned_and_busy_is_not(read):
    text = "Start,Status,Wait,AvgTalkDuration\n8:01:12,ANSWERED,5,0:02:00\n"
    text += "8:09:40,NO ANSWER,25,\n8:11:03,BUSY,0,\n"
    assert lists(read(text)) == {"arrivals": [3], "service_time": [120], "patience": 30}


VISITS = [("23:00", "23:20", "01:00"), ("23:15", "", "23:45"), ("23:45", "00:05", "00:55")]


@pytest.mark.parametrize(
    "header",
    [
        "Arrival Time,Seen Time,Departure Time",
        "arrival_datetime,provider_datetime,discharge_datetime",
        "Check-in,Start Time,End Time",
        "CallStart,AnsweredAt,EndedAt",
        "Time In,Service Start,Time Out",
    ],
)
@pytest.mark.parametrize(
    "form", ["{clock}", "2024-05-{day} {clock}", "{day}/05/2024 {clock}:00", "{unix}"]
)
def test_durations_from_timestamps(read, header, form):
    def stamp(clock):
        day = 13 if clock > "12" else 14
        unix = clock and int(pd.Timestamp(f"2024-05-{day} {clock}", tz="UTC").timestamp())
        return clock and form.format(clock=clock, day=day, unix=unix)

    values = lists(read("\n".join([header, *(",".join(map(stamp, row)) for row in VISITS)])))
    assert values["arrivals"] == [2, 1]
    assert (values["service_time"], values["patience"]) == ([75 * 60] * 2, (20 + 30 + 20) * 60)


def test_a_difference_can_be_named(read):
    text = "A,B,C,Total,Hold\n8:01,8:21,10:01,130,30\n8:17,8:50,11:10,190,50\n"
    for service in ("C - B", "3-2", "Total - Hold in min"):
        table = read(text, columns={"time": "A", "service_time": service})
        assert lists(table)["service_time"] == [120 * 60]


def test_a_stay_spans_days_and_a_clock_change(read):
    text = """
        Patient ID,Arrival Date,Arrival Time,Departure Date,Departure Time
        a,2024-10-26,08:07,2024-10-27,10:07
        """
    table = read(text, zone="Europe/London")
    assert lists(table)["service_time"] == [27 * 3600]
    assert noticed(table, "includes any wait")


def test_a_stamp_before_its_arrival_is_left_out(read):
    table = read("Arrival,Seen,Left\n8:01,8:21,8:51\n8:17,8:50,8:40\n")
    assert lists(table)["service_time"] == [1800]
    assert noticed(table, "negative in row 3")


def test_outcomes_of_people_who_were_seen_need_no_setting(read):
    text = "Arrival,Seen,Left,Disposition\n8:01,8:21,8:51,Ward 4\n8:17,,8:57,Walked out\n"
    assert lists(read(text))["patience"] == 3600


@pytest.mark.parametrize("rate", [0.3, 1.5, 20])
def test_a_long_log_in_whole_minutes_is_a_log(rate):
    counts = np.random.default_rng(5).poisson(rate, 3 * 1440)
    times = pd.date_range("2024-05-13", periods=len(counts), freq="min").repeat(counts)
    table = read_table(pd.DataFrame({"date": times, "age": 40}), interval="1h")
    assert arrivals(table) == counts.reshape(-1, 60).sum(axis=1).tolist()


def test_an_outbound_call_needs_no_time_in_the_queue(read):
    table = read("""
        ContactId,InitiationMethod,EnqueueTimestamp,ConnectedToAgentTimestamp,DisconnectTimestamp
        a,INBOUND,2024-05-13T08:01:12Z,2024-05-13T08:01:22Z,2024-05-13T08:04:22Z
        b,OUTBOUND,,2024-05-13T08:02:05Z,2024-05-13T08:02:22Z
        c,INBOUND,2024-05-13T08:11:12Z,,2024-05-13T08:12:12Z
        """)
    assert lists(table) == {"arrivals": [2], "service_time": [180], "patience": 70}


@pytest.mark.parametrize(("first", "second"), [("8:01:22", "8:11:32"), ("0:00:10", "0:00:20")])
def test_an_answer_time_is_a_stamp_or_a_wait_by_its_values(read, first, second):
    table = read(f"Start Time,Answer Time,Talk Time\n8:01:12,{first},60\n8:11:12,{second},90\n")
    assert str(table.readings[-1]).endswith("mean 15.0 s")


def test_timestamps_beside_counts_make_no_log(read):
    text = "Interval,Handled,First Answer,Last End\n08:00,30,08:01,08:29\n08:30,40,08:32,08:58\n"
    assert arrivals(read(text)) == [30, 40]
