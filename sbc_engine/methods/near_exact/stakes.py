"""How far off a cohort's masses may be, given what a misplaced customer can add to the wait.

Before a night's closure one customer in ten thousand can double the mean wait.
"""

from sbc_engine.compiling import lane_routine
from sbc_engine.methods.near_exact.day import Day, rates_in, spread
from sbc_engine.methods.near_exact.vectors import (
    Vector,
    any_of,
    each,
    greater,
    lesser,
    magnitude,
    unless,
    where,
)

_WAIT_ERROR = 2e-2  # As a share of the wait, for an estimate that is several times too high.
_ROUNDING = 2e-4  # As a share of the mass: no step can do better.
_FURTHEST = 200  # Intervals. From there on the staffing is taken as constant.


@lane_routine
def allowed_error(
    day: Day, now: int, rest: Vector, mass: Vector, ahead: tuple[Vector, Vector], waited: Vector
) -> Vector:
    """For a cohort with the `rest` of an interval before it, and its usual and its most ahead."""
    unlucky = ahead[1] + spread(greater(ahead[1] - rates_in(day, now).servers, 0))
    usual, longest = _fluid_wait(day, now, rest, ahead[0]), _fluid_wait(day, now, rest, unlucky)
    mass, at_stake = magnitude(mass), greater(longest, usual) + 1e-9
    return greater(_WAIT_ERROR * (waited + mass * usual / 2) / at_stake, _ROUNDING * mass)


@lane_routine
def _fluid_wait(day: Day, now: int, rest: Vector, ahead: Vector) -> Vector:
    """Roughly how long one with so many ahead waits, if services end like clockwork."""
    wait, waiting = each(0.0), ahead >= 0
    for later in range(now, day.intervals + 1):
        rates = rates_in(day, later)
        capacity = rates.servers * rates.service
        needed = greater(ahead + 1 - rates.servers, 0) / (capacity + 1e-20)
        ends = (needed <= rest) | (later >= lesser(day.settled_from, now + _FURTHEST))
        wait += where(waiting, where(ends, needed, rest), 0)
        ahead, waiting, rest = ahead - capacity * rest, unless(waiting, ends), each(1.0)
        if not any_of(waiting):
            break
    return lesser(wait, 1 / rates_in(day, now).abandonment)
