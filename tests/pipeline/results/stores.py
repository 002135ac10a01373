"""Small real stores for the tests of analysis, report and export, each solved once a process."""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from pipeline import open_results
from sbc_engine import Scenario, solve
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

# Two peaks a day, with long calls and staffing that falls steeply, which SBC takes too lightly.
SHAPE = [30, 120, 260, 140, 60, 200, 90, 20]
SIZES = [1.0, 0.8, 0.15, 1.2]
_WEEK = "time,arrivals\n" + "".join(
    f"2024-03-0{4 + day} {8 + step // 4:02}:{step % 4 * 15:02},{calls * size:g}\n"
    for day, size in enumerate(SIZES)
    for step, calls in enumerate(SHAPE)
)

# Three days of a line that never closes, and is busiest before midnight.
NIGHTS = [[8, 8, 10, 15 + day] for day in range(3)]
_NIGHTS = "time,arrivals\n" + "".join(
    f"2024-03-0{4 + day} {6 * step:02}:00,{calls}\n"
    for day, row in enumerate(NIGHTS)
    for step, calls in enumerate(row)
)

STUDIES = {
    "classes": (
        f"""
        [scenario]
        interval = "1h"
        arrivals = [60, 120, 90]
        service_time = "3min"
        servers = [3, 5, 4]
        patience = "4min"
        availability = 0.9
        waiting_room = 3
        redial = 0.4
        redial_after = "5min"
        abandons = "ignored"
        [scenario.classes]
        urgent = {{ share = 0.2, service_time = "5min", answer_within = "10s" }}
        "{MARKUP}" = {{ share = 0.8 }}
        [sweep]
        extra_servers = [0, 1, 2, 3, 4, 6, 8]
        [validate]
        replications = 100
        [target]
        blocking = 0.02
        class_service_level = {{ urgent = 0.6 }}
        """,
        None,
    ),
    "carried": (
        """
        [table]
        path = "forecast.csv"
        split = "day"
        carry_over = true
        [scenario]
        service_time = "1h"
        servers = 2
        answer_within = "1h"
        [sweep]
        extra_servers = [0, 1, 2]
        """
        + UNVALIDATED,
        _NIGHTS,
    ),
    "sampled": (
        BY_DAY
        + """
        [scenario]
        service_time = "7min"
        servers = { erlang_c = 0.8 }
        answer_within = "30s"
        [sweep]
        extra_servers = { from = -4, to = 19, step = 1 }
        [validate]
        method = "exact"
        scenarios = 3
        """,
        _WEEK,
    ),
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


@functools.cache
def true_levels(end_of_shift="preemptive"):
    """Of the study "sampled", along (day, extra_servers): from `exact`, and not from a store."""
    arrivals = xr.DataArray(np.outer(SIZES, SHAPE), dims=("day", "time"))
    servers = results("sampled")["servers"].reset_coords(drop=True).drop_vars(["time", "day"])
    fields = {"interval": "15min", "service_time": "7min", "answer_within": "30s"}
    scenario = Scenario(**fields, arrivals=arrivals, servers=servers, end_of_shift=end_of_shift)
    levels = solve(scenario, "exact")["service_level"].drop_vars("time")
    return levels.weighted(arrivals).mean("time").transpose("day", "extra_servers")


def true_answer():
    """Each day's fewest extra servers for 80%, and the hours of them all."""
    extra = (true_levels() >= 0.8).idxmax("extra_servers")
    hours = results("sampled")["server_hours"].drop_vars("day").sel(extra_servers=extra).sum()
    return extra, float(hours)


def carried_levels(servers=2):
    """Each day's of the study "carried", from one horizon."""
    fields = {"interval": "6h", "service_time": "1h", "answer_within": "1h"}
    whole = solve(Scenario(**fields, arrivals=np.ravel(NIGHTS), servers=servers), "exact")
    return np.average(whole["service_level"].values.reshape(3, 4), axis=1, weights=NIGHTS)
