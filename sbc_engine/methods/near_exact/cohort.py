"""Implicit steps of a cohort: arrivals who still wait, by the number ahead of them.

That number only falls, so the equations are bidiagonal, and one sweep down the rows solves all
stages at once. Whoever has fewer ahead than there are servers has begun, and leaves the cohort.
"""

from typing import NamedTuple

from sbc_engine.compiling import lane_inlined, lane_routine
from sbc_engine.methods.near_exact.control import even_part, verdict
from sbc_engine.methods.near_exact.day import Rates, departure_rate
from sbc_engine.methods.near_exact.space import Space, require
from sbc_engine.methods.near_exact.vectors import (
    Mask,
    Rows,
    Vector,
    any_of,
    ceil,
    each,
    fma,
    greater,
    highest,
    lesser,
    magnitude,
    registers,
    root,
    where,
)
from sbc_engine.methods.near_exact.weights import AT_END, AVERAGE, ERROR, GAMMA, STAGES

_NEGLIGIBLE = 1e-4  # Of the error allowed: a row with less mass is dropped from the ends.
_FIRST_MOVE, _FIRST_EVENTS = 0.5, 40  # The first step tried spans this share of the rows, and more.


class Cohort(NamedTuple):
    plane: Rows
    top: Vector  # The number ahead at row 0.
    first: Vector  # Its rows. There are none where `stop` is no greater.
    stop: Vector


class Sweep(NamedTuple):
    """The outcome of a step, whose masses are in the trial plane."""

    stop: Vector
    mass: Vector
    waited: Vector
    error: Vector  # The largest to expect in any cumulative mass.


@lane_inlined
def rows_of(first: Vector, stop: Vector) -> tuple[int, int]:
    """The range that takes in the rows of all lanes."""
    some = stop > first
    return -highest(where(some, 0 - first, -1e15)), highest(where(some, stop, 0))


@lane_inlined
def still_waiting(cohort: Cohort, servers: Vector, among: Mask) -> Cohort:
    stop = where(among, lesser(cohort.stop, cohort.top - servers + 1), 0)
    return Cohort(cohort.plane, cohort.top, cohort.first, stop)


@lane_inlined
def _factorise(space: Space, cohort: Cohort, rates: Rates, span: Vector) -> None:
    """Put the pivots' reciprocals in the trial plane, and each row's inflow in the falls.

    They are 0 outside a lane's rows. Its last row reflects, unless that is the queue's head.
    """
    reflects = where(cohort.stop <= cohort.top - rates.servers, cohort.stop - 1, -1)
    staying, from_above = fma(span, rates.abandonment, 1), each(0.0)
    low, high = rows_of(cohort.first, cohort.stop)
    for row in range(low, high + 1):
        inside = (row >= cohort.first) & (row < cohort.stop)
        falling = where(row == reflects, 0, span * departure_rate(rates, cohort.top - row))
        pivot = space.trial[row] = where(inside, 1 / (staying + falling), 0)
        space.falls[row], from_above = from_above * pivot, falling


