import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from scipy.stats import gamma, poisson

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


@pytest.mark.parametrize("capacity", ["--concurrency=2.5", "--availability=50%"])
def test_overtime_is_a_part_of_the_unrostered_hours_whatever_the_places(sbc, capacity):
    """The day ends closed for long enough to clear the queue, so here it is all of them."""
    day = ["--arrivals", "8,8" + ",0" * 30, "--interval", "1h", "--service-time", "2h"]
    out, _ = sbc("staff", *day, "--end-of-shift", "exhaustive", capacity)
    assert totals(out, "overtime hours") == totals(out, "unrostered hours")
    assert min(totals(out, "overtime hours")) > 5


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
        (["--days-a-week", "5"], "--days-a-week is for shifts"),
        (["--shifts", "4h every hour", "--days-a-week", "5"], "need a week's forecast"),
        (["--shifts", "4h every hour", "--days-a-week", "0"], "from 1 to 7"),
        (["--shifts", "Sat-Sun 08:00-12:00"], "and their days"),
        (["--risk", "10%"], "--forecast-cv 0.1"),
        (["--forecast-cv", "0.1"], "needs --risk"),
        (["--risk", "10", "--forecast-cv", "0.1"], "--risk: 10 can't be used"),
        (["--blocking", "1%"], "Give a waiting_room"),
        (["--service-level", "gold=90%"], 'no class "gold"'),
        (["--change", "from=9:00 extra_servers=-1"], "this command finds the servers"),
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


def write_week(days=7):
    """Round the clock from a Monday, with a peak at midnight and a quiet weekend."""
    times = pd.date_range("2025-03-03", periods=24 * days, freq="h")
    calls = (9 + 5 * np.cos(times.hour / 24 * 2 * np.pi)) * np.where(times.day_of_week < 5, 1, 0.5)
    pd.DataFrame({"time": times, "calls": calls, "AHT": 1800}).to_csv("week.csv", index=False)


def test_days_that_are_carried_over_have_no_misses_in_one_piece(sbc):
    write_week(3)
    notes, lowest = [], []
    for flags in ([], ["--carry-over"]):
        notes.append(sbc("staff", "week.csv", "--split", "day", *flags, "--out", "plan.csv")[1])
        whole = frame(sbc("solve", "plan.csv", "--method", "exact", "--format", "csv"))
        lowest.append(whole["service_level"].min())
    assert lowest[0] < 0.8 <= lowest[1]
    assert ["--carry-over" in note for note in notes] == [True, False]


def test_carried_days_get_nobody_at_night_whatever_the_minimum(sbc):
    flags = ["--split", "day", "--carry-over", "--min-servers", "30", "--format", "csv"]
    out, err = sbc("staff", "days.csv", *flags)
    plan = frame([out])
    assert len(plan) == 16 and plan["servers"].min() == 30
    assert totals(err, "server hours")[0] == plan["servers"].sum() / 2


def test_it_staffs_for_the_changed_forecast(sbc):
    change = ["--change", "from=9:00 to=10:00 extra_arrivals=60"]
    flags = ["--arrival-scale", "+10%", "--service-time-scale", "0.5", *change, "--format", "csv"]
    arrivals = 1.1 * np.array(CALLS) + [0, 0, 30, 30, 0, 0, 0, 0]
    expected = staff(Scenario(**FIELDS | {"arrivals": arrivals, "service_time": 180}))
    assert frame(sbc("staff", "day.csv", *flags))["servers"].tolist() == expected.values.tolist()


