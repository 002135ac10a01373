"""Runs every benchmark, or those named: python -m tests.benchmarks [engine simulation ...]."""

import importlib
import os
import sys
from pathlib import Path


def main(names):
    # Every baseline gets one core, as the kernels do.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    found = sorted(path.stem for path in Path(__file__).parent.glob("bench_*.py"))
    print("| job | baseline | ratio | target | measured |\n|---|---|---|---|---|")
    short = 0
    for module in [f"bench_{name}" for name in names] or found:
        for row in importlib.import_module(f"tests.benchmarks.{module}").rows():
            target = "" if row.target is None else "at most " * row.at_most + times(row.target)
            target += " SHORT" * row.short
            cells = (row.job, row.baseline, times(row.ratio), target, row.detail)
            print(f"| {' | '.join(cells)} |", flush=True)
            short += row.short
    return 1 if short else 0


def times(ratio):
    if ratio is None:
        return ""
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
