"""The number in system through a stretch of constant rates: equations 2-5 of Stolletz (2008).

Uniformization: events come at one fixed rate, each moves the state up, down or not at all, and
the answer is the Poisson-weighted mix over the number of events. It only adds and multiplies
positive numbers, so it is stable, and its only error is the mass that it drops, which it counts.

Beside the state runs the cohort: those of the stretch's arrivals who still wait, by the number
ahead of them. That number only falls, because service is first come, first served.
"""

from typing import NamedTuple

import numpy as np

from sbc_engine.compiling import inlined, kernel, reducing_kernel, subroutine
from sbc_engine.methods.exact.window import (
    Window,
    add_scaled,
    poisson,
    poisson_spread,
    trim,
    trimmed,
    upper_tails,
)
from sbc_engine.model.batch import Floats

# The window is trimmed once in so many events, and grows by as many states on each side.
_STRIDE = 8


class Rates(NamedTuple):
    arrival: float
    servers: int
    service: float
    abandonment: float
    limit: int  # An arrival who finds so many in the system is turned away.


class Passage(NamedTuple):
    """The outcome of a stretch. A cohort's mass counts arrivals at one a second."""

    state: Window
    time_in_state: Window
    cohort: Window
    waited: float
    dropped: float


@kernel
def departure_rate(rates: Rates, in_system: int) -> float:
    waiting = max(in_system - rates.servers, 0)
    return (in_system - waiting) * rates.service + waiting * rates.abandonment


@kernel
def advance(
    state: Window,
    cohort: Window,
    rates: Rates,
    length: float,
    averaging: bool,
    joining: bool,
    negligible: float,
    negligible_in_cohort: float,
) -> Passage:
    """Move a state and a cohort through `length` seconds. Either may be empty.

    `averaging` asks for the time spent in each state. With `joining`, arrivals join the cohort.
    """
    lowest = min(
        state[0] if len(state[1]) else cohort[0], cohort[0] if len(cohort[1]) else state[0]
    )
    top = max(_ceiling(state, rates, length, negligible), cohort[0] + len(cohort[1]))
    # A little above the fastest rate, so that no probability of staying rounds below 0.
    pace = (rates.arrival + departure_rate(rates, top) + rates.abandonment) * (1 + 1e-9) + 1e-300
    (fewest, weights), dropped = poisson(pace * length, negligible)
    tails, events = upper_tails(weights), fewest + len(weights)

    # Index i holds the state base + i. One empty cell on each side keeps the loops free of ifs.
    base = max(lowest - events - _STRIDE, 0) - 1
    size = top - base + 2
    work = np.zeros((8, size))
    down, now, then, end, spent = work[0], work[1], work[2], work[3], work[4]
    queued, queued_then, queued_end = work[5], work[6], work[7]
    for i in range(1, size):
        down[i] = departure_rate(rates, base + i) / pace
    up, giving_up, per_event = rates.arrival / pace, rates.abandonment / pace, 1 / pace
    low, high = _place(now, base, state)
    front, back = _place(queued, base, cohort)
    head = max(rates.servers - base, 1)
    level = head if rates.abandonment == 0 else size  # From here up, `down` is constant.
    limit = rates.limit - base
    leaking = up if limit > size - 2 else 0.0

    waited = 0.0
    for event in range(events):
        if event % _STRIDE == 0:
            low, high, lost = _refit(now, then, low, high, 1, _STRIDE, negligible)
            front, back, _ = _refit(queued, queued_then, front, back, head, 0, negligible_in_cohort)
            dropped += lost
            if joining and high > head:
                front = min(front, max(low, head)) if back > front else max(low, head)
                back = max(back, high)
            if low == high and front == back:
                break
        # The expected time between this event and the next that falls inside the stretch.
        dwell = per_event * (tails[event - fewest] if event >= fewest else 1.0)
        if event >= fewest:
            _accumulate(end, weights[event - fewest], now, low, high)
            _accumulate(queued_end, weights[event - fewest], queued, front, back)
        if back > front:
            full = min(max(limit, front), back)
            waited += dwell * _cohort_event(
                queued_then, queued, now, down, front, full, giving_up, per_event * joining
            )
            if full < back:
                waited += dwell * _cohort_event(
                    queued_then, queued, now, down, full, back, giving_up, 0.0
                )
            queued, queued_then = queued_then, queued
        if high > low:
            dropped += leaking * now[size - 2] * (tails[event - fewest] if event >= fewest else 1.0)
            if averaging:
                _accumulate(spent, dwell, now, low, high)
            full = min(max(limit, low), high)
            _state_event(then, now, down, low, min(max(level, low), full), full, up)
            for n in range(full, high):
                filling = up * now[n - 1] if n == limit else 0.0
                then[n] = filling + (1 - down[n]) * now[n] + down[n + 1] * now[n + 1]
            now, then = then, now

    final, lost = trimmed(base, end, negligible)
    return Passage(
        final,
        trimmed(base, spent, negligible * length)[0],
        trimmed(base, queued_end, negligible_in_cohort)[0],
        waited,
        dropped + lost,
    )


