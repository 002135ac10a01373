"""Reusing a store, and a million cases of one's own."""

import dataclasses
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

from pipeline import build_study, load_study, open_results, run_study
from pipeline.cluster.placement import local_cluster
from pipeline.run.estimate import estimate
from sbc_engine import solve
from tests.benchmarks.bench_pipeline import VALIDATED_SECONDS, run, write_study
from tests.benchmarks.harness import Row
from tests.pipeline.studies import assert_same_values
from tests.scenarios import reference_day

CASES = 1_000_000
INTERVALS = 96


def rows():
    with tempfile.TemporaryDirectory() as folder:
        yield from reuse_rows(Path(folder))
        yield from own_case_rows(Path(folder))


def reuse_rows(folder):
    """Whole runs, with start-up and the report. Every scenario is simulated."""
    path = write_study(folder, 1, "", service_times=1)
    thousands = max(1, round(2 * VALIDATED_SECONDS / estimate(load_study(path)).cpu_seconds))
    run(write_study(folder, 1, "", thousands), "--no-prefect")
    old = path.with_suffix(".zarr").rename(folder / "old.zarr")
    path.write_text(path.read_text().replace("to = 1.196", "to = 1.236"))
    fresh = run(path, "--no-prefect")
    expected = path.with_suffix(".zarr").rename(folder / "fresh.zarr")
    reusing = run(path, "--no-prefect", "--reuse", old)
    assert_same_values(path.with_suffix(".zarr"), expected)
    yield Row(
        f"a tenth more on a validated study of {thousands * 1000:,} scenarios, with `--reuse`",
        "a fresh run",
        reusing.seconds / fresh.seconds,
        f"{reusing.seconds:.1f} s against {fresh.seconds:.1f} s",
        target=0.25,
        at_most=True,
    )


def own_case_rows(folder):
    random, day = np.random.default_rng(0), reference_day()
    cases = dataclasses.replace(
        day,
        arrivals=xr.DataArray(random.uniform(20, 90, (CASES, INTERVALS)), dims=("case", "time")),
        service_time=xr.DataArray(random.uniform(180, 300, CASES), dims="case"),
        servers=10,
    )
    began = time.perf_counter()
    study = build_study(cases, validate={"method": "none"})
    with local_cluster(2) as client:
        run_study(study, folder / "cases.zarr", client)
        peak = max(client.run(peak_bytes).values())
    seconds, some = time.perf_counter() - began, [0, CASES // 3, CASES - 1]
    stored = open_results(folder / "cases.zarr").mean_wait.sel(solver="sbc", case=some)
    chosen = {name: getattr(cases, name).isel(case=some) for name in ("arrivals", "service_time")}
    expected = solve(dataclasses.replace(cases, **chosen)).mean_wait
    np.testing.assert_array_equal(stored, expected.astype("f4"))
    yield Row(
        f"a million own cases of {INTERVALS} intervals: the largest worker",
        "1 GiB",
        peak / 2**30,
        f"{peak / 2**20:.0f} MiB, for {cases.arrivals.nbytes / 2**20:.0f} MiB of arrivals; "
        f"{seconds:.0f} s in all",
        target=1,
        at_most=True,
    )


def peak_bytes():
    """Linux's own record, since `getrusage` would count the parent's memory at the fork."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024
