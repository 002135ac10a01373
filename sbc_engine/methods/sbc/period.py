"""One period of SBC for a set of lanes, one scenario in each: equations 11-20 of Stolletz (2008).

The recursion can't be vectorised along time, so it runs across scenarios. The lanes' numbers
sit in one record of fixed arrays: the compiler can see that they don't overlap, and turns each
branch-free loop over the lanes into vector instructions.
"""

import math
from typing import Any

import numpy as np

from sbc_engine.compiling import inlined, kernel
from sbc_engine.model.figures import (
    DELAY_PROBABILITY,
    FIGURE_COUNT,
    IN_SYSTEM,
    MEAN_WAIT,
    QUEUE_LENGTH,
    SERVICE_LEVEL,
    UTILIZATION,
)

LANES = 64
MAR, A1, A2 = range(3)  # The paper's three ways to the queue: equations 15, 17 and 19.

# SBC's rows are the figures and the redials a second. The paper's model fills only the first few.
REDIAL_RATE, ROWS = FIGURE_COUNT, FIGURE_COUNT + 1
PAPERS_ROWS = 1 + max(
    UTILIZATION, QUEUE_LENGTH, IN_SYSTEM, DELAY_PROBABILITY, SERVICE_LEVEL, MEAN_WAIT
)

_LANE_FIELDS = (
    # The scenario and its present interval
    "rate",  # Attempts a second, λ: the next two together.
    "first_rate",  # First attempts a second.
    "redial_rate",  # Redials a second, in the present piece.
    "is_open",  # 0 where a redial is lost, else 1.
    "servers",  # c
    "service_time",  # 1 / μ
    "patience",  # In seconds; infinite where nobody gives up.
    "answer_within",  # In seconds.
    "variability",  # (1 + cv²) / 2
    "room",  # The most who can wait; infinite where there is no limit.
    "redial",  # The chance that one who gave up or found no room tries again.
    "redial_after",  # In seconds.
    # Worked out once an interval
    "per_servers",  # 1 / c
    "per_period",  # 1 / l
    "pieces",  # How many the interval is cut into.
    "piece",  # The seconds in one.
    "threshold",  # `answer_within`, in service times.
    "staying",  # The share of the blocked whose patience outlasts their time to try again.
    # Carried from piece to piece; all but the powers are customers
    "backlog",  # At the start of the piece.
    "next_backlog",  # At its end.
    "fluid_backlog",  # The part of `backlog` that overload alone would leave.
    "next_fluid_backlog",  # The same at the piece's end.
    "orbit",  # Those who will redial.
    "next_orbit",  # The same at the piece's end.
    "power",  # That of `variability` by which the last piece's queue was stretched.
    "next_power",  # The same for this piece.
    # The search for a piece's redial rate
    "last_guess",  # The rate that was tried before the present one.
    "last_outcome",  # The rate that it led to.
    # The Erlang sums
    "load",  # The erlangs that they are taken at.
    "per_load",  # 1 / load
    "term",  # The latest term.
    "free",  # Their result, 1 / B - 1.
    # What the loss model gives
    "busy",  # Mean busy servers.
    "idle",  # Mean idle servers, to full precision even where hardly any are.
    "lost",  # The erlangs of blocked customers who give up before they try again.
    # Averaging pieces into reporting steps, in whole fractions of the interval
    "left_in_piece",  # Until the piece ends.
    "left_in_step",  # Until the step ends.
    "weight",  # The overlap of the two that is being added.
)
LANE_RECORD = np.dtype(
    [
        *((name, np.float64, (LANES,)) for name in _LANE_FIELDS),
        ("value", np.float64, (ROWS, LANES)),  # The present piece's figures.
        ("total", np.float64, (ROWS, LANES)),  # Their mean over the present step.
    ],
    align=True,
)
Lanes = Any  # One LANE_RECORD

# Eight terms of the Erlang sum can't overflow from these bounds, and past them B is taken as 0.
_LIGHTEST_LOAD = 1e-30
_LARGEST_TERM = 1e150


@kernel
def loss_step(lanes: Lanes) -> None:
    """Busy and idle servers of the M/M/c/c model, and the backlog that it hands on."""
    for i in range(LANES):
        artificial_rate = lanes.rate[i] + lanes.backlog[i] * lanes.per_period[i]  # Equation 12
        lanes.load[i] = artificial_rate * lanes.service_time[i]
    _erlang_sums(lanes)
    swamped = 0
    for i in range(LANES):
        load, free = lanes.load[i], lanes.free[i]
        blocking = 1 / (1 + free) if free < _LARGEST_TERM else 0.0
        blocked = load * blocking
        lanes.busy[i] = load * min(free * blocking, 1.0) if blocking > 0 else load  # Equation 14
        lanes.idle[i] = lanes.servers[i] - load + blocked
        swamped += _is_swamped(lanes, i)
        artificial_rate = lanes.rate[i] + lanes.backlog[i] * lanes.per_period[i]
        blocked_rate = artificial_rate * blocking  # Equation 13
        kept = max(1 - lanes.piece[i] * lanes.per_period[i], 0.0)
        carried = lanes.piece[i] * blocked_rate * lanes.staying[i]
        lanes.next_backlog[i] = lanes.backlog[i] * kept + carried
        lanes.lost[i] = blocked * (1 - lanes.staying[i])
    if swamped:
        _sum_idle_servers(lanes)


