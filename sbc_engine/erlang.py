"""Erlang's stationary models: B (loss), C (delay) and A (abandonment), and limited rooms.

All rest on sums of state probabilities relative to that of "just all servers busy", which need
no factorial and stop early, after a number of terms near the square root of the servers.
Loads are in erlangs, and the kernels measure time in mean service times.
"""

import math
from typing import NamedTuple

import numpy as np

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.model.batch import Batch, Floats, Integers
from sbc_engine.model.figures import FIGURE_COUNT, Figures

_NEGLIGIBLE = 1e-17
_UNLIKELY = 1e-25  # A million weights below this are still negligible together.
_LOG_TINY = -600.0
_UNSTABLE = Figures(*[math.nan] * FIGURE_COUNT)


def terms_to_expect(servers: Integers) -> Floats:
    """For estimates of cost: about how many terms a model's sums take before they stop."""
    return np.minimum(servers, 14 * np.sqrt(servers))


def places_to_expect(batch: Batch) -> Floats:
    """The same for the sums over each scenario's waiting room, which has none if it is endless."""
    reach = 60 * np.sqrt(batch.servers.max(axis=1) + 1)
    return np.where(np.isfinite(batch.waiting_room), np.minimum(batch.waiting_room, reach), 0)


def stationary_of_each(
    batch: Batch, load: Floats, servers: Floats | Integers, service_time: Floats
) -> Floats:
    """The batch's customers in a model at each (scenario, point), as (figure, scenario, point)."""
    load, servers, service_time = (
        np.ascontiguousarray(part, np.float64) for part in (load, servers, service_time)
    )
    variability = (1 + batch.service_cv**2) / 2
    return _of_each(
        load,
        servers,
        service_time,
        batch.patience,
        batch.answer_within,
        variability,
        batch.waiting_room,
    )


@kernel
def _of_each(
    load: Floats,
    servers: Floats,
    service_time: Floats,
    patience: Floats,
    answer_within: Floats,
    variability: Floats,
    room: Floats,
) -> Floats:
    out = np.empty((FIGURE_COUNT, *load.shape))
    for row in range(load.shape[0]):
        for point in range(load.shape[1]):
            spare = servers[row, point] - load[row, point]
            measures = stationary_in_room(
                load[row, point],
                servers[row, point],
                spare if spare > 1e-9 * load[row, point] else 0.0,  # Full load, but for rounding.
                service_time[row, point],
                patience[row],
                answer_within[row],
                variability[row],
                room[row],
            )
            for measure in range(FIGURE_COUNT):
                out[measure, row, point] = measures[measure]
    return out


@kernel
def stationary_in_room(
    load: float,
    servers: float,
    spare: float,
    service_time: float,
    patience: float,
    answer_within: float,
    variability: float,
    room: float,
) -> Figures:
    """`stationary` where at most `room` can wait. Any finite room is stable at any load.

    `variability` stretches the queue, so the room holds that much less of the unstretched one.
    A room that is then no whole number is a mixture of its two neighbours.
    """
    if room == math.inf or load == 0:
        return stationary(load, servers, spare, service_time, patience, answer_within, variability)
    clock, places = service_time * variability, room / variability
    delay = queue = level = blocking = early = busy = 0.0
    for whole in range(math.floor(places), math.ceil(places) + 1):
        share = 1 - abs(whole - places)
        part = _limited(load, servers, whole, clock / patience, answer_within / clock)
        delay, queue = delay + share * part[0], queue + share * part[1]
        level, blocking = level + share * part[2], blocking + share * part[3]
        early, busy = early + share * part[4], busy + share * part[5]
    wait = queue * clock / load
    abandonment = min(wait / patience, 1.0)
    return Figures(
        utilization=min(busy / servers, 1.0) if servers else math.nan,
        queue_length=queue * variability,
        in_system=queue * variability + busy,
        delay_probability=min(delay, 1.0),
        service_level=min(level, 1.0),
        mean_wait=wait,
        abandonment=abandonment,
        blocking=min(blocking, 1.0),
        early_abandonment=min(early, abandonment),
    )


