"""Service of any distribution: follow each customer.

First come, first served means that a customer's fate depends only on earlier ones. So customers
are settled one by one in their order of arrival, against a heap of finishing times, and nobody is
stored while waiting, however long the queue. The state measures are added up from the spans of
time that each spends waiting and in service.

Each step also has a probe, an imagined customer who needs no service. It counts as one of the
step's arrivals, so that a step whose customers are too rare to turn up still has its measures.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.methods.simulation.crew import (
    ZERO,
    Heap,
    change_shift,
    new_heap,
    push,
    replace_first,
)
from sbc_engine.methods.simulation.model import Model
from sbc_engine.methods.simulation.tally import add_replication
from sbc_engine.model.batch import Floats
from sbc_engine.model.figures import (
    ABANDONMENT,
    DELAY_PROBABILITY,
    IN_SYSTEM,
    MEAN_WAIT,
    QUEUE_LENGTH,
    SERVICE_LEVEL,
    UTILIZATION,
)

# What a span of time is spent on. `FULL` is time in which no server is free.
WAITING, SERVED, OFF_DUTY, FULL = range(4)
# A step's record of spans: the change in their number, and what its mean has beyond its end.
CHANGE, SURPLUS = range(2)
# A step's record of arrivals.
ARRIVED, IN_TIME, WAITED, GONE = range(4)
# An interrupted customer.
WORK_LEFT, TURN, SINCE = range(3)


class Service(NamedTuple):
    """The distribution of a service time of mean 1."""

    variance: float
    log_deviation: float  # Of the logarithm, for the lognormal; 0 for the gamma.


def simulate_customers(
    model: Model, cv: float, lognormal: bool, replications: int, seed: int, tally: Floats
) -> None:
    """Add replications to the tally."""
    variance = float(cv) ** 2 if cv > 1e-12 else 0.0
    service = Service(variance, math.sqrt(math.log1p(variance)) * lognormal)
    heap = new_heap(model.servers.max())
    _run(model, service, replications, heap, Generator(np.random.SFC64(seed)), tally)


@kernel
def _run(
    model: Model,
    service: Service,
    replications: int,
    heap: Heap,
    random: Generator,
    tally: Floats,
) -> None:
    steps = len(tally)
    interrupted = np.empty((len(heap), 3))
    # The last row takes whatever lies past the horizon.
    spans, arrivals = np.empty((steps + 1, 4, 2)), np.empty((steps + 1, 4))
    for _ in range(replications):
        spans[:] = 0
        arrivals[:] = 0
        _replicate(model, service, heap, interrupted, random, spans, arrivals)
        _add_to_tally(model, spans, arrivals, tally)


@subroutine
def _replicate(
    model: Model,
    service: Service,
    heap: Heap,
    interrupted: Floats,
    random: Generator,
    spans: Floats,
    arrivals: Floats,
) -> None:
    steps, last = len(spans) - 1, len(model.servers) - 1
    size = resuming = turn = ZERO  # `interrupted` is a stack, with the earliest arrival on top.
    arrival, arrival_interval = 0.0, ZERO
    if model.initial_in_system == 0:
        arrival, arrival_interval = _next_arrival(model, random, arrival, arrival_interval)
    probe, probe_step = random.random(), ZERO

    for interval in range(last + 1):
        servers, mean = model.servers[interval], 1 / model.service_rate[interval]
        begin = float(interval * model.steps_per_interval)
        end = begin + model.steps_per_interval if interval < last else math.inf
        size, resuming = _open_interval(
            model, interval, heap, size, interrupted, resuming, random, spans
        )
        while True:
            ready = interrupted[resuming - 1, SINCE] if resuming else min(arrival, probe)
            free = begin if size < servers else heap[0].finish if servers else math.inf
            start = max(ready, free)
            if ready == math.inf or (start >= end and interval < last):
                break
            leave = start
            if model.quitting_rate > 0 and start > ready:
                leave = min(start, ready + random.standard_exponential() / model.quitting_rate)

            if resuming:
                resuming -= 1
                work, whose = interrupted[resuming, WORK_LEFT], interrupted[resuming, TURN]
            elif probe < arrival:
                _note_wait(model, arrivals, probe_step, ready, leave, start)
                probe_step += 1
                probe = probe_step + random.random() if probe_step < steps else math.inf
                continue
            else:
                turn += 1
                work, whose = mean * _service_time(service, random), float(turn)
                if turn > model.initial_in_system:
                    _note_wait(model, arrivals, int(ready), ready, leave, start)
                if turn >= model.initial_in_system:
                    arrival, arrival_interval = _next_arrival(
                        model, random, arrival, arrival_interval
                    )
            _add_span(spans, WAITING, ready, leave)
            if leave < start or servers == 0:
                continue

            finish = _snapped(start + work)
            if size > 0 and heap[0].finish <= start:
                replace_first(heap, size, finish, whose)
            else:
                push(heap, size, finish, whose)
                size += 1
            _add_span(spans, SERVED, start, min(finish, end))
            if size == servers:
                _add_span(spans, FULL, start, min(heap[0].finish, end))


@subroutine
def _open_interval(
    model: Model,
    interval: int,
    heap: Heap,
    size: int,
    interrupted: Floats,
    resuming: int,
    random: Generator,
    spans: Floats,
) -> tuple[int, int]:
    """Change the shift, and return the new sizes of the heap and of `interrupted`."""
    begin = float(interval * model.steps_per_interval)
    end = begin + model.steps_per_interval
    before, servers = model.servers[max(interval - 1, 0)], model.servers[interval]
    size, dropped = change_shift(heap, size, begin, before, servers, model.exhaustive, random)
    for place in range(size + dropped - 1, size - 1, -1):
        if model.exhaustive:
            _add_span(spans, OFF_DUTY, begin, heap[place].finish)
        else:
            interrupted[resuming, WORK_LEFT] = heap[place].finish - begin
            interrupted[resuming, TURN], interrupted[resuming, SINCE] = heap[place].turn, begin
            resuming += 1
    for place in range(size):
        _add_span(spans, SERVED, begin, min(heap[place].finish, end))
    if size == servers:
        _add_span(spans, FULL, begin, min(heap[0].finish, end) if servers else end)
    return size, resuming


@subroutine
def _next_arrival(model: Model, random: Generator, now: float, interval: int) -> tuple[float, int]:
    """Its time and its interval; the time is infinite after the last arrival."""
    expected = random.standard_exponential()
    while interval < len(model.servers) - 1:
        rate, end = model.arrival_rate[interval], float((interval + 1) * model.steps_per_interval)
        if expected < rate * (end - now):
            return now + expected / rate, interval
        expected -= rate * (end - now)
        now, interval = end, interval + 1
    return math.inf, interval


@subroutine
def _service_time(service: Service, random: Generator) -> float:
    if service.variance == 0:
        return 1.0
    if service.log_deviation > 0:
        deviation = service.log_deviation
        return math.exp(deviation * (random.standard_normal() - deviation / 2))
    return service.variance * random.standard_gamma(1 / service.variance)


@subroutine
def _snapped(time: float) -> float:
    """Fixed services that add up to a step's end must end there, whatever the rounding."""
    nearest = np.rint(time)
    return nearest if abs(time - nearest) < 1e-12 * nearest else time


