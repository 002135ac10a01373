"""One implicit step of the number in system, whose forward equations are tridiagonal."""

from typing import NamedTuple

from sbc_engine.compiling import lane_inlined, lane_routine
from sbc_engine.methods.near_exact.day import Rates, departure_rate
from sbc_engine.methods.near_exact.space import Space
from sbc_engine.methods.near_exact.vectors import (
    Mask,
    Rows,
    Vector,
    each,
    fma,
    greater,
    highest,
    lesser,
    magnitude,
    root,
    where,
)
from sbc_engine.methods.near_exact.weights import AT_END, AVERAGE, ERROR, GAMMA, STAGES
from sbc_engine.methods.near_exact.window import Window

_DEVIATIONS_A_STEP = 3.0  # How far the mean may drift in the first step tried.
_SETTLING_A_STEP = 3.0  # The same for the times that the mean takes to come back.
_HARDLY_ANY = 0.02  # Customers. Errors in a smaller mean count against this.
_TRACE = 1e-20  # In every state, since some processors are slow on numbers that underflow.


class Occupancy(NamedTuple):
    """The means that the state measures are made of."""

    busy: Vector
    queue: Vector
    full: Vector  # The chance that no server is free.
    blocked: Vector  # That no room is left either.


class Outcome(NamedTuple):
    """What an implicit step gave."""

    mean: Occupancy
    total: Vector  # The mass at its end.
    error: Vector  # The largest to expect in any cumulative probability.
    # To expect in the mean queue and in the mean number present, over those means at the end.
    queue_error: Vector
    present_error: Vector


@lane_inlined
def nobody() -> Occupancy:
    return Occupancy(each(0.0), each(0.0), each(0.0), each(0.0))


@lane_inlined
def _counted(sums: Occupancy, mass: Vector, in_system: Vector, rates: Rates) -> Occupancy:
    busy = lesser(in_system, rates.servers)
    return Occupancy(
        fma(mass, busy, sums.busy),
        fma(mass, in_system - busy, sums.queue),
        sums.full + where(in_system >= rates.servers, mass, 0),
        sums.blocked + where(in_system >= rates.limit, mass, 0),
    )


@lane_routine
def occupancy(space: Space, window: Window, rates: Rates) -> tuple[Occupancy, Vector]:
    """That of the present state, and the variance of the number in system."""
    sums, mean, square = nobody(), each(0.0), each(0.0)
    for row in range(highest(window.size)):
        mass = where(row < window.size, space.state[row], 0)
        sums = _counted(sums, mass, window.top - row, rates)
        mean, square = fma(mass, row, mean), fma(mass * row, row, square)
    return sums, greater(square - mean * mean, 0)


@lane_routine
def first_length(space: Space, window: Window, rates: Rates, looks_inside: Mask) -> Vector:
    """A step in which the mean moves by few standard deviations; infinite if it never does.

    The state early within a step is right only if the step doesn't leap over its settling.
    """
    sums, variance = occupancy(space, window, rates)
    leaving = greater(fma(sums.busy, rates.service, sums.queue * rates.abandonment), 0)
    restoring = greater(fma(sums.full, rates.abandonment - rates.service, rates.service), 0)
    drift = (rates.arrival * (1 - sums.blocked) - leaving) / _DEVIATIONS_A_STEP
    spreading, speed = (rates.arrival + leaving) / 3, drift * drift + 1e-20
    time = (spreading + root(fma(spreading, spreading, speed * (variance + 1)))) / speed
    length = time / greater(1 - restoring * time, 0)
    return where(looks_inside, lesser(length, _SETTLING_A_STEP / restoring), length)


