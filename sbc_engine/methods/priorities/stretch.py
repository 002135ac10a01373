"""The chains through a stretch of constant rates.

Both schemes sum the powers of one operator with weights: `exact`'s uniformization, and
`near_exact`'s implicit steps, which pay where a stretch has many events.
"""

import math
from typing import NamedTuple

import numpy as np

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.methods.exact.chain import departure_rate
from sbc_engine.methods.exact.window import Window, add_scaled, poisson, total, upper_tails
from sbc_engine.methods.near_exact.weights import AT_END, AVERAGE, ERROR, GAMMA, STAGES
from sbc_engine.methods.priorities.system import (
    AHEAD,
    COHORT,
    TOTAL,
    Chains,
    Flows,
    System,
    feed_ahead,
    feed_cohort,
    system_of,
    window_of,
)
from sbc_engine.model.batch import Floats

_MOST_EVENTS = 1000  # In one uniformized step, after which its windows are fitted again.
_FEW_EVENTS = 150  # An implicit step costs as much as so many.
_SMALL = 1e-3  # Of a chain's mass at the start: errors in less than this count against this.


class Precision(NamedTuple):
    negligible: float  # The mass below which a state at a window's end is dropped.
    step_error: float  # What an implicit step's estimate of error may be; 0 allows no such step.
    care: float  # In the quadrature of the service level.


@kernel
def advance(
    chains: Chains, flows: Flows, length: float, precision: Precision, cohort_size: float
) -> tuple[Chains, Window, float]:
    """The chains after `length` seconds, the time in each state of `ahead`, and the time waited."""
    spent, waited, left, longest = (0, np.zeros(0)), 0.0, length, 0.0
    negligible, rates = precision.negligible, flows.rates
    while left > 0 and len(chains[TOTAL][1]) + len(chains[COHORT][1]):
        top = 0
        for first, mass in chains:
            top = max(top, first + len(mass))
        pace = rates.arrival + departure_rate(rates, top) + rates.abandonment + 1e-300
        implicit = precision.step_error > 0 and min(longest, left) * pace > _FEW_EVENTS
        # The first step is uniformized, since what settles fast would mislead an implicit one.
        events = _FEW_EVENTS if precision.step_error > 0 else _MOST_EVENTS
        step = left / max(math.ceil(left / (longest if implicit else events / pace)), 1)
        system = system_of(chains, flows, step, negligible)
        if implicit:
            end, integral, error = _implicit(system, step)
            excess = error / precision.step_error
            longest = step * min(max(0.85 / excess**0.25, 0.2), 4.0)
            if not excess <= 1:
                continue
        else:
            end, integral = _uniformized(system, step, negligible)
            longest = max(3 * step, longest)
        chains = (
            window_of(system, end, TOTAL, negligible),
            window_of(system, end, AHEAD, negligible),
            window_of(system, end, COHORT, negligible * cohort_size),
        )
        spent = added(spent, window_of(system, integral, AHEAD, negligible * step))
        waited += total(integral[system.offsets[COHORT] :])
        left -= step
    return chains, spent, waited


@kernel
def added(one: Window, other: Window) -> Window:
    if len(one[1]) == 0 or len(other[1]) == 0:
        return one if len(one[1]) else other
    first = min(one[0], other[0])
    mass = np.zeros(max(one[0] + len(one[1]), other[0] + len(other[1])) - first)
    for window in (one, other):
        add_scaled(mass[window[0] - first :], 1.0, window[1])
    return first, mass


@kernel
def _uniformized(system: System, length: float, negligible: float) -> tuple[Floats, Floats]:
    """The vector at the end, and its integral."""
    pace = 1e-300
    for rate in system.out:
        pace = max(pace, rate)
    pace = max(pace * (1 + 1e-9), 1 / length)
    fewest, weights = poisson(pace * length, negligible)[0]
    tails, size, gap = upper_tails(weights), len(system.start), 1 / pace
    work = np.zeros((6, size))
    end, integral, then, rises, stays, falls = work[0], work[1], work[2], work[3], work[4], work[5]
    for cell in range(1, size - 1):
        rises[cell], falls[cell] = system.up[cell - 1] * gap, system.down[cell + 1] * gap
        stays[cell] = 1 - system.out[cell] * gap
    now, one = system.start, np.uint64(1)
    for event in range(fewest + len(weights)):
        dwell = gap * (tails[event - fewest] if event >= fewest else 1.0)
        if event >= fewest:
            add_scaled(end, weights[event - fewest], now)
        for n in range(one, np.uint64(size - 1)):
            integral[n] += dwell * now[n]
            then[n] = rises[n] * now[n - one] + stays[n] * now[n] + falls[n] * now[n + one]
        feed_ahead(system, then, now, gap)
        feed_cohort(system, then, now, gap)
        now, then = then, now
    return end, integral


@kernel
def _implicit(system: System, length: float) -> tuple[Floats, Floats, float]:
    """The same, and the largest error to expect in any chain's cumulative mass, as a share."""
    span, size, offsets = GAMMA * length, len(system.start), system.offsets
    work = np.zeros((7, size))
    end, integral, error, stage = work[0], work[1], work[2], work[3]
    pivots, lower, upper = work[4], work[5], work[6]
    for cell in range(1, size - 1):
        stage[cell], lower[cell] = system.start[cell], span * system.up[cell - 1] * pivots[cell - 1]
        pivots[cell] = 1 / (1 + span * (system.out[cell] - lower[cell] * system.down[cell]))
        upper[cell] = span * system.down[cell + 1] * pivots[cell]
    for power in range(STAGES):
        for chain in range(3):
            if chain == AHEAD:
                feed_ahead(system, stage, stage, span)
            elif chain == COHORT:
                feed_cohort(system, stage, stage, span)
            _solve(stage, pivots, lower, upper, offsets[chain], offsets[chain + 1] - 1)
        for cell in range(size):
            end[cell] += AT_END[power] * stage[cell]
            integral[cell] += AVERAGE[power] * length * stage[cell]
            error[cell] += ERROR[power] * stage[cell]
    worst = 1e-300
    for chain in range(3):
        before = after = largest = so_far = 0.0
        for cell in range(offsets[chain + 1] - 2, offsets[chain] - 1, -1):
            before, after = before + abs(system.start[cell]), after + abs(end[cell])
            so_far += error[cell]
            largest = max(largest, abs(so_far))
        least = _SMALL * (
            1 if chain != COHORT else before + _SMALL * length * (system.joins_at > 0)
        )
        worst = max(worst, largest / (after + least + 1e-300))
    return end, integral, worst


@subroutine
def _solve(
    cells: Floats, pivots: Floats, lower: Floats, upper: Floats, low: int, high: int
) -> None:
    """Thomas's algorithm, in place."""
    value = 0.0
    for cell in range(low, high):
        value = cells[cell] = cells[cell] + lower[cell] * value
    value = 0.0
    for cell in range(high - 1, low - 1, -1):
        value = cells[cell] = pivots[cell] * cells[cell] + upper[cell] * value
