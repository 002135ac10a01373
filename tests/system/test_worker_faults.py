"""Workers die, or can't see the store."""

import os
import signal
import sys
import time

import dask
import pytest
from distributed import WorkerPlugin

from pipeline import RunError, load_study, run_study
from pipeline.cluster.placement import local_cluster
from pipeline.run import stages
from pipeline.store.status import read_status
from tests.pipeline.studies import assert_same_values
from tests.system.runs import finish, unbroken_run


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return unbroken_run(tmp_path_factory.mktemp("unbroken"))


@pytest.fixture
def store(unbroken, tmp_path):
    stages.prepare(load_study(unbroken[0]), tmp_path / "out.zarr")
    return tmp_path / "out.zarr"


@pytest.fixture(scope="module")
def cluster():
    # Dask gives a task up at the second death, not the fourth, which saves restarts.
    with dask.config.set({"distributed.scheduler.allowed-failures": 1}), local_cluster(2) as client:
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=120)
    return cluster


def once_under_way(action):
    """A progress callback that acts after the second block, while others are being solved."""
    acted = []

    def watch(progress):
        if progress.blocks_done >= 2 and not acted:
            assert progress.blocks_done < progress.blocks - 2
            acted.append(action())

    return watch


@pytest.mark.parametrize("victims", [1, 2], ids=["one", "all"])
def test_killed_workers_are_replaced(unbroken, store, client, victims):
    doomed = list(client.run(os.getpid).values())[:victims]
    kill = once_under_way(lambda: [os.kill(pid, signal.SIGKILL) for pid in doomed])
    stages.evaluate(store, client, on_progress=kill)
    client.wait_for_workers(2, timeout=120)
    assert not set(doomed) & set(client.run(os.getpid).values())
    assert_same_values(store, unbroken[1])


class DiesOnBlock(WorkerPlugin):
    """As the kernel kills a worker that runs out of memory."""

    def transition(self, key, start, finish, **_):
        if finish == "executing" and key[0].startswith("solve_block") and key[1] == 3:
            os.kill(os.getpid(), signal.SIGKILL)


def test_a_block_that_kills_its_workers_takes_no_other_with_it(unbroken, store, client):
    client.register_plugin(DiesOnBlock(), name="dies")
    try:
        with pytest.raises(RunError, match=r"1 of \d+ blocks failed.*worker died each time"):
            stages.evaluate(store, client)
    finally:
        client.wait_for_workers(2, timeout=120)
        client.unregister_worker_plugin("dies")
    status = read_status(store)
    assert ([fault.block for fault in status.failures], status.blocks_done) == (
        [3],
        status.blocks - 1,
    )
    run_study(unbroken[0], store, client)
    assert read_status(store).failures == ()
    assert_same_values(store, unbroken[1])


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_workers_that_cannot_see_the_store_are_an_error(unbroken, client, tmp_path, monkeypatch):
    # Like a disk that only the driver mounts, this path leads elsewhere in every other process.
    monkeypatch.chdir(tmp_path)
    began = time.monotonic()
    with pytest.raises(RunError, match=r"workers can't see the store .* finds no store there"):
        run_study(unbroken[0], "/proc/self/cwd/unseen.zarr", client)
    assert time.monotonic() - began < 60
    assert not any(client.run(os.path.exists, "unseen.zarr").values())


def test_losing_every_worker_and_then_the_scheduler(unbroken, store, client):
    with local_cluster(1) as small:
        leave = once_under_way(lambda: small.cluster.scale(0))
        with pytest.raises(RunError, match="no worker for 2 s"):
            stages.evaluate(store, small, on_progress=leave, worker_timeout=2)

        def close_scheduler(progress):
            if progress.seconds > 1:
                small.cluster.sync(small.cluster.scheduler.close)

        with pytest.raises(RunError, match="scheduler was lost"):
            stages.evaluate(store, small, on_progress=close_scheduler)
    run_study(unbroken[0], store, client)
    assert_same_values(store, unbroken[1])


@pytest.mark.parametrize("guarded", [True, False])
def test_a_script_starts_its_own_workers_or_is_told_of_the_guard(unbroken, tmp_path, guarded):
    call = f"pipeline.run_study({str(unbroken[0])!r}, 'out.zarr', overwrite=True)"
    guard = 'if __name__ == "__main__": ' * guarded
    (tmp_path / "script.py").write_text(f"import pipeline\n{guard}{call}\n")
    run = finish([sys.executable, "script.py"], cwd=tmp_path)
    if guarded:
        assert (run.returncode, run.stderr) == (0, "")
        assert_same_values(tmp_path / "out.zarr", unbroken[1])
    else:
        assert run.returncode == 1
        assert "stopped as they started. A script must call run_study under" in run.stderr
