"""The exact measures of an interval's steps, from the state at its start."""

import math
from typing import NamedTuple

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.methods.exact.chain import Rates, advance
from sbc_engine.methods.exact.congestion import newcomers, shifted, stays_congested
from sbc_engine.methods.exact.quadrature import pace_of, pauses
from sbc_engine.methods.exact.waiting import (
    NO_LIMIT,
    Day,
    coming_crews,
    follow,
    leaving_at,
    rates_in,
)
from sbc_engine.methods.exact.window import (
    Window,
    add_scaled,
    below_state,
    from_state,
    total,
    trimmed,
)
from sbc_engine.methods.stepping import Wanted
from sbc_engine.model.batch import Floats
from sbc_engine.model.fields import MOST_SERVERS
from sbc_engine.model.figures import (
    ABANDONMENT,
    BLOCKING,
    DELAY_PROBABILITY,
    EARLY_ABANDONMENT,
    FIGURE_COUNT,
    IN_SYSTEM,
    MEAN_WAIT,
    OF_STATE,
    QUEUE_LENGTH,
    SERVICE_LEVEL,
    UTILIZATION,
)


class Carried(NamedTuple):
    """All that one interval hands to the next."""

    state: Window  # The distribution of those waiting or with a server on duty.
    off_duty: float  # The mean number being finished by servers whose shift is over.
    dropped: float


@kernel
def run_interval(day: Day, now: int, before: Carried, wanted: Wanted, out: Floats) -> Carried:
    """Fill `out`, as (measure, step of this interval). `before` is left as it was."""
    state, off_duty, dropped = change_shift(day, now, before)
    rates = rates_in(day, now, day.arrival_rate[now])
    length = day.interval / wanted.steps
    arriving = rates.arrival > 0
    wanted = Wanted(
        wanted.steps, wanted.averages, wanted.service_level & arriving, wanted.waits & arriving
    )
    for step in range(wanted.steps):
        cell, begin = out[:, step], step * length
        cell[:] = 0.0
        if _can_leap(day, now, state, rates, length):
            state, lost = _congested_step(day, now, begin, length, state, wanted, cell)
        else:
            state, lost = _step(day, now, begin, length, state, wanted, cell)
        dropped += lost
        # The mass dropped is counted; this only keeps rounding from piling up.
        state = (state[0], state[1] / total(state[1]))
        finished = -math.expm1(-rates.service * length)
        if wanted.averages:
            cell[IN_SYSTEM] += off_duty * finished / (rates.service * length)
        off_duty *= 1 - finished
        if not wanted.averages:
            for measure in range(FIGURE_COUNT):
                if OF_STATE[measure]:
                    cell[measure] = 0.0
            _add_state_measures(cell, state, rates.servers, 1.0)
            cell[IN_SYSTEM] += off_duty
        if rates.abandonment > 0:
            cell[ABANDONMENT] = cell[MEAN_WAIT] * rates.abandonment
        for share in (UTILIZATION, DELAY_PROBABILITY, SERVICE_LEVEL, ABANDONMENT, BLOCKING):
            cell[share] = min(max(cell[share], 0.0), 1.0)
    return Carried(state, off_duty, dropped)


@kernel
def _step(
    day: Day, now: int, begin: float, length: float, state: Window, wanted: Wanted, cell: Floats
) -> tuple[Window, float]:
    rates, end = rates_in(day, now, day.arrival_rate[now]), begin + length
    steady = _steady_until(day, now, begin, end) if wanted.service_level else end
    stops, weights = pauses(day, steady, end, pace_of(day, now, state, length), 1.0)
    cohort, time = (0, np.zeros(0)), begin
    dropped = late = gone = waited = 0.0
    for stop in range(len(stops)):
        pooled = wanted.service_level and stop == 0 and steady > begin
        passage = advance(
            state,
            cohort,
            rates,
            max(stops[stop] - time, 0.0),
            wanted.averages or pooled or day.waiting_room < NO_LIMIT,
            wanted.waits,
            day.negligible,
            day.negligible * length,
        )
        state, cohort, time = passage.state, passage.cohort, stops[stop]
        dropped, waited = dropped + passage.dropped, waited + passage.waited
        _add_state_measures(cell, passage.time_in_state, rates.servers, 1 / length)
        cell[BLOCKING] += total(from_state(passage.time_in_state, rates.limit)[1]) / length
        if pooled or weights[stop] > 0:
            found, weight = (passage.time_in_state, 1.0) if pooled else (state, weights[stop])
            waiting, left = _missed(day, now, begin if pooled else time, found)
            late, gone = late + weight * waiting, gone + weight * left
    cell[SERVICE_LEVEL] = 1 - (late + gone) / length - cell[BLOCKING]
    cell[EARLY_ABANDONMENT] = gone / length
    if wanted.waits:
        cell[MEAN_WAIT] = (waited + follow(day, now, end, cohort, math.inf)[1]) / length
    return state, dropped


