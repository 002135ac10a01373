"""A newcomer's first command, with no compiled kernel, against the last release's."""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median

from tests.benchmarks.harness import ROOT, Row, write_bytecode

RELEASE = "4afabcf"
FORECAST = ROOT / "pipeline" / "examples" / "reference-day" / "forecast.csv"
JOBS = {"solve": 1.5, "solve --method exact": 0.5, "staff --service-level 0.8": 0.5}


def rows():
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        write_bytecode()
        write_bytecode(release)
        for job, target in JOBS.items():
            times = [[first_run(source, job) for source in (ROOT, release)] for _ in range(3)]
            ours, theirs = map(median, zip(*times, strict=True))
            detail = f"{ours:.1f} s against {theirs:.1f} s, the medians of three"
            yield Row(
                f"first `sbc {job}`", f"commit {RELEASE}", ours / theirs, detail, target, True
            )


def first_run(source, job):
    command, *flags = job.split()
    start = [sys.executable, "-c", "from flows.cli import main; main()"]
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        subprocess.run(
            [*start, command, FORECAST, "--service-time", "4min", *flags],
            cwd=source,
            env=os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(source)},
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - began
