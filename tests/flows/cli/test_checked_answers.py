"""What `sbc solve` and `sbc staff` show is checked, and says what it rests on."""

import io
import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sbc_engine import Scenario, solve

# Erlang C's staffing of a falling load, where SBC and the two shift rules all differ widely.
CALLS, SERVERS = [120, 90, 60, 30], [48, 37, 26, 14]
FALLING = {"interval": "15min", "arrivals": CALLS, "servers": SERVERS, "service_time": "5min"}
FLAGS = "--interval 15min --arrivals 120,90,60,30 --service-time 5min"
STAFFED = f"solve {FLAGS} --servers 48,37,26,14"
SHIFT_RULE = "The overall service level is(?=.*--end-of-shift)"
EMPTY_START = "The overall service level is(?=.*empty start)"
HOUR = "--arrivals 60 --interval 1h --service-time 20min --answer-within 3min"
BACKLOG = "time,volume,AHT\n" + "".join(
    f"2026-03-0{day} {hour}:00,40,360\n" for day in (2, 3) for hour in range(9, 13)
)


def level(method="exact", **changes):
    """In per cent, over all arrivals."""
    scenario = Scenario(**FALLING | changes)
    return 100 * np.average(solve(scenario, method)["service_level"], weights=scenario.arrivals)


def figures(text, start):
    """The numbers on the line that starts so, without the threshold."""
    line = re.search(rf"^ *(?:Note: )?{start}(.*)$", text, re.MULTILINE)[1]
    line = re.sub(r"within \w+", "", line)
    return [float(number.replace(",", "")) for number in re.findall(r"\d[\d,]*\.?\d*", line)]


def close(*expected):
    """To the error of `near_exact`, and rounding."""
    return pytest.approx(expected, abs=0.15)


def erlang_c_level(load, servers, threshold):
    """In per cent, by the textbook's sum. `threshold` is in service times."""
    top = load**servers / math.factorial(servers) * servers / (servers - load)
    delay = top / (top + sum(load**k / math.factorial(k) for k in range(servers)))
    return 100 * (1 - delay * math.exp((load - servers) * threshold))


def write_days(arrivals, start="00:00"):
    times = pd.date_range(f"2025-03-03 {start}", periods=len(arrivals), freq="h")
    day = pd.DataFrame({"time": times, "calls": arrivals, "AHT": 600})
    later = day.assign(time=times + pd.Timedelta(days=1), calls=np.multiply(arrivals, 2))
    pd.concat([day, later]).to_csv("days.csv", index=False)


def test_the_checked_figures_lead_and_the_approximations_stand_beside(sbc):
    out, _ = sbc(STAFFED)
    assert level("sbc") - level() > 5
    assert "Overall, by near_exact" in out
    assert figures(out, "service level") == close(level(), level("sbc"))
    last = [solve(Scenario(**FALLING), m)["service_level"].item(-1) for m in ("exact", "sbc")]
    levels = re.findall(r"([\d.]+)%", re.search("^00:45.*", out, re.MULTILINE)[0])
    assert list(map(float, levels[-2:])) == close(*np.multiply(last, 100))
    assert out.splitlines()[0].split() == ["By", "near_exact", "By", "sbc"]


@pytest.mark.parametrize(("validate", "error"), [("auto", 1e-3), ("exact", 1e-12)])
def test_csv_and_json_gain_the_check_at_the_end(sbc, validate, error):
    plain = pd.read_csv(io.StringIO(sbc(f"{STAFFED} --validate none --format csv")[0]))
    out, err = sbc(f"{STAFFED} --validate {validate} --format json")
    frame, exact = pd.DataFrame(json.loads(out)), solve(Scenario(**FALLING), "exact")
    plain = plain.drop(columns="unrostered_hours")
    assert list(frame) == [*plain, *(f"validated_{name}" for name in exact), "unrostered_hours"]
    pd.testing.assert_frame_equal(frame[plain.columns], plain)
    np.testing.assert_allclose(frame["validated_service_level"], exact.service_level, atol=error)
    assert figures(err, "service level") == close(level(), level("sbc"))


def test_a_checked_file_reads_back_as_an_unchecked_one_does(sbc):
    said = []
    for validate in ("none", "simulation"):
        Path("t.csv").write_text(sbc(f"{STAFFED} --validate {validate} --format csv")[0])
        out, err = sbc("solve t.csv")
        said.append((out, [line for line in err.splitlines() if "Not used" not in line]))
    assert said[0] == said[1]
    assert figures(out, "service level")[0] == pytest.approx(level(), abs=0.15)


