"""What-ifs, plans and a user's own forecasts in the report, against direct solves."""

import re

import numpy as np
import pytest
import xarray as xr

from pipeline import build_study, open_results
from pipeline.report import write_report
from pipeline.report.comparison import comparisons
from pipeline.report.comparison_section import comparison_summary
from pipeline.report.findings import Findings
from sbc_engine import Scenario, solve
from tests.pipeline.report.test_report import Page, answer_for
from tests.pipeline.results.stores import carried_levels, make_store, results
from tests.pipeline.studies import UNVALIDATED, run_here

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

CALLS = np.array([[60, 130, 160, 120, 70], [50, 110, 140, 100, 60]])
SERVERS = np.array([8, 13, 15, 12, 8])
DAYS = "time,calls,AHT,agents\n" + "".join(
    f"2025-03-0{3 + day} {8 + hour:02}:00,{calls},240,{SERVERS[hour]}\n"
    for (day, hour), calls in np.ndenumerate(CALLS)
)
TABLE = '[table]\npath = "forecast.csv"\n'


def levels(arrivals, servers):
    day = Scenario(interval="1h", arrivals=arrivals, servers=servers, service_time=240)
    return solve(day, "exact")["service_level"].values


def overall(arrivals, servers):
    return np.average(levels(arrivals, servers), weights=arrivals)


def percent(text, before):
    return float(re.search(re.escape(before) + r" ?([\d.]+)%", text)[1]) / 100


def page_of(folder, study, table):
    sentence = write_report(make_store(folder, study + UNVALIDATED, table), folder / "r.html")
    return sentence, Page(folder / "r.html").text


def test_what_ifs_are_compared_over_all_days_on_checked_figures(tmp_path):
    sentence, text = page_of(
        tmp_path,
        TABLE
        + """split = "day"
        [sweep]
        extra_servers = [0, 1, 2, 3, 4, 5]
        [sweep.what_if]
        sick = [{ from = "09:00", to = "11:00", extra_servers = -3 }]
        usual = []
        "<b>mail" = [{ from = "11:00", to = "12:00", on = "Tue", extra_arrivals = 80 }]
        """,
        DAYS,
    )
    sick, mail = SERVERS - [0, 3, 3, 0, 0], CALLS + np.outer([0, 1], [0, 0, 0, 80, 0])
    cases = {"usual": (CALLS, SERVERS), "sick": (CALLS, sick), "<b>mail": (mail, SERVERS)}
    for name, (arrivals, servers) in cases.items():
        expected = overall(arrivals, servers)
        assert percent(sentence.partition("by what-if")[2], f"“{name}”") == pytest.approx(
            expected, abs=1.5e-3
        )
    assert "(misses the target on Tue 4 Mar 2025)." in sentence
    assert "3 fewer servers from 09:00 to 11:00. It has 12 server hours (10.7%) fewer" in text
    assert "It does worse from 11:00 to 13:00 on Tue 4 Mar 2025, most of all at 11:00" in text
    worst = levels(mail[1], SERVERS)[3]
    assert percent(text, "2025, most of all at 11:00:") == pytest.approx(worst, abs=1.5e-3)
    extra = next(more for more in range(6) if overall(mail[1], SERVERS + more) >= 0.8)
    assert re.search(rf"then takes {extra} extra servers? on Tue 4 Mar 2025, where “usual”", text)


def test_rosters_are_compared_by_hours_cost_and_time_of_day(tmp_path):
    for name, lunch, cost in (("a", "11:00-12:00", 100), ("b", "10:00-11:00", 100), ("c", "", 50)):
        (tmp_path / f"{name}.csv").write_text(
            f"start,end,breaks,people,cost\n08:00,13:00,{lunch},4,{cost}\n08:00,13:00,,11,100\n"
        )
    plans = "[sweep.plan]\n" + "".join(f'{name} = {{ roster = "{name}.csv" }}\n' for name in "abc")
    sentence, text = page_of(tmp_path, TABLE + "last = 2025-03-03\n" + plans, DAYS)
    assert sentence.startswith("The target is met with the fewest hours by plan “a”, at 71 server")
    assert "By the rosters’ own costs, “c” is the cheapest" in sentence
    expected = overall(CALLS[0], [15, 15, 11, 15, 15])
    assert percent(sentence, "“b”") == pytest.approx(expected, abs=1.5e-3)
    assert "It does worse from 10:00 to 11:00" in text and "better from 11:00 to 12:00" in text
    assert "It has 4 server hours (5.6%) more than “a”, and costs 200 less." in text


def test_what_stays_unchecked_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.report.comparison.PATIENT_SECONDS", 0)
    study = TABLE + "[sweep.what_if]\nbase = []\nbusy = [{ arrival_scale = 1.1 }]\n" + UNVALIDATED
    found = Findings(open_results(make_store(tmp_path, study, DAYS)), {"service_level": 0.8}, None)
    assert "(by SBC, unchecked):" in comparison_summary(*comparisons(found))


def test_one_plan_is_judged_over_all_of_a_users_forecasts(tmp_path):
    members = {f"m{at}": CALLS[0] * scale for at, scale in enumerate([0.9, 1, 1.1, 1.2, 1.3])}
    table = "member,time,calls,AHT,agents\n" + "".join(
        f"{name},{8 + hour}:00,{calls:.1f},240,{SERVERS[hour]}\n"
        for name, row in members.items()
        for hour, calls in enumerate(row)
    )
    sentence, text = page_of(tmp_path, TABLE + '[sweep]\ndraw = { column = "member" }\n', table)
    met = sum(overall(row, SERVERS) >= 0.8 for row in members.values())
    assert 0 < met < 5
    assert sentence.startswith(f"The plan meets the target in {met} of the 5 forecasts")
    assert percent(text, "m4 1 702.0") == pytest.approx(overall(members["m4"], SERVERS), abs=1.5e-3)


def test_a_carried_study_rests_on_the_whole_horizon():
    top = answer_for(results("carried").sel(extra_servers=[0]), service_level=0.5)
    level = float(top.tiles["Service level within 1 h"].text.rstrip("%")) / 100
    assert level == pytest.approx(carried_levels()[-1], abs=1.5e-3)


def test_own_cases_are_counted_and_ranked(tmp_path):
    scales = xr.DataArray(np.linspace(0.8, 1.4, 40), dims="case")
    day = Scenario(interval="1h", arrivals=CALLS[0], servers=SERVERS, service_time=240)
    study = build_study(day.changed(arrival_scale=scales), name="own", validate={"method": "none"})
    run_here(study, tmp_path / "own.zarr")
    sentence = write_report(tmp_path / "own.zarr", tmp_path / "r.html")
    truth = np.array([overall(CALLS[0] * scale, SERVERS) for scale in scales.values])
    assert sentence.startswith(f"The target is met in {(truth >= 0.8).sum()} of the 40 cases")
    worst = percent(Page(tmp_path / "r.html").text, "39 1 756.0")
    assert worst == pytest.approx(truth[-1], abs=1.5e-3)
