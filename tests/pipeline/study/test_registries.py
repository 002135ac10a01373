"""Whatever the engine's registries list, a study can use and a report can name."""

import numpy as np
import pytest

from pipeline import StudyError, open_results
from pipeline.report import write_report
from pipeline.study.staffing import staff_rows
from sbc_engine import solve, staff
from sbc_engine.internal import FIELDS, METHODS, STAFFING_METHODS, VALIDATORS
from tests.pipeline.studies import MORNING, UNVALIDATED, run_here, study_of


@pytest.mark.parametrize("validator", VALIDATORS)
def test_each_validator_checks_a_study(tmp_path, validator):
    study = study_of(tmp_path, f"{MORNING}[validate]\nmethod = '{validator}'\nreplications = 50")
    summary = run_here(study, tmp_path / "out.zarr")
    assert summary.validator == validator and 0 < summary.headline.mean < 0.2
    results = open_results(tmp_path / "out.zarr")
    assert ("service_level_se" in results) == METHODS[validator].standard_errors
    write_report(tmp_path / "out.zarr", tmp_path / "out.html", method="sbc")
    row = METHODS[validator]
    assert f"compared with {row.noun or row.title}" in (tmp_path / "out.html").read_text("utf-8")


@pytest.mark.parametrize("judge", STAFFING_METHODS)
def test_each_judge_staffs_a_study(tmp_path, judge):
    rule = f"{{ service_level = 0.8, method = '{judge}' }}"
    study = study_of(tmp_path, MORNING.replace("[6, 10, 10, 0, 5]", rule) + UNVALIDATED)
    expected = staff(study.forecast(), service_level=0.8, method=judge)
    np.testing.assert_array_equal(staff_rows(study, slice(None)), expected)


@pytest.mark.parametrize(
    ("old", "new", "known"),
    [
        ('"3min"', '"3min"\n[validate]\nmethod = "fluid"', [*VALIDATORS, "auto", "none"]),
        ("[6, 10, 10, 0, 5]", "{ service_level = 0.8, method = 'fluid' }", STAFFING_METHODS),
    ],
)
def test_a_method_in_the_wrong_role_is_told_the_right_ones(tmp_path, old, new, known):
    with pytest.raises(StudyError, match=f'"fluid" can.t be used. Choose from {", ".join(known)}'):
        study_of(tmp_path, MORNING.replace(old, new))


@pytest.mark.parametrize(
    "name", [name for name, row in FIELDS.items() if row.swept and row.choices]
)
def test_a_swept_choice_is_solved_apart(tmp_path, name):
    choices = list(FIELDS[name].choices)
    sweep = f"[sweep]\narrival_scale = [1, 1.2]\n{name} = {choices}\n"
    study = study_of(tmp_path, f"{MORNING}{sweep}[solve]\nmethods = 'simulation'")
    found = {}
    for rows, batch in study.batches(np.arange(study.count)):
        found[getattr(batch, name)] = np.flatnonzero(rows).tolist()
        assert solve(batch).sizes["_row"] == 2
    assert found == {choice: [at, at + len(choices)] for at, choice in enumerate(choices)}


def test_the_report_gives_each_field_that_is_not_at_its_default(tmp_path):
    fields = "patience = '2min'\ninitial_in_system = 1\nwhen_closed = 'wait'\n"
    run_here(study_of(tmp_path, MORNING + fields + UNVALIDATED), tmp_path / "out.zarr")
    write_report(tmp_path / "out.zarr", tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text("utf-8").replace("\xa0", " ")
    for line in ("give up after 2 min on average", "1 customer present", "The queue waits for"):
        assert line in page
    assert "hands the customer back" in page and "Shape of service times" not in page
