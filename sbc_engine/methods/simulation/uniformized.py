"""The fastest way through a piece of time: the uniformized chain, for patient customers.

A clock ticks at a rate that no state exceeds, and each tick is an arrival, a departure or nothing.
Only the number of ticks is drawn, never their times: given that number, the states between ticks
last equally long on average, so their plain mean is an unbiased time average.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import int64
from numpy import float32, int32
from numpy.typing import NDArray

from sbc_engine.compiling import subroutine
from sbc_engine.methods.simulation.lanes import LANES, Lanes, random_bits

# Any faster clock will do, so its rate is rounded up to one for which there is a Poisson table.
RATE_SPACING = 2
HIGHEST_RATE = 320
MOST_TICKS_PER_SERVICE = 1e9  # Keeps the number of a server's stretch of bits within 32 bits.

_RANGE = 2**31  # Of `random_bits`.
_GUIDE_BITS = 10
_TICKS_PER_PASS = 4  # Between loading a lane and storing it.


class PoissonTables(NamedTuple):
    """Row i turns random bits into a Poisson count of mean (i + 1) * RATE_SPACING."""

    highest_bits: NDArray[np.int32]  # The last value of the bits that gives each count.
    guide: NDArray[np.int16]  # Where the search starts, by the leading bits.


@cache
def poisson_tables() -> PoissonTables:
    # One row to spare, for a rate that rounding has taken past the highest.
    means = RATE_SPACING * np.arange(1, HIGHEST_RATE // RATE_SPACING + 2)[:, None]
    counts = np.arange(1, int(HIGHEST_RATE + 8 * HIGHEST_RATE**0.5))
    weights = np.insert(np.cumprod(means / counts, axis=1), 0, 1, axis=1).cumsum(axis=1)
    highest = (np.rint(weights / weights[:, -1:] * _RANGE) - 1).astype(np.int32)
    starts = np.arange(0, _RANGE, _RANGE >> _GUIDE_BITS)
    return PoissonTables(highest, np.array([row.searchsorted(starts) for row in highest], np.int16))


@subroutine
def advance_by_ticks(
    lanes: Lanes, tables: PoissonTables, servers: int, arriving: float, serving: float
) -> None:
    """Take every lane through one piece of time, and note the state at one random instant of it.

    The rates, of arrivals and of one server, are for the whole piece.
    """
    row = max(math.ceil((arriving + servers * serving) / RATE_SPACING) - 1, 0)
    tick_rate = (row + 1) * RATE_SPACING
    most_ticks = _draw_ticks(lanes, tables, row)

    # The top of the range of bits is an arrival. From the bottom up, each server has a stretch.
    on_duty, but_one = int32(servers), int32(servers - 1)
    highest_quiet = int32(_RANGE - 1 - round(arriving / tick_rate * _RANGE))
    servers_per_bit = float32(tick_rate / serving / _RANGE)
    states = (most_ticks // _TICKS_PER_PASS + 1) * _TICKS_PER_PASS
    for first in range(0, states, _TICKS_PER_PASS):
        for lane in range(LANES):
            present, ticks = lanes.present[lane], lanes.ticks[lane]
            present_sum, busy_sum = lanes.present_sum[lane], lanes.busy_sum[lane]
            but_one_sum, seen = lanes.but_one_sum[lane], lanes.seen_by_probe[lane]
            for later in range(_TICKS_PER_PASS):
                tick, bits = int32(first + later), random_bits(lanes, lane)
                seen = present if tick == lanes.probe_tick[lane] else seen
                present_sum = int32(present_sum + present)
                busy_sum = int32(busy_sum + min(present, on_duty))
                but_one_sum = int32(but_one_sum + min(present, but_one))
                # Each tick waits for the last, so as little as can be depends on `present`.
                server, live = int32(float32(bits) * servers_per_bit), tick < ticks
                leaves = live & (server < on_duty) & (server < present)
                present = int32(present + (live & (bits > highest_quiet)) - leaves)
            lanes.present[lane], lanes.seen_by_probe[lane] = present, seen
            lanes.present_sum[lane], lanes.busy_sum[lane] = present_sum, busy_sum
            lanes.but_one_sum[lane] = but_one_sum
    _average(lanes, on_duty, states)


@subroutine
def _draw_ticks(lanes: Lanes, tables: PoissonTables, row: int) -> int:
    """Draw each lane's number of ticks and its probe's place among them. Return the most ticks."""
    for lane in range(LANES):
        lanes.ticks[lane] = random_bits(lanes, lane)
    most = 0
    for lane in range(LANES):
        bits = lanes.ticks[lane]
        count = int64(tables.guide[row, bits >> (31 - _GUIDE_BITS)])
        while bits > tables.highest_bits[row, count]:
            count += 1
        lanes.ticks[lane], most = count, max(most, count)
    for lane in range(LANES):
        lanes.probe_tick[lane] = (random_bits(lanes, lane) * (lanes.ticks[lane] + 1)) >> 31
        lanes.present_sum[lane] = lanes.busy_sum[lane] = lanes.but_one_sum[lane] = 0
    return most


@subroutine
def _average(lanes: Lanes, on_duty: int32, summed: int) -> None:
    """The sums have so many terms, and a lane whose ticks ran out has repeated its last state."""
    for lane in range(LANES):
        present, states = lanes.present[lane], int32(lanes.ticks[lane] + 1)
        busy, repeats = min(present, on_duty), int32(summed - states)
        waiting, count = int32(present - busy), float32(states)
        # A long queue's sum wraps round, but its difference from the last state's is still right.
        excess = int32(lanes.present_sum[lane] - lanes.busy_sum[lane] - waiting * summed)
        full_sum = int32(lanes.busy_sum[lane] - lanes.but_one_sum[lane])
        lanes.waiting[lane] = float32(waiting) + float32(excess) / count
        lanes.busy[lane] = float32(int32(lanes.busy_sum[lane] - busy * repeats)) / count
        lanes.full[lane] = float32(int32(full_sum - (present >= on_duty) * repeats)) / count
