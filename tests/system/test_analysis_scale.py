"""The accessor, the report and the export on a million scenarios, each within 1 GiB."""

import os
import subprocess
import sys

import pyarrow.parquet
import pytest

from pipeline import open_results, run_study
from pipeline.examples import write_example
from tests.system.runs import SBC

# Its 15 million rows would pass the limit if they were held at once.
STUDY = """
[table]
path = "forecast.csv"
[scenario]
service_time = "4min"
[sweep]
arrival_scale = { from = 0.76, to = 1.25, step = 0.01 }
service_time_scale = { from = 0.91, to = 1.1, step = 0.01 }
extra_servers = { from = -2, to = 17, step = 1 }
draw = { count = 50, cv = 0.05 }
[solve]
measures = ["service_level"]
[validate]
scenarios = 50
replications = 100
"""

QUESTIONS = """
import sys, pipeline
results = pipeline.open_results(sys.argv[1])
assert results.sbc.cheapest()["met"].size == 50_000
assert results.sbc.cheapest(risk=0.1)["met"].any()
assert results.sbc.frontier().sizes["point"] > 1
assert results.sbc.chance_of_missing().size == 20_000
results.sbc.strays().sel(rank=1).sbc.scenario()
case = results.sel(arrival_scale=1, service_time_scale=1)
case.sel(extra_servers=4).sbc.plot_fan()
case.sel(draw=0).sbc.plot_frontier()
case.sel(draw=0, extra_servers=4).sbc.plot_day()
results.sel(draw=0, service_time_scale=1).sbc.plot_heatmap()
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("million")
    study = write_example("reference-day", folder)
    study.write_text(STUDY)
    run_study(study, folder / "results.zarr")
    assert open_results(folder / "results.zarr")["done"].size == 1_000_000
    return folder / "results.zarr"


def peak_mebibytes(*command):
    """Measured from a small parent, since a child's peak starts at its parent's."""
    watcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    output = subprocess.check_output([sys.executable, "-c", watcher, *map(os.fspath, command)])
    return int(output.split()[-1]) / (2**20 if sys.platform == "darwin" else 2**10)


def test_the_accessor(store):
    assert peak_mebibytes(sys.executable, "-c", QUESTIONS, store) < 1024


def test_the_report(store, tmp_path):
    assert peak_mebibytes(SBC, "report", store, "--out", tmp_path / "report.html") < 1024
    assert (tmp_path / "report.html").stat().st_size < 1_000_000


def test_the_export(store, tmp_path):
    out = tmp_path / "steps.parquet"
    assert peak_mebibytes(SBC, "export", store, "--out", out) < 1024
    assert pyarrow.parquet.read_metadata(out).num_rows == (1_000_000 + 50) * 15
    out.unlink()