@subroutine
def _note_wait(
    model: Model, arrivals: Floats, step: int, arrival: float, leave: float, start: float
) -> None:
    arrivals[step, ARRIVED] += 1
    arrivals[step, IN_TIME] += (leave == start) & (start - arrival <= model.answer_within)
    arrivals[step, WAITED] += leave - arrival
    arrivals[step, GONE] += leave < start


@subroutine
def _add_span(spans: Floats, kind: int, begin: float, end: float) -> None:
    """Note a span at its two ends alone, however many steps it covers."""
    horizon = float(len(spans) - 1)
    begin, end = min(begin, horizon), min(max(begin, end), horizon)
    first, last = np.uint32(begin), np.uint32(end)
    spans[first, kind, CHANGE] += 1
    spans[first, kind, SURPLUS] -= begin - first
    spans[last, kind, CHANGE] -= 1
    spans[last, kind, SURPLUS] += end - last


@kernel
def _add_to_tally(model: Model, spans: Floats, arrivals: Floats, tally: Floats) -> None:
    at_end, count = np.zeros(4), np.empty(4)
    for step in range(len(tally)):
        for kind in range(4):
            at_end[kind] += spans[step, kind, CHANGE]
            count[kind] = at_end[kind] + (0 if model.at_end else spans[step, kind, SURPLUS])
        servers, arrived = model.servers[step // model.steps_per_interval], arrivals[step, ARRIVED]
        for measure, total, weight in (
            (UTILIZATION, count[SERVED] / max(servers, 1), 1.0),
            (QUEUE_LENGTH, count[WAITING], 1.0),
            (IN_SYSTEM, count[WAITING] + count[SERVED] + count[OFF_DUTY], 1.0),
            (DELAY_PROBABILITY, count[FULL], 1.0),
            (SERVICE_LEVEL, arrivals[step, IN_TIME], arrived),
            (MEAN_WAIT, arrivals[step, WAITED], arrived),
            (ABANDONMENT, arrivals[step, GONE], arrived),
        ):
            add_replication(tally, step, measure, total, weight)
