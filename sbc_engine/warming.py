"""A first run's compilation, shared with a second process.

numba compiles one kernel at a time in a process, and a command needs several methods. The two
processes take jobs from one list, and meet in the cache on disk. Whatever fails here is compiled
when it is needed, as it would have been.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from sbc_engine.errors import ScenarioError
from sbc_engine.kernel_cache import KernelCache
from sbc_engine.methods.steady import starting_masses
from sbc_engine.methods.stepping import WHOLE_INTERVALS
from sbc_engine.methods.table import METHODS, VALIDATORS, method_for
from sbc_engine.model.batch import Batch
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.scenario import Scenario, features_of

Job = Callable[[], Any]

# The other process is short-lived, so it neither collects its garbage nor tidies up at the end.
_OTHER = f"""
import gc, os, sys
gc.disable()
from {__name__} import _work
_work(sys.argv[1])
os._exit(0)
"""


def compile_together(
    scenario: Scenario, methods: Iterable[str], announce: Job = lambda: None
) -> None:
    """Make these methods ready for the scenario. `announce` is called if that will take a while."""
    features, batch = features_of(scenario), _tiny(scenario)
    wanted = {method_for(name, features) for name in methods}
    dearest_first = dict.fromkeys([*VALIDATORS, *METHODS])
    names = [name for name in dearest_first if name in wanted and METHODS[name].takes(features)]
    jobs = [partial(_main_kernels, name, batch) for name in names]
    missing = [(job, kernel) for job in jobs if (kernel := _first_missing(job))]
    if not missing:
        return
    announce()
    if _cores() < 2 or not isinstance(missing[0][1]._cache, KernelCache):
        return
    jobs = [job for job, _ in missing] + [partial(_small_kernels, name, batch) for name in names]
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory() as folder:
        Path(folder, "jobs").write_bytes(pickle.dumps(jobs))
        quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with subprocess.Popen([sys.executable, "-P", "-c", _OTHER, folder], **quiet) as other:
            atexit.register(other.kill)  # A study compiles in a thread, which an exit abandons.
            try:
                if not _work(folder):
                    other.wait()
            finally:
                other.kill()
                atexit.unregister(other.kill)


def _tiny(scenario: Scenario) -> Batch:
    """Which kernels run depends on the features in use, and not on the size of the queue."""
    labels = Labelling(scenario)
    one = labels.batch(np.ones((labels.count, labels.intervals), np.int64)).take([0]).during([0])
    return one._replace(
        arrivals=np.full((1, 1), 0.5),
        service_time=np.full((1, 1), one.interval),
        class_service_time=one.class_service_time * one.interval / one.service_time[0, 0],
        patience=one.patience.clip(min=one.interval),
        initial_in_system=np.zeros(1, np.int64),
    )


def _main_kernels(method: str, batch: Batch) -> None:
    """A validator's stepper runs its solver's kernel, and leaves the estimate for another job."""
    row = METHODS[method]
    if row.validates and row.stepper and not batch.class_share.size:
        stepper = row.stepper(batch, with_waits=True)
        stepper.step(0, stepper.starting(batch))
    else:
        row.solve(batch, WHOLE_INTERVALS)


def _small_kernels(method: str, batch: Batch) -> None:
    """Those that commands call around a solve."""
    METHODS[method].estimate_seconds(batch, WHOLE_INTERVALS)
    starting_masses(batch._replace(steady=True), 0, 1e-3)


class _Missing(Exception):
    """Its argument is the kernel."""


class _Alarm(event.Listener):
    """It stops this thread's compilations of the engine's kernels. numba tells it of all."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, compilation: Any) -> None:
        kernel = compilation.data["dispatcher"]
        is_ours = kernel.py_func.__module__.startswith(f"{__package__}.")
        if is_ours and threading.current_thread() is self._thread:
            raise _Missing(kernel)

    def on_end(self, compilation: Any) -> None:
        pass


def _first_missing(job: Job) -> Any:
    """The first kernel that the job would have to compile; None if the cache has them all."""
    try:
        with event.install_listener("numba:compile", _Alarm()), contextlib.suppress(ScenarioError):
            job()
    except _Missing as missing:
        return missing.args[0]
    return None


def _work(folder: str) -> bool:
    """Do each job that the other process hasn't taken. True if that was all of them."""
    jobs, done = pickle.loads(Path(folder, "jobs").read_bytes()), 0
    for number, job in enumerate(jobs):
        with contextlib.suppress(FileExistsError, ScenarioError):
            Path(folder, str(number)).touch(exist_ok=False)
            job()
            done += 1
    return done == len(jobs)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
