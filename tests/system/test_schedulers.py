"""`sbc run --scheduler`, against real Dask processes that are in order and that are not."""

import json
import sys
from contextlib import ExitStack, contextmanager

import pytest

from pipeline import open_results
from tests.pipeline.studies import MORNING, SWEEP, UNVALIDATED, write_study
from tests.system.daemons import (
    ENDLESS,
    NO_DASHBOARD,
    daemon,
    environment,
    environment_without_us,
    free_port,
    tls_settings,
)
from tests.system.runs import finish, run_command, wait_until

QUICK = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}


@contextmanager
def dask(role, folder, *flags, python=sys.executable, **settings):
    """A scheduler or a worker. They find each other through scheduler.json in the folder."""
    file, log = folder / "scheduler.json", folder / f"{role}.log"
    own = ["--port", 0] if role == "scheduler" else ["--nthreads", 1, "--no-nanny"]
    command = [python, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1", *NO_DASHBOARD]
    log.write_text("")
    with daemon(
        [*command, "--scheduler-file", file, *own, *flags],
        log,
        env=environment(folder, **settings),
        cwd=folder,
    ) as process:
        wait_until(
            lambda: ("Scheduler at" if role == "scheduler" else "Registered") in log.read_text()
        )
        yield process


def run(folder, scheduler, *flags, **settings):
    study = write_study(folder, MORNING + SWEEP + UNVALIDATED)
    command = run_command(study, folder / "out.zarr", "--scheduler", scheduler, *flags)
    return finish(command, env=environment(folder, **settings))


def assert_fails(result, *messages):
    assert result.returncode == 1 and "Traceback" not in result.stderr, result.stderr
    assert all(message in result.stderr for message in messages), result.stderr


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One in which a scheduler without workers is running."""
    folder = tmp_path_factory.mktemp("cluster")
    with dask("scheduler", folder):
        yield folder


@pytest.fixture(scope="module")
def bare_python(tmp_path_factory):
    return environment_without_us(tmp_path_factory.mktemp("bare")) / "python"


@pytest.fixture
def old_version(tmp_path):
    (metadata := tmp_path / "old/sbc_pipeline-0.0.1.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: sbc-pipeline\nVersion: 0.0.1\n")
    return {"PYTHONPATH": metadata.parent}


def test_an_unreachable_scheduler(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    assert_fails(run(tmp_path, address, **QUICK), f"Can't reach a Dask scheduler at {address}")
    assert_fails(run(tmp_path, tmp_path / "absent.json", **QUICK), "no scheduler's address")


def test_no_workers(folder, tmp_path):
    assert_fails(run(tmp_path, folder / "scheduler.json", "--wait", "2s"), "no worker for 2 s")


def test_a_worker_without_the_package(folder, tmp_path, bare_python):
    with dask("worker", folder, python=bare_python):
        assert_fails(run(tmp_path, folder / "scheduler.json"), "the worker at tcp://", "lacks it")


def test_a_worker_with_another_version(folder, tmp_path, old_version):
    with dask("worker", folder, **old_version):
        assert_fails(run(tmp_path, folder / "scheduler.json"), "the worker at", "has 0.0.1")
    assert not open_results(tmp_path / "out.zarr", partial=True).done.any()


def test_a_scheduler_without_the_package(tmp_path, bare_python):
    with dask("scheduler", tmp_path, python=bare_python):
        assert_fails(run(tmp_path, tmp_path / "scheduler.json"), "the scheduler lacks it")


def test_another_version_that_joins_later(folder, tmp_path, old_version):
    study, log = write_study(tmp_path, ENDLESS), tmp_path / "log"
    command = run_command(study, tmp_path / "out.zarr", "--scheduler", folder / "scheduler.json")
    with dask("worker", folder), daemon(command, log) as driver:
        wait_until(lambda: "0 of 501" in log.read_text())
        with dask("worker", folder, **old_version):
            assert driver.wait(60) == 1
    assert "has 0.0.1" in log.read_text() and "Traceback" not in log.read_text()


def test_tls_admits_only_the_clusters_own_certificate(tmp_path):
    ours = {"DASK_CONFIG": tls_settings(tmp_path / "ours")}
    with ExitStack() as stack:
        for role in ("scheduler", "worker"):
            stack.enter_context(dask(role, tmp_path, "--protocol", "tls", **ours))
        address = json.loads((tmp_path / "scheduler.json").read_text())["address"]
        assert address.startswith("tls://")

        theirs = {"DASK_CONFIG": tls_settings(tmp_path / "theirs")}
        assert_fails(run(tmp_path, address, **theirs, **QUICK), "Can't reach", "certificate")
        assert_fails(run(tmp_path, address.replace("tls", "tcp"), **QUICK), "tls://")
        unset = run(tmp_path, address)
        assert unset.returncode == 2 and "TLS settings" in unset.stderr, unset.stderr
        assert run(tmp_path, address, **ours).returncode == 0
    assert open_results(tmp_path / "out.zarr").done.all()
