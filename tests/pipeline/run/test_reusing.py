"""`reuse`, on real workers: each new store against a fresh run of the same study."""

import dataclasses
import json

import numpy as np
import pytest
import xarray as xr

from pipeline import StudyError, build_study, run_study
from pipeline.run import stages
from pipeline.run.reusing import Source
from pipeline.store import read_study
from pipeline.store.status import read_status
from pipeline.study.identity import scenario_digests
from sbc_engine import CustomerClass, Scenario
from tests.pipeline.studies import (
    BY_DAY,
    DAYS,
    MORNING,
    UNVALIDATED,
    assert_same_values,
    contents,
    loaded,
    run_here,
    solve_here,
    study_of,
)

SIMULATED = "[validate]\nreplications = 20\n"
PLAIN = Scenario(interval="15min", arrivals=[20, 45], servers=[6, 10], service_time="3min")


def scales(*values):
    return f"{MORNING}[sweep]\narrival_scale = {list(values)}\n"


@pytest.fixture
def rerun(tmp_path, client):
    """Runs a study with reuse of old.zarr, checks it, and gives the counts of reused and solved."""

    def run(study, compare=assert_same_values):
        before = contents(tmp_path / "old.zarr")
        summary = run_study(study, tmp_path / "new.zarr", client, reuse=tmp_path / "old.zarr")
        run_study(study, tmp_path / "fresh.zarr", client)
        compare(tmp_path / "new.zarr", tmp_path / "fresh.zarr")
        assert read_status(tmp_path / "new.zarr", verify=True).state == "finished"
        assert contents(tmp_path / "old.zarr") == before
        return summary.reused, summary.solved

    return run


def test_a_grown_sweep_is_offered_reuse_and_solves_only_what_is_new(tmp_path, rerun):
    run_here(study_of(tmp_path, scales(0.9, 1, 1.1) + SIMULATED), tmp_path / "old.zarr")
    study = study_of(tmp_path, scales(1.2, 1.1, 0.9) + "extra_servers = [1, 0]\n" + SIMULATED)
    with pytest.raises(StudyError, match=r"--reuse .*old.zarr"):
        stages.prepare(study, tmp_path / "old.zarr")
    assert rerun(study) == (2, 4)


def test_what_is_counted_as_reused_is_copied(tmp_path, client):
    run_here(study_of(tmp_path, scales(1) + UNVALIDATED), tmp_path / "old.zarr")
    run_here(study_of(tmp_path, scales(2) + UNVALIDATED), tmp_path / "other.zarr")
    planted = (tmp_path / "other.zarr/in_system/c.0.0.0").read_bytes()
    (tmp_path / "old.zarr/in_system/c.0.0.0").write_bytes(planted)
    study = study_of(tmp_path, scales(1, 2) + UNVALIDATED)
    run_study(study, tmp_path / "new.zarr", client, reuse=tmp_path / "old.zarr")
    np.testing.assert_array_equal(*loaded(tmp_path / "new.zarr").in_system[0])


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


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("none.zarr", "new.zarr", "reuse: .* is not a store"),
        ("old.zarr", "x/../old.zarr", "path of its own"),
        ("old.zarr", "old.zarr/new.zarr", "path of its own"),
    ],
)
def test_a_bad_place_is_refused_before_anything_is_written(tmp_path, old, new, message):
    study = study_of(tmp_path, MORNING + UNVALIDATED)
    stages.prepare(study, tmp_path / "old.zarr")
    before = contents(tmp_path)
    with pytest.raises(StudyError, match=message):
        run_study(study, tmp_path / new, overwrite=True, reuse=tmp_path / old)
    assert contents(tmp_path) == before


def test_a_digest_changes_with_every_input_and_with_nothing_else():
    def digest(**changes):
        (found,) = scenario_digests(build_study(dataclasses.replace(PLAIN, **changes)))
        return found

    halves = {"a": CustomerClass(0.5), "b": CustomerClass(0.5)}
    others = [
        {},
        *({"interval": "20min"}, {"arrivals": [45, 20]}, {"servers": [6, 11]}),
        *({"arrivals": [6, 10], "servers": [20, 45]}, {"service_time": [180, 181]}),
        *({"patience": 60}, {"answer_within": 60}, {"end_of_shift": "exhaustive"}),
        *({"initial_in_system": "steady"}, {"initial_waiting": 0}, {"waiting_room": 0}),
        *({"availability": 0.9}, {"classes": halves}),
        {"classes": halves | {"b": CustomerClass(0.5, patience=60)}},
        {"classes": halves | {"a": CustomerClass(0.5, patience=60)}},
    ]
    assert len({digest(**changes) for changes in others}) == len(others)
    assert digest() == digest(start="8:00", service_time=[180, 180], patience=np.inf)
