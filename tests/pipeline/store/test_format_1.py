"""A store that version 0.1.0 wrote. Never regenerate it: every later version must open it."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pipeline import open_results
from pipeline.report import write_report
from pipeline.run import stages
from pipeline.store import read_study
from pipeline.store.status import read_status
from sbc_engine import Scenario
from sbc_engine.internal import FIELDS, MEASURES, Field, checked
from sbc_engine.model import scenario as scenarios
from tests.pipeline.studies import DAYS, loaded, run_here, study_of

STORE = Path(__file__).with_name("format-1")
ITS_STUDY = """
name = "format-1"
[table]
path = "forecast.csv"
last = "2024-03-05"
split = "day"
zone = "Europe/Berlin"
[scenario]
servers = { occupancy = 0.8 }
[sweep]
draw = { count = 2, cv = 0.1, seed = 1 }
[solve]
measures = ["service_level"]
[validate]
replications = 100
scenarios = 1
"""


@pytest.fixture(autouse=True, params=["today's engine", "a grown engine"])
def engine(request, monkeypatch):
    """Each test runs again with a field and a measure that no release knew."""
    if request.param == "today's engine":
        return
    todays_init = Scenario.__init__

    def init(self, *, balking=0.25, **fields):
        object.__setattr__(self, "balking", checked("balking", balking))
        todays_init(self, **fields)

    field = Field(name="balking", long_name="balking", meaning="", default=0.25)
    monkeypatch.setattr(scenarios, "FIELDS", dict(FIELDS))  # What `todays_init` knows.
    monkeypatch.setattr(Scenario, "__init__", init)
    monkeypatch.setitem(FIELDS, "balking", field)
    monkeypatch.setitem(MEASURES, "balked", replace(MEASURES["abandonment"], name="balked"))


def test_its_results_open_by_label():
    results = open_results(STORE)
    assert results.validated.values.tolist() == [[False, True], [False, False]]
    here = results.sel(day="2024-03-04", draw=1)
    assert here.servers.values.tolist() == [3, 7, 4]
    np.testing.assert_allclose(
        here.service_level.sel({"method": "simulation"}), [0.746, 0.81, 0.44]
    )
    assert (results.time[1], results.time_zone) == (np.timedelta64(510, "m"), "Europe/Berlin")
    assert results.sbc.scenario(day="2024-03-04", draw=1).interval == 1800


def test_it_gains_the_newer_coordinates_and_a_checked_report(tmp_path):
    results = open_results(STORE)
    assert results.sel(solver="simulation")["method"] == "simulation"
    assert results["hour"].values.tolist() == [8, 8.5, 9]
    assert "; by the near-exact solution)" in write_report(STORE, tmp_path / "report.html")


def test_its_scenarios_are_rebuilt_as_they_were_solved():
    results, study = open_results(STORE), read_study(STORE)
    scenario = study.scenario()
    np.testing.assert_array_equal(scenario.arrivals.transpose("day", "draw", ...), results.arrivals)
    np.testing.assert_array_equal(scenario.servers, results.servers)
    np.testing.assert_array_equal(
        study.is_validated(np.arange(4)), results.validated.values.ravel()
    )


def test_it_verifies_and_summarises():
    assert read_status(STORE, verify=True).state == "finished"
    assert stages.summarise(STORE).headline.worst_labels == {"day": "2024-03-04", "draw": 1}


def test_it_is_resumed_by_the_study_file_that_made_it(tmp_path):
    store = shutil.copytree(STORE, tmp_path / "old.zarr")
    for name in ("done/c.1.0", "service_level/c.0.1.0.0"):
        (store / name).unlink()
    run_here(study_of(tmp_path, ITS_STUDY, DAYS), store)
    found, released = (loaded(path).sel({"method": "sbc"}) for path in (store, STORE))
    assert found.done.all() and found.attrs["store_id"] == released.attrs["store_id"]
    np.testing.assert_allclose(found.service_level, released.service_level, rtol=1e-6)


def test_a_study_of_defaults_keeps_the_released_fingerprint(tmp_path):
    text = "[scenario]\ninterval = 900\narrivals = 20\nservers = 6\nservice_time = 180\n"
    assert study_of(tmp_path, text).fingerprint == (
        "539ca6dc974263f62d04eb1a23c5bd3a9d5f4b467b92fd01c4004193f4cce9e2"
    )
