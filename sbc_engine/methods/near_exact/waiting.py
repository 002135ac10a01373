"""Follows arrivals through later staffing changes, until their service starts or they leave."""

import math
from typing import NamedTuple

from sbc_engine.compiling import lane_inlined, lane_routine
from sbc_engine.methods.near_exact.cohort import (
    Cohort,
    advance,
    mass_of,
    still_waiting,
    wait_for_ever,
)
from sbc_engine.methods.near_exact.day import Day, Rates, leaving_at, rates_in, spread
from sbc_engine.methods.near_exact.space import Space
from sbc_engine.methods.near_exact.vectors import (
    Mask,
    Vector,
    any_of,
    each,
    greater,
    lesser,
    unless,
    where,
)


class Watch(NamedTuple):
    """From when and for how long a cohort is followed."""

    now: int  # The interval in which it begins.
    offset: Vector  # The share of that interval that has passed.
    limit: Vector
    edges: Vector  # How many later intervals begin in that time, counting one at its very end.


@lane_routine
def follow(
    space: Space, day: Day, watch: Watch, cohort: Cohort, allowed: Vector
) -> tuple[Vector, Vector]:
    """The mass that still waits when the watch ends, and the time waited. The cohort is used up."""
    now, offset, limit, edges = watch
    waiting, waited = each(0.0), each(0.0)
    owed, mass = each(0.0), each(0.0)  # Services that a cohort far back has not yet moved up by.
    while True:
        rates = rates_in(day, now)
        ends = (edges == 0) | (now >= day.settled_from)
        length = where(ends, limit, lesser(1 - offset, limit))
        services = rates.servers * rates.service * where(rates.servers > 0, length, 0)

        # While none can reach the head, many intervals' services add up to one run of steps.
        margin = cohort.top - cohort.stop + 1 - rates.servers - owed - services
        far_back = (cohort.stop > cohort.first) & (rates.abandonment == 0) & (length < math.inf)
        far_back &= margin >= where(owed + services > 0, spread(owed + services), 0)
        if any_of(unless(owed > 0, far_back)):
            unit_rate = Rates(each(0.0), each(1.0), each(1.0), each(0.0), each(math.inf))
            cohort = advance(space, cohort, unit_rate, where(far_back, 0, owed), allowed)[0]
        if any_of(far_back & (owed == 0)):
            mass = where(owed == 0, mass_of(cohort), mass)
        owed = where(far_back, owed + services, 0)
        waited += where(far_back, mass * length, 0)

        cohort = still_waiting(cohort, rates.servers, cohort.stop > cohort.first)
        needed = cohort.top - cohort.first + 1 - rates.servers
        served = (length == math.inf) | (needed < services - spread(services))
        waited += wait_for_ever(still_waiting(cohort, rates.servers, served), rates)
        cohort = _without(cohort, served)
        cohort, more = advance(space, cohort, rates, where(far_back, 0, length), allowed)
        waited += more

        waiting += mass_of(still_waiting(cohort, rates.servers, ends))
        cohort = _without(cohort, ends)
        if not any_of(cohort.stop > cohort.first):
            return waiting, waited
        now, offset, limit, edges = now + 1, each(0.0), greater(limit - length, 0), edges - 1
        cohort = Cohort(cohort.plane, cohort.top - leaving_at(day, now), cohort.first, cohort.stop)


@lane_inlined
def _without(cohort: Cohort, lanes: Mask) -> Cohort:
    return Cohort(cohort.plane, cohort.top, cohort.first, where(lanes, 0, cohort.stop))
