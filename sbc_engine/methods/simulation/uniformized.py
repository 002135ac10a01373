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
    on_duty = int32(servers)
    highest_quiet = int32(_RANGE - 1 - round(arriving / tick_rate * _RANGE))
    servers_per_bit = float32(tick_rate / serving / _RANGE)
    for first in range(0, most_ticks + 1, _TICKS_PER_PASS):
        for lane in range(LANES):
            present, ticks = lanes.present[lane], lanes.ticks[lane]
            busy_sum, full_sum = lanes.busy_sum[lane], lanes.full_sum[lane]
            waiting_sum, seen = lanes.waiting_sum[lane], lanes.seen_by_probe[lane]
            for later in range(_TICKS_PER_PASS):
                tick, busy = int32(first + later), min(present, on_duty)
                seen = present if tick == lanes.probe_tick[lane] else seen
                bits = random_bits(lanes, lane)
                arrives = bits > highest_quiet
                leaves = int32(float32(bits) * servers_per_bit) < busy
                live = tick < ticks
                busy_sum = int32(busy_sum + (busy if live else int32(0)))
                waiting_sum = int32(waiting_sum + (int32(present - busy) if live else int32(0)))
                full_sum = int32(full_sum + (live & (present >= on_duty)))
                present = int32(present + (live & arrives) - (live & leaves))
            lanes.present[lane], lanes.seen_by_probe[lane] = present, seen
            lanes.busy_sum[lane], lanes.full_sum[lane] = busy_sum, full_sum
            lanes.waiting_sum[lane] = waiting_sum
    _average(lanes, on_duty)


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
        lanes.busy_sum[lane] = lanes.waiting_sum[lane] = lanes.full_sum[lane] = 0
    return most


@subroutine
def _average(lanes: Lanes, on_duty: int32) -> None:
    """The sums cover the state before each tick; add the last one, and divide."""
    for lane in range(LANES):
        present, ticks = lanes.present[lane], lanes.ticks[lane]
        busy = min(present, on_duty)
        waiting, states = int32(present - busy), float32(int32(ticks + 1))
        # A long queue's sum wraps round, but its difference from the last state's is still right.
        excess = int32(lanes.waiting_sum[lane] - waiting * ticks)
        lanes.waiting[lane] = float32(waiting) + float32(excess) / states
        lanes.busy[lane] = float32(int32(lanes.busy_sum[lane] + busy)) / states
        lanes.full[lane] = float32(int32(lanes.full_sum[lane] + (present >= on_duty))) / states
