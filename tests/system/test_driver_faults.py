"""The driver dies, or is not alone."""

import signal
import subprocess
import sys

import pytest

from pipeline import StudyError, open_results
from pipeline.run.computing import warm
from pipeline.store.files import files_at
from pipeline.store.record import read_record
from pipeline.store.status import read_status
from tests.pipeline.studies import (
    MORNING,
    ONE_MEASURE,
    UNVALIDATED,
    assert_same_values,
    contents,
    run_here,
    study_of,
)
from tests.system.runs import (
    alive_in_group,
    finish,
    run_command,
    started,
    status,
    unbroken_run,
    wait_until,
)

DYING = [sys.executable, "-m", "tests.system.dying_driver"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return unbroken_run(tmp_path_factory.mktemp("unbroken"))


def assert_unfinished(store):
    with pytest.raises(StudyError, match=r"unfinished|not a store"):
        open_results(store)


def test_one_store_outlives_a_kill_at_every_stage(unbroken, tmp_path):
    study, store = unbroken[0], tmp_path / "out.zarr"

    def killed_at_root_write(count, workers):
        command = run_command(study, store, "--workers", workers)
        with started([*DYING, "command", str(store), str(count), *command[1:]]) as driver:
            assert driver.wait(200) == -signal.SIGKILL
            wait_until(lambda: not alive_in_group(driver), 60)
        assert_unfinished(store)

    killed_at_root_write(2, workers=1)
    assert status(store)["state"] == "creating"

    with started(run_command(study, store, "--workers", 1)) as driver:
        wait_until(lambda: len(list(store.glob("done/c.*"))) >= 2)
        driver.kill()
        wait_until(lambda: not alive_in_group(driver), 60)
    assert_unfinished(store)
    midway = read_status(store, verify=True)
    assert midway.state == "unfinished" and 2 <= midway.blocks_done < midway.blocks
    assert open_results(store, partial=True).done.sum() == midway.scenarios_done

    killed_at_root_write(1, workers=2)  # The only write left is the one that finishes it.
    assert read_status(store).blocks_done == midway.blocks

    assert finish(run_command(study, store, "--workers", 3)).returncode == 0
    assert_same_values(store, unbroken[1])
    assert contents(store).keys() == contents(unbroken[1]).keys()


@pytest.mark.parametrize("replacing", [False, True])
def test_a_kill_between_any_two_file_changes_loses_nothing(tmp_path, replacing):
    old = tmp_path / "old.zarr"
    run_here(study_of(tmp_path, MORNING + "patience = 60\n" + ONE_MEASURE + UNVALIDATED), old)
    study = study_of(tmp_path, MORNING + ONE_MEASURE + UNVALIDATED)
    run_here(study, tmp_path / "unbroken.zarr")
    (killed := tmp_path / "killed").mkdir()
    arguments = [tmp_path / "study.toml", old if replacing else "-", killed]
    subprocess.run([*DYING, "each", *arguments], check=True, timeout=280)

    stores = sorted(killed.iterdir(), key=lambda store: int(store.stem))
    assert len(stores) > 25
    expected = contents(tmp_path / "unbroken.zarr") | {"zarr.json": None}
    for store in stores[:-1]:
        # Once the claim is written, the rerun needs no --overwrite.
        is_old = replacing and store_id(store) == store_id(old)
        if is_old:
            assert_same_values(store, old)
        else:
            assert_unfinished(store)
        run_here(study, store, overwrite=is_old)
        assert contents(store) | {"zarr.json": None} == expected, store.name
        assert open_results(store).done


def store_id(store):
    return read_record(files_at(store)).id


def test_two_runs_on_one_store_do_no_harm(unbroken, tmp_path):
    command = run_command(unbroken[0], tmp_path / "out.zarr", "--workers", 1)
    with started(command) as one, started(command) as other:
        assert (one.wait(200), other.wait(200)) == (0, 0)
    assert status(tmp_path / "out.zarr", "--verify")["state"] == "finished"
    assert_same_values(tmp_path / "out.zarr", unbroken[1])


def test_a_run_stops_when_another_replaces_its_store(unbroken, tmp_path):
    store, other = tmp_path / "out.zarr", study_of(tmp_path, MORNING + UNVALIDATED)
    warm(other)
    with started(run_command(unbroken[0], store, "--workers", 1), stderr=subprocess.PIPE) as run:
        wait_until(lambda: list(store.glob("done/c.*")))
        run_here(other, store, overwrite=True)
        assert run.wait(60) == 1
        assert "removed or replaced during the run" in run.stderr.read()
    run_here(other, tmp_path / "alone.zarr")
    assert_same_values(store, tmp_path / "alone.zarr")


def test_a_changed_table_is_refused_and_overwrite_replaces(unbroken, tmp_path):
    table = (unbroken[0].parent / "forecast.csv").read_text()
    text = unbroken[0].read_text().replace("30000", "10")
    run_here(study_of(tmp_path, text, table), tmp_path / "out.zarr")
    (tmp_path / "forecast.csv").write_text(table.replace(",60,", ",66,"))
    command = run_command(tmp_path / "study.toml", tmp_path / "out.zarr", "--workers", 1)
    refused = finish(command)
    assert refused.returncode == 2
    assert "arrivals at day=2024-03-05, interval 2 was 60 and is 66" in refused.stderr
    assert finish([*command, "--overwrite"]).returncode == 0
    assert open_results(tmp_path / "out.zarr").arrivals.sel(arrival_scale=1).max() == 66
