import itertools
import json
import shutil

import pytest

from pipeline import StudyError, open_results
from pipeline.run import stages, worker
from pipeline.store import read_study
from pipeline.store.files import files_at
from pipeline.store.record import read_record
from pipeline.store.status import read_status
from tests.pipeline.studies import (
    BY_DAY,
    DAYS,
    MORNING,
    SWEEP,
    UNVALIDATED,
    contents,
    run_here,
    solve_here,
    study_of,
)

STUDY = BY_DAY + "[scenario]\nservers = [5, 7, 6]\n[sweep]\nextra_servers = [0, 1]\n" + UNVALIDATED


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    run_here(study_of(folder, STUDY, DAYS), folder / "out.zarr")
    return folder / "out.zarr"


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out.zarr")


def set_attributes(store, **attributes):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"] |= attributes
    (store / "zarr.json").write_text(json.dumps(root))


@pytest.mark.parametrize(
    ("text", "table", "expected"),
    [
        (STUDY.replace("[0, 1]", "[0, 1, 2]"), DAYS, "extra_servers was [0, 1] and is [0, 1, 2]"),
        (STUDY.replace("5, 7", "5, 8"), DAYS, "[scenario] servers, item 2, was 7 and is 8"),
        (STUDY + "[solve]\nstep = '10min'", DAYS, "[solve] step was not set and is 600.0"),
        (
            STUDY,
            DAYS.replace(",60,", ",61,"),
            "the table's arrivals at day=2024-03-05, interval 2 was 60 and is 61",
        ),
        (STUDY, DAYS.replace("03-07", "03-08"), "are 3 (2024-03-04 to 2024-03-08)"),
    ],
)
def test_a_changed_study_is_refused_by_what_differs(store, tmp_path, text, table, expected):
    before = contents(store)
    with pytest.raises(StudyError, match="holds a different study") as refusal:
        stages.prepare(study_of(tmp_path, text, table), store)
    assert expected in str(refusal.value)
    assert contents(store) == before


def test_a_new_target_keeps_the_results(store, tmp_path):
    study = study_of(tmp_path, STUDY + "[target]\nmean_wait = '1min'", DAYS)
    assert stages.prepare(study, store).state == "finished"
    assert read_study(store).settings["target"] == {"mean_wait": 60}


def test_overwrite_replaces_our_arrays_and_nothing_else(store, tmp_path):
    (store / "notes.txt").write_text("mine")
    run_here(study_of(tmp_path, MORNING + UNVALIDATED), store, overwrite=True)
    assert (store / "notes.txt").read_text() == "mine"
    assert not (store / "day").exists() and not (store / "inputs/arrivals").exists()
    assert open_results(store).in_system.dims == ("method", "time")
    assert "replacing" not in open_results(store).attrs


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("folder/thesis.tex", "years of work"),
        ("folder/zarr.json", '{"node_type": "group", "attributes": {"format_version": 1}}'),
        ("folder/zarr.json", "[]"),
        ("folder", "a file"),
    ],
)
def test_nothing_else_is_ever_written_to(tmp_path, name, text, overwrite):
    study = study_of(tmp_path, MORNING)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(text)
    before = contents(tmp_path)
    with pytest.raises(StudyError, match=r"other than a store|Not a directory"):
        stages.prepare(study, tmp_path / "folder", overwrite=overwrite)
    assert contents(tmp_path) == before


def test_a_worker_does_not_write_to_a_store_that_was_replaced(store, tmp_path):
    target = worker.Target(str(store), read_record(files_at(store)).id)
    worker.solve_block(target, 0)
    stages.prepare(study_of(tmp_path, STUDY, DAYS.replace(",60,", ",61,")), store, overwrite=True)
    before = contents(store)
    assert worker.attempt(worker.solve_block, target, 1).store_unseen
    assert contents(store) == before


@pytest.mark.parametrize("late_write", [0, 1], ids=["chunks", "the mark done"])
def test_a_write_that_an_overwrite_overtakes_is_taken_back(store, tmp_path, late_write):
    """The worker has checked whose store it is, and stalls while another run fills the store."""
    target = worker.Target(str(store), read_record(files_at(store)).id)
    other = study_of(tmp_path, STUDY, DAYS.replace(",20,", ",21,"))
    files, writes = worker._open(target)[0], itertools.count()

    def stalling(contents, write=files.write):
        if next(writes) == late_write:
            stages.prepare(other, store, overwrite=True)
            solve_here(store, [0] if late_write == 0 else [])
        write(contents)

    files.write = stalling
    assert worker.attempt(worker.solve_block, target, 0).store_unseen
    status = read_status(store, verify=True)
    # The new run's block is known to be damaged, or was never marked done.
    assert (status.blocks_done, len(status.damaged)) == ((0, 0) if late_write else (1, 1))


def test_a_newer_format_is_refused_by_name(store, tmp_path):
    set_attributes(store, format_version=2, package_version="3.1")
    study = study_of(tmp_path, STUDY, DAYS)
    for use in (open_results, read_status, read_study, lambda path: stages.prepare(study, path)):
        with pytest.raises(StudyError, match=r"store format 2, written by sbc-pipeline 3\.1"):
            use(store)


def test_two_versions_never_share_a_store(store, tmp_path):
    set_attributes(store, package_version="0.0.1")
    with pytest.raises(StudyError, match=r"begun by sbc-pipeline 0\.0\.1"):
        stages.prepare(study_of(tmp_path, STUDY, DAYS), store)
    assert open_results(store).done.all()


def test_an_unfinished_store_is_read_only_on_request(tmp_path):
    store = tmp_path / "out.zarr"
    blocks = stages.prepare(study_of(tmp_path, MORNING + SWEEP + UNVALIDATED), store).blocks
    solve_here(store, [2])
    with pytest.raises(StudyError, match=f"unfinished: 1 of {blocks} blocks"):
        open_results(store)
    partial = open_results(store, partial=True)
    assert "finished" not in partial.attrs
    assert partial.done.sum() == read_status(store).scenarios_done > 0
    assert (partial.in_system.notnull().all(["method", "time"]) == partial.done).all()
    solve_here(store)
    with pytest.raises(StudyError, match="unfinished"):
        open_results(store)


def test_a_finished_store_that_lost_a_mark_is_unfinished(store):
    (store / "done/c.0.0").unlink()
    with pytest.raises(StudyError, match="unfinished"):
        open_results(store)
    assert (read_status(store).state, read_status(store).finished) == ("unfinished", None)
    assert read_status(store, verify=True).damaged[0].block == 0


def test_a_study_too_large_for_the_disk_allocates_nothing(tmp_path):
    text = f"""{MORNING}{UNVALIDATED}[solve]\nmethods = ["sbc", "sbc_a1", "sbc_a2", "sipp", "psa"]
        [sweep]
        arrival_scale = {{ from = 0.5, to = 1.49995, step = 0.00005 }}
        draw = {{ count = 50000, cv = 0.1 }}"""
    if shutil.disk_usage(tmp_path).free > 400e9:
        pytest.skip("this disk might hold it")
    with pytest.raises(StudyError, match=r"needs about .* and the disk has"):
        stages.prepare(study_of(tmp_path, text), tmp_path / "out.zarr")
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize(
    "url", ["s3://key:hunter2@bucket/out", "s3://bucket/out?secret=hunter2", "ftp://a:hunter2@b/c"]
)
def test_a_url_with_a_secret_is_refused_without_repeating_it(url):
    with pytest.raises(StudyError) as refusal:
        files_at(url)
    assert "hunter2" not in str(refusal.value)