def test_a_week_is_shown_by_day_and_its_patterns_read_back(sbc):
    write_week()
    flags = ["--shifts", "8h every 8h", "--days-a-week", "5", "--shrinkage", "20%"]
    flags += ["--time-limit", "3s", "--out", "plan.csv", "--shifts-out", "roster.csv"]
    out, _ = sbc("staff", "week.csv", *flags)
    plan, roster = pd.read_csv("plan.csv"), pd.read_csv("roster.csv")
    assert len(out.splitlines()) < 45
    sunday = re.search(r"^Sun 2025-03-09 +\S+ +(\S+)", out, re.MULTILINE)
    assert float(sunday[1]) == plan["servers"][-24:].sum()
    assert totals(out, "headcount")[0] == roster["people"].sum()
    assert totals(out, "cost")[0] == 40 * roster["servers"].sum() == plan["servers"].sum()
    flags = ["--roster", "roster.csv", "--method", "exact", "--format", "csv"]
    again = frame(sbc("solve", "week.csv", *flags))
    pd.testing.assert_frame_equal(plan[again.columns], again, atol=1e-9, check_dtype=False)
    assert len(sbc("staff", "week.csv", "--detail")[0].splitlines()) > 168


def test_a_risk_staffs_for_that_quantile_and_shows_its_price(sbc):
    out, _ = sbc("staff", "day.csv", "--risk", "10%", "--forecast-cv", "0.1", "--out", "plan.csv")
    plan = pd.read_csv("plan.csv")
    high = np.array(CALLS) * gamma(100, scale=0.01).ppf(0.9)
    expected = staff(Scenario(**FIELDS | {"arrivals": high})).values
    assert abs(plan["servers"] - expected).sum() <= 1
    assert plan["missed_share"].max() <= 0.1 < plan["erlang_c_missed_share"].max()
    more = (plan["servers"] - plan["mean_forecast_servers"]).sum() / 2
    assert f"The safety costs {more:.1f} server hours" in out


def test_a_risk_over_the_users_own_forecasts(sbc):
    day = pd.read_csv("day.csv")
    members = [day.assign(member=f"m{n}", calls=day["calls"] * (1 + n / 10)) for n in range(4)]
    pd.concat(members).to_csv("members.csv", index=False)
    flags = ["--split", "member", "--risk", "25%", "--format", "csv"]
    plan = frame(sbc("staff", "members.csv", *flags))
    third = Scenario(**FIELDS | {"arrivals": 1.2 * np.array(CALLS)}, servers=plan["servers"].values)
    assert solve(third, "near_exact").service_level.min() >= 0.8
    assert plan["missed_share"].max() == 0.25


def test_classes_get_their_own_targets_by_simulation(sbc):
    classes = ["--class", "gold share=0.3 service_time=8min", "--class", "rest share=0.7"]
    flags = ["--service-level", "gold=95%,rest=60%", "--replications", "400", "--out", "plan.csv"]
    out, err = sbc("staff", "day.csv", *classes, *flags)
    plan = pd.read_csv("plan.csv")
    assert plan["class_service_level[gold]"].min() >= 0.95
    assert plan["class_service_level[rest]"].min() >= 0.6
    assert "Judged by simulation" in out and "gold level" in out
    assert "--replications 400 --seed 0" in err


def test_blocking_is_compared_with_erlang_b(sbc):
    flags = ["--waiting-room", "0", "--service-level", "none", "--blocking", "2%"]
    plan = frame(sbc("staff", "day.csv", *flags, "--format", "csv"))
    assert plan["blocking"].max() <= 0.02
    for servers, load in zip(plan["erlang_b_servers"], np.array(CALLS) / 5, strict=True):
        lost = [poisson.pmf(n, load) / poisson.cdf(n, load) for n in (servers, servers - 1)]
        assert lost[0] <= 0.02 < lost[1]


def test_erlang_c_has_the_availability_too_and_the_plan_keeps_it(sbc):
    sbc("staff", "day.csv", "--availability", "0.7", "--out", "plan.csv")
    plan = pd.read_csv("plan.csv")
    classic = staff(Scenario(**FIELDS, availability=0.7), method="sipp")
    assert plan["erlang_c_servers"].tolist() == classic.values.tolist()
    assert plan["erlang_c_expected_service_level"].between(0.8, 0.9).all()
    again = frame(sbc("solve", "plan.csv", "--method", "exact", "--format", "csv"))
    assert again["service_level"].values == pytest.approx(plan["service_level"].values)
