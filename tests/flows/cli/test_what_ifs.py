"""Changes, rosters and carried days on the command line."""

import io
import shlex

import pandas as pd
import pytest

MORNING = "solve --start '2025-03-04 09:00' --interval 1h --arrivals 40,80,60,20 --service-time 180"
STAFFED = f"{MORNING} --servers 4,6,5,3"


@pytest.fixture
def sbc(command):
    def run(words, status=0):
        ended, out, err = command(*shlex.split(words))
        assert ended == status, err
        return out, err

    return run


@pytest.fixture
def rows(sbc):
    return lambda words: pd.read_csv(io.StringIO(sbc(f"{words} --format csv")[0]))


@pytest.mark.parametrize(
    ("flags", "column", "values"),
    [
        ("--arrival-scale 1.1", "arrivals", [44, 88, 66, 22]),
        ("--arrival-scale +10%", "arrivals", [44, 88, 66, 22]),
        ("--arrival-scale -10%", "arrivals", [36, 72, 54, 18]),
        ("--service-time-scale 1.5", "service_time", [270] * 4),
        ("--extra-servers -1", "servers", [3, 5, 4, 2]),
        ("--change 'from=10:00 to=12:00 extra_servers=-3'", "servers", [4, 3, 2, 3]),
        ("--change 'From = 10:00, To = 12:00, extra-servers = +1'", "servers", [4, 7, 6, 3]),
        ("--change 'from=2025-03-04 11:00 servers=9'", "servers", [4, 6, 9, 9]),
        ("--change 'to=10:30 on=Mon, Tue arrival_scale=2'", "arrivals", [80, 120, 60, 20]),
        ("--change 'to=10:00 extra_arrivals=10' --arrival-scale 2", "arrivals", [90, 160, 120, 40]),
        ("--change servers=2 --change 'from=12:00 extra_servers=1'", "servers", [2, 2, 2, 3]),
    ],
)
def test_changes_reach_the_inputs(rows, flags, column, values):
    assert rows(f"{STAFFED} {flags}")[column].tolist() == pytest.approx(values)


def test_a_rule_staffs_for_the_forecast_before_it_changes(rows):
    plain, changed = (rows(f"{MORNING} --erlang-c 0.8 --arrival-scale {x}") for x in (1, 1.5))
    assert changed["servers"].tolist() == plain["servers"].tolist()
    assert (changed["service_level"] < plain["service_level"]).all()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--arrival-scale 10%", ["--arrival-scale", "0.1", "+10%"]),
        ("--arrival-scale lots", ["--arrival-scale", '"lots"', "1.1"]),
        ("--extra-servers 1.5", ["--extra-servers", "1.5", "whole"]),
        ("--change sick", ['--change "sick"', "KEY=VALUE"]),
        ("--change 'from=10:00'", ["changes nothing"]),
        ("--change 'from= servers=1'", ["from has no value"]),
        ("--change 'servers=1 servers=2'", ["twice"]),
        ("--change extra_server=1", ['"extra_servers"?']),
        ("--change 'from=15:00 to=16:00 servers=1'", ["outside the horizon", "13:00"]),
        ("--change 'on=Wed servers=1'", ["outside the horizon"]),
        ("--change 'from=10:10 servers=1'", ["cuts an interval"]),
    ],
)
def test_a_bad_change_gets_one_message(sbc, flags, words):
    out, err = sbc(f"{STAFFED} {flags}", status=2)
    assert not out and len(err.splitlines()) == 1
    assert [word for word in words if word not in err] == []