@kernel
def stationary(
    load: float,
    servers: float,
    spare: float,
    service_time: float,
    patience: float,
    answer_within: float,
    variability: float,
) -> Figures:
    """The measures of Erlang C or A; NaN where it is unstable.

    `spare` is servers - load, from a caller that may know it to more digits. `variability` is
    (1 + cv²) / 2. It slows the clock of the waiting room and keeps the load, which gives the
    Allen-Cunneen formula for patient customers and leaves the loss and overload limits alone.
    """
    if load == 0 and servers == 0:
        return Figures(
            utilization=math.nan,
            queue_length=0.0,
            in_system=0.0,
            delay_probability=1.0,
            service_level=0.0,
            mean_wait=0.0,
            abandonment=0.0,
            blocking=0.0,
            early_abandonment=0.0,
        )
    clock = service_time * variability
    free = weight_of_free_states(load, servers)
    if patience < math.inf:
        delay, queue, level, early = _impatient(
            load, servers, free, clock / patience, answer_within / clock
        )
    elif spare > 0:
        delay = servers / (spare * free + servers)
        queue = delay * load / spare
        level, early = 1 - delay * math.exp(-spare * answer_within / clock), 0.0
    else:
        return _UNSTABLE
    wait = queue * clock / load if load > 0 else 0.0
    abandonment = min(wait / patience, 1.0)
    busy = min(load * (1 - abandonment), servers)
    queue *= variability
    return Figures(
        utilization=busy / servers,
        queue_length=queue,
        in_system=queue + busy,
        delay_probability=delay,
        service_level=level,
        mean_wait=wait,
        abandonment=abandonment,
        blocking=0.0,
        early_abandonment=min(early, abandonment),
    )


@kernel
def weight_of_free_states(load: float, servers: float) -> float:
    """1/B - 1. It overflows to infinity at light load, where B is 0 to the last digit."""
    if servers == 0:
        return 0.0
    per_load = 1 / load
    term, total = 1.0, 0.0
    for busy in range(int(servers), 0, -1):
        term *= busy * per_load
        total += term
        if term <= _NEGLIGIBLE * total:
            break
    return total


@subroutine
def _impatient(
    load: float, servers: float, free: float, leaving: float, threshold: float
) -> tuple[float, float, float, float]:
    """Erlang A's delay probability, queue length, service level and early abandonment.

    `leaving` is 1 / patience.
    """
    if free == math.inf:
        return 0.0, 0.0, 1.0, 0.0
    gone = -math.expm1(-leaving * threshold)
    arriving, serving = load / leaving, servers / leaving
    if servers == 0:
        return 1.0, arriving, 0.0, gone
    log_series, mean_index = _log_gamma_series(serving + 1, arriving)
    # Every weight is divided by the series, which overflows in overload.
    per_series = math.exp(-log_series)
    total = (free + 1) * per_series + arriving
    if total == math.inf:
        return 0.0, 0.0, 1.0, 0.0
    # Those who wait and are served do so late with the ratio of two incomplete gamma functions.
    log_late = _log_gamma_series(serving + 1, arriving * (1 - gone))[0] - log_series
    log_shift = arriving * gone - (serving + 1) * leaving * threshold
    log_late += log_shift
    in_time = -serving * math.expm1(min(log_late, 0.0))
    level = (free * per_series + in_time) / total
    delay = (per_series + arriving) / total
    # Whoever is neither served nor still waiting at the threshold has given up by then.
    still_waiting = math.exp(log_shift - log_series) + arriving * (1 - gone) * math.exp(log_late)
    early = max(delay - (in_time + still_waiting) / total, 0.0)
    return min(delay, 1.0), arriving * (1 + mean_index) / total, min(level, 1.0), early


