"""Replications side by side, one in each vector lane, and the random generator that each has.

Loops over lanes have no branches and use 32-bit numbers throughout, so that LLVM vectorises them.
numba widens integers after every operation; the casts narrow them again and cost nothing.
"""

from typing import Any

import numpy as np
from numpy import float32, int32, uint32, uint64

from sbc_engine.compiling import inlined, subroutine

LANES = 64

# One record holds all the lanes, so the compiler sees that its arrays can't overlap.
LANE_RECORD = np.dtype(
    [
        *((word, uint32, LANES) for word in ("s0", "s1", "s2", "s3")),  # The generator's state.
        ("present", int32, LANES),  # Customers who wait or have a server on duty.
        # What a piece of time leaves behind
        ("busy", float32, LANES),  # The mean number of busy servers.
        ("waiting", float32, LANES),  # The mean queue.
        ("full", float32, LANES),  # The share of the time in which no server was free.
        ("seen_by_probe", int32, LANES),  # `present`, at one random instant.
        # For `jumps`, where time runs from 0 to 1 over the piece
        ("clock", float32, LANES),  # The time of the latest event.
        ("probe_time", float32, LANES),  # That random instant.
        # For `uniformized`
        ("ticks", int32, LANES),  # How many fall in the piece.
        ("probe_tick", int32, LANES),  # How many of them come before the random instant.
        ("busy_sum", int32, LANES),  # Busy servers, summed over the ticks.
        ("waiting_sum", int32, LANES),  # The queue, likewise.
        ("full_sum", int32, LANES),  # The ticks at which no server was free.
    ]
)
Lanes = Any  # One LANE_RECORD


def new_lanes() -> np.ndarray:
    """An array of one LANE_RECORD, aligned so that no vector straddles two cache lines."""
    space = np.zeros(LANE_RECORD.itemsize + 64, np.uint8)
    offset = -space.ctypes.data % 64
    return space[offset : offset + LANE_RECORD.itemsize].view(LANE_RECORD)


@subroutine
def reseed(lanes: Lanes, key: int, position: int) -> None:
    """Give each lane its own part of the SplitMix64 sequence that starts at `key`."""
    for lane in range(LANES):
        index = uint64(2 * (position * LANES + lane))
        low, high = _splitmix(key, index), _splitmix(key, index + uint64(1))
        lanes.s0[lane], lanes.s1[lane] = uint32(low), uint32(low >> uint64(32))
        lanes.s2[lane], lanes.s3[lane] = uint32(high), uint32(high >> uint64(32))


@subroutine
def random_bits(lanes: Lanes, lane: int) -> int32:
    """The high 31 bits of Blackman and Vigna's xoshiro128+."""
    s0, s1 = lanes.s0[lane], lanes.s1[lane]
    s2, s3 = uint32(lanes.s2[lane] ^ s0), uint32(lanes.s3[lane] ^ s1)
    bits = uint32(s0 + lanes.s3[lane])
    lanes.s0[lane] = s0 ^ s3
    lanes.s1[lane] = s1 ^ s2
    lanes.s2[lane] = s2 ^ uint32(s1 << uint32(9))
    lanes.s3[lane] = uint32(s3 << uint32(11)) | uint32(s3 >> uint32(21))
    return int32(bits >> uint32(1))


@inlined
def _splitmix(key: int, index: uint64) -> uint64:
    bits = uint64(key) + index * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))
