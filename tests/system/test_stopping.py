"""Ctrl-C, SIGTERM and SIGKILL on `sbc run`: a prompt stop, with nothing left running."""

import os
import shlex
import signal
import sqlite3
from contextlib import closing

import psutil
import pytest

from tests.pipeline.studies import assert_same_values, write_study
from tests.system.daemons import (
    ENDLESS,
    blocks_done,
    daemon,
    descendants,
    environment,
    wait_until_gone,
)
from tests.system.runs import SBC, finish, run_command, unbroken_run, wait_until

PROMPT = 15  # Seconds, on a loaded machine. A block of the endless study takes longer.


def ctrl_c(driver):
    os.killpg(driver.pid, signal.SIGINT)  # A terminal signals the whole group.
    return 130


def sigterm(driver):
    driver.terminate()
    return 143


def stop_and_read(driver, stop, log):
    """Returns the command that is said to resume."""
    family = descendants(driver)
    expected = stop(driver)
    assert driver.wait(PROMPT) == expected
    wait_until_gone(family)
    lines = log.read_text().splitlines()
    assert not [line for line in lines if "Traceback" in line or "Warning" in line]
    assert lines[-1].startswith("Stopped.")
    return shlex.split(lines[-1].partition("To resume: ")[2])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


def ask(home, query):
    try:
        with closing(sqlite3.connect(f"file:{home}/prefect/prefect.db?mode=ro", uri=True)) as db:
            return [row[0] for row in db.execute(query)]
    except sqlite3.OperationalError:
        return []


def test_the_printed_command_resumes_to_the_same_values(tmp_path):
    (study, unbroken), store, log = unbroken_run(tmp_path), tmp_path / "a b.zarr", tmp_path / "log"
    with daemon(run_command(study, store, "--workers", 1, "--overwrite"), log) as driver:
        wait_until(lambda: blocks_done(store))
        resume = stop_and_read(driver, ctrl_c, log)
    assert "--overwrite" not in resume
    resumed = finish(resume, env=environment(tmp_path))
    assert resumed.returncode == 0 and "done already" in resumed.stderr
    assert_same_values(store, unbroken)


def test_a_stop_during_prefects_first_start_leaves_no_half_database(home, tmp_path):
    command, log = [SBC, "run", write_study(tmp_path, ENDLESS), "--workers", 1], tmp_path / "log"
    with daemon(command, log, env=environment(home, TMPDIR=tmp_path)) as driver:
        wait_until(lambda: list(tmp_path.glob("sbc-prefect-*/prefect.db")))
        stop_and_read(driver, ctrl_c, log)
    assert not (home / "prefect/prefect.db").exists()


@pytest.mark.parametrize("stop", [ctrl_c, sigterm, None])
def test_a_stop_inside_the_flow(home, tmp_path, stop):
    command, log = [SBC, "run", write_study(tmp_path, ENDLESS), "--workers", 1], tmp_path / "log"
    earlier = ask(home, "select id from artifact")
    with daemon(command, log, env=environment(home)) as driver:
        wait_until(lambda: len(ask(home, "select id from artifact")) > len(earlier))
        family = [psutil.Process(driver.pid), *descendants(driver)]
        sockets = [found for process in family for found in process.net_connections()]
        assert {found.laddr.ip for found in sockets} == {"127.0.0.1"}
        if stop is None:
            driver.kill()
            wait_until_gone(family)
            return
        stop_and_read(driver, stop, log)
    assert ask(home, "select state_type from flow_run order by created")[-1] == "CRASHED"
