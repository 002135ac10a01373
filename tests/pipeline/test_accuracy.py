import numpy as np
import pytest

import pipeline
import sbc_engine
from pipeline.examples import write_example
from tests.benchmarks import accuracy


def test_the_example_holds_five_studies_on_one_grid(tmp_path):
    folder = write_example("accuracy", tmp_path).parent
    counts = {name: pipeline.load_study(folder / f"{name}.toml").count for name in accuracy.STUDIES}
    assert counts == {
        "study": 100,
        "patience": 400,
        "rooms": 400,
        "redials": 480,
        "general-service": 320,
    }


def test_the_arrival_scale_is_the_load_of_every_hour():
    rho = sbc_engine.traffic_intensity(accuracy.load("study").scenario())["rho"]
    hourly = rho.coarsen(time=2).mean() / rho["arrival_scale"]
    np.testing.assert_allclose(hourly, 1, atol=1e-3)
    assert (rho / rho["arrival_scale"]).max() == pytest.approx(1.07, abs=0.005)


def test_the_page_has_the_current_errors_for_patient_customers():
    page = accuracy.PAGE.read_text("utf-8")
    assert accuracy.with_tables(page, accuracy.patient_tables()) == page, (
        "Run: python -m tests.benchmarks.accuracy"
    )


def test_with_patience_sbc_has_a_lower_mean_error_than_sipp():
    errors = accuracy.errors_by_method(accuracy.load("patience"), ["sbc", "sipp"])
    for measure in accuracy.MEASURES:
        sbc, sipp = (frame[measure].mean(skipna=False) for frame in errors.values())
        assert sbc < sipp