@kernel
def _missed(day: Day, now: int, offset: float, found: Window) -> tuple[float, float]:
    """Of arrivals who find those states and room: those waiting at the threshold, and gone."""
    admitted = below_state(found, day.servers[now] + day.waiting_room)
    waiting, waited = follow(day, now, offset, admitted, day.answer_within)
    return waiting, waited * day.abandonment_rate


@kernel
def _steady_until(day: Day, now: int, begin: float, end: float) -> float:
    """Arrivals up to this time meet no change before their threshold, so they can be pooled."""
    for later in range(now + 1, len(day.servers)):
        reached_from = (later - now) * day.interval - day.answer_within
        if reached_from >= end:
            break
        same_servers = day.servers[later] == day.servers[now]
        if not (same_servers and day.service_rate[later] == day.service_rate[now]):
            return max(reached_from, begin)
    return end


@kernel
def _can_leap(day: Day, now: int, state: Window, rates: Rates, length: float) -> bool:
    """Whether the queue is so long that none of a step's arrivals can be served in time."""
    if day.waiting_room < NO_LIMIT:
        return False
    if 0 < rates.arrival * length < 1:  # `newcomers` takes a difference, which would cancel.
        return False
    fastest, joining = coming_crews(day, now, MOST_SERVERS)
    return stays_congested(state, rates, fastest * (length + day.answer_within) + joining)


@kernel
def _congested_step(
    day: Day, now: int, begin: float, length: float, state: Window, wanted: Wanted, cell: Floats
) -> tuple[Window, float]:
    rates = rates_in(day, now, day.arrival_rate[now])
    old, lost = shifted(state, -rates.servers * rates.service * length, day.negligible)
    after, lost_too = shifted(old, rates.arrival * length, day.negligible)
    # The queue's mean moves in a straight line.
    _add_state_measures(cell, state, rates.servers, 0.5)
    _add_state_measures(cell, after, rates.servers, 0.5)
    if wanted.waits:
        cohort = newcomers(old, after, rates.arrival)
        later = follow(day, now, begin + length, cohort, math.inf)[1]
        cell[MEAN_WAIT] = length / 2 + later / length
    return after, lost + lost_too


@kernel
def _add_state_measures(cell: Floats, window: Window, servers: int, weight: float) -> None:
    first, mass = window
    busy = queue = full = 0.0
    for i in range(len(mass)):
        busy += mass[i] * min(first + i, servers)
        queue += mass[i] * max(first + i - servers, 0)
        full += mass[i] * (first + i >= servers)
    cell[UTILIZATION] += weight * busy / max(servers, 1)
    cell[QUEUE_LENGTH] += weight * queue
    cell[IN_SYSTEM] += weight * (busy + queue)
    cell[DELAY_PROBABILITY] += weight * full


@kernel
def change_shift(day: Day, now: int, before: Carried) -> Carried:
    """Under the exhaustive rule, send servers off one by one, each busy by its fair chance."""
    leaving = leaving_at(day, now)
    if leaving == 0:
        return before
    (first, old), off_duty = before.state, before.off_duty
    base = max(first - leaving, 0)
    mass = np.zeros(first + len(old) - base)
    add_scaled(mass[first - base :], 1.0, old)
    for servers in range(day.servers[now - 1], day.servers[now], -1):
        for i in range(1, len(mass)):
            taken = mass[i] * min(base + i, servers) / servers
            mass[i] -= taken
            mass[i - 1] += taken
            off_duty += taken
    state, dropped = trimmed(base, mass, day.negligible)
    return Carried(state, off_duty, before.dropped + dropped)
