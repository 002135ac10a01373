"""Studies that are built in Python, against `solve` on the same batch."""

import dataclasses
import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pipeline import StudyError, build_study, open_results
from pipeline.run import stages
from pipeline.store import read_study
from pipeline.store.files import Folder
from pipeline.store.record import read_record
from pipeline.store.status import read_status
from sbc_engine import Scenario, solve
from tests.pipeline.studies import MORNING, assert_same_values, run_here, solve_here, study_of

NONE = {"method": "none"}
PLAIN = Scenario(
    interval="15min", arrivals=[20, 45, 52, 0, 18], servers=[6, 10, 10, 0, 5], service_time="3min"
)


def cases(count=40, seed=0):
    random = np.random.default_rng(seed)
    handle_time = random.uniform(120, 240, count)
    labels = {"case": [f"c{at}" for at in range(count)], "aht": ("case", handle_time)}
    return dataclasses.replace(
        PLAIN,
        arrivals=xr.DataArray(random.uniform(5, 50, (5, count)), dims=("time", "case")),
        servers=9,
        service_time=xr.DataArray(handle_time, labels, "case"),
        patience=xr.DataArray([60, np.inf], dims="patience"),
    )


def test_a_scenario_gives_the_study_that_its_file_gives(tmp_path):
    sections = "[sweep]\narrival_scale = [0.5, 1.0]\npatience = ['1min']\n[solve]\nstep = '5min'"
    built = build_study(
        PLAIN,
        sweep={"arrival_scale": np.array([0.5, 1]), "patience": (np.timedelta64(1, "m"),)},
        solve={"step": datetime.timedelta(minutes=5)},
    )
    read = study_of(tmp_path, MORNING + sections)
    assert built.settings == read.settings


def test_a_batch_is_stored_solved_and_rebuilt(tmp_path):
    batch, store = cases(), tmp_path / "out.zarr"
    sweep = {"extra_servers": range(2), "what_if": {"a": [], "b": [{"arrival_scale": 1.2}]}}
    run_here(build_study(batch, name="lhs", sweep=sweep, validate=NONE), store)
    assert read_status(store, verify=True).state == "finished"
    results = open_results(store).sel(solver="sbc")
    assert results.mean_wait.dims == ("case", "patience", "extra_servers", "what_if", "time")
    np.testing.assert_array_equal(results.aht, batch.service_time)
    expected = solve(dataclasses.replace(batch, arrivals=batch.arrivals * 1.2, servers=10))
    found = results.mean_wait.sel(extra_servers=1, what_if="b")
    np.testing.assert_allclose(found, expected.mean_wait, rtol=1e-6)
    one = read_study(store).scenario(case="c17", patience="1min", extra_servers=1, what_if="b")
    np.testing.assert_allclose(solve(one).mean_wait, expected.mean_wait[17, 0])


def test_it_resumes_mends_its_inputs_and_refuses_other_cases(tmp_path):
    store = tmp_path / "out.zarr"
    run_here(build_study(cases(), validate=NONE), tmp_path / "whole.zarr")
    stages.prepare(build_study(cases(), validate=NONE), store)
    solve_here(store, [0, 2])
    (store / "inputs/arrays/_arrivals/c.1.0").write_bytes(b"torn")
    assert "inputs/arrays/_arrivals" in read_status(store, verify=True).damaged[0].error
    assert stages.prepare(build_study(cases(), validate=NONE), store).blocks_done == 2
    solve_here(store)
    assert_same_values(store, tmp_path / "whole.zarr")
    with pytest.raises(StudyError, match="its own cases, forecasts or plans have changed"):
        stages.prepare(build_study(cases(seed=1), validate=NONE), store)


def test_a_worker_reads_only_its_own_blocks_inputs(tmp_path, monkeypatch):
    stages.prepare(build_study(cases(), validate=NONE), tmp_path / "out.zarr")
    plan, seen, read = read_record(Folder(tmp_path / "out.zarr")).plan, set(), Folder.read
    monkeypatch.setattr(Folder, "read", lambda self, keys: seen.update(keys) or read(self, keys))
    solve_here(tmp_path / "out.zarr", [plan.count - 1])
    own = {f"inputs/arrays/_arrivals/c.{at}.0" for at in (0, plan.grid["case"] - 1)}
    assert plan.grid["case"] > 2 and {key for key in seen if "arrays/_arrivals" in key} == own


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2024-03-04", periods=2),
        pd.date_range("2024-03-04 06:30", periods=2, freq="h"),
        pd.to_timedelta([1, 90], "s"),
        [0.25, 1e-9],
        [False, True],
        ["a/b", "Ünï"],
    ],
    ids=str,
)
def test_labels_come_back_as_they_were_given(tmp_path, labels):
    batch = dataclasses.replace(PLAIN, service_time=xr.DataArray([100, 200], {"my dim": labels}))
    run_here(build_study(batch, validate=NONE), tmp_path / "out.zarr")
    results = open_results(tmp_path / "out.zarr")
    assert results.indexes["my dim"].tolist() == list(labels)
    study = read_study(tmp_path / "out.zarr")
    assert study.scenario(**study.labels_of(1)).service_time == 200


def test_a_dimension_named_draw_holds_forecasts(tmp_path):
    batch = dataclasses.replace(PLAIN, arrivals=PLAIN.arrivals * xr.DataArray([1, 3], dims="draw"))
    run_here(build_study(batch, validate=NONE), tmp_path / "out.zarr")
    assert open_results(tmp_path / "out.zarr").draw_factor.values.tolist() == [0.5, 1.5]
    assert read_study(tmp_path / "out.zarr").draws.cv == 0.5


def test_a_start_keeps_its_zone(tmp_path):
    start = pd.Timestamp("2024-03-31 00:00", tz="Europe/Berlin")
    night = Scenario(interval="1h", arrivals=[9] * 5, servers=3, service_time=60, start=start)
    late = {"what_if": {"late": [{"from": datetime.time(4), "extra_servers": 1}]}}
    run_here(build_study(night, sweep=late, validate=NONE), tmp_path / "out.zarr")
    results = open_results(tmp_path / "out.zarr")
    assert results.hour.values.tolist() == [0, 1, 3, 4, 5]
    assert results.servers.values.tolist() == [[3, 3, 3, 4, 4]]


def along(dim, labels):
    return {"service_time": xr.DataArray([100, 200], {dim: labels})}


@pytest.mark.parametrize(
    ("fields", "sweep", "message"),
    [
        ({"servers": None}, {}, "it has no servers"),
        (along("method", [1, 2]), {}, '"method" is no name that a store can take'),
        (along("a/b", [1, 2]), {}, "no name that a store can take"),
        (along("shrinkage", [1, 2]), {"shrinkage": [0.1]}, "a sweep key too"),
        (along("case", [1, 1]), {}, "the label 1 names no single case"),
        ({}, {"arival_scale": [1]}, "arrival_scale"),
        (
            {"service_cv": xr.DataArray([1, 1, 0.5], dims="case")},
            {},
            r'\[validate\] service_cv: "exact" .* \(Found at case=2\.\)',
        ),
    ],
)
def test_bad_input_gets_one_message(fields, sweep, message):
    with pytest.raises(StudyError, match=message):
        build_study(dataclasses.replace(PLAIN, **fields), sweep=sweep, validate={"method": "exact"})
