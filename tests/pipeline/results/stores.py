"""Small real stores for the tests of analysis, report and export, each solved once a process."""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

from pipeline import open_results
from tests.pipeline.studies import BY_DAY, DAYS, MORNING, UNVALIDATED, run_here, study_of

FORMULA = "=SUM(A1:A9)"
MARKUP = "<script>alert(1)</script> $x^$ 東京"

# The night on which Berlin's clocks skip from 02:00 to 03:00.
_QUEUES = "time,Queue,calls,agents\n" + "".join(
    f"2025-03-30T{hour:02}:00:00Z,{queue},{calls},{agents}\n"
    for queue, rows in {
        FORMULA: [(30, 3), (90, 3), (0, 0), (20, 3)],
        MARKUP: [(30, 0), (30, 0), (0, 0), (20, 0)],
        "_closed": [(0, 0)] * 4,
    }.items()
    for hour, (calls, agents) in enumerate(rows)
)

STUDIES = {
    "single": (MORNING + "[validate]\nreplications = 200\n", None),
    "swept": (
        MORNING
        + """
        [sweep]
        arrival_scale = [0.8, 1.0, 1.2, 3.0]
        server_scale = [1.0, 1.2]
        extra_servers = [4, -1, 0, 1, 2]
        answer_within = ["20s", "1min"]
        draw = { count = 10, cv = 0.15, seed = 1 }
        [validate]
        scenarios = 30
        replications = 100
        max_deviation = { service_level = 0.001 }
        """,
        None,
    ),
    "days": (
        BY_DAY
        + """
        [scenario]
        servers = { erlang_c = 0.9 }
        patience = "5min"
        [sweep]
        extra_servers = [-2, -1, 0, 1]
        [validate]
        method = "exact"
        """,
        DAYS,
    ),
    # An unstable method, endless waits, a queue without arrivals, a zone, and awkward names.
    "odd": (
        """
        name = "</title><img src=x>"
        [table]
        path = "forecast.csv"
        split = "Queue"
        zone = "Europe/Berlin"
        [scenario]
        service_time = "3min"
        [sweep]
        extra_servers = [0, 2, 4]
        [solve]
        methods = ["sipp", "sbc"]
        [validate]
        method = "exact"
        """,
        _QUEUES,
    ),
    "bare": (
        MORNING
        + '[sweep]\nplan = { "a $b$" = 9, "-x" = 12 }\n[solve]\nmeasures = ["utilization"]\n'
        + UNVALIDATED,
        None,
    ),
}


def make_store(folder, text, table=None):
    run_here(study_of(folder, text, table), folder / "results.zarr")
    return folder / "results.zarr"


@functools.cache
def store(name):
    """Shared between tests: copy it before changing it."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return make_store(folder, *STUDIES[name])


@functools.cache
def results(name):
    """In memory, for speed."""
    return open_results(store(name)).load()
