"""Whole runs of `sbc run`, start-up and report included, against the engine alone."""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from pipeline import load_study, open_results
from pipeline.run.computing import warm
from pipeline.run.estimate import estimate
from sbc_engine import solve
from tests.benchmarks.harness import Row, best_time
from tests.scenarios import reference_day
from tests.system.runs import SBC

UNVALIDATED = 'method = "none"'
VALIDATED_SECONDS, VALIDATED_TARGET = 120, 1.8


@dataclass(frozen=True)
class Run:
    seconds: float
    first_block: float
    peak_bytes: int  # Of the largest process

    @property
    def detail(self):
        return f"{self.seconds:.1f} s, {self.peak_bytes / 2**20:.0f} MiB"


def rows():
    with tempfile.TemporaryDirectory() as folder:
        for group in (million_rows, scaling_rows, validated_rows, first_block_rows):
            yield from group(Path(folder))


def write_study(folder, draws, validate, service_times=100):
    """100 arrival scales × `service_times` × 10 staffing offsets × `draws` of the reference day."""
    day, path = reference_day(), folder / "study.toml"
    path.write_text(f"""
        [scenario]
        interval = "40min"
        start = "8h"
        service_time = "4min"
        arrivals = {day.arrivals.values.tolist()}
        servers = {day.servers.values.tolist()}
        [sweep]
        arrival_scale = {{ from = 0.8, to = 1.196, step = 0.004 }}
        service_time_scale = {np.linspace(0.9, 1.1, service_times).round(6).tolist()}
        extra_servers = {{ from = -2, to = 7, step = 1 }}
        draw = {{ count = {draws}, cv = 0.05, seed = 1 }}
        [validate]
        {validate}
    """)
    return path


def run(study, *flags, env=None, watch=True):
    """Watching for the first block and the memory takes a little of the two cores."""
    store = study.with_suffix(".zarr")
    shutil.rmtree(store, ignore_errors=True)
    command = [SBC, "run", study, "--out", store, "--workers", "2", *flags]
    first_block, peak, family, ticks = None, 0, [], 0
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        driver = psutil.Popen(command, stdout=log, stderr=log, env=os.environ | (env or {}))
        if not watch:
            driver.wait()
        while driver.poll() is None:
            if first_block is None and any(store.glob("done/c*")):
                first_block = time.perf_counter() - began
            with suppress(psutil.Error):
                if (ticks := ticks + 1) % 20 == 1:
                    family = [driver, *driver.children(recursive=True)]
                peak = max(peak, *(process.memory_info().rss for process in family))
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        if driver.returncode:
            log.seek(0)
            raise subprocess.SubprocessError(log.read())
    return Run(seconds, first_block, peak)


def assert_stored(study_file, method, result):
    labels = {dim: result[dim].values for dim in result.dims if dim != "time"}
    stored = open_results(study_file.with_suffix(".zarr")).sel(labels).sel({"method": method})
    for name in result.data_vars:
        expected = result[name].transpose(*stored[name].dims).astype("f4")
        np.testing.assert_array_equal(stored[name], expected)


def million_rows(folder):
    path = write_study(folder, 10, UNVALIDATED)
    study = load_study(path)
    warm(study)
    engine, result = best_time(lambda: solve(study.scenario()), repeats=2)
    result = result.isel(arrival_scale=[0, 57, 99]).copy(deep=True)
    best = min((run(path, "--no-prefect") for _ in range(2)), key=lambda found: found.seconds)
    assert_stored(path, "sbc", result)
    yield Row(
        "a million scenarios into Zarr, SBC alone, two workers, `--no-prefect`",
        "the engine alone on one core, in memory",
        best.seconds / engine,
        f"{best.seconds:.1f} s against {engine:.1f} s",
        target=3,
        at_most=True,
    )
    checked = run(write_study(folder, 10, 'method = "near_exact"'), "--no-prefect")
    scales = result["arrival_scale"].values.tolist()
    assert_stored(path, "near_exact", solve(study.scenario(arrival_scale=scales), "near_exact"))
    job, detail = (
        "that million, every one checked by `near_exact`",
        f"{checked.detail} against {best.detail}",
    )
    yield Row(f"{job}: time", "unchecked", checked.seconds / best.seconds, detail, 5, at_most=True)
    yield Row(f"{job}: largest process", "1 GiB", checked.peak_bytes / 2**30, detail, 1, True)


def scaling_rows(folder):
    small = run(write_study(folder, 1, "scenarios = 100"), "--no-prefect")
    path = write_study(folder, 10, "scenarios = 1000")
    large = run(path, "--no-prefect")
    job = "a million scenarios, one in a thousand validated"
    detail = f"{large.detail} against {small.detail}"
    yield Row(f"{job}: time", "100,000", large.seconds / small.seconds, detail, 10, at_most=True)
    yield Row(f"{job}: largest process", "1 GiB", large.peak_bytes / 2**30, detail, 1, at_most=True)

    expected = estimate(load_study(path), workers=2)
    size = sum(file.stat().st_size for file in path.with_suffix(".zarr").rglob("*"))
    for what, guess, found, unit in (
        ("time", expected.seconds, large.seconds, "s"),
        ("disk", expected.bytes / 1e6, size / 1e6, "MB"),
    ):
        detail = f"{guess:.0f} {unit} against {found:.0f} {unit}"
        error = max(guess / found, found / guess)
        yield Row(f"`sbc check`'s {what} for that, either way", "the run", error, detail, 2, True)


def validated_rows(folder):
    """The median of three runs, each beside its own baseline."""
    small = load_study(write_study(folder, 1, "", service_times=10))
    warm(small)
    thousands = round(VALIDATED_TARGET * VALIDATED_SECONDS * engine_rate(small)[0] / 1000)
    path = write_study(folder, 1, "", service_times=max(thousands, 2))
    study, trials = load_study(path), []
    for _ in range(3):
        rate, result = engine_rate(study)
        seconds = run(path, watch=False).seconds
        assert_stored(path, "simulation", result)
        trials.append((study.count / seconds / rate, seconds, rate))
    ratio, seconds, rate = sorted(trials)[1]
    each = ", ".join(f"{trial[0]:.2f}" for trial in trials)
    yield Row(
        f"a validated study of {seconds:.0f} s, two workers, start-up and Prefect included",
        "the engine alone on one core",
        ratio,
        f"{ratio * rate:.1f} against {rate:.1f} scenarios/s; the median of {each}",
        target=VALIDATED_TARGET,
    )


def engine_rate(study):
    """Scenarios a second and their simulation, from a tenth of them spread over the sweep."""
    scales = study.labels["arrival_scale"]
    tenth = study.scenario(arrival_scale=[*scales[4::20], *scales[15::20]])
    seconds, (_, result) = best_time(lambda: (solve(tenth), solve(tenth, "simulation")), repeats=1)
    return study.count / 10 / seconds, result


def first_block_rows(folder):
    """Cold is with no compiled kernel and a new Prefect database; warm is the run after it."""
    path = write_study(folder, 1, "scenarios = 8", service_times=1)
    env = {"NUMBA_CACHE_DIR": str(folder / "kernels"), "PREFECT_HOME": str(folder / "prefect")}
    for state in ("cold", "warm"):
        found = run(path, env=env)
        detail = f"{found.first_block:.1f} s; {found.seconds:.1f} s to the end of a tiny study"
        yield Row(f"from `sbc run` to the first block, {state}", "", None, detail)
