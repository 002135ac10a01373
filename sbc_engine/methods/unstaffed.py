"""The measures of intervals with no servers, for methods that carry a backlog.

No stationary model describes them. The backlog is the queue, and an arrival waits until
servers return and have worked off those ahead.
"""

import math

from sbc_engine.compiling import kernel
from sbc_engine.model.batch import Batch, Floats, Request, Sampling
from sbc_engine.model.figures import (
    ABANDONMENT,
    DELAY_PROBABILITY,
    IN_SYSTEM,
    MEAN_WAIT,
    QUEUE_LENGTH,
    SERVICE_LEVEL,
)

_SLICES = 32  # Of a step, in each of which the wait is taken as a straight line.


def fill_unstaffed(batch: Batch, request: Request, backlog: Floats, out: Floats) -> None:
    """Overwrite those steps of `out`, given the backlog at the start of each interval."""
    if not batch.servers.all():
        _fill(batch, request.sampling, backlog, out)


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


@kernel
def _fill(batch: Batch, sampling: Sampling, backlog: Floats, out: Floats) -> None:
    interval, arrivals, servers = batch.interval, batch.arrivals, batch.servers
    service_time, patience, answer_within = batch.service_time, batch.patience, batch.answer_within
    steps, at_end = sampling
    rows, intervals = arrivals.shape
    step = interval / steps
    for row in range(rows):
        opening, crew, service = intervals, batch.final_servers[row], service_time[row, -1]
        for i in range(intervals - 1, -1, -1):
            if servers[row, i] > 0:
                opening, crew, service = i, servers[row, i], service_time[row, i]
                continue
            rate = arrivals[row, i] / interval
            for j in range(steps):
                cell = out[:, row, i * steps + j]
                queue = unserved(backlog[row, i], rate, patience[row], j * step)
                closed_for = (opening - i) * interval - j * step
                cell[SERVICE_LEVEL], cell[MEAN_WAIT] = _waits(
                    queue, rate, step, closed_for, crew, service, patience[row], answer_within[row]
                )
                cell[ABANDONMENT] = (
                    cell[MEAN_WAIT] / patience[row] if patience[row] < math.inf else 0.0
                )
                if at_end:
                    queue = unserved(queue, rate, patience[row], step)
                else:
                    queue = _mean_queue(queue, rate, patience[row], step)
                cell[QUEUE_LENGTH] = cell[IN_SYSTEM] = queue
                cell[DELAY_PROBABILITY] = 1.0


@kernel
def _mean_queue(queue: float, rate: float, patience: float, step: float) -> float:
    stayed = stay(step, patience)
    if step < 1e-6 * patience:  # The general form cancels.
        return queue * stayed / step + rate * step / 2
    return (queue * stayed + rate * patience * (step - stayed)) / step


@kernel
def _waits(
    queue: float,
    rate: float,
    step: float,
    closed_for: float,
    crew: int,
    service: float,
    patience: float,
    answer_within: float,
) -> tuple[float, float]:
    """A step's service level and mean wait, with the offered wait linear in each slice."""
    if crew == 0:
        return 0.0, patience
    level = mean_wait = previous = 0.0
    for edge in range(_SLICES + 1):
        elapsed = step * edge / _SLICES
        wait = closed_for - elapsed
        ahead = unserved(queue, rate, patience, elapsed) * math.exp(-wait / patience)
        wait += max(ahead + 1 - crew, 0.0) * service / crew
        if edge > 0:
            low, high = min(previous, wait), max(previous, wait)
            if low < answer_within:
                share = 1.0 if high <= answer_within else (answer_within - low) / (high - low)
                level += share * math.exp(-(low + min(high, answer_within)) / 2 / patience)
            mean_wait += stay((low + high) / 2, patience)
        previous = wait
    return level / _SLICES, mean_wait / _SLICES
