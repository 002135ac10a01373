"""Running `sbc` as a user does, and a study long enough to be interrupted."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.pipeline.studies import BY_DAY, DAYS, run_here, study_of

SBC = str(Path(sys.executable).with_name("sbc"))

STUDY = f"""{BY_DAY}
[scenario]
servers = {{ erlang_c = 0.8 }}
[sweep]
arrival_scale = {{ from = 0.8, to = 1.2, step = 0.05 }}
extra_servers = [-1, 0, 1]
[solve]
measures = ["utilization", "service_level"]
[validate]
replications = 30000
scenarios = 40
"""


def unbroken_run(folder):
    """The study file, and the store that a run without faults makes of it."""
    run_here(study_of(folder, STUDY, DAYS), folder / "unbroken.zarr")
    return folder / "study.toml", folder / "unbroken.zarr"


def run_command(study, store, *flags):
    return [SBC, "run", str(study), "--out", str(store), "--no-prefect", *map(str, flags)]


def finish(command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def status(store, *flags):
    return json.loads(finish([SBC, "status", str(store), "--json", *flags]).stdout)


@contextmanager
def started(command, **options):
    """A process in a group of its own, which is ended with all that it started."""
    process = subprocess.Popen(command, text=True, start_new_session=True, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, 9)
        process.communicate()


def alive_in_group(process):
    alive = []
    for other in psutil.process_iter():
        with suppress(ProcessLookupError, psutil.NoSuchProcess):
            if os.getpgid(other.pid) == process.pid and other.status() != psutil.STATUS_ZOMBIE:
                alive.append(other)
    return alive


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.02)
