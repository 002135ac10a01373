"""The servers of one replication of `customers`, each with the time at which it is next free."""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from sbc_engine.compiling import subroutine
from sbc_engine.methods.simulation.agenda import (
    Agenda,
    enter,
    first_slot,
    new_agenda,
    play,
    reschedule,
)
from sbc_engine.methods.simulation.draws import AFRESH, splitmix, uniform
from sbc_engine.methods.simulation.model import Model, Population, signed, snapped
from sbc_engine.methods.simulation.spans import FULL, OFF_DUTY, ON_DUTY, Spans, add_span

# `turn` numbers the customers in their order of arrival.
DESK_RECORD = np.dtype([("finish", np.float64), ("turn", np.int64), ("luck", uint64)])
INTERRUPTED_RECORD = np.dtype(
    [("work", np.float64), ("turn", np.int64), ("luck", uint64), ("since", np.float64)]
)
SHIFT_RECORD = np.dtype(
    [
        ("key", uint64),  # The replication's luck.
        ("interval", np.int64),  # The one in which services now start.
        ("end", np.float64),  # Of that interval.
        ("mean_service", np.float64),
        ("slots", uint64),  # Of the agenda. Those beyond the servers are never free.
        ("resuming", np.int64),  # How many are interrupted.
        ("capped", np.bool_),  # There are more servers than desks.
        ("overflowed", np.bool_),  # And every desk was taken, which spoils the replication.
    ],
    align=True,
)


class Crew(NamedTuple):
    shift: np.ndarray  # Of one SHIFT_RECORD
    desks: np.ndarray  # Of DESK_RECORD. A million idle servers need only a few.
    agenda: Agenda  # Of the desks' finishing times.
    interrupted: np.ndarray  # A stack of INTERRUPTED_RECORD, with the earliest arrival on top.


def new_crew(desks: int) -> Crew:
    return Crew(
        np.zeros(1, SHIFT_RECORD),
        np.zeros(desks, DESK_RECORD),
        new_agenda(desks),
        np.zeros(desks, INTERRUPTED_RECORD),
    )


@subroutine
def change_shift(
    model: Model, population: Population, crew: Crew, spans: Spans, luck: uint64
) -> None:
    """Begin the next interval. A service that ends exactly then is finished."""
    shift, desks = crew.shift[0], crew.desks
    interval, earlier = shift.interval + 1, max(shift.interval, 0)
    before, servers = model.servers[earlier], model.servers[interval]
    now, slowness = float(interval * model.steps_per_interval), population.slowness[earlier, 0]

    busy = _gather_busy(desks, min(before, signed(shift.slots)), now)
    if model.exhaustive and servers < before:
        # Each busy server in turn is among those who leave, with the chance that is left.
        leaving = before - servers
        for desk in range(busy):
            if uniform(luck, uint64(desk)) * (before - desk) < leaving:
                work = (desks[desk].finish - now) / slowness
                add_span(spans, OFF_DUTY, now, _finish_off_duty(model, population, interval, work))
                desks[desk].finish, leaving = now, leaving - 1
    elif busy > servers:
        _interrupt_latest(crew, busy, busy - servers, now, slowness)
    busy = _gather_busy(desks, busy, now)

    end = now + model.steps_per_interval if interval < len(model.servers) - 1 else math.inf
    stretch, slots = population.slowness[interval, 0] / slowness, uint64(1)
    while signed(slots) < min(servers, len(desks)):
        slots += slots
    for desk in range(signed(slots)):
        finish = now if desk < servers else math.inf
        if desk < busy:
            finish = snapped(now + (desks[desk].finish - now) * stretch)
            add_span(spans, ON_DUTY, now, min(finish, end))
        desks[desk].finish = finish
        enter(crew.agenda, slots, uint64(desk), finish)
    play(crew.agenda, slots)
    if busy == servers:
        add_span(spans, FULL, now, min(desks[first_slot(crew.agenda, slots)].finish, end))

    shift.interval, shift.end, shift.slots = interval, end, slots
    shift.mean_service, shift.capped = population.mean_service[interval, 0], servers > len(desks)
    shift.overflowed |= shift.capped and busy == len(desks)


@subroutine
def _gather_busy(desks: np.ndarray, count: int, now: float) -> int:
    """Move the services under way to the first desks, and count them."""
    busy = 0
    for desk in range(count):
        desks[busy] = desks[desk]
        busy += desks[desk].finish > now
    return busy


@subroutine
def _interrupt_latest(crew: Crew, busy: int, count: int, now: float, slowness: float) -> None:
    """The agenda is borrowed to find the latest arrivals."""
    shift, desks, agenda, slots = crew.shift[0], crew.desks, crew.agenda, crew.shift[0].slots
    for desk in range(signed(slots)):
        enter(agenda, slots, uint64(desk), 2.0**32 - desks[desk].turn if desk < busy else math.inf)
    play(agenda, slots)
    for _ in range(count):
        slot = first_slot(agenda, slots)
        reschedule(agenda, slots, slot, math.inf)
        latest, kept = desks[slot], crew.interrupted[shift.resuming]
        kept.work, kept.turn, kept.since = (latest.finish - now) / slowness, latest.turn, now
        kept.luck, latest.finish = splitmix(latest.luck, AFRESH), now
        shift.resuming += 1


@subroutine
def _finish_off_duty(model: Model, population: Population, interval: int, work: float) -> float:
    length = model.steps_per_interval
    while interval < len(model.servers) - 1 and work * population.slowness[interval, 0] > length:
        work -= length / population.slowness[interval, 0]
        interval += 1
    return snapped(interval * length + work * population.slowness[interval, 0])
