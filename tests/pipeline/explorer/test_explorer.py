"""What the page holds. tests/system/test_explorer.py looks at it in a browser."""

import base64
import json
import re
import zlib

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from flows.cli import main
from pipeline.errors import StudyError
from pipeline.explorer import write_explorer
from pipeline.explorer.thinning import spread
from tests.pipeline.results.stores import MARKUP, carried_levels, results, store, true_levels


class Written:
    def __init__(self, name, folder, **options):
        self.says = " ".join(write_explorer(store(name), folder / "page.html", **options))
        self.text = (folder / "page.html").read_text("utf-8")
        self.data = json.loads(re.search(r'application/json">(.*?)</script>', self.text)[1])
        self.labels = {each["dim"]: each["labels"] for each in self.data["controls"]}

    def __getitem__(self, name):
        array = self.data["arrays"][name]
        planes = np.frombuffer(zlib.decompress(base64.b64decode(array["data"])), np.uint8)
        dims = [list(self.labels)[axis] for axis in array["axes"]]
        values = planes.reshape(4, -1).T.copy().view("<f4")
        values = values.reshape(*(len(self.labels[dim]) for dim in dims), -1)
        whole = xr.DataArray(values, dims=[*dims, "time"])
        return whole if whole.sizes["time"] > 1 else whole.squeeze("time")


def test_stored_figures_are_kept(tmp_path):
    page, exact = Written("days", tmp_path), results("days").sel(solver="exact")
    for name in ("overall_service_level", "overall_mean_wait", "servers"):
        np.testing.assert_array_equal(page[name], exact[name])
    for name in ("service_level", "mean_wait", "abandonment", "queue_length", "utilization"):
        np.testing.assert_allclose(page[name], exact[name], rtol=2e-5)
    assert page["checked"].all() and page.says.endswith("by the exact solution.")


def test_what_a_lazily_read_store_lacks_is_solved(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.report.findings._MOST_STEPS_IN_MEMORY", 0)
    page, truth = Written("sampled", tmp_path), true_levels()
    rough = results("sampled")["overall_service_level"].sel(solver="sbc")
    assert abs(rough.values - truth.values).max() > 0.02
    np.testing.assert_allclose(page["overall_service_level"], truth, atol=1e-3)
    weights = page["arrivals"]
    np.testing.assert_allclose(
        page["service_level"].weighted(weights).mean("time"), truth, atol=1e-3
    )
    np.testing.assert_array_equal(page["best"], (truth >= 0.8).argmax("extra_servers"))
    assert page["checked"].all() and not page["unchecked_rivals"].any()


def test_carried_days_start_from_the_day_before(tmp_path):
    levels = Written("carried", tmp_path)["overall_service_level"]
    np.testing.assert_allclose(levels.isel(extra_servers=0), carried_levels(), atol=1e-3)


def test_what_time_does_not_allow_is_marked(tmp_path):
    page = Written("sampled", tmp_path, seconds=0, method="exact")
    stored, checked = results("sampled"), page["checked"].values.astype(bool)
    np.testing.assert_array_equal(checked, stored["validated"])
    levels = stored["overall_service_level"]
    expected = np.where(checked, levels.sel(solver="exact"), levels.sel(solver="sbc"))
    np.testing.assert_array_equal(page["overall_service_level"], expected)
    assert page["unchecked_rivals"].all() and "93 scenarios could not be checked" in page.says


def test_the_first_case_is_checked_first(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.explorer.figures.cost_of", lambda _, __, some: len(some))
    checked = Written("sampled", tmp_path, seconds=30)["checked"]
    assert checked.isel(day=3).all() and not checked.isel(day=0).any()  # The busiest is the last.


def test_an_approximation_that_is_asked_for_is_unchecked(tmp_path):
    page = Written("days", tmp_path, method="sbc")
    assert not page["checked"].any() and "these figures are unchecked" in page.says


def test_a_thin_margin_is_marked(tmp_path):
    level = float(true_levels().isel(day=0, extra_servers=8))
    page = Written("sampled", tmp_path, service_level=level - 0.0004)
    assert page["close"][0, 8] and page["close_rivals"][0] == 1 and not page["close"][0, 9]


def test_work_that_nobody_is_rostered_for_is_marked(tmp_path):
    page = Written("swept", tmp_path, select=["draw=0", "answer_within=20s", "server_scale=1"])
    much = page["unrostered_hours"] > 0.1 * page["server_hours"]
    assert much.any() and not much.all()
    np.testing.assert_array_equal(page["much_unrostered"], much)


def test_a_large_store_is_thinned_and_keeps_its_options(tmp_path):
    page = Written("swept", tmp_path, most_bytes=105_000)
    assert len(page.text.encode()) <= 105_000
    assert len(page.labels["draw"]) < 10 and f"{len(page.labels['draw'])} of the 10" in page.says
    assert "800 scenarios were thinned" in page.text
    assert page.labels["extra_servers"] == ["−1", "0", "+1", "+2", "+4"]
    assert "0%" in page.labels["arrival_scale"]


def test_a_scenario_that_cannot_fit_is_refused(tmp_path):
    with pytest.raises(StudyError, match="more than a page holds"):
        Written("single", tmp_path, most_bytes=1000)
    assert not list(tmp_path.iterdir())


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.data())
def test_a_spread_has_what_is_needed(data):
    size = data.draw(st.integers(1, 200))
    count = data.draw(st.integers(1, size))
    needed = data.draw(st.lists(st.integers(0, size - 1), min_size=1, max_size=2))
    kept = spread(size, count, needed).tolist()
    assert kept == sorted(set(kept)) and len(kept) == count and set(needed[:count]) <= set(kept)
    assert count < 4 or (kept[0], kept[-1]) == (0, size - 1)


def test_labels_cannot_end_the_script(tmp_path):
    page = Written("odd", tmp_path)
    assert MARKUP in page.labels["Queue"]
    assert page.text.count("<script") == page.text.count("</script") == 2
    assert "<img" not in page.text and "Permission is hereby granted" in page.text


def test_the_command(tmp_path, capsys):
    out = tmp_path / "page.html"
    command = ["explore", str(store("days")), "--out", str(out)]
    assert main([*command, "--select", "extra_servers=0..1", "--service-level", "85%"]) == 0
    assert f"{2 * results('days').sizes['day']} scenarios" in capsys.readouterr().err
    assert "at least 85%" in out.read_text("utf-8")
    for flags, words in [
        (["--select", "extra_servers=9"], "no label matches"),
        (["--check-for", "soon"], "--check-for"),
        (["--check-for=-5"], "--check-for"),
        (["--blocking", "1%"], "waiting_room"),
    ]:
        assert main([*command, *flags]) == 2 and words in capsys.readouterr().err
