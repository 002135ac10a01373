"""Service of any distribution, for one class with no limit to the queue and no redials.

First come, first served means that a customer's fate depends only on earlier ones. So customers
are settled one by one in their order of arrival, each at the server who is free first, and nobody
is stored while waiting, however long the queue. The state measures are added up from the spans of
time that each spends waiting and in service.

Each step also has a probe, an imagined customer who needs no service. It counts as one of the
step's arrivals, so that a step whose customers are too rare to turn up still has its measures.
"""

import math

import numpy as np
from numpy import uint64

from sbc_engine.compiling import kernel, lane_inlined, subroutine
from sbc_engine.methods.simulation.agenda import first_slot, reschedule, slots_for
from sbc_engine.methods.simulation.crew import Crew, change_shift, new_crew
from sbc_engine.methods.simulation.draws import (
    GAP,
    PATIENCE,
    SHIFT,
    WORK,
    draw,
    next_customer,
    splitmix,
    step_luck,
    uniform,
)
from sbc_engine.methods.simulation.fates import GAVE_UP, SERVED, note_fate
from sbc_engine.methods.simulation.model import Model, Population, snapped
from sbc_engine.methods.simulation.spans import (
    FULL,
    ON_DUTY,
    WAITING,
    Spans,
    add_span,
    add_within,
    new_spans,
    take_state,
)
from sbc_engine.methods.simulation.tally import add_replication, new_totals
from sbc_engine.model.batch import Floats


def simulate_customers(
    model: Model, population: Population, replications: int, key: uint64, tally: Floats
) -> None:
    """Add replications to the tally."""
    load = min((model.arrival_rate / model.service_rate).max(), model.arrival_rate.sum())
    desks = slots_for(min(model.servers.max(), 2 * load + model.initial_in_system + 64))
    steps, done = len(tally), 0
    while done < replications:
        totals, crew = new_totals(tally), new_crew(desks)
        done = _run(
            model, population, key, done, replications, crew, new_spans(steps), totals, tally
        )
        desks *= 4


@kernel
def _run(
    model: Model,
    population: Population,
    key: uint64,
    done: int,
    replications: int,
    crew: Crew,
    spans: Spans,
    totals: Floats,
    tally: Floats,
) -> int:
    """How many replications are done, which is fewer than asked for if the desks run out."""
    shift = crew.shift[0]
    for replication in range(done, replications):
        shift.key, shift.interval, shift.end = splitmix(key, uint64(replication)), -1, 0.0
        shift.slots = shift.resuming = 0
        _replicate(model, population, crew, spans, totals)
        if shift.overflowed:
            return replication
        take_state(model, spans, totals)
        add_replication(tally, totals)
    return replications


@subroutine
def _replicate(
    model: Model, population: Population, crew: Crew, spans: Spans, totals: Floats
) -> None:
    shift, steps = crew.shift[0], len(totals)
    _begin_interval(model, population, crew, spans)
    luck = step_luck(shift.key, population.first_step - 1)
    for turn in range(model.initial_in_system):
        luck, start = next_customer(luck), _offered_start(model, population, crew, spans, 0.0)
        work = shift.mean_service * draw(population.service, luck, WORK)
        _settle(population, crew, spans, 0.0, start, work, turn, luck)

    turn = model.initial_in_system
    for step in range(steps):
        mean_gap, rows = 1 / model.arrival_rate[step // model.steps_per_interval], totals[step, 0]
        probe_luck = step_luck(shift.key, population.first_step + step)
        probe, luck = step + uniform(probe_luck, GAP), next_customer(probe_luck)
        arrival = step + mean_gap * draw(population.exponential, luck, GAP)
        for is_before_probe in (True, False):
            until = probe if is_before_probe else step + 1.0
            while arrival < until:
                start = _offered_start(model, population, crew, spans, arrival)
                work = shift.mean_service * draw(population.service, luck, WORK)
                leave = _settle(population, crew, spans, arrival, start, work, turn, luck)
                _note(model, rows, arrival, leave, start)
                turn, luck = turn + 1, next_customer(luck)
                arrival += mean_gap * draw(population.exponential, luck, GAP)
            if is_before_probe:
                start = _offered_start(model, population, crew, spans, probe)
                _note(model, rows, probe, _end_of_wait(population, probe, start, probe_luck), start)
    _offered_start(model, population, crew, spans, math.inf)  # Through the remaining intervals.


@lane_inlined
def _offered_start(
    model: Model, population: Population, crew: Crew, spans: Spans, ready: float
) -> float:
    """When the next in line would be served. The shifts are changed up to then."""
    start = _free_from(crew, ready)
    while start >= crew.shift[0].end and crew.shift[0].end < math.inf:
        _begin_interval(model, population, crew, spans)
        start = _free_from(crew, ready)
    return start


@subroutine
def _begin_interval(model: Model, population: Population, crew: Crew, spans: Spans) -> None:
    """Change the shift, and settle those of the interrupted whose turn comes before the next."""
    shift = crew.shift[0]
    step = population.first_step + (shift.interval + 1) * model.steps_per_interval
    change_shift(model, population, crew, spans, splitmix(step_luck(shift.key, step), SHIFT))
    while shift.resuming:
        first = crew.interrupted[shift.resuming - 1]
        start = _free_from(crew, first.since)
        if start >= shift.end and shift.end < math.inf:
            break
        work = first.work * population.slowness[shift.interval, 0]
        _settle(population, crew, spans, first.since, start, work, first.turn, first.luck)
        shift.resuming -= 1


@lane_inlined
def _settle(
    population: Population,
    crew: Crew,
    spans: Spans,
    ready: float,
    start: float,
    work: float,
    turn: int,
    luck: uint64,
) -> float:
    """Serve the next in line from `start`, if patience lasts. Returns the end of the wait."""
    leave = _end_of_wait(population, ready, start, luck)
    if leave < start or start == math.inf:
        add_span(spans, WAITING, ready, leave)
        return leave

    shift = crew.shift[0]
    finish = snapped(start + work) if population.fixed else start + work
    slot = first_slot(crew.agenda, shift.slots)
    desk = crew.desks[slot]
    desk.finish, desk.turn, desk.luck = finish, turn, luck
    reschedule(crew.agenda, shift.slots, slot, finish)
    full_until, step = _free_from(crew, start), np.uint32(ready)
    if shift.capped and full_until > start:
        shift.overflowed = True

    if finish < step + 1.0:
        add_within(spans, WAITING, uint64(step), start - ready)
        add_within(spans, ON_DUTY, uint64(step), work)
        add_within(spans, FULL, uint64(step), full_until - start)
    else:
        add_span(spans, WAITING, ready, start)
        add_span(spans, ON_DUTY, start, min(finish, shift.end))
        add_span(spans, FULL, start, min(full_until, shift.end))
    return leave


@lane_inlined
def _free_from(crew: Crew, time: float) -> float:
    free = crew.desks[first_slot(crew.agenda, crew.shift[0].slots)].finish
    return free if free > time else time


@lane_inlined
def _end_of_wait(population: Population, ready: float, start: float, luck: uint64) -> float:
    if population.patience[0] == math.inf:
        return start
    return min(start, ready + population.patience[0] * draw(population.exponential, luck, PATIENCE))


@lane_inlined
def _note(model: Model, rows: Floats, arrival: float, leave: float, start: float) -> None:
    fate = GAVE_UP if leave < start else SERVED
    note_fate(rows, fate, leave - arrival, model.answer_within, model.abandons, 1.0)
