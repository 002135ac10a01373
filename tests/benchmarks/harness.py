"""What the benchmarks share: a row of the table, and a way to time a call."""

import compileall
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Row:
    """One job against its baseline, both measured in this run."""

    job: str
    baseline: str
    ratio: float | None  # How many times faster than the baseline, unless `at_most`.
    detail: str  # The two raw figures, with units.
    target: float | None = None
    at_most: bool = False  # The ratio is a cost, and the target is its ceiling.

    @property
    def short(self):
        if self.target is None:
            return False
        return self.ratio > self.target if self.at_most else self.ratio < self.target


def best_time(call, repeats=5):
    """The least wall time of some calls, and the result. With repeats, the first one warms up.

    A quick call is repeated for a second, to have a slow one's chance of a quiet moment.
    """
    times = []
    while len(times) < repeats or (repeats > 1 and sum(times[1:]) < 1):
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
    return min(times), result


def write_bytecode(source=ROOT):
    """As an install does. Under PYTHONDONTWRITEBYTECODE a clone would be compiled at each start."""
    for package in ("sbc_engine", "pipeline", "flows"):
        compileall.compile_dir(Path(source, package), quiet=1)
