"""A chunk that is lost is an error, and one that was never due is NaN."""

import shutil

import pytest
import xarray as xr

from pipeline import RunError, open_results
from pipeline.run import stages
from tests.pipeline.studies import MORNING, SWEEP, loaded, run_here, solve_here, study_of

STUDY = f"{MORNING}{SWEEP}[validate]\nscenarios = 2\nreplications = 20"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    run_here(study_of(folder, STUDY), folder / "out.zarr")
    return folder / "out.zarr"


def test_blocks_without_validation_read_as_plain_xarray_reads_them(whole, client):
    results = open_results(whole)
    assert results["service_level_se"].isnull().any()
    xr.testing.assert_equal(results.compute(), loaded(whole))
    xr.testing.assert_equal(results.compute(scheduler=client), loaded(whole))


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize(
    "name", ["service_level", "service_level_se", "deviation", "servers", "validated", "time"]
)
def test_a_missing_chunk_is_named(whole, tmp_path, name, partial):
    store = shutil.copytree(whole, tmp_path / "out.zarr")
    (chunk := max(store.glob(f"{name}/c*"))).unlink()
    with pytest.raises(RunError, match=f"{name}/{chunk.name} is missing. Run the study again"):
        open_results(store, partial)[name].load()


def test_a_damaged_chunk_is_named_and_the_others_still_load(whole, tmp_path):
    store = shutil.copytree(whole, tmp_path / "out.zarr")
    min(store.glob("mean_wait/c*")).write_bytes(b"scribble")
    xr.testing.assert_equal(open_results(store)["in_system"], loaded(whole)["in_system"])
    with pytest.raises(RunError, match="is damaged"):
        open_results(store)["mean_wait"].load()


def test_blocks_that_are_not_done_are_nan(tmp_path):
    stages.prepare(study_of(tmp_path, STUDY), store := tmp_path / "out.zarr")
    solve_here(store, [1])
    results = open_results(store, partial=True).sel({"method": "sbc"}).compute()
    assert results["done"].any() and not results["done"].all()
    assert (results["in_system"].notnull().all("time") == results["done"]).all()
