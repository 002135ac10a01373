"""One period of SBC for a set of lanes, one scenario in each: equations 11-20 of Stolletz (2008).

The recursion can't be vectorised along time, so it runs across scenarios. The lanes' numbers
sit in one record of fixed arrays: the compiler can see that they don't overlap, and turns each
branch-free loop over the lanes into vector instructions.
"""

import math
from typing import Any

import numpy as np

from sbc_engine.compiling import inlined, kernel
from sbc_engine.erlang import stationary
from sbc_engine.measures import (
    DELAY_PROBABILITY,
    IN_SYSTEM,
    MEAN_WAIT,
    MEASURE_COUNT,
    QUEUE_LENGTH,
    SERVICE_LEVEL,
    UTILIZATION,
)

LANES = 64
MAR, A1, A2 = range(3)

LANE_RECORD = np.dtype(
    [
        (name, np.float64, (LANES,))
        for name in (
            *("rate", "servers", "service_time", "patience", "answer_within", "variability"),
            *("per_servers", "per_period", "piece", "pieces", "threshold", "staying"),
            *("backlog", "next_backlog", "fluid_backlog", "next_fluid_backlog"),
            *("load", "per_load", "term", "free", "moment", "idle", "busy", "lost"),
            *("left_in_piece", "left_in_step", "weight"),
        )
    ]
    + [(name, np.float64, (MEASURE_COUNT, LANES)) for name in ("value", "total")],
    align=True,
)

# Four terms of the Erlang sum can't overflow from these bounds, and past them B is taken as 0.
_LIGHTEST_LOAD = 1e-30
_LARGEST_TERM = 1e150


@kernel
def loss_step(lanes: Any) -> None:
    """Busy and idle servers of the M/M/c/c model, and the backlog that it hands on."""
    for i in range(LANES):
        artificial_rate = lanes.rate[i] + lanes.backlog[i] * lanes.per_period[i]  # Equation 12
        lanes.load[i] = artificial_rate * lanes.service_time[i]
    _erlang_sums(lanes)
    for i in range(LANES):
        load, free = lanes.load[i], lanes.free[i]
        blocking = 1 / (1 + free) if free < _LARGEST_TERM else 0.0
        blocked = load * blocking
        lanes.busy[i] = load * min(free * blocking, 1.0) if blocking > 0 else load  # Equation 14
        # Servers minus busy would cancel under a large backlog; neither of these does.
        spare = lanes.servers[i] - load
        lanes.idle[i] = spare + blocked if spare > 0 else lanes.moment[i] * blocking
        artificial_rate = lanes.rate[i] + lanes.backlog[i] * lanes.per_period[i]
        blocked_rate = artificial_rate * blocking  # Equation 13
        kept = max(1 - lanes.piece[i] * lanes.per_period[i], 0.0)
        carried = lanes.piece[i] * blocked_rate * lanes.staying[i]
        lanes.next_backlog[i] = lanes.backlog[i] * kept + carried
        lanes.lost[i] = blocked * (1 - lanes.staying[i])


@kernel
def waiting_step(lanes: Any, with_service_level: bool) -> None:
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
def extended_waiting_step(lanes: Any, width: int, variant: int) -> None:
    """The waiting step with patience or general service: this project's own extension.

    Blocked customers who give up join the load of an M/M/c+M model, so under constant input
    that load settles at the true one. Variation in service stretches only the part of the queue
    that chance made, not the part that overload would leave in a fluid model too.
    """
    for i in range(width):
        servers, service_time, piece = lanes.servers[i], lanes.service_time[i], lanes.piece[i]
        fluid = lanes.fluid_backlog[i] + piece * (lanes.rate[i] - servers / service_time)
        fluid = max(fluid, 0.0) / (1 + piece / lanes.patience[i])
        lanes.next_fluid_backlog[i] = fluid
        by_chance = max(1 - fluid / lanes.next_backlog[i], 0.0) if fluid > 0 else 1.0
        variability = 1 + (lanes.variability[i] - 1) * by_chance
        lost = lanes.lost[i]
        measures = stationary(
            lanes.busy[i] + lost,
            servers,
            lanes.idle[i] - lost,
            service_time,
            lanes.patience[i],
            lanes.answer_within[i],
            variability,
        )
        for measure in range(MEASURE_COUNT):
            lanes.value[measure, i] = measures[measure]
        if variant != MAR:
            _queue_from_backlog(lanes, i, variant, variability)


@kernel
def backlog_queues(lanes: Any, variant: int) -> None:
    """Replace MAR's queue by that of A1 or A2."""
    for i in range(LANES):
        _queue_from_backlog(lanes, i, variant, 1.0)


@inlined
def _queue_from_backlog(lanes: Any, i: int, variant: int, variability: float) -> None:
    queue = lanes.next_backlog[i]  # Equation 17
    if variant == A2:
        queue = max(queue - lanes.idle[i], 0.0)  # Equation 19
    queue *= variability
    lanes.value[QUEUE_LENGTH, i] = queue
    busy = lanes.value[UTILIZATION, i] * lanes.servers[i]
    lanes.value[IN_SYSTEM, i] = queue + busy  # Equations 18 and 20


@kernel
def _erlang_sums(lanes: Any) -> None:
    """Σ tₖ (which is 1/B - 1) and Σ k tₖ over k idle servers, tₖ = c (c - 1) ... / loadᵏ.

    The sums stop once every lane's terms are too small to change a bit, so a scenario's result
    doesn't depend on its neighbours.
    """
    for i in range(LANES):
        lanes.per_load[i] = 1 / max(lanes.load[i], _LIGHTEST_LOAD)
        lanes.term[i] = 1.0
        lanes.free[i] = 0.0
        lanes.moment[i] = 0.0
    idle, unfinished = 0.0, 1
    while unfinished:
        unfinished = 0
        for i in range(LANES):
            term, free, moment = lanes.term[i], lanes.free[i], lanes.moment[i]
            for block in range(2):
                for offset in range(4):
                    done = idle + (4 * block + offset)
                    term *= (lanes.servers[i] - done) * lanes.per_load[i]
                    free += term
                    moment += (done + 1) * term
                term = min(term, _LARGEST_TERM)
            lanes.term[i], lanes.free[i], lanes.moment[i] = term, free, moment
            unfinished += (
                (term > 1e-20 * free) & (free < _LARGEST_TERM) & (lanes.servers[i] > idle + 8)
            )
        idle += 8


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
