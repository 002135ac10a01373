"""The input of a group of scenarios, one in each lane. The unit of time is the interval."""

import math
from typing import NamedTuple

from sbc_engine.compiling import kernel, lane_inlined, lane_routine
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


def new_table(batch: Batch) -> Vectors:
    return new_vectors(batch.arrivals.shape[1] + 1, _COLUMNS)


@kernel
def fill_table(table: Vectors, batch: Batch, rows: Integers) -> None:
    """Spare lanes get a day on which nothing happens."""
    intervals, interval = len(table) - 1, batch.interval
    for now in range(len(table)):
        for lane in range(LANES):
            table[now, ARRIVAL_RATE, lane] = table[now, SERVERS, lane] = 0.0
            table[now, SERVICE_RATE, lane] = 1.0
            table[now, ABANDONMENT_RATE, lane] = table[now, ANSWER_WITHIN, lane] = 0.0
            table[now, ROOM, lane] = math.inf
    for lane, row in enumerate(rows):
        for now in range(intervals):
            if batch.arrivals[row, now] > 0:
                table[now, ARRIVAL_RATE, lane] = max(batch.arrivals[row, now], _FEWEST_ARRIVALS)
            table[now, SERVERS, lane] = batch.servers[row, now]
            table[now, SERVICE_RATE, lane] = interval / batch.service_time[row, now]
        table[intervals, SERVERS, lane] = batch.final_servers[row]
        table[intervals, SERVICE_RATE, lane] = table[intervals - 1, SERVICE_RATE, lane]
        table[0, ABANDONMENT_RATE, lane] = min(interval / batch.patience[row], FASTEST)
        table[0, ANSWER_WITHIN, lane] = batch.answer_within[row] / interval
        table[0, ROOM, lane] = batch.waiting_room[row]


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