@lane_inlined
def _sweep(
    space: Space, cohort: Cohort, rates: Rates, length: Vector, joining: Vector, joins: bool
) -> Sweep:
    """With `joins`, arrivals at unit rate find the state whose stages fill the `joining` rows."""
    fed = greater(cohort.stop, joining)
    moves = length * departure_rate(rates, greater(cohort.top - fed + 1, rates.servers))
    stop = lesser(cohort.top - rates.servers + 1, fed + ceil(fma(6, root(moves), moves + 6)))
    stop = where((length > 0) & (fed > cohort.first), stop, 0)
    low, high = rows_of(cohort.first, stop)
    require(space, high + 1)
    joined_rows, span = highest(joining), GAMMA * length
    _factorise(space, Cohort(cohort.plane, cohort.top, cohort.first, stop), rates, span)
    above, sums = registers(STAGES), registers(STAGES)
    error, worst = each(0.0), each(0.0)
    # A row's stages wait for each other, so the row above is added up in the meantime.
    for row in range(low, high + 1):
        pivot, inflow = space.trial[row], space.falls[row]
        value = where((pivot > 0) & (row < cohort.stop), cohort.plane[row], 0)
        admitted = (row < joining) & (cohort.top - row < rates.limit)
        feed, fed_row = where(admitted, span * pivot, 0), min(row, joined_rows - 1)
        end, term = each(0.0), each(0.0)
        for stage in range(STAGES):
            last = above[stage]
            sums[stage] += last
            end, term = fma(AT_END[stage], last, end), fma(ERROR[stage], last, term)
            gained = inflow * last
            if joins:
                gained = fma(feed, space.stages[stage * space.room + fed_row], gained)
            value = above[stage] = fma(value, pivot, gained)
        space.trial[row - (row > low)] = end
        error += term
        worst = greater(worst, magnitude(error))
    mass, waiting = each(0.0), each(0.0)
    for stage in range(STAGES):
        mass = fma(AT_END[stage], sums[stage], mass)
        waiting = fma(AVERAGE[stage], sums[stage], waiting)
    return Sweep(stop, mass, waiting * length, worst)


@lane_routine
def sweep_joining(
    space: Space, cohort: Cohort, rates: Rates, length: Vector, state_rows: Vector
) -> Sweep:
    return _sweep(space, cohort, rates, length, state_rows, True)


@lane_routine
def take_sweep(space: Space, cohort: Cohort, stop: Vector, taking: Mask, allowed: Vector) -> Cohort:
    """Make the trial the cohort, without its negligible ends."""
    stop = where(taking, stop, 0)
    first, last, negligible = each(1e15), each(-1.0), allowed * _NEGLIGIBLE
    low, high = rows_of(cohort.first, stop)
    for row in range(low, high):
        mass = space.trial[row]
        cohort.plane[row] = where(taking, mass, cohort.plane[row])
        counts = magnitude(mass) > negligible
        first, last = lesser(first, where(counts, row, 1e15)), where(counts, row, last)
    first, stop = where(taking, first, cohort.first), where(taking, last + 1, cohort.stop)
    return Cohort(cohort.plane, cohort.top, first, stop)


@lane_routine
def advance(
    space: Space, cohort: Cohort, rates: Rates, left: Vector, allowed: Vector
) -> tuple[Cohort, Vector]:
    """The cohort after the time `left`, in which nobody joins it, and the time that it waited."""
    waited, pace = each(0.0), departure_rate(rates, cohort.top + 1)
    longest = fma(cohort.stop - cohort.first, _FIRST_MOVE, _FIRST_EVENTS)
    longest /= departure_rate(rates, cohort.top - cohort.stop + 1)
    while True:
        left = where(cohort.stop > cohort.first, left, 0)
        if not any_of(left > 0):
            return cohort, waited
        length = where(left > 0, even_part(left, longest), 0)
        sweep = _sweep(space, cohort, rates, length, each(0.0), False)
        taking, longest = verdict(length, sweep.error / allowed, pace)
        cohort = take_sweep(space, cohort, sweep.stop, taking, allowed)
        waited += where(taking, sweep.waited, 0)
        left -= where(taking, length, 0)


@lane_routine
def mass_of(cohort: Cohort) -> Vector:
    mass = each(0.0)
    low, high = rows_of(cohort.first, cohort.stop)
    for row in range(low, high):
        mass += where((row >= cohort.first) & (row < cohort.stop), cohort.plane[row], 0)
    return mass


@lane_routine
def wait_for_ever(cohort: Cohort, rates: Rates) -> Vector:
    """Under constant staffing the k-th in the queue waits k / (cμ + kθ) on average."""
    waited = each(0.0)
    low, high = rows_of(cohort.first, cohort.stop)
    for row in range(low, high):
        through = cohort.top - row + 1
        wait = (through - rates.servers) / departure_rate(rates, through)
        waited += where((row >= cohort.first) & (row < cohort.stop), cohort.plane[row] * wait, 0)
    stuck = (cohort.stop > cohort.first) & (rates.servers + rates.abandonment == 0)
    return where(stuck, float("inf"), waited)
