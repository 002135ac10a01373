import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from flows.cli import main
from sbc_engine import Scenario, solve, staff

CALLS = [40, 90, 140, 180, 80, 50, 70, 30]
FIELDS = {"interval": "30min", "arrivals": CALLS, "service_time": 360}


@pytest.fixture
def sbc(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2025-03-03 08:00", periods=8, freq="30min")
    day = pd.DataFrame({"time": times, "calls": CALLS, "AHT": 360})
    day.to_csv("day.csv", index=False)
    later = day.assign(time=times + pd.Timedelta(days=1), calls=CALLS[::-1])
    pd.concat([day, later]).to_csv("days.csv", index=False)

    def run(*arguments, status=0):
        returned, (out, err) = main(arguments), capfd.readouterr()
        assert returned == status, err
        return out, err

    return run


def frame(output):
    return pd.read_csv(io.StringIO(output[0]))


def totals(text, name):
    line = re.search(rf"^  {name} +(\S+) +(\S+)$", text, re.MULTILINE)
    return [float(figure.rstrip("%s").replace(",", "")) for figure in line.groups()]


def test_the_plan_stands_beside_erlang_c_and_both_are_judged_by_exact(sbc):
    out, _ = sbc("staff", "day.csv", "--service-level", "80%", "--shrinkage", "30%")
    plans = [staff(Scenario(**FIELDS), method=method).values for method in ("exact", "sipp")]
    levels = [solve(Scenario(**FIELDS, servers=p), "exact").service_level.values for p in plans]
    assert totals(out, "server hours") == [plan.sum() / 2 for plan in plans]
    assert totals(out, "hours to roster") == [(-(-plan * 10 // 7)).sum() / 2 for plan in plans]
    assert totals(out, "intervals that miss") == [0, (levels[1] < 0.8).sum()]
    assert out.count("% miss") == (levels[1] < 0.8).sum() > 0
    expected = [100 * np.average(level, weights=CALLS) for level in levels]
    assert totals(out, "overall service level") == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
@pytest.mark.parametrize(
    ("table", "both", "staffing"),
    [
        ("day.csv", [], []),
        ("days.csv", ["--split", "day"], []),
        ("days.csv", ["--zone", "Europe/Berlin"], ["--shifts", "2h every 45min"]),
    ],
)
def test_solve_reads_a_plan_back(sbc, name, table, both, staffing):
    plan = frame(sbc("staff", table, *both, *staffing, "--out", name, "--format", "csv"))
    again = frame(sbc("solve", name, *both, "--method", "exact", "--format", "csv"))
    pd.testing.assert_frame_equal(plan[again.columns], again, atol=1e-9)
    assert not plan["missed"].any()


def test_shifts_are_listed_and_their_names_stay_text(sbc, tmp_path):
    rows = ["name,start,end,cost", "=1+1,8:00,10:00,20", "[red]late\x1b,10:00,12:00,30"]
    (tmp_path / "shifts.csv").write_text("\n".join(rows))
    arguments = ["--shifts", "shifts.csv", "--shrinkage", "0.5", "--shifts-out", "people.xlsx"]
    out, _ = sbc("staff", "day.csv", *arguments)
    header, first, second = load_workbook("people.xlsx").active.rows
    assert (first[0].value, first[0].data_type) == ("=1+1", "s")
    first, second = (
        {h.value: c.value for h, c in zip(header, r, strict=True)} for r in (first, second)
    )
    assert first["people"] == 2 * first["servers"]
    assert totals(out, "cost")[0] == 20 * first["servers"] + 30 * second["servers"]
    assert "[red]late\\x1b" in out
    assert "No mix of these shifts that meets the targets under exact is cheaper." in out


def test_a_target_for_the_whole_day(sbc):
    arguments = ["--shifts", "1h every 30min", "--overall", "--floor", "0.6", "--format", "json"]
    out, err = sbc("staff", "day.csv", *arguments)
    levels = [row["service_level"] for row in json.loads(out)]
    assert 0.6 <= min(levels) < 0.8 <= np.average(levels, weights=CALLS)
    assert "overall service level at least 80%" in err


def test_an_abandonment_target_is_compared_with_erlang_a(sbc):
    arguments = ["--service-level", "none", "--abandonment", "3%", "--patience", "2min"]
    plan = frame(sbc("staff", "day.csv", *arguments, "--format", "csv"))
    classic = staff(Scenario(**FIELDS, patience=120), None, "sipp", abandonment=0.03)
    assert plan["abandonment"].max() <= 0.03
    assert plan["erlang_a_servers"].tolist() == classic.values.tolist()


def test_hours_worked_off_duty_are_shown(sbc):
    slow = ["--arrivals", ",".join("4" * 12), "--interval", "30min", "--service-time", "2h"]
    out, err = sbc("staff", *slow, "--end-of-shift", "exhaustive", "--min-servers", "1")
    ours, classic = totals(out, "overtime hours")
    assert ours > classic == 0  # Erlang C's staffing never falls.
    assert "off duty" in err
    assert "--end-of-shift preemptive, nobody stays" in err


def test_it_says_when_exact_disagrees_or_cannot_judge(sbc):
    assert "but not under exact" in sbc("staff", "day.csv", "--method", "sipp")[1]
    out, _ = sbc("staff", "day.csv", "--method", "sbc", "--service-cv", "0.5")
    assert "Judged by simulation" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--service-level", "80"], "service_level: 80 can't be a target"),
        (["--shrinkage", "30"], "shrinkage: 30"),
        (["--max-servers", "36"], "too few for 09:30-10:00"),
        (["--overall"], "--overall is for shifts"),
        (["--shifts", "absent.csv"], "absent.csv"),
        (["--shifts", "08:00-11:00"], "gap in 11:00-12:00"),
        (["--out", "plan.doc"], "must end in"),
        (["--out", "./day.csv"], "would be overwritten"),
    ],
)
def test_bad_requests_get_one_message(sbc, arguments, message):
    out, err = sbc("staff", "day.csv", *arguments, status=2)
    assert message in err
    assert not out


def test_a_minimum_stops_at_the_end_of_each_day_around_a_clock_change(sbc):
    times = pd.date_range("2024-10-26", periods=73, freq="h", tz="Europe/London")
    pd.DataFrame({"time": times, "calls": 5, "AHT": 600}).to_csv("t.csv", index=False)
    flags = "--zone Europe/London --split day --min-servers 10 --format csv"
    steps = frame(sbc("staff", "t.csv", *flags.split()))
    assert steps.groupby("day")["servers"].sum().tolist() == [240, 250, 240]
