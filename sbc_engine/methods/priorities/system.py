"""The forward equations of one class's three chains, laid end to end in one vector.

`total` is the number in system. `ahead` is, where all servers are busy, the number in service plus
those waiting whom an arrival of this class would stand behind. It gains and loses mass only at its
lowest state, as the last free server is taken or one falls free. `cohort` is the class's arrivals
who still wait, by the same count, which more urgent arrivals raise.
"""

from typing import NamedTuple

import numpy as np

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.methods.exact.chain import Rates, departure_rate
from sbc_engine.methods.exact.window import Window
from sbc_engine.methods.priorities.reach import Span, joined, reach
from sbc_engine.model.batch import Floats, Integers

TOTAL, AHEAD, COHORT = range(3)
_TRACE = 1e-150  # In every state, since some processors are slow on numbers that underflow.

Chains = tuple[Window, Window, Window]


class Flows(NamedTuple):
    rates: Rates
    as_urgent: float  # The arrival rate of this class and the more urgent ones.
    more_urgent: float
    joining: bool  # Whether arrivals join the cohort, at one a second.


class System(NamedTuple):
    """An empty cell stands before each chain and after the last. The chains' ends reflect."""

    firsts: Integers  # Each chain's lowest state.
    offsets: Integers  # Its first cell; and then the number of cells.
    start: Floats
    up: Floats  # Each cell's rate to the next,
    down: Floats  # to the one before,
    out: Floats  # and in all.
    border: int  # The cell of `total` at which all servers are just busy; 0 if none is crossed.
    joins_at: int  # The cell of `cohort` that the first of `ahead` feeds; 0 if nobody joins.


@kernel
def system_of(chains: Chains, flows: Flows, length: float, negligible: float) -> System:
    """With all the states that matter for `length` seconds."""
    spans, rates = _spans(chains, flows, length, negligible), flows.rates
    firsts, offsets = np.empty(3, np.int64), np.ones(4, np.int64)
    for chain in range(3):
        firsts[chain] = spans[chain][0]
        offsets[chain + 1] = offsets[chain] + max(spans[chain][1] - firsts[chain], 0) + 1
    cells = np.zeros((4, offsets[3]))
    start, up, down, out = cells[0], cells[1], cells[2], cells[3]
    for chain in range(3):
        rising = (rates.arrival, flows.as_urgent, flows.more_urgent)[chain]
        (first, mass), low, high = chains[chain], offsets[chain], offsets[chain + 1] - 1
        for cell in range(low, high):
            state = firsts[chain] + cell - low
            start[cell] = mass[state - first] if 0 <= state - first < len(mass) else _TRACE
            up[cell] = rising if cell + 1 < high else 0.0
            down[cell] = departure_rate(rates, state) if cell > low else 0.0
            out[cell] = up[cell] + down[cell]
            if chain == COHORT:  # They give up, or are served from the head of the queue.
                served = departure_rate(rates, state) if state == rates.servers else 0.0
                out[cell] += rates.abandonment + served
    crossed = spans[TOTAL][0] < rates.servers < spans[TOTAL][1]
    border = offsets[TOTAL] + rates.servers - firsts[TOTAL] if crossed else 0
    joins = flows.joining and spans[AHEAD][1] > spans[AHEAD][0]
    joins_at = offsets[COHORT] + firsts[AHEAD] - firsts[COHORT] if joins else 0
    return System(firsts, offsets, start, up, down, out, border, joins_at)


@kernel
def _spans(
    chains: Chains, flows: Flows, length: float, negligible: float
) -> tuple[Span, Span, Span]:
    rates, servers = flows.rates, flows.rates.servers
    total = reach(chains[TOTAL], rates, rates.arrival, length, negligible)
    ahead = reach(chains[AHEAD], rates, flows.as_urgent, length, negligible)
    if total[0] < servers < total[1]:
        filling = (servers, np.ones(1))
        ahead = joined(ahead, reach(filling, rates, flows.as_urgent, length, negligible))
    ahead = max(ahead[0], servers), min(ahead[1], total[1])
    cohort = reach(chains[COHORT], rates, flows.more_urgent, length, negligible)
    if flows.joining:  # Once they have joined, their own class no longer holds them up.
        lowest = reach(chains[AHEAD], rates, flows.more_urgent, length, negligible)[0]
        cohort = joined(
            cohort, (min(ahead[0], lowest) if ahead[1] > ahead[0] else ahead[1], ahead[1])
        )
    return total, ahead, (max(cohort[0], servers), cohort[1])


@subroutine
def feed_ahead(system: System, target: Floats, source: Floats, time: float) -> None:
    """Add what flows into `ahead` in that time."""
    border = system.border
    if border > 0:
        flow = system.up[border - 1] * source[border - 1] - system.down[border] * source[border]
        target[system.offsets[AHEAD]] += time * flow


@subroutine
def feed_cohort(system: System, target: Floats, source: Floats, time: float) -> None:
    if system.joins_at > 0:
        cohort, ahead = np.uint64(system.joins_at), np.uint64(system.offsets[AHEAD])
        for cell in range(np.uint64(system.offsets[COHORT] - 1 - system.offsets[AHEAD])):
            target[cohort + cell] += time * source[ahead + cell]


@kernel
def window_of(system: System, cells: Floats, chain: int, negligible: float) -> Window:
    """One chain's part of a vector, without its negligible ends."""
    low, high = system.offsets[chain], system.offsets[chain + 1] - 1
    while high > low and abs(cells[high - 1]) < negligible:
        high -= 1
    while low < high and abs(cells[low]) < negligible:
        low += 1
    return system.firsts[chain] + low - system.offsets[chain], cells[low:high]