@inlined
def _place(cells: Floats, base: int, window: Window) -> tuple[int, int]:
    first, mass = window
    if len(mass) == 0:
        return 1, 1
    add_scaled(cells[first - base :], 1.0, mass)
    return first - base, first - base + len(mass)


@subroutine
def _refit(
    cells: Floats, spare: Floats, low: int, high: int, floor: int, rise: int, negligible: float
) -> tuple[int, int, float]:
    """Trim a window, then make room for the next stride. All outside it is 0 in both buffers."""
    new_low, new_high, dropped = trim(cells, low, high, negligible)
    for i in range(low, new_low):
        spare[i] = 0.0
    for i in range(new_high, high):
        spare[i] = 0.0
    if new_low == new_high:
        return 1, 1, dropped
    return max(new_low - _STRIDE, floor), min(new_high + rise, len(cells) - 1), dropped


@subroutine
def _state_event(
    then: Floats, now: Floats, down: Floats, low: int, level: int, high: int, up: float
) -> None:
    # Unsigned indices spare the check for negative ones, which would stop the vectorising.
    one = np.uint64(1)
    for n in range(np.uint64(low), np.uint64(level)):
        then[n] = up * now[n - one] + (1 - up - down[n]) * now[n] + down[n + one] * now[n + one]
    # Loads bound these loops, and most of the window needs two fewer.
    fall = down[level]
    for n in range(np.uint64(level), np.uint64(high)):
        then[n] = up * now[n - one] + (1 - up - fall) * now[n] + fall * now[n + one]


@subroutine
def _accumulate(sums: Floats, weight: float, cells: Floats, low: int, high: int) -> None:
    for n in range(np.uint64(low), np.uint64(high)):
        sums[n] += weight * cells[n]


@reducing_kernel
def _cohort_event(
    then: Floats,
    now: Floats,
    state: Floats,
    down: Floats,
    front: int,
    back: int,
    giving_up: float,
    joining: float,
) -> float:
    """One event for the cohort; returns its mass before. Below `front` service has begun."""
    one, waiting = np.uint64(1), 0.0
    for n in range(np.uint64(front), np.uint64(back)):
        mass = now[n]
        waiting += mass
        then[n] = (
            (1 - giving_up - down[n]) * mass + down[n + one] * now[n + one] + joining * state[n]
        )
    return waiting


@kernel
def _ceiling(state: Window, rates: Rates, length: float, negligible: float) -> int:
    """A state that the mass won't pass. The lower it is, the fewer events are needed."""
    top = state[0] + len(state[1])
    arrivals = rates.arrival * length
    if len(state[1]) == 0 or arrivals == 0:
        return top
    most, odds = min(top + int(arrivals + poisson_spread(arrivals)), rates.limit + 1), 1.0
    while top < most and odds > negligible:
        top += 1
        odds *= min(rates.arrival / departure_rate(rates, top), 1.0)
    return top
