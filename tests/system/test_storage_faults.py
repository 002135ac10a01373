"""Writes fail, the disk fills, and files go bad."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from pipeline import load_study
from pipeline.run import stages
from tests.pipeline.studies import assert_same_values
from tests.system.runs import SBC, finish, run_command, started, status, unbroken_run, wait_until

OWN_MOUNTS = ["unshare", "--user", "--map-root-user", "--mount"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return unbroken_run(tmp_path_factory.mktemp("unbroken"))


def test_a_passing_write_error_is_retried_and_a_lasting_one_fails_alone(unbroken, tmp_path):
    study, store = unbroken[0], tmp_path / "out.zarr"
    stages.prepare(load_study(study), store)
    # A folder in a chunk's place makes its write fail.
    passing, lasting = store / "service_level/c.0.0.0.0.0", store / "service_level/c.0.0.1.0.0"
    passing.mkdir()
    lasting.mkdir()
    with started(run_command(study, store, "--workers", 2), stderr=subprocess.PIPE) as run:
        # Each attempt writes this chunk anew, just before the one that fails.
        earlier, attempts = store / "utilization/c.0.0.0.0.0", {}
        wait_until(earlier.exists)
        wait_until(lambda: attempts.setdefault(earlier.stat().st_mtime_ns, 1) and len(attempts) > 2)
        time.sleep(0.1)
        passing.rmdir()
        assert run.wait(200) == 1
        message = run.stderr.read()
    first, second, third = attempts
    assert second - first > 0.2e9 and third - second > 0.45e9
    assert "1 of " in message and "Is a directory" in message and "Traceback" not in message

    found = status(store)
    assert (found["state"], found["blocks_done"]) == ("failed", found["blocks"] - 1)
    (failure,) = found["failures"]
    assert failure["labels"].startswith("day=2024-03-04") and "arrival_scale=" in failure["labels"]
    listed = finish([SBC, "status", store])
    assert listed.returncode == 1 and failure["labels"] in listed.stdout

    lasting.rmdir()
    assert finish(run_command(study, store, "--workers", 1)).returncode == 0
    assert status(store)["failures"] == []
    assert_same_values(store, unbroken[1])


def test_a_full_disk_is_listed_and_the_run_resumes_once_there_is_room(unbroken, tmp_path):
    mount = f"mount -t tmpfs -o size=8m none {tmp_path}"
    if not shutil.which("unshare") or finish([*OWN_MOUNTS, *mount.split()]).returncode:
        pytest.skip("a small disk of its own needs user namespaces")
    script = f"{mount} && echo mounted && exec sleep 600"
    with started([*OWN_MOUNTS, "sh", "-c", script], stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        disk = Path(f"/proc/{holder.pid}/root{tmp_path}")
        store = disk / "out.zarr"
        with started(
            run_command(unbroken[0], store, "--workers", 1), stderr=subprocess.PIPE
        ) as run:
            wait_until(lambda: list(store.glob("done/c.*")))
            with pytest.raises(OSError, match="No space"):
                (disk / "hog").write_bytes(bytes(2**23))
            assert run.wait(200) == 1
            assert "No space left on device" in run.stderr.read()
        found = json.loads(finish([SBC, "status", store, "--json", "--verify"]).stdout)
        assert (found["state"], found["damaged"]) == ("failed", [])
        assert len(found["failures"]) == found["blocks"] - found["blocks_done"] < found["blocks"]
        assert all("arrival_scale=" in failure["labels"] for failure in found["failures"])

        (disk / "hog").unlink()
        assert finish(run_command(unbroken[0], store)).returncode == 0
        assert_same_values(store, unbroken[1])


def test_verify_finds_damage_and_a_rerun_mends_it(unbroken, tmp_path):
    store = shutil.copytree(unbroken[1], tmp_path / "out.zarr")
    min(store.glob("service_level_se/c.*")).unlink()
    max(store.glob("utilization/c.*")).write_bytes(b"")
    (store / "inputs/arrivals/c.0.0").write_bytes(b"scribble")
    verified = finish([SBC, "status", store, "--verify"])
    assert verified.returncode == 1
    assert verified.stdout.count("is damaged") == 2 and verified.stdout.count("is missing") == 1
    assert finish(run_command(unbroken[0], store)).returncode == 0
    assert status(store, "--verify")["state"] == "finished"
    assert_same_values(store, unbroken[1])
