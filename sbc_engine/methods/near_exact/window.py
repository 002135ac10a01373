"""The states that a lane keeps: all that its probability mass can reach within the next step."""

from typing import NamedTuple

from sbc_engine.compiling import lane_inlined, lane_routine
from sbc_engine.methods.near_exact.day import Rates, departure_rate
from sbc_engine.methods.near_exact.space import Space, require
from sbc_engine.methods.near_exact.vectors import (
    LANES,
    Mask,
    Rows,
    Vector,
    any_of,
    each,
    fma,
    greater,
    highest,
    in_lane,
    lesser,
    magnitude,
    numbers_of,
    root,
    where,
)

_BLOCK = 8  # Windows begin and end at whole blocks of rows, so most steps needn't move them.
_DISCOUNTS = 5.0  # In one step. More would widen a spreading window, and fewer a drifting one.
_UNREACHED = 1e-6  # The discounted chance below which a block is left out.
_VANISHED = 1e-14  # A mass that `send_off` stops moving.


class Window(NamedTuple):
    top: Vector  # The number in system at row 0.
    size: Vector  # Its rows.


@lane_routine
def reach(space: Space, window: Window, rates: Rates, length: Vector, moving: Mask) -> Window:
    """The window for a step of that length.

    The chance of getting somewhere within the step is at most exp(_DISCOUNTS) times the same
    chance discounted at the rate _DISCOUNTS / length, and that falls by a known ratio a state.
    """
    state, masses, downwards = space.state, space.pivots, space.falls
    size, discount = where(moving, window.size, 0), _DISCOUNTS / length
    blocks = (highest(size) + _BLOCK - 1) // _BLOCK
    for block in range(blocks):
        mass = each(0.0)
        for row in range(block * _BLOCK, (block + 1) * _BLOCK):
            mass += where(row < size, magnitude(state[row]), 0)
        masses[block] = mass

    first, carried, block = each(0.0), each(0.0), blocks - 1
    while block >= 0 or any_of(carried > _UNREACHED):
        require(space, (blocks - block) * _BLOCK)
        mass = masses[block] if block >= 0 else each(0.0)
        first = where(carried + mass > _UNREACHED, block * _BLOCK, first)
        up, down = _ratios(rates, window.top - block * _BLOCK, discount)
        carried = where(moving, fma(carried, up, mass), 0)
        if block >= 0:
            downwards[block] = down
        block -= 1

    stop, carried, block = each(0.0), each(0.0), 0
    while block < blocks or any_of(carried > _UNREACHED):
        require(space, block * _BLOCK)
        if block < blocks:
            mass, down = masses[block], downwards[block]
        else:
            mass, down = each(0.0), _ratios(rates, window.top - block * _BLOCK, discount)[1]
        block += 1
        stop = where(carried + mass > _UNREACHED, block * _BLOCK, stop)
        carried = where(moving, fma(carried, down, mass), 0)
    top = window.top - first
    size = lesser(stop - first, top + 1)
    return Window(where(moving, top, window.top), where(moving, size, window.size))


@lane_inlined
def _ratios(rates: Rates, top: Vector, discount: Vector) -> tuple[Vector, Vector]:
    """The discounted chances of crossing the block below `top`, upwards and downwards."""
    up = where(top < rates.limit, rates.arrival, 0)
    down = departure_rate(rates, greater(top - (_BLOCK - 1) / 2, 0))
    gap = up - down
    scale = 2 / (discount + up + down + root(fma(discount, fma(2, up + down, discount), gap * gap)))
    up, down = up * scale, down * scale
    for _ in range(3):  # To the power of _BLOCK
        up, down = up * up, down * down
    return up, down


@lane_routine
def move(space: Space, plane: Rows, old: Window, new: Window) -> None:
    """Give each lane's numbers the rows that they have in the new window."""
    require(space, highest(new.size) + _BLOCK)
    numbers, shifts = numbers_of(plane), new.top - old.top
    for lane in range(LANES):
        shift, size = int(in_lane(shifts, lane)), int(in_lane(new.size, lane))
        first = min(max(shift, 0), size)
        stop = max(min(int(in_lane(old.size, lane)) + shift, size), first)
        if shift > 0:
            for row in range(stop - 1, first - 1, -1):
                numbers[row * LANES + lane] = numbers[(row - shift) * LANES + lane]
        elif shift < 0:
            for row in range(first, stop):
                numbers[row * LANES + lane] = numbers[(row - shift) * LANES + lane]
        for row in range(first):
            numbers[row * LANES + lane] = 0.0
        for row in range(stop, size):
            numbers[row * LANES + lane] = 0.0


@lane_routine
def send_off(
    space: Space, window: Window, staying: Vector, leaving: Vector
) -> tuple[Window, Vector]:
    """Servers leave one by one, each busy by its fair chance; and the customers whom they take."""
    state, taken_in_all = space.state, each(0.0)
    after = Window(window.top, lesser(window.size + leaving, window.top + 1))
    first, stop, rows = 0, highest(window.size), highest(after.size)
    require(space, rows + _BLOCK)
    for row in range(rows):
        state[row] = where(row < window.size, state[row], 0)
    for left in range(highest(leaving), 0, -1):
        leaves = left <= leaving
        per_server, from_above = where(leaves, 1 / (staying + left), 0), each(0.0)
        stop = min(stop + 1, rows)
        taken_now = each(0.0)  # Apart, or a large sum would round it away.
        for row in range(first, stop):
            mass = state[row]
            taken = mass * lesser((window.top - row) * per_server, 1)
            mass = mass - taken + from_above
            state[row] = where(leaves & (magnitude(mass) < _VANISHED), 0, mass)
            taken_now, from_above = taken_now + taken, taken
        taken_in_all += taken_now
        while first < stop and not any_of(state[first] != 0):
            first += 1
    return after, taken_in_all
