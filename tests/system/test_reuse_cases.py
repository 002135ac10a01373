"""What `reuse` copies and what it solves again, each time against a fresh run."""

import dataclasses
import json

import numpy as np
import pytest
import xarray as xr

from pipeline import build_study, run_study
from pipeline.run import stages
from pipeline.run.reusing import Source
from pipeline.store import read_study
from tests.pipeline.conftest import client as client
from tests.pipeline.run.test_reusing import PLAIN, SIMULATED, scales
from tests.pipeline.run.test_reusing import rerun as rerun
from tests.pipeline.studies import (
    BY_DAY,
    DAYS,
    UNVALIDATED,
    loaded,
    run_here,
    solve_here,
    study_of,
)


def test_a_new_sample_is_validated_as_a_fresh_run_would(tmp_path, rerun):
    sampled = SIMULATED + "scenarios = 3"
    run_here(study_of(tmp_path, scales(*range(1, 10)) + sampled), tmp_path / "old.zarr")
    with pytest.warns(UserWarning, match="sample for validation"):
        reused, _ = rerun(study_of(tmp_path, scales(*range(1, 14)) + sampled))
    old, new = (loaded(tmp_path / name).validated.values[:9] for name in ("old.zarr", "new.zarr"))
    assert reused == 9 - (new & ~old).sum() < 9


def test_a_new_method_is_compared_with_the_old_simulation(tmp_path, rerun):
    def close(*stores):
        xr.testing.assert_allclose(*map(loaded, stores), rtol=1e-5, atol=1e-6)

    run_here(study_of(tmp_path, scales(1, 1.1) + SIMULATED), tmp_path / "old.zarr")
    solve = "[solve]\nmethods = ['fluid', 'sbc']\nmeasures = ['mean_wait', 'in_system']\n"
    with pytest.warns(UserWarning, match="No results of fluid"):
        assert rerun(study_of(tmp_path, scales(1, 1.1) + solve + SIMULATED), close) == (0, 2)


@pytest.mark.parametrize(
    "setting", ["replications = 21", "replications = 20\nseed = 1", "[solve]\nsample = 'end'"]
)
def test_other_settings_are_solved_again(tmp_path, rerun, setting):
    run_here(study_of(tmp_path, scales(1) + SIMULATED), tmp_path / "old.zarr")
    rest = SIMULATED + setting if "solve" in setting else f"[validate]\n{setting}"
    with pytest.warns(UserWarning, match="differs"):
        assert rerun(study_of(tmp_path, scales(1) + rest)) == (0, 1)


@pytest.mark.parametrize(("carried", "counts"), [("", (2, 1)), ("carry_over = true\n", (0, 3))])
def test_a_corrected_day_is_staffed_and_solved_again(tmp_path, client, rerun, carried, counts):
    rule = "[scenario]\nservers = { service_level = 0.8, method = 'sbc' }\n"
    text = BY_DAY + carried + rule + UNVALIDATED
    run_study(study_of(tmp_path, text, DAYS), tmp_path / "old.zarr", client)
    study = study_of(tmp_path, text, DAYS.replace("08:30,60", "08:30,90"))
    source = Source.at(tmp_path / "old.zarr", study, tmp_path / "new.zarr")
    assert len(source.staffing_chunks(study)) == counts[0]
    assert len(source.staffing_chunks(read_study(tmp_path / "old.zarr"))) == (1 if carried else 3)
    assert rerun(study) == counts


def test_own_cases_are_found_in_any_order_unless_unsolved_or_damaged(tmp_path, rerun):
    def study(seconds):
        cases = dataclasses.replace(PLAIN, service_time=xr.DataArray(seconds, dims="case"))
        return build_study(cases, validate={"method": "none"})

    assert stages.prepare(study(100 + np.arange(16)), tmp_path / "old.zarr").blocks == 8
    solve_here(tmp_path / "old.zarr", range(7))
    (tmp_path / "old.zarr/mean_wait/c.0.3.0").write_bytes(b"torn")
    assert rerun(study(100 + np.random.default_rng(0).permutation(20))) == (12, 8)


def test_another_engine_is_not_reused_even_after_this_one_resumed_it(tmp_path, client, rerun):
    study, root = study_of(tmp_path, scales(1, 2) + UNVALIDATED), tmp_path / "old.zarr/zarr.json"
    stages.prepare(study, root.parent)
    document = json.loads(root.read_text())
    document["attributes"]["engine"] = "another"
    root.write_text(json.dumps(document))
    run_study(study, root.parent, client)
    assert "engine" not in loaded(root.parent).attrs
    with pytest.warns(UserWarning, match="another version of the engine"):
        assert rerun(study) == (0, 2)
