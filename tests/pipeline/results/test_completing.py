"""What a store lacks is solved on the spot, or is said to be unsolved."""

import warnings

import numpy as np
import pytest

from pipeline import StudyError, open_results
from pipeline.results import standing
from sbc_engine import ScenarioError, solve
from tests.pipeline.results.stores import (
    carried_levels,
    make_store,
    results,
    store,
    true_answer,
    true_levels,
)
from tests.pipeline.studies import MORNING, UNVALIDATED


@pytest.mark.parametrize(("method", "named"), [("exact", "exact"), ("auto", "near_exact")])
def test_a_named_method_answers_for_scenarios_outside_the_sample(method, named):
    extra, hours = true_answer()
    with warnings.catch_warnings(action="error"):
        best = open_results(store("sampled")).sbc.cheapest(method=method)
    assert best["met"].dtype == bool and best["met"].all()
    assert (best["method"], best["solver"], best["server_hours"].sum()) == (named, named, hours)
    np.testing.assert_array_equal(best["extra_servers"], extra)
    levels = true_levels().sel(extra_servers=extra)
    np.testing.assert_allclose(best["overall_service_level"], levels, atol=1e-3)
    assert best.isel(day=0).sbc.scenario().service_time == 420


def test_any_order_of_labels_gets_its_own_figures():
    part = results("sampled").isel(day=[3, 0], extra_servers=[9, 2]).transpose("extra_servers", ...)
    found = part.sbc.cheapest([], service_level=0, method="exact")["overall_service_level"]
    expected = true_levels().isel(day=[3, 0], extra_servers=[9, 2])
    np.testing.assert_allclose(found.transpose(*expected.dims), expected, rtol=1e-6)


def test_what_would_take_too_long_is_open_and_not_missed(monkeypatch):
    monkeypatch.setattr(standing, "PATIENT_SECONDS", 0)
    with pytest.warns(UserWarning, match="93 of these 96 scenarios have not been solved"):
        met = results("sampled").sbc.cheapest(method="exact")["met"]
    seen = (true_levels().values >= 0.8) & results("sampled")["validated"].values
    np.testing.assert_array_equal(met.astype(float), np.where(seen.any(axis=1), 1, np.nan))
    for reading in (met.all, met[met.isnull()][0].__bool__, lambda: met.where(met)):
        with pytest.raises(StudyError, match="`met` is open here"):
            reading()


def test_the_fan_is_solved_for_every_draw():
    case = {"arrival_scale": 1.0, "answer_within": 20, "server_scale": 1.0, "extra_servers": 1}
    drawn = results("swept").sel(case).isel(time=[1, 2])
    median = drawn.sbc.plot_fan(method="exact").lines[0].get_ydata()[::2]
    levels = solve(drawn.sbc.scenario(), "exact")["service_level"].values[:, 1:3]
    np.testing.assert_allclose(median, np.sort(levels, axis=0)[4])


def test_auto_is_the_simulation_where_nothing_else_takes_the_scenario(tmp_path):
    general = open_results(make_store(tmp_path, MORNING + "service_cv = 0.5\n" + UNVALIDATED))
    assert general.sbc.cheapest(method="auto")["method"] == "simulation"
    with pytest.raises(ScenarioError, match='Use the method "simulation"'):
        general.sbc.cheapest(method="exact")


def test_a_carried_day_is_solved_and_drawn_with_what_the_day_before_leaves():
    carried = open_results(store("carried"))
    with warnings.catch_warnings(action="error"):
        levels = carried.sbc.cheapest([], service_level=0, method="exact")["overall_service_level"]
        carried.isel(day=1, extra_servers=0).sbc.plot_day()
    np.testing.assert_allclose(levels.isel(extra_servers=0), carried_levels(), rtol=1e-6)
