"""Full lines, redials and classes, from a store to answers, plots, exports and the report."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from flows.cli import main
from pipeline import StudyError, open_results
from pipeline.report.day_section import day_section
from pipeline.report.findings import Findings
from pipeline.results.export.rows import export
from sbc_engine import CustomerClass, Scenario, solve
from tests.pipeline.report.test_report import Page, answer_for
from tests.pipeline.results.stores import MARKUP, NIGHTS, make_store, results, store
from tests.pipeline.studies import UNVALIDATED

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

BACKLOG = """
[scenario]
interval = "1h"
arrivals = [40, 40, 40, 40]
service_time = "6min"
servers = 1
"""


def first_meeting(good):
    return good.idxmax("extra_servers").item()


def test_targets_by_class_and_for_blocking_choose_the_option():
    stored = results("classes").squeeze("method")
    levels, blocking = stored["overall_class_service_level"], stored["overall_blocking"]
    urgent = levels.sel(customer_class="urgent")
    answers = [
        ({}, (urgent >= 0.6) & (blocking <= 0.02)),
        ({"blocking": 0.1}, blocking <= 0.1),
        ({"class_service_level": 0.7}, (levels >= 0.7).all("customer_class")),
        ({"class_service_level": {"urgent": 0.35}}, urgent >= 0.35),
    ]
    assert len({first_meeting(good) for _, good in answers}) > 2
    for target, good in answers:
        best = results("classes").sbc.cheapest(**target)
        assert best["extra_servers"] == first_meeting(good)
        expected = levels.sel(extra_servers=best["extra_servers"].item())
        np.testing.assert_array_equal(best["overall_class_service_level"], expected)
    assert best["customer_class"].values.tolist() == ["urgent", MARKUP]
    with pytest.raises(StudyError, match=r'no class "vip"\. They have urgent'):
        results("classes").sbc.cheapest(class_service_level={"vip": 0.5})
    with pytest.raises(StudyError, match="its scenario has classes"):
        results("single").sbc.cheapest(class_service_level=0.5)


def test_a_measure_by_class_names_its_class():
    stored = results("classes")
    with pytest.raises(StudyError, match=r'as in "class_mean_wait\[urgent\]"'):
        stored.sbc.frontier(measure="class_mean_wait")
    named = stored.sbc.frontier(measure="class_mean_wait[urgent]")
    selected = stored.sel(customer_class="urgent").sbc.frontier(measure="class_mean_wait")
    np.testing.assert_array_equal(named["server_hours"], selected["server_hours"])
    assert stored.sbc.plot_frontier(measure="class_mean_wait[urgent]").lines


def test_the_day_has_a_line_for_each_class_and_a_workload_in_people():
    one = results("classes").sel(extra_servers=0)
    staffing, panel = one.sbc.plot_day("class_service_level")
    curves = [line.get_ydata() for line in panel.lines if len(line.get_ydata()) == 3]
    np.testing.assert_allclose(curves, one["class_service_level"].squeeze())
    peak = max(area.get_paths()[0].vertices[:, 1].max() for area in staffing.collections)
    assert peak == pytest.approx(120 * (0.2 * 300 + 0.8 * 180) / 3600 / 0.9)


def test_what_solve_returns_is_drawn_by_class():
    share = xr.DataArray([0.2, 0.5], {"mix": ["few", "many"]})
    classes = {"a": CustomerClass(share), "b": CustomerClass(1 - share)}
    batch = Scenario(interval="1h", arrivals=[30, 50], servers=3, service_time=180, classes=classes)
    result = solve(batch, "simulation", replications=20).sel(mix="many")
    panel = result.sbc.plot_day("class_mean_wait", scenario=batch)[1]
    assert [line.get_label() for line in panel.lines] == ["“a”", "“b”"]


def test_exports_have_the_new_columns_last(tmp_path):
    stored = results("classes")
    export(stored, tmp_path / "steps.csv")
    steps = pd.read_csv(tmp_path / "steps.csv")
    assert list(steps).index("blocking") == list(steps).index("abandonment_se") + 1
    own = stored["class_mean_wait"].sel(customer_class=MARKUP).values.ravel()
    np.testing.assert_allclose(steps[f"class_mean_wait[{MARKUP}]"], own, rtol=1e-6)
    export(stored, tmp_path / "all.csv", overall=True, measures=["class_service_level"])
    assert list(pd.read_csv(tmp_path / "all.csv"))[-2] == "overall_class_service_level[urgent]"


def test_the_report_names_the_fields_and_judges_each_class(tmp_path, capsys):
    flags = ["--out", str(tmp_path / "r.html"), "--service-level", "urgent=35%"]
    assert main(["report", str(store("classes")), *flags, "--blocking", "0.5"]) == 0
    target = "35% of “urgent” customers served within 10 s and at most 50% turned away"
    assert target in capsys.readouterr().out
    page = Page(tmp_path / "r.html")
    assert "script" not in page.tags and f"{MARKUP} 216.0 20 s" in page.text
    for words in (
        "90% of the time on duty",
        "At most 3 customers can wait",
        "try again with a chance of 40%",
        "left out of the service level",
        "20% of arrivals; service time 5 min; time to answer 10 s",
    ):
        assert words in page.text


def test_the_report_counts_each_class_by_its_share_of_each_interval(tmp_path):
    classes = """[scenario.classes]
    a = { share = [0, 0.5, 0.25, 0.25] }
    b = { share = [1, 0.5, 0.75, 0.75] }
    [solve]
    methods = ["near_exact"]
    step = "30min"
    """
    study = BACKLOG.replace("servers = 1", "servers = 6") + classes + UNVALIDATED
    found = Findings(open_results(make_store(tmp_path, study)), {"service_level": 0.8}, None)
    rows = day_section(found).parts[2].rows
    assert [[cell.text for cell in row[:2]] for row in rows] == [["a", "40.0"], ["b", "120.0"]]


def test_reports_and_exports_total_the_unrostered_hours(tmp_path):
    """Of 16 hours of work, the one server does 4 less 1 / (λ - μ) of idleness."""
    stored = open_results(make_store(tmp_path, BACKLOG + '[validate]\nmethod = "exact"\n'))
    export(stored, tmp_path / "all.csv", overall=True)
    rows = pd.read_csv(tmp_path / "all.csv", index_col="method")
    assert rows.columns[-1] == "unrostered_hours"
    assert rows.loc["exact", "unrostered_hours"] == pytest.approx(12 + 1 / 30, abs=1e-3)
    top = answer_for(stored, service_level=0.8)
    assert top.tiles["Unrostered hours"].text == "12.0"
    assert "count on 12.0 hours of work that nobody is rostered for" in top.sentence


def test_only_the_last_of_carried_days_leaves_work(tmp_path, monkeypatch):
    export(results("carried").sel(extra_servers=[1, 0]), tmp_path / "all.csv", overall=True)
    hours = pd.read_csv(tmp_path / "all.csv").query("extra_servers == 0")["unrostered_hours"]
    whole = Scenario(interval="6h", arrivals=np.ravel(NIGHTS), servers=2, service_time="1h")
    left = solve(whole, sample="end")["in_system"].item(-1)
    assert hours.tolist() == pytest.approx([0, 0, left], abs=1e-6)
    monkeypatch.setattr("pipeline.results.export.rows.UNROSTERED_SECONDS", 0)
    with pytest.warns(UserWarning, match="unrostered_hours is empty for sbc"):
        export(results("carried"), tmp_path / "all.csv", overall=True)
