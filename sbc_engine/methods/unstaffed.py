"""The measures of intervals with no servers, for methods that carry a backlog.

No stationary model describes them. The backlog is the queue, and an arrival waits until
servers return and have worked off those ahead, or finds the room full.
"""

import math
from typing import NamedTuple

import numpy as np

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.erlang import weight_of_free_states
from sbc_engine.model.batch import Batch, Floats, Request, Sampling
from sbc_engine.model.figures import (
    ABANDONMENT,
    BLOCKING,
    DELAY_PROBABILITY,
    EARLY_ABANDONMENT,
    IN_SYSTEM,
    MEAN_WAIT,
    QUEUE_LENGTH,
    SERVICE_LEVEL,
)

_SLICES = 32  # Of a step, in each of which the wait is taken as a straight line.


class Filling(NamedTuple):
    """A queue that nobody serves. Attempts join at one rate until `turn`, and then at another."""

    queue: float  # At the start.
    rate: float  # Of attempts.
    patience: float
    turn: float
    joining_before: float  # The share of attempts that join.
    joining_after: float


def fill_unstaffed(
    batch: Batch, request: Request, backlog: Floats, out: Floats, redial_rate: Floats | None = None
) -> None:
    """Overwrite those steps of `out`, given the backlog at the start of each interval.

    `redial_rate` is each step's redials a second.
    """
    if not batch.servers.all():
        redial_rate = np.zeros(out.shape[1:]) if redial_rate is None else redial_rate
        _fill(batch, request.sampling, backlog, redial_rate, out)


@kernel
def unserved(backlog: float, rate: float, patience: float, elapsed: float) -> float:
    """The expected queue after a time in which customers only arrive and abandon."""
    return backlog * math.exp(-elapsed / patience) + rate * stay(elapsed, patience)


@kernel
def stay(offered_wait: float, patience: float) -> float:
    """The mean time until a wait of that length ends or patience does."""
    if patience == math.inf:
        return offered_wait
    return -patience * math.expm1(-offered_wait / patience)


@subroutine
def filling(queue: float, rate: float, patience: float, room: float) -> Filling:
    """The room settles as a loss system whose servers are its places, each held for a patience.

    All join a shorter queue than it settles at, and nobody joins one that overflows the room.
    """
    if room == math.inf or rate == 0:
        return Filling(queue, rate, patience, math.inf, 1.0, 1.0)
    if patience == math.inf:
        return Filling(queue, rate, patience, max(room - queue, 0.0) / rate, 1.0, 0.0)
    load = rate * patience
    joining = 1 / (1 + 1 / weight_of_free_states(load, room))
    if queue > room:
        return Filling(queue, rate, patience, patience * math.log(queue / room), 0.0, joining)
    turn = 0.0
    if queue < load * joining:
        turn = patience * math.log1p((load * joining - queue) / (load * (1 - joining)))
    return Filling(queue, rate, patience, turn, 1.0, joining)


@subroutine
def queue_after(elapsed: float, filled: Filling) -> float:
    queue, rate, patience, turn, before, after = filled
    queue = unserved(queue, rate * before, patience, min(elapsed, turn))
    return unserved(queue, rate * after, patience, elapsed - turn) if elapsed > turn else queue


@kernel
def _fill(
    batch: Batch, sampling: Sampling, backlog: Floats, redial_rate: Floats, out: Floats
) -> None:
    interval, arrivals, servers = batch.interval, batch.arrivals, batch.servers
    steps, at_end = sampling
    rows, intervals = arrivals.shape
    step = interval / steps
    for row in range(rows):
        patience, room = batch.patience[row], batch.waiting_room[row]
        opening, crew, service = intervals, batch.final_servers[row], batch.service_time[row, -1]
        for i in range(intervals - 1, -1, -1):
            if servers[row, i] > 0:
                opening, crew, service = i, servers[row, i], batch.service_time[row, i]
                continue
            queue = backlog[row, i]
            for j in range(steps):
                cell = out[:, row, i * steps + j]
                rate = arrivals[row, i] / interval + redial_rate[row, i * steps + j]
                filled = filling(queue, rate, patience, room)
                closed_for = (opening - i) * interval - j * step
                level, wait, early, joined = _waits(
                    filled, step, closed_for, crew, service, batch.answer_within[row], room
                )
                cell[SERVICE_LEVEL], cell[MEAN_WAIT], cell[BLOCKING] = level, wait, 1 - joined
                cell[ABANDONMENT] = wait / patience if patience < math.inf else 0.0
                cell[EARLY_ABANDONMENT] = min(early, cell[ABANDONMENT])
                queue = queue_after(step, filled)
                cell[QUEUE_LENGTH] = cell[IN_SYSTEM] = queue if at_end else _mean_over(step, filled)
                cell[DELAY_PROBABILITY] = 1.0


@subroutine
def _mean_over(step: float, filled: Filling) -> float:
    queue, rate, patience, turn, before, after = filled
    if turn >= step:
        return _mean_queue(queue, rate * before, patience, step)
    first = turn * _mean_queue(queue, rate * before, patience, turn) if turn > 0 else 0.0
    second = _mean_queue(queue_after(turn, filled), rate * after, patience, step - turn)
    return (first + (step - turn) * second) / step


@subroutine
def _mean_queue(queue: float, rate: float, patience: float, step: float) -> float:
    stayed = stay(step, patience)
    if step < 1e-6 * patience:  # The general form cancels.
        return queue * stayed / step + rate * step / 2
    return (queue * stayed + rate * patience * (step - stayed)) / step


@subroutine
def _waits(
    filled: Filling,
    step: float,
    closed_for: float,
    crew: int,
    service: float,
    answer_within: float,
    room: float,
) -> tuple[float, float, float, float]:
    """A step's service level, mean wait, early abandonment and share who join the queue.

    The times before and after the turn are sliced apart. The offered wait is linear in a slice.
    """
    patience, turn = filled.patience, min(filled.turn, step)
    level = mean_wait = early = joined = 0.0
    phases = ((0.0, turn, filled.joining_before), (turn, step - turn, filled.joining_after))
    for begin, length, joining in phases:
        weight = joining * length / step
        joined += weight
        if weight > 0 and crew == 0:
            mean_wait += weight * patience * _SLICES
            early -= weight * math.expm1(-answer_within / patience) * _SLICES
        elif weight > 0:
            previous = 0.0
            for edge in range(_SLICES + 1):
                elapsed = begin + length * edge / _SLICES
                wait = closed_for - elapsed
                ahead = min(queue_after(elapsed, filled), room - 1) * math.exp(-wait / patience)
                wait += max(ahead + 1 - crew, 0.0) * service / crew
                if edge > 0:
                    low, high = min(previous, wait), max(previous, wait)
                    share = 0.0  # Of the slice, with an offered wait within the threshold.
                    if low < answer_within:
                        share = min((answer_within - low) / (high - low), 1.0)
                    gone = -math.expm1(-(low + min(high, answer_within)) / 2 / patience)
                    level += weight * share * (1 - gone)
                    early += weight * (
                        share * gone - (1 - share) * math.expm1(-answer_within / patience)
                    )
                    mean_wait += weight * stay((low + high) / 2, patience)
                previous = wait
    return level / _SLICES, mean_wait / _SLICES, early / _SLICES, min(joined, 1.0)
