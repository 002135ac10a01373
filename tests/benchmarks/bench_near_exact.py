"""`near_exact` against `exact`, as a solver and as the search behind `sbc staff`."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose

from sbc_engine import Scenario, solve
from tests.benchmarks import forecast
from tests.benchmarks.harness import Row, best_time, write_bytecode
from tests.scenarios import reference_day

COMMAND = """
import dataclasses, sys
from flows.cli import main
from flows.cli.starting import start_quickly
start_quickly("staff")  # As `main` would, before the engine is imported.
from sbc_engine.internal import METHODS
METHODS["exact"] = dataclasses.replace(METHODS["exact"], scout=sys.argv.pop(1) or None)
main()
"""


def rows():
    large = forecast.days(5, 6)
    yield batch_row("4,000 reference days, arrivals ±20%", reference_day(), 0.2, 400, target=100)
    yield batch_row("400 large days, arrivals ±10%", large, 0.1, 40, target=100)
    yield batch_row("400 large days, arrivals ±20%", large, 0.2, 40)
    yield alone_row("one large day", large, target=20)
    yield alone_row("31 large days in one piece", forecast.days(), repeats=2)
    overload = Scenario(interval=900, arrivals=[28_125] * 96, servers=5000, service_time=240)
    yield alone_row("5,000 servers, 50% overload for a day", overload, repeats=1)
    yield staffing_row()


def against_exact(job, ours, theirs, target):
    detail = f"{ours * 1e3:,.3g} ms against {theirs * 1e3:,.4g} ms a scenario"
    return Row(f"`near_exact`, {job}", "`exact`", theirs / ours, detail, target)


def assert_close(ours, theirs):
    assert_allclose(ours.service_level, theirs.service_level, atol=0.01)
    assert_allclose(ours.mean_wait, theirs.mean_wait, rtol=0.02, atol=0.05)


def batch_row(job, day, spread, count, target=None):
    """Each scale of arrivals with -2 to +7 servers. `exact` solves an even sample of them."""
    scale = xr.DataArray(np.linspace(1 - spread, 1 + spread, count), dims="scale")
    extra = xr.DataArray(np.arange(-2, 8), dims="extra")
    batch = replace(day, arrivals=scale * day.arrivals, servers=extra + day.servers)
    some = {"scale": slice(count // 20, None, count // 10), "extra": [2, 7]}
    sample = replace(
        day, arrivals=batch.arrivals[some["scale"]], servers=batch.servers[some["extra"]]
    )
    ours, result = best_time(partial(solve, batch, "near_exact"))
    theirs, truth = best_time(partial(solve, sample, "exact"), 3)
    assert_close(result.isel(some), truth)
    return against_exact(job, ours / (10 * count), theirs / 20, target)


def alone_row(job, scenario, repeats=20, target=None):
    ours, result = best_time(partial(solve, scenario, "near_exact"), repeats)
    theirs, truth = best_time(partial(solve, scenario, "exact"), repeats)
    assert_close(result, truth)
    return against_exact(job, ours, theirs, target)


def staffing_row():
    week, seconds, plans = forecast.days(5, 12), {}, {}
    times = pd.date_range("2025-03-03", periods=week.arrivals.size, freq="15min")
    table = {"time": times, "arrivals": week.arrivals, "service_time": week.service_time}
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "week.csv"), Path(folder, "plan.csv")
        pd.DataFrame(table).to_csv(path, index=False)
        write_bytecode()
        for scout, repeats in (("near_exact", 3), ("", 1)) * 3:  # In turns: the machine wanders.
            flags = ["staff", path, "--answer-within", "30s", "--out", out]
            command = [sys.executable, "-c", COMMAND, scout, *flags]
            run = partial(subprocess.run, command, check=True, capture_output=True)
            seconds[scout] = min(best_time(run, repeats)[0], seconds.get(scout, np.inf))
            plans[scout] = pd.read_csv(out)["servers"]
    assert (
        solve(replace(week, servers=plans["near_exact"].values), "exact").service_level.min() >= 0.8
    )
    detail = " against ".join(f"{seconds[s]:.1f} s, {plans[s].sum() / 4:,} hours" for s in plans)
    ratio = seconds[""] / seconds["near_exact"]
    return Row(
        "`sbc staff` on a large week, start-up included", "searching with `exact`", ratio, detail, 5
    )