def test_each_day_of_a_split_is_checked(sbc):
    write_days([30, 40, 20], start="08:00")
    flags = "solve days.csv --split day --servers 12,14,8 --step 30min"
    days = [
        level(interval="1h", arrivals=arrivals, servers=[12, 14, 8], service_time=600)
        for arrivals in ([30, 40, 20], [60, 80, 40])
    ]
    out, _ = sbc(flags)
    assert [figures(out, day)[3] for day in ("2025-03-03", "2025-03-04")] == close(*days)
    assert figures(out, "service level")[:1] == close(np.average(days, weights=[1, 2]))
    steps = pd.read_csv(io.StringIO(sbc(f"{flags} --format csv")[0]))
    served = (steps["validated_service_level"] * steps["arrivals"]).groupby(steps["day"]).sum()
    assert (100 * served / [90, 180]).tolist() == close(*days)


def test_the_plot_leads_with_the_check(sbc):
    sbc(f"{STAFFED} --plot day.svg")
    picture = Path("day.svg").read_text()
    assert picture.index("<!-- Near-exact -->") < picture.index("<!-- SBC -->")
    assert figures(picture, "<!-- By near_exact:")[:1] == close(level())
    sbc(f"{STAFFED} --plot day.svg --validate none")
    assert "By sbc, not checked" in Path("day.svg").read_text()


def test_the_more_exact_method_leads_and_noise_is_shown(sbc):
    assert "Overall, by exact" in sbc(f"{STAFFED} --method exact --validate simulation")[0]
    out, _ = sbc(f"{STAFFED} --validate simulation")
    mean, error, _ = figures(out, "service level")
    assert 0 < error < 1.5
    assert abs(mean - level()) < 3 * error


def test_a_figure_that_no_replication_varied_is_not_shown_as_sure(sbc):
    quiet = f"solve {FLAGS} --servers 70 --method simulation --replications 20"
    assert level(servers=70) < 100
    out, _ = sbc(quiet)
    assert re.search(r"service level +100.0% ±\? ", out) and "no replication differed" in out
    assert "±?" not in sbc(f"solve {FLAGS} --servers 30 --method simulation")[0]


@pytest.mark.parametrize(
    ("flags", "method"), [("", "near_exact"), ("--service-cv 0.5", "simulation")]
)
def test_an_unchecked_answer_says_so_and_names_a_check_that_works(sbc, flags, method):
    out, _ = sbc(f"{STAFFED} {flags} --validate none")
    remedy = re.search(r"Not checked: .* (--validate \w+)", out)[1]
    assert f"Overall, by {method}" in sbc(f"{STAFFED} {flags} {remedy}")[0]


def test_a_check_that_is_slow_or_impossible(sbc):
    large = "solve --interval 1h --service-time 3min --service-cv 0.5"
    out, _ = sbc(f"{large} --arrivals 5000000 --servers 260000")
    assert re.search(r"Not checked: .* --validate simulation checks it in about \d+ min", out)
    out, _ = sbc(f"{large} --arrivals {','.join(['1000000000'] * 3)} --servers 1000000")
    assert "too large for every method" in out
    _, err = sbc(f"{STAFFED} --service-cv 0.5 --validate exact", status=2)
    assert "--validate simulation checks it" in err


@pytest.mark.parametrize("flags", ["", "--split day", "--split day --format csv", "--method exact"])
def test_every_summary_states_its_method_and_threshold(sbc, flags):
    write_days([30, 40], start="08:00")
    for words in ("solve days.csv --servers 15", "staff days.csv"):
        text = "".join(sbc(f"{words} --answer-within 45s {flags}"))
        assert "within 45s" in text
        assert re.search(r"(Overall,|Judged) by (near_)?exact", text)


def test_both_shift_rules_are_given_where_they_differ(sbc):
    both = level(), level(end_of_shift="exhaustive")
    _, err = sbc(STAFFED)
    assert figures(err, SHIFT_RULE) == close(*both)
    assert "--end-of-shift exhaustive." in err
    _, err = sbc(f"{STAFFED} --end-of-shift exhaustive --measures mean_wait")
    assert figures(err, SHIFT_RULE) == close(*both[::-1])
    assert "--end-of-shift preemptive." in err
    assert "--end-of-shift" not in sbc(f"solve {FLAGS} --servers 60,60,59,59")[1]


