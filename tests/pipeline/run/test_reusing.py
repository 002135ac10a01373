"""`reuse`, on real workers: each new store against a fresh run of the same study."""

import dataclasses

import numpy as np
import pytest

from pipeline import StudyError, build_study, run_study
from pipeline.run import stages
from pipeline.store.status import read_status
from pipeline.study.identity import scenario_digests
from sbc_engine import CustomerClass, Scenario
from tests.pipeline.studies import (
    MORNING,
    UNVALIDATED,
    assert_same_values,
    contents,
    loaded,
    run_here,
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
