"""What an analyst does with plain xarray."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

from flows.cli import main
from pipeline import StudyError, open_results
from sbc_engine import Scenario, solve
from tests.pipeline.results.stores import make_store, results, store
from tests.pipeline.studies import MORNING, UNVALIDATED, run_here, study_of

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:These figures")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("opener", [open_results, xr.open_zarr])
def test_solver_selects_and_hour_plots(opener):
    days = opener(store("days"))["service_level"].sel(extra_servers=0)
    gap = days.sel(solver="sbc") - days.sel(solver="exact")
    np.testing.assert_array_equal(gap, days.values[0] - days.values[1])
    assert abs(gap).max() > 0.01
    assert gap.isel(day=0).plot(x="hour")[0].get_xdata().tolist() == [8, 8.5, 9]
    pyplot.figure()
    mesh = gap.plot(x="hour", y="day")
    assert mesh.get_array().shape == (3, 3) and mesh.axes.get_xlim() == (7.75, 9.25)


def test_hour_follows_the_local_clock_through_a_change():
    assert results("odd")["hour"].values.tolist() == [1, 3, 4, 5]


@pytest.mark.parametrize("name", ["solver", "hour"])
def test_a_split_column_keeps_its_name(tmp_path, name):
    table = f"time,{name},calls\n8:00,a,9\n8:30,a,9\n8:00,b,5\n8:30,b,5\n"
    text = f'[table]\npath = "forecast.csv"\nsplit = "{name}"\ncolumns = {{ time = "time" }}\n'
    text += "[scenario]\nservers = 3\nservice_time = 180\n" + UNVALIDATED
    found = open_results(make_store(tmp_path, text, table))
    assert found[name].values.tolist() == ["a", "b"]
    assert found.sbc.cheapest(method="auto")[name].values.tolist() == ["a", "b"]


def test_concatenated_studies_never_borrow_each_others_inputs(tmp_path):
    studies, sweep = [], "[sweep]\nextra_servers = [0, 9]\ndraw = { count = 2, cv = 0.1 }\n"
    for minutes in ("3min", "5min"):
        (tmp_path / minutes).mkdir()
        text = MORNING.replace("3min", minutes) + sweep + '[validate]\nmethod = "exact"\n'
        studies.append(open_results(make_store(tmp_path / minutes, text)))
    both = xr.concat(studies, "study", data_vars="all")
    first, second = (both.isel(study=at, draw=0, extra_servers=0) for at in (0, 1))
    assert first.sbc.scenario().service_time == 180
    halves = [study.isel(draw=[at]) for at, study in enumerate(studies)]
    for ask in (
        both.sbc.scenario,
        second.sbc.scenario,
        second.sbc.plot_day,
        second[["queue_length"]].sbc.scenario,
        lambda: second.sbc.cheapest(method="auto"),
        both.sbc.cheapest(risk=0.5).isel(study=1).sbc.scenario,
        both.isel(study=1).sbc.strays().sel(rank=1).sbc.scenario,
        xr.concat(halves, "draw", data_vars="minimal").sbc.scenario,
    ):
        with pytest.raises(StudyError, match=r"after `concat`|don't name one store"):
            ask()
    assert both.sbc.cheapest()["met"].dims == ("study", "draw")


@pytest.mark.parametrize(
    ("name", "labels", "consolidated"),
    [
        ("swept", {"draw": slice(1, 8), "extra_servers": [2, 4, 0], "hour": slice(0.25, 1)}, False),
        ("swept", {"solver": "sbc", "arrival_scale": 1.0}, True),
        ("odd", {"solver": ["exact"], "extra_servers": 2}, True),
        ("days", {"day": "2024-03-05"}, False),
    ],
)
@pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")
def test_a_selection_is_saved_and_opened_again(tmp_path, name, labels, consolidated):
    part = open_results(store(name)).sel(labels)
    part.to_zarr(tmp_path / "part.zarr", consolidated=consolidated)
    again, part = open_results(tmp_path / "part.zarr").load(), results(name).sel(labels)
    xr.testing.assert_equal(again, part)
    xr.testing.assert_equal(again.sbc.cheapest(), part.sbc.cheapest())
    np.testing.assert_array_equal(again.sbc.scenario().arrivals, part.sbc.scenario().arrivals)


def test_a_saved_selection_is_not_taken_for_a_runs_store(tmp_path, capsys):
    open_results(store("single")).to_zarr(saved := tmp_path / "part.zarr")
    assert main(["status", str(saved)]) == 2
    assert "is a saved selection" in capsys.readouterr().err
    with pytest.raises(StudyError, match="never written to or replaced"):
        run_here(study_of(tmp_path, MORNING), saved, overwrite=True)


ARRIVALS = np.array([20.0, 45, 30])
EXTRA = xr.DataArray([0, 1, 3], {"extra_servers": [0, 1, 3]})
FACTORS = xr.DataArray([0.9, 1, 1.1], {"draw": [0, 1, 2]})
BATCH = Scenario(
    interval="15min",
    arrivals=xr.DataArray(ARRIVALS, dims="time") * FACTORS,
    servers=xr.DataArray([6, 10, 8], dims="time") + EXTRA,
    service_time="3min",
)


def test_the_day_of_what_solve_returns():
    one = solve(BATCH, "exact", step="5min").sel(draw=1, extra_servers=3)
    level = one.sbc.plot_day()[0].lines[0]
    np.testing.assert_array_equal(level.get_ydata(), one["service_level"])
    staffing, _ = one.sbc.plot_day("mean_wait", scenario=BATCH)
    assert staffing.lines[0].get_ydata()[:-1:3].tolist() == [9, 13, 11]
    with pytest.raises(StudyError, match="needs one label along"):
        solve(BATCH).sbc.plot_day()


def test_the_other_plots_of_what_solve_returns():
    result = solve(BATCH)
    steps = result["service_level"].transpose("extra_servers", "draw", "time").values
    levels = np.average(steps, axis=2, weights=ARRIVALS)
    heat = result.sbc.plot_heatmap("draw", "extra_servers", scenario=BATCH)
    np.testing.assert_allclose(heat.images[0].get_array(), levels)
    curve = result.sel(draw=2).sbc.plot_frontier(scenario=BATCH).lines[0]
    np.testing.assert_allclose(curve.get_xydata().T, [[6, 6.75, 8.25], levels[:, 2]])
    median = result.sel(extra_servers=1).sbc.plot_fan().lines[0]
    np.testing.assert_array_equal(median.get_ydata()[::2], steps[1, 1])
    with pytest.raises(StudyError, match="scenario=scenario"):
        result.sbc.plot_heatmap()


@pytest.mark.parametrize("imports", ["pipeline.results, xarray", "xarray, pipeline"])
def test_the_accessor_is_there_without_a_store(imports):
    code = f"import {imports}; xarray.Dataset().sbc.plot_day"
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)
