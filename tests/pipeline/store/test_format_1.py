"""A store that version 0.1.0 wrote. Never regenerate it: every later version must open it."""

from pathlib import Path

import numpy as np

from pipeline import open_results
from pipeline.run import stages
from pipeline.store import read_study
from pipeline.store.status import read_status

STORE = Path(__file__).with_name("format-1")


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
