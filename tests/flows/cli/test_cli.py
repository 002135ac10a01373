import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from flows.cli.stopping import Stopped, stop_on_signals
from flows.display.terminal import plain
from pipeline import load_study
from pipeline.examples import example_names
from pipeline.run import stages
from tests.pipeline.studies import MORNING, SWEEP, UNVALIDATED, run_here, study_of, write_study


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from flows.cli import main; main(['--help']); "
        "print({'prefect', 'dask', 'distributed', 'numba', 'numpy', 'zarr'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert all(name in output for name in ("init", "check", "run", "status", "serve"))
    assert output.splitlines()[-1] == "set()"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rnu"], 'Unknown command "rnu"'),
        (["run", "--wrokers", "2"], "--wrokers"),
        (["run", "--workers", "many"], "many"),
        (["run", "--workers", "0"], "Ask for 1 or more"),
        (["run", "--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "Give one of them"),
        (["run", "--wait", "soon"], '"soon"'),
        (["run", "--cluster", "absent.toml"], "absent.toml"),
        (["check", "absent.toml"], "absent.toml"),
        (["status"], "is not a store"),
        (["init", "--example", "bakery"], "reference-day"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(command, tmp_path, arguments, message):
    status, output, notices = command(*arguments)
    assert (status, output) == (2, "")
    assert message in notices and "Traceback" not in notices
    assert not list(tmp_path.iterdir())


def test_the_default_example_validates_thousands_of_reference_days(command):
    assert command("init")[0] == 0
    study = load_study("study.toml")
    assert study.validated_count == study.count >= 2000
    day = study.scenario(arrival_scale=1, service_time_scale=1, extra_servers=0)
    assert (day.interval, np.size(day.arrivals), np.sum(day.arrivals)) == (2400, 15, 4398.5)
    assert np.max(day.arrivals / day.interval * day.service_time / day.servers) == pytest.approx(
        1.029, abs=5e-4
    )


@pytest.mark.parametrize("name", example_names())
def test_init_can_be_repeated(command, name):
    assert [command("init", "a/b", "--example", name)[0] for _ in range(2)] == [0, 0]
    assert Path("a/b/study.toml").is_file()


def test_init_leaves_a_users_file_alone(command, tmp_path):
    Path("study.toml").write_text("mine")
    status, _, notices = command("init")
    assert status == 2 and "study.toml is there already" in notices
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"study.toml": "mine"}
    assert command("init", "study.toml")[0] == 2


def test_check_describes_and_estimates(command, tmp_path):
    write_study(tmp_path, MORNING + SWEEP + UNVALIDATED)
    status, output, _ = command("check", tmp_path, "--workers", 3)
    assert status == 0
    assert all(text in output for text in ("15 scenarios", "Size: about", "on 3 workers"))
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


def test_status_follows_a_store_from_unfinished_to_damaged(command, tmp_path):
    study = study_of(tmp_path, MORNING + SWEEP + UNVALIDATED)
    stages.prepare(study, "results.zarr")
    status, output, _ = command("status")
    assert status == 0 and "unfinished" in output and "0 of 15 scenarios" in output

    run_here(study, "results.zarr")
    assert "Every finished block is intact" in command("status", "--verify")[1]
    found = json.loads(command("status", "--json")[1])
    assert (found["state"], found["scenarios_done"]) == ("finished", 15)

    min(Path("results.zarr/mean_wait").glob("c.*")).unlink()
    status, output, _ = command("status", "--verify")
    assert status == 1 and "arrival_scale=0.8" in output and "mean_wait" in output
    assert json.loads(command("status", "--verify", "--json")[1])["state"] == "damaged"


def test_a_signal_that_arrives_during_a_finaliser_still_stops():
    class Garbage:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Stopped) as stop, stop_on_signals():
        Garbage()
        for _ in range(3000):
            time.sleep(0.01)
    assert stop.value.exit_status == 143


def test_text_cannot_drive_the_terminal():
    assert plain("a\x1b[2J\r\u202e[b]é\n\t") == "a\\x1b[2J\\r\\u202e[b]é\n\t"