@kernel
def waiting_step(lanes: Lanes, with_service_level: bool) -> None:
    """M/M/c at the modified arrival rate of equation 15, whose load is the busy servers."""
    for i in range(LANES):
        lanes.load[i] = lanes.busy[i]
    _erlang_sums(lanes)
    for i in range(LANES):
        busy, idle, free = lanes.busy[i], lanes.idle[i], lanes.free[i]
        per_total = 1 / (idle * (idle * free + lanes.servers[i]))
        certain = free >= _LARGEST_TERM or busy == 0
        delay_over_idle = 0.0 if certain else lanes.servers[i] * per_total
        lanes.value[UTILIZATION, i] = min(busy * lanes.per_servers[i], 1.0)
        lanes.value[QUEUE_LENGTH, i] = delay_over_idle * busy
        lanes.value[IN_SYSTEM, i] = delay_over_idle * busy + busy
        lanes.value[DELAY_PROBABILITY, i] = min(delay_over_idle * idle, 1.0)
        lanes.value[MEAN_WAIT, i] = delay_over_idle * lanes.service_time[i]
        lanes.value[SERVICE_LEVEL, i] = 1.0 if certain else idle * idle * free * per_total
    if with_service_level:
        for i in range(LANES):
            in_time = _one_minus_exp(lanes.idle[i] * lanes.threshold[i])
            level = lanes.value[SERVICE_LEVEL, i] + lanes.value[DELAY_PROBABILITY, i] * in_time
            lanes.value[SERVICE_LEVEL, i] = min(level, 1.0)


@kernel
def backlog_queues(lanes: Lanes, queue_from: int) -> None:
    """Replace MAR's queue by that of A1 or A2."""
    for i in range(LANES):
        queue_from_backlog(lanes, i, queue_from, 1.0, math.inf)


@inlined
def queue_from_backlog(lanes: Lanes, i: int, queue_from: int, stretch: float, most: float) -> None:
    queue = lanes.next_backlog[i]  # Equation 17
    if queue_from == A2:
        queue = max(queue - lanes.idle[i], 0.0)  # Equation 19
    queue = min(queue * stretch, most)
    lanes.value[QUEUE_LENGTH, i] = queue
    busy = lanes.value[UTILIZATION, i] * lanes.servers[i]
    lanes.value[IN_SYSTEM, i] = queue + busy  # Equations 18 and 20


@kernel
def _erlang_sums(lanes: Lanes) -> None:
    """`free` = 1/B - 1 = Σ tₖ over k idle servers, where tₖ = c (c - 1) ... (c - k + 1) / loadᵏ.

    The sums stop once every lane's terms are too small to change a bit, so a scenario's result
    doesn't depend on its neighbours. Eight terms go at once, as a tree: one after another, each
    would wait for the last one's multiplication.
    """
    for i in range(LANES):
        lanes.per_load[i] = 1 / max(lanes.load[i], _LIGHTEST_LOAD)
        lanes.term[i] = 1.0
        lanes.free[i] = 0.0
    idle, unfinished = 0.0, 1
    while unfinished:
        unfinished = 0
        for i in range(LANES):
            busy, per_load = lanes.servers[i] - idle, lanes.per_load[i]
            added, factor = _joined(_four_terms(busy, per_load), _four_terms(busy - 4, per_load))
            free = lanes.free[i] + lanes.term[i] * added
            term = min(lanes.term[i] * factor, _LARGEST_TERM)
            lanes.term[i], lanes.free[i] = term, free
            unfinished += (term > 1e-20 * free) & (free < _LARGEST_TERM) & (busy > 8)
        idle += 8


@inlined
def _four_terms(busy: float, per_load: float) -> tuple[float, float]:
    """The sum of the next four terms and the last of them, relative to the one before."""
    first, third = busy * per_load, (busy - 2) * per_load
    second, fourth = first * ((busy - 1) * per_load), third * ((busy - 3) * per_load)
    return _joined((first + second, second), (third + fourth, fourth))


@inlined
def _joined(early: tuple[float, float], late: tuple[float, float]) -> tuple[float, float]:
    return early[0] + early[1] * late[0], early[1] * late[1]


@inlined
def _is_swamped(lanes: Lanes, i: int) -> bool:
    """Whether so few servers are idle that servers minus busy ones would lose its digits."""
    excess = max(lanes.load[i] - lanes.servers[i], 0.0)
    return excess * excess > 10_000 * lanes.servers[i]


@kernel
def _sum_idle_servers(lanes: Lanes) -> None:
    """In swamped lanes, `idle` = B Σ k tₖ, in which nothing cancels."""
    for i in range(LANES):
        swamped, by_difference = _is_swamped(lanes, i), lanes.idle[i]
        lanes.term[i] = 1 / (1 + lanes.free[i]) if swamped else 0.0
        lanes.idle[i] = 0.0 if swamped else by_difference
    idle, unfinished = 0.0, 1
    while unfinished:
        unfinished = 0
        for i in range(LANES):
            term = lanes.term[i] * (lanes.servers[i] - idle) * lanes.per_load[i]
            lanes.term[i] = term
            lanes.idle[i] += (idle + 1) * term
            unfinished += term > 1e-22 * lanes.idle[i]
        idle += 1


_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, 1, -1))


@inlined
def _one_minus_exp(x: float) -> float:
    """1 - exp(-x) for x ≥ 0, in plain arithmetic: a call to libm would stop the vectorising."""
    x = min(x, 700.0)
    halvings = np.int32(x * (1 / math.log(2)) + 0.5)
    rest = halvings * math.log(2) - x
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    scale = np.int64((1023 - np.int64(halvings)) << 52).view(np.float64)
    return (1 - scale) - scale * (rest + rest * rest * series)
