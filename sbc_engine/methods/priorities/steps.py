"""One class's measures in every step of a scenario."""

import math
from typing import NamedTuple

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.methods.exact.quadrature import pace_of, pauses
from sbc_engine.methods.exact.steps import Carried, change_shift
from sbc_engine.methods.exact.waiting import Day, leaving_at, rates_in, wait_for_ever
from sbc_engine.methods.exact.window import Window, below_state, from_state, total
from sbc_engine.methods.priorities.stretch import Precision, added, advance
from sbc_engine.methods.priorities.system import AHEAD, COHORT, TOTAL, Chains, Flows
from sbc_engine.methods.stepping import Wanted
from sbc_engine.model.batch import Floats

LEVEL, WAIT, EARLY = range(3)


class ClassDay(NamedTuple):
    day: Day  # With the class's own threshold.
    own: Floats  # Arrival rates, which end with the day's extra interval.
    more_urgent: Floats
    precision: Precision


@kernel
def run_day(queue: ClassDay, present: Window, ahead: Window, wanted: Wanted, out: Floats) -> None:
    """Fill `out`, as (LEVEL, WAIT or EARLY; step), in the intervals in which the class arrives."""
    day, steps = queue.day, wanted.steps
    length = day.interval / steps
    for now in range(len(day.servers) - 1):
        present = change_shift(day, now, Carried(present, 0.0, 0.0)).state
        ahead = _ahead_from(day, now, present, ahead)
        arriving = queue.own[now] > 0
        here = Wanted(steps, False, wanted.service_level & arriving, wanted.waits & arriving)
        for step in range(steps):
            chains = (present, ahead, (0, np.zeros(0)))
            chains = _step(queue, now, step * length, chains, here, out[:, now * steps + step])
            first, mass = chains[TOTAL]
            present, ahead = (first, mass / total(mass)), chains[AHEAD]


@kernel
def _ahead_from(day: Day, now: int, present: Window, before: Window) -> Window:
    """`ahead` under this interval's servers. Those interrupted are ahead of everybody."""
    servers, leaving = day.servers[now], leaving_at(day, now)
    ahead = (before[0] - leaving, before[1])
    if now > 0 and leaving == 0:
        ahead = added(ahead, below_state(present, day.servers[now - 1]))
    if present[0] > servers and ahead[0] > servers:
        return ahead
    ahead = from_state(ahead, servers + 1)
    at_head = total(from_state(present, servers)[1]) - total(ahead[1])
    return added(ahead, (servers, np.full(int(at_head > day.negligible), at_head)))


@kernel
def _step(
    queue: ClassDay, now: int, begin: float, chains: Chains, wanted: Wanted, cell: Floats
) -> Chains:
    day, precision = queue.day, queue.precision
    length, within = day.interval / wanted.steps, day.answer_within
    end, more_urgent = begin + length, queue.more_urgent[now]
    rates = rates_in(day, now, day.arrival_rate[now])
    flows = Flows(rates, more_urgent + queue.own[now], more_urgent, wanted.waits)
    steady = min(max(day.interval - within, begin), end) if wanted.service_level else end
    pace = pace_of(day, now, chains[TOTAL], length) + queue.more_urgent[now + 1]
    stops, weights = pauses(day, steady, end, pace, precision.care)
    time, late, gone, waited = begin, 0.0, 0.0, 0.0
    for stop in range(len(stops)):
        chains, spent, more = advance(chains, flows, stops[stop] - time, precision, length)
        time, waited = stops[stop], waited + more
        pooled = wanted.service_level and stop == 0 and steady > begin
        if pooled or weights[stop] > 0:
            found, weight = (spent, 1.0) if pooled else (chains[AHEAD], weights[stop])
            waiting, stayed = _follow(queue, now, begin if pooled else time, found, within)
            late, gone = late + weight * waiting, gone + weight * stayed * day.abandonment_rate
    cell[LEVEL], cell[EARLY] = 1 - (late + gone) / length, gone / length
    cell[WAIT] = (waited + _follow(queue, now, end, chains[COHORT], math.inf)[1]) / length
    return chains


@kernel
def _follow(
    queue: ClassDay, now: int, offset: float, cohort: Window, limit: float
) -> tuple[float, float]:
    """The mass still waiting `limit` seconds after a moment of an interval, and its time waited."""
    day, size, nobody = queue.day, abs(total(cohort[1])), (0, np.zeros(0))
    last, waited = len(day.servers) - 1, 0.0
    while True:
        rates = rates_in(day, now, queue.more_urgent[now])
        length = limit if now == last else min(day.interval - offset, limit)
        cohort = from_state(cohort, rates.servers)
        if length == math.inf or len(cohort[1]) == 0:
            return 0.0, waited + wait_for_ever(cohort, rates)
        flows = Flows(rates, 0.0, rates.arrival, False)
        chains, _, more = advance((nobody, nobody, cohort), flows, length, queue.precision, size)
        cohort, waited, limit = chains[COHORT], waited + more, limit - length
        if limit <= 0:
            return total(cohort[1]), waited
        now, offset = now + 1, 0.0
        cohort = (cohort[0] - leaving_at(day, now), cohort[1])
