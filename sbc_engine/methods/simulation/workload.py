"""Which kernel takes a scenario, how busy a fluid picture says it will be, and how to cut it up.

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

CHAIN, CUSTOMERS, EVENTS = range(3)


class Workload(NamedTuple):
    """Each is (scenario, interval)."""

    backlog: Floats  # Midway through the interval.
    most_present: Floats  # Served, waiting or due to redial.
    redials: Floats
    by_ticks: NDArray[np.bool_]  # Whether to uniformize.
    events: Floats  # Ticks or jumps in one step.
    pieces: Integers  # Of one step.


def kernels_for(batch: Batch, same_customers: bool = False) -> Integers:
    """For each scenario, the fastest that can simulate it."""
    in_turn = (batch.redial == 0) & (batch.class_share.shape[1] <= 1)
    counted = in_turn & batch.exponential & (not same_customers)
    return np.where(
        counted, CHAIN, np.where(in_turn & np.isinf(batch.waiting_room), CUSTOMERS, EVENTS)
    )


def workload_of(batch: Batch, request: Request) -> Workload:
    """Of a batch whose classes are `pooled`."""
    steps = request.steps_per_interval
    services = batch.interval / batch.service_time
    surplus = batch.arrivals - batch.servers * services
    backlog = _unserved(batch, surplus, batch.patience, batch.waiting_room)
    midway = (backlog[:, :-1] + backlog[:, 1:]) / 2
    away, redials = _redials(batch, surplus)
    busy = np.minimum(batch.servers, batch.arrivals / services)
    most_present = np.maximum(backlog[:, :-1], backlog[:, 1:]) + busy + away

    jumps = np.maximum(2 * batch.arrivals - np.diff(backlog), 0) / steps
    ticks = (batch.arrivals + batch.servers * services) / steps
    by_ticks = (
        (np.isinf(batch.patience) & np.isinf(batch.waiting_room))[:, None]
        & (ticks < _TICKS_PER_JUMP * (jumps + 2))
        & (ticks + 2 < MOST_TICKS_PER_SERVICE * services / steps)
    )
    events = np.where(by_ticks, ticks, jumps)
    probes = np.clip(services / steps / _SERVICES_PER_PIECE, 1, _ENOUGH_PROBES)
    pieces = np.ceil(np.maximum(events / HIGHEST_RATE, probes)).astype(np.int64)
    return Workload(midway, most_present, redials, by_ticks, events, pieces)


def delayed_share(batch: Batch, backlog: Floats) -> Floats:
    """Roughly Halfin and Whitt's probability of delay."""
    load = batch.arrivals * batch.service_time / batch.interval
    return np.exp(-1.5 * np.maximum(batch.servers - load - backlog, 0) / (np.sqrt(load) + 1))


def _unserved(batch: Batch, surplus: Floats, stay: Floats, most: Floats | float) -> Floats:
    """At each interval's start and at the last one's end, if they leave after a mean `stay`."""
    staying = 1 / (1 + batch.interval / stay)
    amounts = np.empty((batch.size, surplus.shape[1] + 1))
    amounts[:, 0] = batch.initial_in_system
    for index in range(surplus.shape[1]):
        amount = np.maximum(amounts[:, index] + surplus[:, index], 0) * staying
        amounts[:, index + 1] = np.minimum(amount, most)
    return amounts


def _redials(batch: Batch, surplus: Floats) -> tuple[Floats, Floats]:
    """How many are caught in the round of failing and trying again, and their redials."""
    limited = np.isfinite(batch.waiting_room)
    redialling = (batch.redial > 0) & (limited | np.isfinite(batch.patience))
    if not redialling.any():
        return np.zeros_like(surplus), np.zeros_like(surplus)
    one_round = np.where(redialling, batch.redial_after, 1) + np.where(limited, 0, batch.patience)
    with np.errstate(divide="ignore"):
        stay = one_round / (1 - batch.redial)
    caught = _unserved(batch, surplus, stay, np.inf)
    caught = (caught[:, :-1] + caught[:, 1:]) / 2
    # Chance catches some even where there is no surplus.
    load = batch.arrivals * batch.service_time / batch.interval
    unlucky = delayed_share(batch, caught) * np.minimum(load, np.sqrt(load))
    caught += unlucky / (
        1 + np.sqrt(batch.service_time / stay[:, None]) + batch.service_time / stay[:, None] / 2
    )
    caught *= redialling[:, None]
    return caught, caught * (batch.redial * batch.interval / one_round)[:, None]
