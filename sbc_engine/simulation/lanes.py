"""The hot loop: replications of the birth-death chain side by side, one in each vector lane.

Each lane has its own generator and its own clock, and jumps from event to event at the rates of
its own state. A uniformized chain would save the logarithm, but needs a bound on the rate, which
short patience or many idle servers make far larger than the rate itself. Here every event is an
arrival or a departure, whatever the input.

The loop has no branches and uses 32-bit numbers throughout, so that LLVM vectorises it. numba
widens integers after every operation; the casts narrow them again and cost nothing.
"""

from typing import Any

import numpy as np
from numpy import float32, int32, uint32, uint64

from sbc_engine.compiling import inlined, kernel

LANES = 64

# One record holds all the lanes, so the compiler sees that its arrays can't overlap.
LANE_RECORD = np.dtype(
    [
        *((word, uint32, LANES) for word in ("s0", "s1", "s2", "s3")),  # xoshiro128+
        ("present", int32, LANES),  # Customers who wait or have a server on duty.
        ("clock", float32, LANES),  # From 0 to 1 over a piece of time.
        ("probe_time", float32, LANES),
        ("seen_by_probe", int32, LANES),
        # Averages over the piece
        ("busy", float32, LANES),
        ("waiting", float32, LANES),
        ("full", float32, LANES),
    ]
)
Lanes = Any  # One LANE_RECORD

# Far beyond what a float32 clock resolves, and small enough for a product to stay finite.
_HIGHEST_RATE = 1e25


def new_lanes() -> np.ndarray:
    """An array of one LANE_RECORD, aligned so that no vector straddles two cache lines."""
    space = np.zeros(LANE_RECORD.itemsize + 64, np.uint8)
    offset = -space.ctypes.data % 64
    return space[offset : offset + LANE_RECORD.itemsize].view(LANE_RECORD)


@kernel
def reseed(lanes: Lanes, key: int, position: int) -> None:
    """Give each lane its own part of the SplitMix64 sequence that starts at `key`."""
    for lane in range(LANES):
        index = uint64(2 * (position * LANES + lane))
        low, high = _splitmix(key, index), _splitmix(key, index + uint64(1))
        lanes.s0[lane], lanes.s1[lane] = uint32(low), uint32(low >> uint64(32))
        lanes.s2[lane], lanes.s3[lane] = uint32(high), uint32(high >> uint64(32))


@kernel
def advance(lanes: Lanes, servers: int, arriving: float, serving: float, quitting: float) -> None:
    """Take every lane through one piece of time, and note the state at one random instant of it.

    The rates are for the whole piece: of arrivals, of one server, and of one waiting customer.
    """
    on_duty = int32(servers)
    arrival_rate = float32(arriving)
    service_rate = float32(min(serving, _HIGHEST_RATE))
    quitting_rate = float32(min(quitting, _HIGHEST_RATE))
    for lane in range(LANES):
        lanes.probe_time[lane] = _uniform(lanes, lane)
        lanes.clock[lane] = lanes.busy[lane] = lanes.waiting[lane] = lanes.full[lane] = 0

    running = int32(1)
    while running:
        running = int32(0)
        for lane in range(LANES):
            present, now = lanes.present[lane], lanes.clock[lane]
            in_service = min(present, on_duty)
            busy, waiting = float32(in_service), float32(int32(present - in_service))
            rate = arrival_rate + busy * service_rate + waiting * quitting_rate
            # An event past the end of the piece is dropped: the clocks have no memory.
            then = now - _log(_uniform(lanes, lane)) / rate
            happens = then < float32(1)
            then = then if happens else float32(1)
            change = int32(1) if _uniform(lanes, lane) * rate < arrival_rate else int32(-1)

            stay = then - now
            lanes.busy[lane] += busy * stay
            lanes.waiting[lane] += waiting * stay
            lanes.full[lane] += stay if present >= on_duty else float32(0)
            seen = lanes.seen_by_probe[lane]
            lanes.seen_by_probe[lane] = present if now <= lanes.probe_time[lane] else seen
            lanes.present[lane] = present + (change if happens else int32(0))
            lanes.clock[lane] = then
            running = int32(running | int32(happens))


@inlined
def _uniform(lanes: Lanes, lane: int) -> float32:
    """Strictly between 0 and 1, from the high bits of Blackman and Vigna's xoshiro128+."""
    s0, s1 = lanes.s0[lane], lanes.s1[lane]
    s2, s3 = uint32(lanes.s2[lane] ^ s0), uint32(lanes.s3[lane] ^ s1)
    bits = uint32(s0 + lanes.s3[lane])
    lanes.s0[lane] = s0 ^ s3
    lanes.s1[lane] = s1 ^ s2
    lanes.s2[lane] = s2 ^ uint32(s1 << uint32(9))
    lanes.s3[lane] = uint32(s3 << uint32(11)) | uint32(s3 >> uint32(21))
    return float32(int32(uint32(bits >> uint32(8)) | uint32(1))) * float32(2.0**-24)


@inlined
def _log(value: float32) -> float32:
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


@inlined
def _splitmix(key: int, index: uint64) -> uint64:
    bits = uint64(key) + index * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))
