"""The input of a group of scenarios, one in each lane. The unit of time is the interval."""

from typing import NamedTuple

import numpy as np

from sbc_engine.compiling import lane_inlined, lane_routine
from sbc_engine.methods.near_exact.vectors import (
    LANES,
    Mask,
    Rows,
    Vector,
    Vectors,
    any_of,
    each,
    fma,
    greater,
    lesser,
    new_vectors,
    root,
    rows_at,
    where,
)
from sbc_engine.model.batch import Batch, Integers

# A table is (interval, column, lane). It ends with an extra interval, which lasts for ever.
_COLUMNS = 6
ARRIVAL_RATE, SERVERS, SERVICE_RATE, ABANDONMENT_RATE, ANSWER_WITHIN, ROOM = range(_COLUMNS)
FASTEST = 1e9  # A higher rate could overflow.
_FEWEST_ARRIVALS = 1e-20  # Fewer could round to none.


class Rates(NamedTuple):
    arrival: Vector
    servers: Vector
    service: Vector
    abandonment: Vector
    limit: Vector  # An arrival who finds so many in the system is turned away.


class Day(NamedTuple):
    table: Rows
    intervals: int  # Without the extra one.
    interval: float  # In seconds.
    exhaustive: bool
    answer_within: Vector
    settled_from: Vector  # The interval from which neither servers nor service time change.


def tables_of(batch: Batch, order: Integers) -> Vectors:
    """A table for each group of LANES scenarios, taken in that order.

    Spare lanes get a day on which nothing happens.
    """
    groups, intervals = -(-len(order) // LANES), batch.arrivals.shape[1]
    days = np.zeros((groups * LANES, _COLUMNS, intervals + 1), np.float32)
    used, spare = days[: len(order)], days[len(order) :]
    spare[:, SERVICE_RATE], spare[:, ROOM] = 1, np.inf
    arrivals = batch.arrivals[order]
    used[:, ARRIVAL_RATE, :-1] = np.maximum(arrivals, _FEWEST_ARRIVALS * (arrivals > 0))
    used[:, SERVERS, :-1], used[:, SERVERS, -1] = batch.servers[order], batch.final_servers[order]
    used[:, SERVICE_RATE, :-1] = batch.interval / batch.service_time[order]
    used[:, SERVICE_RATE, -1] = used[:, SERVICE_RATE, -2]
    used[:, ABANDONMENT_RATE, 0] = np.minimum(batch.interval / batch.patience[order], FASTEST)
    used[:, ANSWER_WITHIN, 0] = batch.answer_within[order] / batch.interval
    used[:, ROOM, 0] = batch.waiting_room[order]
    tables = new_vectors(groups, intervals + 1, _COLUMNS)
    tables[...] = days.reshape(groups, LANES, _COLUMNS, -1).transpose(0, 3, 2, 1)
    return tables


@lane_routine
def day_of(table: Vectors, interval: float, exhaustive: bool) -> Day:
    rows, intervals = rows_at(table, 0), len(table) - 1
    settled_from = each(0.0)
    for now in range(intervals, 0, -1):
        if not any_of(settled_from == 0):
            break
        settled_from = greater(settled_from, where(changes_at(rows, now), now, 0))
    return Day(rows, intervals, interval, exhaustive, rows[ANSWER_WITHIN], settled_from)


@lane_inlined
def changes_at(table: Rows, now: int) -> Mask:
    """Whether this interval serves differently from the one before."""
    this, last = now * _COLUMNS, (now - 1) * _COLUMNS
    other_servers = table[this + SERVERS] != table[last + SERVERS]
    return other_servers | (table[this + SERVICE_RATE] != table[last + SERVICE_RATE])


@lane_inlined
def rates_in(day: Day, now: int) -> Rates:
    table, first = day.table, now * _COLUMNS
    return Rates(
        table[first + ARRIVAL_RATE],
        table[first + SERVERS],
        table[first + SERVICE_RATE],
        table[ABANDONMENT_RATE],
        table[first + SERVERS] + table[ROOM],
    )


@lane_inlined
def leaving_at(day: Day, now: int) -> Vector:
    """The servers who take their customers with them as this interval begins."""
    if not day.exhaustive or now == 0:
        return each(0.0)
    return greater(rates_in(day, now - 1).servers - rates_in(day, now).servers, 0)


@lane_inlined
def departure_rate(rates: Rates, in_system: Vector) -> Vector:
    busy = lesser(in_system, rates.servers)
    return fma(in_system - busy, rates.abandonment, busy * rates.service)


@lane_inlined
def spread(services: Vector) -> Vector:
    """How far a Poisson count strays from its mean, but for a chance of about 1e-6."""
    return fma(5, root(services), 5)
