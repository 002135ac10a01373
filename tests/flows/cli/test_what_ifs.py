"""Changes, rosters and carried days on the command line."""

import io
import re
from pathlib import Path

import pandas as pd
import pytest

MORNING = "solve --start '2025-03-04 09:00' --interval 1h --arrivals 40,80,60,20 --service-time 180"
STAFFED = f"{MORNING} --servers 4,6,5,3"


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


def test_the_unchanged_figures_stand_beside(sbc):
    def line(text, start):
        return re.search(rf"^  {start} .*", text, re.MULTILINE)[0].split()

    before, after = sbc(STAFFED)[0], sbc(f"{STAFFED} --extra-servers -1")[0]
    assert line(after, "server hours")[2:] == ["14.0", "unchanged:", "18.0"]
    assert line(after, "service level")[-1] == line(before, "service level")[2]
    assert "unchanged" not in before


def test_a_roster_gives_the_servers_and_its_cost(sbc, rows):
    Path("r.csv").write_text("start,end,HC,cost\n09:00,13:00,4,80\n10:00,11:30,2,30\n")
    words = f"{MORNING} --roster r.csv --column people=HC"
    assert rows(words)["servers"].tolist() == [4, 4, 6, 6, 6, 4, 4, 4]
    assert rows(f"{words} --change 'from=12:30 servers=1'")["servers"].tolist()[-2:] == [4, 1]
    out, err = sbc(words)
    assert re.search(r"roster cost +380.0", out)
    assert "steps of 30min" in err
    Path("r.csv").write_text("start,end,people\n09:00,12:00,4\n")
    assert "nobody on duty in" in sbc(f"{MORNING} --roster r.csv", status=2)[1]
    assert "only one of" in sbc(f"{STAFFED} --roster r.csv", status=2)[1]


@pytest.mark.parametrize(
    ("hours", "flags"),
    [
        (range(24), "--servers 5"),
        (range(24), "--servers 5 --step 30min --change 'from=23:00 to=01:00 on=Mon servers=3'"),
        (range(24), "--roster r.csv"),
        (range(9, 17), "--occupancy 0.99"),
        (range(9, 17), "--occupancy 0.99 --when-closed wait"),
    ],
)
def test_carried_days_are_the_unsplit_horizon(sbc, rows, hours, flags):
    lines = [f"2025-03-0{day} {hour}:00,{25 + day},600\n" for day in (3, 4, 5) for hour in hours]
    Path("t.csv").write_text("time,calls,AHT\n" + "".join(lines))
    Path("r.csv").write_text("start,end,people\n06:00,18:30,6\n18:30,06:00,5\n")
    whole, days = (rows(f"solve t.csv {flags} {how}") for how in ("", "--split day --carry-over"))
    assert days["day"].nunique() == 3
    assert days["unrostered_hours"].sum() == pytest.approx(whole["unrostered_hours"].sum())
    for name in ("arrivals", "servers", "service_level", "validated_service_level"):
        assert days[name].tolist() == pytest.approx(whole[name][whole["arrivals"] > 0].tolist())
    is_flattered = len(hours) == 24 or "wait" in flags
    assert ("--carry-over" in sbc(f"solve t.csv {flags} --split day")[1]) == is_flattered