@subroutine
def _limited(
    load: float, servers: float, room: int, leaving: float, threshold: float
) -> tuple[float, float, float, float, float, float]:
    """M/M/c/K+M, summed over the queue lengths that matter.

    It gives the delay probability, queue length, service level, blocking, early abandonment and
    busy servers.
    """
    if servers == 0 and leaving == 0:
        return 1.0, float(room), 0.0, 1.0, 0.0, 0.0
    # Weights are relative to that of the likeliest length, so that none overflows.
    likeliest = int(min((load - servers) / leaving, room)) if load > servers else 0
    shortest, weight = likeliest, 1.0
    while shortest > 0 and weight > _UNLIKELY:
        weight *= (servers + shortest * leaving) / load
        shortest -= 1
    free = weight_of_free_states(load, servers) * weight if shortest == 0 else 0.0
    if free == math.inf:
        return 0.0, 0.0, 1.0, 0.0, 0.0, load
    line = line_of(servers, leaving, threshold, shortest)
    delayed = queueing = queue = in_time = early = blocked = 0.0
    for length in range(shortest, room + 1):
        delayed += weight
        queueing += weight if length else 0.0
        queue += weight * length
        if length == room:
            blocked = weight
        elif length > likeliest and weight < _UNLIKELY:
            break
        else:
            line, served, gone = joining(line, length)
            in_time, early = in_time + weight * served, early + weight * gone
            weight *= load / (servers + (length + 1) * leaving)
    total = free + delayed
    level, busy = (free + in_time) / total, load * (free / total) + servers * queueing / total
    return delayed / total, queue / total, level, blocked / total, early / total, busy


class Line(NamedTuple):
    """What an arrival's chances rest on, carried from each length of the queue to the next.

    One who finds k waiting is still there at the threshold T with the chance u₀ + ... + uₖ, where
    uᵢ = exp(-(c + θ) T) c (c + θ) ... (c + (i - 1) θ) sⁱ / i! and s = (1 - exp(-θT)) / θ.
    """

    servers: float  # c
    leaving: float  # θ
    stay: float  # s
    term: float  # The next u, or its logarithm for as long as it would underflow.
    waiting: float  # Σ uᵢ
    late: float  # Σ uᵢ (c + iθ)


@subroutine
def line_of(servers: float, leaving: float, threshold: float, length: int) -> Line:
    """The line, ready for an arrival who finds all servers busy and `length` waiting."""
    stay = -math.expm1(-leaving * threshold) / leaving if leaving > 0 else threshold
    log_term = -(servers + leaving) * threshold
    term = log_term if log_term < _LOG_TINY else math.exp(log_term)
    line = Line(servers, leaving, stay, term, 0.0, 0.0)
    for shorter in range(length):
        if line.term == 0:
            break
        line = joining(line, shorter)[0]
    return line


@subroutine
def joining(line: Line, length: int) -> tuple[Line, float, float]:
    """The line for the next length, and the chances of service and of giving up in time at this."""
    servers, leaving, stay, term, waiting, late = line
    speed = servers + length * leaving
    ratio = speed * stay / (length + 1)
    if term < 0:
        term += math.log(ratio)
        term = term if -math.inf < term < _LOG_TINY else math.exp(term)
    else:
        waiting, late = waiting + term, late + term * speed
        term = term * ratio if ratio > 1 or term > _UNLIKELY * waiting else 0.0
    served = max(servers - late, 0.0) / (speed + leaving)
    gone = max(1 - served - waiting, 0.0)
    return Line(servers, leaving, stay, term, waiting, late), served, gone


@subroutine
def _log_gamma_series(shape: float, x: float) -> tuple[float, float]:
    """log Σ xᵏ / (shape (shape + 1) ... (shape + k)), and the mean of k under those terms."""
    if x > shape + 9 * math.sqrt(shape) + 40:
        # The incomplete gamma function is complete here, to the last digit.
        if shape < 1000:
            return math.lgamma(shape) + x - shape * math.log(x), x - shape
        excess = (x - shape) / shape  # Stirling's series, so that no large numbers cancel.
        log_sum = shape * (excess - math.log1p(excess)) + 0.5 * math.log(2 * math.pi / shape)
        return log_sum + 1 / (12 * shape) - 1 / (360 * shape**3), x - shape
    term, total, moment, index = 1.0, 1.0, 0.0, 0.0
    while term > _NEGLIGIBLE * total:
        index += 1
        term *= x / (shape + index)
        total += term
        moment += index * term
    return math.log(total / shape), moment / total
