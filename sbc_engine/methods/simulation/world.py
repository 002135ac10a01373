"""Everybody in one replication of `events`: the line in which each stands, and when each is due.

A customer has a slot, stands in one doubly linked line, and has one time on the agenda: to give up,
to finish or to redial. The first slots are the heads of the lines.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from sbc_engine.compiling import lane_inlined, subroutine
from sbc_engine.methods.simulation.agenda import (
    Agenda,
    enter,
    first_slot,
    new_agenda,
    play,
    reschedule,
)
from sbc_engine.methods.simulation.model import signed
from sbc_engine.model.classes import MOST_CLASSES

# The lines. Those who wait are served in this order: `INTERRUPTED`, then `QUEUE` + each class.
UNUSED, AWAY, ON_DUTY, OFF_DUTY, INTERRUPTED, QUEUE = range(6)
LINES = QUEUE + MOST_CLASSES

CUSTOMER_RECORD = np.dtype(
    [
        ("due", np.float64),
        ("arrival", np.float64),  # Of this attempt.
        ("work", np.float64),  # In mean service times; once interrupted, in units of slowness.
        ("weight", np.float64),  # Of this attempt in the totals. 0 for those present at the start.
        ("luck", uint64),
        ("step", np.uint32),  # Of this attempt.
        ("rank", np.uint32),  # The class.
        ("line", np.uint32),
        ("ahead", np.uint32),  # The neighbours' slots.
        ("behind", np.uint32),
        ("imagined", np.bool_),  # A probe, which takes neither room nor a server.
    ],
    align=True,
)
STATE_RECORD = np.dtype(
    [
        ("key", uint64),  # The replication's luck.
        ("now", np.float64),
        ("step", np.int64),
        ("step_end", np.float64),
        ("interval", np.int64),
        ("servers", np.int64),
        ("next_arrival", np.float64),
        ("next_luck", uint64),  # That arrival's.
        # How many customers there are of each kind
        ("waiting", np.int64),
        ("on_duty", np.int64),
        ("off_duty", np.int64),
        # Their integrals since the step began, and the time with no server free
        ("waiting_area", np.float64),
        ("on_duty_area", np.float64),
        ("off_duty_area", np.float64),
        ("full_time", np.float64),
        ("used", np.int64),  # The slots from here on have held nobody yet.
        ("watched", np.int64),  # In a copy that is made for one probe, its slot; otherwise 0.
        ("over", np.bool_),  # That probe's wait has ended, or the slots have run out.
        ("overflowed", np.bool_),
    ],
    align=True,
)


class World(NamedTuple):
    state: np.ndarray  # Of one STATE_RECORD
    customers: np.ndarray  # Of CUSTOMER_RECORD
    agenda: Agenda


def new_world(slots: int) -> World:
    return World(np.zeros(1, STATE_RECORD), np.zeros(slots, CUSTOMER_RECORD), new_agenda(slots))


@subroutine
def empty(world: World) -> None:
    state, slots = world.state[0], uint64(len(world.customers))
    state.used, state.waiting, state.on_duty, state.off_duty = LINES, 0, 0, 0
    for line in range(LINES):
        head = world.customers[line]
        head.due, head.ahead, head.behind = math.inf, line, line
    for slot in range(len(world.customers)):
        enter(world.agenda, slots, uint64(slot), math.inf)
    play(world.agenda, slots)


@subroutine
def copy_into(copy: World, world: World) -> None:
    copy.state[0] = world.state[0]
    for slot in range(world.state[0].used):
        copy.customers[slot] = world.customers[slot]
    for node in range(len(world.agenda)):
        copy.agenda[node] = world.agenda[node]


@subroutine
def next_due(world: World) -> int:
    return signed(first_slot(world.agenda, uint64(len(world.customers))))


@subroutine
def first_in(world: World, line: int) -> int:
    """The slot at the front, or the line's own number if it is empty."""
    return signed(world.customers[line].behind)


@subroutine
def last_in(world: World, line: int) -> int:
    return signed(world.customers[line].ahead)


@subroutine
def free_slot(world: World) -> int:
    """A slot in the line `UNUSED`."""
    state = world.state[0]
    if last_in(world, UNUSED) == UNUSED:
        _link(world, state.used, UNUSED)
        state.used += 1
        if state.used + MOST_CLASSES >= len(world.customers):  # A step's probes come at once.
            state.over = state.overflowed = True
    return last_in(world, UNUSED)


@lane_inlined
def move(world: World, slot: int, line: int, due: float) -> None:
    """To the back of a line, or to the front of `INTERRUPTED`."""
    customers, state = world.customers, world.state[0]
    customer = customers[slot]
    customers[customer.ahead].behind = customer.behind
    customers[customer.behind].ahead = customer.ahead
    if not customer.imagined:
        state.waiting += signed(line >= INTERRUPTED) - signed(customer.line >= INTERRUPTED)
        state.on_duty += signed(line == ON_DUTY) - signed(customer.line == ON_DUTY)
        state.off_duty += signed(line == OFF_DUTY) - signed(customer.line == OFF_DUTY)
    _link(world, slot, line)
    set_due(world, slot, due)


@subroutine
def set_due(world: World, slot: int, due: float) -> None:
    world.customers[slot].due = due
    reschedule(world.agenda, uint64(len(world.customers)), uint64(slot), due)


@subroutine
def _link(world: World, slot: int, line: int) -> None:
    customers, customer = world.customers, world.customers[slot]
    customer.line = line
    customer.ahead = line if line == INTERRUPTED else last_in(world, line)
    customer.behind = customers[customer.ahead].behind
    customers[customer.ahead].behind = customers[customer.behind].ahead = slot
