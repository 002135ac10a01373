"""Replications side by side, one in each vector lane, and the random generator that each has.

Loops over lanes have no branches and use 32-bit numbers throughout, so that LLVM vectorises them.
numba widens integers after every operation; the casts narrow them again and cost nothing.
"""

from typing import Any

import numpy as np
from numpy import float32, int32, uint32, uint64

from sbc_engine.compiling import lane_inlined, subroutine
from sbc_engine.methods.simulation.draws import splitmix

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
        ("present_sum", int32, LANES),  # `present`, summed over the ticks.
        ("busy_sum", int32, LANES),  # Busy servers, likewise.
        ("but_one_sum", int32, LANES),  # The same without the last server to be taken.
        # For `probes`, which keep a list in a record of their own
        ("whose", uint32, LANES),  # The lane of each one listed.
        ("wait", np.float64, LANES),
        ("shape", float32, LANES),
        ("gamma", float32, LANES),
    ]
)
Lanes = Any  # One LANE_RECORD


def new_lanes(count: int) -> np.ndarray:
    """An array of LANE_RECORD, aligned so that no vector straddles two cache lines."""
    space = np.zeros(count * LANE_RECORD.itemsize + 64, np.uint8)
    offset = -space.ctypes.data % 64
    return space[offset : offset + count * LANE_RECORD.itemsize].view(LANE_RECORD)


@subroutine
def reseed(lanes: Lanes, key: uint64, position: int) -> None:
    """Give each lane its own part of the SplitMix64 sequence that starts at `key`."""
    for lane in range(LANES):
        index = uint64(2 * (position * LANES + lane))
        low, high = splitmix(key, index), splitmix(key, index + uint64(1))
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


@subroutine
def lane_uniform(lanes: Lanes, lane: int) -> float32:
    """Strictly between 0 and 1."""
    return float32(int32((random_bits(lanes, lane) >> 7) | 1)) * float32(2.0**-24)


@subroutine
def lane_log(value: float32) -> float32:
    """The logarithm to about 1e-6, relative; the library's would be a call in each lane."""
    bits = float32(value).view(int32)
    # value = 2**exponent * (1 + x), with 1 + x between the roots of 1/2 and 2.
    exponent = int32(int32(bits - int32(0x3F3504F3)) >> int32(23))
    x = int32(bits - int32(exponent << int32(23))).view(float32) - float32(1)
    # log(1 + x) / x, interpolated at Chebyshev points.
    series = float32(0.11657806) * x - float32(0.18573840)
    series = series * x + float32(0.20525444)
    series = series * x - float32(0.24920336)
    series = series * x + float32(0.33313563)
    series = series * x - float32(0.50000877)
    series = series * x + float32(1.00000103)
    return series * x + float32(exponent) * float32(0.69314718)


@subroutine
def draw_gammas(lanes: Lanes, count: int) -> None:
    """A `gamma` for each of the first `count` of `shape`, which are 1 or more.

    This is Marsaglia and Tsang's method, which rejects at most one proposal in twenty.
    """
    for lane in range(LANES):
        lanes.gamma[lane] = float32(0) if lane < count else float32(1)
    rejected = int32(count)
    while rejected:
        rejected = int32(0)
        for lane in range(LANES):
            centre, normal = lanes.shape[lane] - float32(1 / 3), _normal(lanes, lane)
            root = float32(1) + normal / np.sqrt(float32(9) * centre)
            cube = root * root * root
            bound = float32(0.5) * normal * normal + centre * (float32(1) - cube + lane_log(cube))
            accepted = (root > float32(0)) & (lane_log(lane_uniform(lanes, lane)) < bound)
            wanted = lanes.gamma[lane] == float32(0)
            lanes.gamma[lane] += centre * cube if wanted & accepted else float32(0)
            rejected = int32(rejected | int32(wanted & (not accepted)))


@lane_inlined
def _normal(lanes: Lanes, lane: int) -> float32:
    """By Box and Muller, with the sine's series."""
    angle = float32(np.pi) * (lane_uniform(lanes, lane) - float32(0.5))
    square = angle * angle
    series = float32(1) - square * float32(1 / 110)
    series = float32(1) - square * float32(1 / 72) * series
    series = float32(1) - square * float32(1 / 42) * series
    series = float32(1) - square * float32(1 / 20) * series
    series = float32(1) - square * float32(1 / 6) * series
    return np.sqrt(float32(-2) * lane_log(lane_uniform(lanes, lane))) * angle * series