@lane_routine
def solve_stages(space: Space, window: Window, rates: Rates, length: Vector) -> None:
    """Apply R to the state again and again, by Thomas's algorithm. The window's ends reflect."""
    state, stages, pivots, falls = space.state, space.stages, space.pivots, space.falls
    rises = space.trial  # The substitution's multipliers, from each row to the one above.
    rows, span = (highest(window.size) + 1) // 2 * 2, GAMMA * length
    rising, trace = span * rates.arrival, where(rates.arrival > 0, _TRACE, 0)
    # Each pivot is the outflow downwards plus an excess, so that nothing is ever subtracted.
    excess, pivot, carried = each(0.0), each(0.0), each(0.0)
    for row in range(rows):
        present = window.top - row
        falling = where(row + 1 < window.size, span * departure_rate(rates, present), 0)
        excess = fma(where(present < rates.limit, rising, 0) * excess, pivot, 1)
        pivot = pivots[row] = 1 / (excess + falling)
        rises[row] = where(present <= rates.limit, rising * pivot, 0)
        fall = falls[row] = falling * pivot
        value = stages[row] = where(row < window.size, state[row] + trace, 0) + carried
        carried = fall * value
    for stage in range(STAGES):
        this = stage * space.room
        if stage:
            _eliminate(stages, this - space.room, this, falls, rows)
        _substitute(stages, this, pivots, rises, rows)


@lane_inlined
def _eliminate(stages: Rows, last: int, this: int, falls: Rows, rows: int) -> None:
    """Two rows at a time, here and below: one by one, each would wait for the last."""
    value, fall = each(0.0), each(0.0)
    for row in range(0, rows, 2):
        first, second, onward = stages[last + row], stages[last + row + 1], falls[row]
        stages[this + row] = fma(fall, value, first)
        value = stages[this + row + 1] = fma(onward * fall, value, fma(onward, first, second))
        fall = falls[row + 1]


@lane_inlined
def _substitute(stages: Rows, this: int, pivots: Rows, rises: Rows, rows: int) -> None:
    value = each(0.0)
    for row in range(rows - 2, -1, -2):
        first, second = pivots[row + 1] * stages[this + row + 1], pivots[row] * stages[this + row]
        rise, onward = rises[row + 1], rises[row]
        stages[this + row + 1] = fma(rise, value, first)
        value = stages[this + row] = fma(onward * rise, value, fma(onward, first, second))


@lane_routine
def combine_stages(space: Space, window: Window, rates: Rates) -> Outcome:
    """The state at the step's end goes where the pivots were."""
    sums, servers = nobody(), rates.servers
    total, error, worst = each(0.0), each(0.0), each(0.0)
    queue, queue_error, present, present_error = each(0.0), each(0.0), each(0.0), each(0.0)
    for row in range(highest(window.size)):
        end, mean, gap = each(0.0), each(0.0), each(0.0)
        for stage in range(STAGES):
            value = space.stages[stage * space.room + row]
            end, mean = fma(AT_END[stage], value, end), fma(AVERAGE[stage], value, mean)
            gap = fma(ERROR[stage], value, gap)
        space.pivots[row], total = end, total + end
        sums, error = _counted(sums, mean, window.top - row, rates), error + gap
        worst = greater(worst, magnitude(error))
        # A mean is the sum of the chances of having at least 1, 2, ...
        waits, inside = window.top - row > servers, row + 1 < window.size
        present, present_error = (
            present + where(inside, total, 0),
            present_error + where(inside, error, 0),
        )
        queue += where(waits & inside, total, 0)
        queue_error += where(waits & inside, magnitude(error), 0)
    bottom = window.top - window.size + 1
    queue += greater(bottom - servers, 0) + servers / 100 + _HARDLY_ANY
    present += bottom + _HARDLY_ANY
    return Outcome(
        sums, total, worst, queue_error / magnitude(queue), magnitude(present_error / present)
    )


@lane_routine
def take_step(space: Space, window: Window, total: Vector, taking: Mask) -> None:
    """Make the step's end the state, with what its window dropped made up."""
    per_total = 1 / total
    for row in range(highest(where(taking, window.size, 0))):
        space.state[row] = where(taking, space.pivots[row] * per_total, space.state[row])
