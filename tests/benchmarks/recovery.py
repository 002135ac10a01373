"""Does calibration find known parameters, and do its intervals cover them as often as they claim?

python -m tests.benchmarks.recovery [HISTORIES] prints the table in docs/calibration.md.
"""

import sys

import numpy as np
import xarray as xr

from pipeline import calibrate
from tests.reference.made_up_centre import history

CV = 0.06
CASES = (
    *[(servers, "report", []) for servers in (5, 15, 40, 100, 300)],
    (5, "log", []),
    (40, "report without ASA", ["ASA"]),
    (40, "report without abandoned calls", ["Abandoned"]),
    (40, "service level alone", ["ASA", "Abandoned"]),
)


def trial(seed, servers, form="report", without=()):
    """For each value of one history: its relative error, its interval's half width, and a hit."""
    random = np.random.default_rng([seed, servers])
    truth = {
        "availability": round(random.uniform(0.65, 0.95), 2),
        "patience": float(np.exp(random.uniform(np.log(90), np.log(600)))),
    }
    log, report = history([seed, servers], servers, **truth, cv=CV, slack=random.uniform(0, 1))
    if form == "log":
        roster = report["Agents"].to_numpy().reshape(-1, 24)
        found = calibrate(log, servers=xr.DataArray(roster, dims=("day", "time")))
    else:
        found = calibrate(report.drop(columns=list(without)))
    rows = []
    for name, value in (truth | {"arrival_cv": CV}).items():
        low, high = found.intervals[name]
        rows.append(
            (getattr(found, name) / value - 1, (high - low) / 2 / value, low <= value <= high)
        )
    return np.array(rows)


def main(count=100):
    print("| servers | history | availability | patience | `arrival_cv` |\n|---|---|---|---|---|")
    for case in CASES:
        errors, widths, hits = np.array([trial(seed, *case) for seed in range(count)]).T
        cells = (
            f"{np.median(error):+.1%}, ±{np.median(width):.1%}, {hit.mean():.0%}"
            for error, width, hit in zip(errors, widths, hits, strict=True)
        )
        print(f"| {case[0]} | {case[1]} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