def test_assumptions_that_would_take_long_to_try_are_named(sbc, monkeypatch):
    monkeypatch.setattr("flows.cli.checking._LONGEST_ASIDE", 0)
    out, err = sbc(STAFFED)
    assert "whether the answer hangs on the empty start or on --end-of-shift" in err
    assert re.search(r"unrostered hours +-", out)


def test_a_small_move_is_given_only_across_the_target(sbc):
    fields = {"interval": "30min", "arrivals": [200, 150, 100, 50], "service_time": 120}
    flags = "--interval 30min --arrivals 200,150,100,50 --service-time 120"
    out, err = sbc(f"solve {flags} --erlang-c 0.955 --format csv")
    servers = pd.read_csv(io.StringIO(out))["servers"].tolist()
    both = [level(**fields, servers=servers, end_of_shift=r) for r in ("preemptive", "exhaustive")]
    assert both[0] < 95.5 < both[1] < both[0] + 2
    assert figures(err, SHIFT_RULE) == close(*both)
    no_target = f"solve {flags} --servers {','.join(map(str, servers))}"
    assert "--end-of-shift" not in sbc(no_target)[1]


def test_a_plan_is_given_under_both_shift_rules(sbc):
    out, err = sbc(f"staff {FLAGS} --format csv")
    servers = pd.read_csv(io.StringIO(out))["servers"].tolist()
    both = [level(servers=servers, end_of_shift=rule) for rule in ("preemptive", "exhaustive")]
    assert figures(err, SHIFT_RULE) == close(*both)


@pytest.mark.parametrize("words", ["solve days.csv --servers 20", "staff days.csv"])
def test_a_line_that_is_open_at_midnight(sbc, words):
    write_days([30] * 24)
    assert "use --carry-over" in sbc(f"{words} --split day")[1]
    assert "midnight" not in sbc(words)[1]
    write_days([30] * 23 + [0])
    assert "midnight" not in sbc(f"{words} --split day")[1]


def test_an_empty_start_is_set_against_the_steady_one(sbc):
    _, err = sbc(f"solve {HOUR} --servers 24")
    empty = level(interval="1h", arrivals=[60], servers=24, service_time=1200, answer_within=180)
    assert figures(err, EMPTY_START) == close(empty, erlang_c_level(20, 24, 3 / 20))
    assert "--initial-in-system steady" in err
    for flags in ("24 --initial-in-system steady", "24 --initial-in-system 0", "35"):
        assert "empty start" not in sbc(f"solve {HOUR} --servers {flags}")[1]


def test_a_plan_that_holds_only_from_empty_says_how_to_plan_for_an_ongoing_rate(sbc):
    out, err = sbc(f"staff {HOUR}")
    assert figures(out, "server hours") == [18, 24]
    hour = {"interval": "1h", "arrivals": [60], "service_time": 1200, "answer_within": 180}
    both = [level(**hour, servers=18, initial_in_system=present) for present in (0, 18)]
    assert figures(err, EMPTY_START) == close(*both)
    out, err = sbc(f"staff {HOUR} {re.search('ongoing: (.*)[.]', err)[1]}")
    assert figures(out, "server hours") == [24, 24]
    assert figures(out, "overall service level") == [83.6, 83.6]
    assert not err
    _, err = sbc(f"solve {HOUR} --servers 18")  # Which has no steady state to start from.
    assert "--initial-waiting" in err
    assert "--initial-in-system" not in err


def test_the_day_of_a_split_that_hangs_on_its_start_is_named(sbc):
    write_days([60] + [0] * 5 + [5] * 2, start="08:00")
    Path("days.csv").write_text(
        Path("days.csv").read_text().replace(",120,", ",0,").replace(",10,", ",2000,")
    )
    _, err = sbc("solve days.csv --split day --servers 11,0,0,0,0,0,400,400")
    assert re.search(r"For 2025-03-03, the service level is .* empty start", err)


@pytest.mark.parametrize("words", ["solve --servers 355", "staff"])
def test_far_fewer_present_than_the_load_implies(sbc, words):
    peak = f"{words} --arrivals 680,680 --interval 15min --service-time 450"
    _, err = sbc(f"{peak} --initial-in-system 40")
    assert "give --initial-waiting 40 instead" in err
    for flags in ("--initial-in-system 330", "--initial-waiting 40"):
        assert "--initial-waiting" not in sbc(f"{peak} {flags}")[1]


