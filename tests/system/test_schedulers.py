"""Runs on a given scheduler, against real Dask processes that are in order and that are not."""

import json
import sys
from contextlib import ExitStack, contextmanager

import pytest
from distributed import Client

from pipeline import RunError, open_results
from pipeline.run import dispatch, stages
from tests.pipeline.studies import MORNING, SWEEP, UNVALIDATED, contents, study_of, write_study
from tests.system.daemons import (
    ENDLESS,
    NO_DASHBOARD,
    daemon,
    environment,
    environment_without_us,
    free_port,
    tls_settings,
)
from tests.system.runs import SBC, finish, run_command, wait_until

QUICK = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
_RUN_STUDY = """
import distributed, pipeline
pipeline.run_study("study.toml", "out.zarr", distributed.Client(scheduler_file="scheduler.json"))
"""
_FLOW = "import flows; flows.evaluate_study('study.toml', 'out.zarr', 'scheduler.json')"
WAYS_IN = {
    "sbc run": [SBC, "run", "--scheduler", "scheduler.json"],
    "sbc run --no-prefect": [SBC, "run", "--scheduler", "scheduler.json", "--no-prefect"],
    "python run_study": [sys.executable, "-c", _RUN_STUDY],
    "python flow": [sys.executable, "-c", _FLOW],
}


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


@pytest.mark.parametrize("way", WAYS_IN)
def test_another_version_that_joins_later(tmp_path, old_version, way):
    write_study(tmp_path, ENDLESS)
    log, options = tmp_path / "log", {"env": environment(tmp_path), "cwd": tmp_path}
    with (
        dask("scheduler", tmp_path),
        dask("worker", tmp_path),
        daemon(WAYS_IN[way], log, **options) as driver,
        Client(scheduler_file=tmp_path / "scheduler.json", set_as_default=False) as client,
    ):
        wait_until(lambda: any(client.processing().values()))
        with dask("worker", tmp_path, **old_version):
            assert driver.wait(120) == 1
    assert "has 0.0.1" in log.read_text()
    assert way.startswith("python") or "Traceback" not in log.read_text()


def test_another_version_writes_nothing_though_the_driver_has_not_noticed_it(
    folder, tmp_path, old_version, monkeypatch
):
    monkeypatch.setattr(dispatch, "check_new_workers", lambda client, addresses: None)
    store = tmp_path / "out.zarr"
    stages.prepare(study_of(tmp_path, MORNING + SWEEP + UNVALIDATED), store)
    before = contents(store)
    with (
        dask("worker", folder, **old_version),
        Client(scheduler_file=folder / "scheduler.json", set_as_default=False) as client,
        pytest.raises(RunError, match=r"the worker at tcp://\S+ has 0\.0\.1"),
    ):
        stages.evaluate(store, client)
    assert [key for key in contents(store) if key not in before and "progress" not in key] == []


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
