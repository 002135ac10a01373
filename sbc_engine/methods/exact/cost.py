"""What `exact` would take, from a fluid model and a rough width of the window around it."""

import math

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.methods.outlook import Outlook, check_size, outlook_after
from sbc_engine.model.batch import Batch, Floats, Request
from sbc_engine.model.measures import MEASURES

MOST_STATES = 2_000_000
MOST_UPDATES = 1e12  # Of one state by one event, in one scenario.

_UPDATE = 0.42e-9  # Seconds on one core for such an update.
_STEP = 15e-6  # Seconds to set up one reporting step.
_FOLLOWING = 2.5  # How many times as long it takes to follow the arrivals' waits as well.
_REACH = 7.0  # Standard deviations from the mean to the end of a window.


def check(batch: Batch, request: Request) -> None:
    states, updates, _ = demands(batch, request.steps_per_interval).max(axis=1)
    check_size("exact", (states, updates), (MOST_STATES, MOST_UPDATES))


def estimate_seconds(batch: Batch, request: Request) -> float:
    updates = demands(batch, request.steps_per_interval)[1].sum()
    steps = batch.arrivals.size * request.steps_per_interval
    following = any(MEASURES[name].per_customer for name in request.measures)
    return float((_UPDATE * updates + _STEP * steps) * (_FOLLOWING if following else 1))


@kernel
def demands(batch: Batch, steps: int) -> Floats:
    """For each scenario: the highest state, the state updates and the events to expect."""
    interval, arrivals, servers = batch.interval, batch.arrivals, batch.servers
    service_time, patience = batch.service_time, batch.patience
    needs = np.zeros((3, len(arrivals)))
    for row in range(len(arrivals)):
        before = Outlook(float(batch.initial_in_system[row]), 0.0, 0.0, 0.0)
        for now in range(arrivals.shape[1]):
            crew, service = float(servers[row, now]), service_time[row, now]
            flow = (arrivals[row, now] / interval, crew, service, patience[row])
            after = outlook_after(before, interval, flow, batch.waiting_room[row], _REACH)
            top, width, capacity = after.top, after.width, crew / service * interval
            events = arrivals[row, now] + min(top, crew) / service * interval
            events += max(top - crew, 0.0) / patience[row] * interval
            events += steps * (_REACH * math.sqrt(events / steps) + 10)
            least = min(before.amount, after.amount) - _REACH * math.sqrt(after.variance)
            clear = least - crew - 2 * capacity / steps
            leaps = min(patience[row], batch.waiting_room[row]) == math.inf and clear > 100
            needs[0, row] = max(needs[0, row], top)
            needs[1, row] += width * (
                min(15 * math.sqrt(events * steps), events) if leaps else events
            )
            needs[2, row] += events
            before = after
    return needs
