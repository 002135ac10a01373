"""How much work a simulation is, from a fluid picture of its queue."""

from typing import NamedTuple

import numpy as np

from sbc_engine.batch import Batch, Floats, Integers, Request
from sbc_engine.simulation.lanes import LANES

# A group of lanes waits for its busiest at the end of each piece, which favours long pieces.
# Short ones bring more probes, though probes within a service time or two see much the same queue.
_EVENTS_PER_PIECE = 256
_SERVICES_PER_PIECE = 2
_MOST_EXTRA_PIECES = 8


class Workload(NamedTuple):
    """Each is (scenario, interval)."""

    backlog: Floats  # At the interval's end.
    events: Floats  # Arrivals and departures in one step.
    pieces: Integers  # Of one step.


def workload_of(batch: Batch, request: Request) -> Workload:
    services = batch.interval / batch.service_time
    surplus = batch.arrivals - batch.servers * services
    staying = 1 / (1 + batch.interval / batch.patience)
    backlog = np.empty((len(batch), surplus.shape[1] + 1))
    backlog[:, 0] = batch.initial_in_system
    for interval in range(surplus.shape[1]):
        backlog[:, interval + 1] = (
            np.maximum(backlog[:, interval] + surplus[:, interval], 0) * staying
        )
    events = np.maximum(2 * batch.arrivals - np.diff(backlog), 0) / request.steps_per_interval
    extra = np.minimum(
        services / request.steps_per_interval / _SERVICES_PER_PIECE, _MOST_EXTRA_PIECES
    )
    pieces = np.maximum(np.ceil(np.maximum(events / _EVENTS_PER_PIECE, extra)), 1)
    return Workload(backlog[:, 1:], events, pieces.astype(np.int64))


def estimate_seconds(batch: Batch, request: Request) -> float:
    """What `simulate` takes on one core."""
    work = workload_of(batch, request)
    lanes = -(-request.replications // LANES) * LANES
    return float(
        (0.7 * work.events + 25 * work.pieces).sum() * request.steps_per_interval * lanes * 1e-9
    )
