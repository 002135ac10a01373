"""Follows arrivals through later staffing changes, until their service starts or they leave."""

import math
from typing import NamedTuple

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.methods.exact.chain import Rates, advance, departure_rate
from sbc_engine.methods.exact.congestion import drain, shifted, stays_congested
from sbc_engine.methods.exact.window import Window, from_state, poisson_spread, total
from sbc_engine.model.batch import Floats, Integers

NO_LIMIT = 2**60


class Day(NamedTuple):
    """One scenario. Its arrays end with an extra interval, which lasts for ever."""

    interval: float
    arrival_rate: Floats
    servers: Integers
    service_rate: Floats
    abandonment_rate: float
    answer_within: float
    waiting_room: int
    exhaustive: bool
    negligible: float  # The mass below which a state at a window's end is dropped.


@kernel
def rates_in(day: Day, now: int, arrival_rate: float) -> Rates:
    servers, service = day.servers[now], day.service_rate[now]
    return Rates(arrival_rate, servers, service, day.abandonment_rate, servers + day.waiting_room)


@kernel
def leaving_at(day: Day, now: int) -> int:
    """The servers who take their customers with them as this interval begins."""
    return max(day.servers[now - 1] - day.servers[now], 0) if day.exhaustive and now > 0 else 0


@kernel
def coming_crews(day: Day, now: int, most_busy: int) -> tuple[float, int]:
    """Until an interval's last threshold: the top capacity, and servers who join."""
    fastest, joining = min(day.servers[now], most_busy) * day.service_rate[now], 0
    reach = now + 2 + int(day.answer_within / day.interval)
    for later in range(now + 1, min(reach, len(day.servers))):
        fastest = max(fastest, min(day.servers[later], most_busy) * day.service_rate[later])
        joining += max(day.servers[later] - day.servers[later - 1], 0)
    return fastest, joining


@kernel
def follow(day: Day, now: int, offset: float, cohort: Window, limit: float) -> tuple[float, float]:
    """The mass still waiting `limit` seconds after a moment of an interval, and its time waited.

    The cohort is by the number ahead. Whoever has fewer ahead than there are servers has begun.
    """
    negligible = day.negligible * total(cohort[1])
    last, waited, owed = len(day.servers) - 1, 0.0, 0.0
    while True:
        rates = rates_in(day, now, 0.0)
        length = limit if now == last else min(day.interval - offset, limit)
        services = rates.servers * rates.service * length
        congested = stays_congested(cohort, rates, owed + services)
        if owed > 0 and not congested:
            cohort, owed = shifted(cohort, -owed, negligible)[0], 0.0
        cohort = from_state(cohort, rates.servers)
        if len(cohort[1]) == 0:
            return 0.0, waited
        needed = cohort[0] + len(cohort[1]) - rates.servers
        if length == math.inf or needed < services - poisson_spread(services):
            return 0.0, waited + wait_for_ever(cohort, rates)
        if congested:  # Far from the head, many intervals' services add up to one convolution.
            owed += services
            waited += total(cohort[1]) * length
        elif rates.abandonment == 0:
            cohort, more = drain(cohort, rates, length, negligible)
            waited += more
        else:
            nobody = (0, np.zeros(0))
            passage = advance(
                nobody, cohort, rates, length, False, False, day.negligible, negligible
            )
            cohort, waited = passage.cohort, waited + passage.waited
        limit -= length
        if limit <= 0:
            return total(cohort[1]), waited
        now, offset = now + 1, 0.0
        cohort = (cohort[0] - leaving_at(day, now), cohort[1])


@kernel
def wait_for_ever(cohort: Window, rates: Rates) -> float:
    """Under constant staffing the k-th in the queue waits k / (cμ + kθ) on average."""
    first, mass = cohort
    waited = 0.0
    for i in range(len(mass)):
        if mass[i] > 0:
            place = first + i - rates.servers + 1
            waited += mass[i] * place / departure_rate(rates, first + i + 1)
    return waited
