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
