"""How busy each interval will be, from a fluid picture of the queue, and how to cut it up.

None of this changes what is estimated, only how fast and how precisely.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_engine.methods.simulation.uniformized import HIGHEST_RATE, MOST_TICKS_PER_SERVICE
from sbc_engine.model.batch import Batch, Floats, Integers, Request

# The lanes wait for their busiest at the end of each piece, which favours long pieces. Short ones
# bring more probes, but probes within a service time or two of each other see much the same queue.
_SERVICES_PER_PIECE = 2
_ENOUGH_PROBES = 8
_TICKS_PER_JUMP = 2.5  # In cost.


class Workload(NamedTuple):
    """Each is (scenario, interval)."""

    backlog: Floats  # Midway through the interval.
    by_ticks: NDArray[np.bool_]  # Whether to uniformize.
    events: Floats  # Ticks or jumps in one step.
    pieces: Integers  # Of one step.


def workload_of(batch: Batch, request: Request) -> Workload:
    steps = request.steps_per_interval
    services = batch.interval / batch.service_time
    surplus = batch.arrivals - batch.servers * services
    staying = 1 / (1 + batch.interval / batch.patience)
    backlog = np.empty((batch.size, surplus.shape[1] + 1))
    backlog[:, 0] = batch.initial_in_system
    for index in range(surplus.shape[1]):
        backlog[:, index + 1] = np.maximum(backlog[:, index] + surplus[:, index], 0) * staying

    jumps = np.maximum(2 * batch.arrivals - np.diff(backlog), 0) / steps
    ticks = (batch.arrivals + batch.servers * services) / steps
    by_ticks = (
        np.isinf(batch.patience)[:, None]
        & (ticks < _TICKS_PER_JUMP * (jumps + 2))
        & (ticks + 2 < MOST_TICKS_PER_SERVICE * services / steps)
    )
    events = np.where(by_ticks, ticks, jumps)
    probes = np.clip(services / steps / _SERVICES_PER_PIECE, 1, _ENOUGH_PROBES)
    pieces = np.ceil(np.maximum(events / HIGHEST_RATE, probes)).astype(np.int64)
    return Workload((backlog[:, :-1] + backlog[:, 1:]) / 2, by_ticks, events, pieces)