def test_erlang_cs_own_figure_stands_beside_its_plan(sbc):
    expected = erlang_c_level(20, 24, 3 / 20)
    assert round(expected, 1) == 83.6
    out, _ = sbc(f"staff {HOUR}")
    assert figures(out, "as its formula expects") == [83.6]
    assert figures(out, "00:00")[-3:-1] == [24, 83.6]
    plan = pd.read_csv(io.StringIO(sbc(f"staff {HOUR} --format csv")[0]))
    assert 100 * plan["erlang_c_expected_service_level"][0] == pytest.approx(expected)
    _, err = sbc(f"solve {HOUR} --erlang-c 0.8 --patience 1min")
    assert figures(err, "Erlang C itself expects") == [83.6]


@pytest.mark.parametrize("flags", ["", "--when-closed wait", "--step 20min --sample end"])
def test_all_work_is_rostered_or_counted_as_unrostered(sbc, flags):
    Path("t.csv").write_text(BACKLOG)
    servers = ",".join("1111" + "0" * 20 + "1111")
    out, err = sbc(f"solve t.csv --servers {servers} {flags}")
    idle = 1 / 30 * (1 if "wait" in flags else 2)  # An M/M/1 queue from empty: 1 / (λ - μ) hours.
    assert figures(out, "unrostered hours") == pytest.approx([32 - 8 + idle], abs=0.06)
    assert "nobody is rostered for" in err
    assert ("--when-closed wait" in err) == ("wait" not in flags)
    rows = json.loads(sbc(f"solve t.csv --servers {servers} {flags} --format json")[0])
    assert sum(row["unrostered_hours"] for row in rows) == pytest.approx(24 + idle, abs=0.02)


def test_unrostered_hours_are_peoples_hours(sbc):
    """Two at a time, at 80%, is 32 hours of service for 20 of theirs; they are rostered for 8."""
    Path("t.csv").write_text(BACKLOG)
    servers = ",".join("1111" + "0" * 20 + "1111")
    out, _ = sbc(f"solve t.csv --servers {servers} --concurrency 2 --availability 80%")
    busy = figures(out, "utilization")[0] / 100 * 8
    assert figures(out, "unrostered hours") == pytest.approx([20 - busy], abs=0.06)


def test_long_waits_and_late_hours_read_as_people_say_them(sbc):
    words = "solve --start 23:00 --interval 1h --arrivals 40,40 --servers 1 --service-time 6min"
    out, _ = sbc(f"{words} --method exact")
    scenario = Scenario(interval="1h", arrivals=[40, 40], servers=1, service_time="6min")
    hours, minutes = divmod(round(solve(scenario, "exact")["mean_wait"].mean().item() / 60), 60)
    assert re.search(rf"mean wait +{hours} h {minutes} min", out)
    assert "\n00:00 next day " in out
    assert "\n24:00," in sbc(f"{words} --format csv")[0]


def test_those_who_give_up_after_the_end_are_no_work(sbc):
    flags = "--interval 1h --service-time 1h --patience 2h --servers 10"
    hours = figures(sbc(f"solve {flags} --arrivals 60")[0], "unrostered hours")
    drained = Scenario(
        interval="1h", arrivals=[60] + [0] * 40, servers=10, service_time="1h", patience="2h"
    )
    busy = 10 * solve(drained, "exact")["utilization"][1:].sum().item()
    assert hours == pytest.approx([busy], rel=0.02)


def test_a_plan_totals_its_unrostered_hours(sbc):
    Path("t.csv").write_text(BACKLOG)
    out, err = sbc("staff t.csv --answer-within 59min --format csv")
    plan = pd.read_csv(io.StringIO(out))
    busy = (plan["utilization"] * plan["servers"]).sum()
    assert figures(err, "unrostered hours")[0] == pytest.approx(32 - busy, abs=0.06)


def test_a_plan_for_work_that_may_wait_rosters_that_work(sbc):
    Path("t.csv").write_text(BACKLOG)
    out, err = sbc("staff t.csv --answer-within 24h --service-level 95% --shifts 09:00-13:00")
    assert figures(out, "server hours")[0] == 36
    assert figures(out, "unrostered hours")[0] < 1
    assert "--when-closed wait" in err
