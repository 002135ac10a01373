"""What `near_exact` would take, and what it refuses."""

import math

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.errors import ScenarioError
from sbc_engine.methods.near_exact.day import FASTEST
from sbc_engine.methods.outlook import Outlook, check_size, outlook_after
from sbc_engine.model.batch import Batch, Floats, Request
from sbc_engine.model.durations import format_duration

MOST_STATES = 8_000_000  # 32 bits count to twice that.
MOST_ROWS = 3e10  # Swept for one scenario; alone in its group, that takes ten minutes.

_ROW = 1.2e-9  # Seconds on one core for one row of one sweep, for each scenario of a full group.
_ROWS_A_STEP = 120  # What setting up a step costs, in rows.
_SWEEPS_A_STEP = 6  # What an implicit step costs, in sweeps of a cohort.
_REACH = 3.5  # Standard deviations from the mean to the end of a window.


def check(batch: Batch, request: Request) -> None:
    if (shortest := batch.service_time.min()) * FASTEST < batch.interval:
        raise ScenarioError(
            f'service_time: {format_duration(shortest)} is too short for "near_exact" beside an '
            f"interval of {format_duration(batch.interval)}. Check the units."
        )
    states, rows, _ = demands(batch, request.steps_per_interval).max(axis=1)
    check_size("near_exact", (states, rows), (MOST_STATES, MOST_ROWS))


def estimate_seconds(batch: Batch, request: Request) -> float:
    return float(_ROW * demands(batch, request.steps_per_interval)[1].sum())


@kernel
def demands(batch: Batch, steps: int) -> Floats:
    """For each scenario: the highest state, the rows to sweep, and the most rows at a time."""
    interval, intervals = batch.interval, batch.arrivals.shape[1]
    needs = np.zeros((3, len(batch.arrivals)))
    for row in range(len(batch.arrivals)):
        before = Outlook(float(batch.initial_in_system[row]), 0.0, 0.0, 0.0)
        patience = batch.patience[row]
        usual = 1.0  # Services in an interval. NumPy's mean would double the compilation.
        for now in range(intervals):
            usual += batch.servers[row, now] / batch.service_time[row, now] * interval / intervals
        for now in range(intervals):
            arrivals, crew = batch.arrivals[row, now], float(batch.servers[row, now])
            flow = (arrivals / interval, crew, batch.service_time[row, now], patience)
            after = outlook_after(before, interval, flow, batch.waiting_room[row], _REACH)
            strides = steps + 3 * abs(after.amount - before.amount) / after.width
            queue = max(after.amount - crew, 0.0)
            cohort = after.width + min(queue, arrivals / steps)
            # A cohort is swept in each interval in which some of it reach the queue's head.
            passing = min(min(queue, cohort) / usual, 10 * patience / interval, intervals - now)
            sweeps = _SWEEPS_A_STEP * strides * (after.width + _ROWS_A_STEP)
            needs[0, row] = max(needs[0, row], after.top)
            needs[1, row] += sweeps + cohort * (strides + steps * math.ceil(passing)) / 2
            needs[2, row] = max(needs[2, row], cohort + min(queue, 2 * usual))
            before = after
    return needs
