"""The random numbers of customers who are followed, which no change of staffing can shift.

Nothing is drawn in sequence. A customer's `luck` is a place in the SplitMix64 sequence, fixed by
the seed, the replication, the step and the customer's turn in it, and each purpose has its own
number from there. Bits become times through a table of quantiles, the same way for every
distribution and several times faster than by a logarithm or by rejection.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from numpy import float64, int64, uint64

from sbc_engine.compiling import subroutine
from sbc_engine.model.batch import Floats

# What a number is for. `AFRESH` is the luck of the same customer's next wait.
GAP, WORK, PATIENCE, CLASS, REDIAL, DELAY, AFRESH, SHIFT = (uint64(each) for each in range(8))

_GOLDEN = 0x9E3779B97F4A7C15
_STRIDE = uint64(8 * _GOLDEN % 2**64)  # From one customer to the next.

# Each half of a distribution is cut at the tail's chances 1/2, 1/4, ..., and each such octave into
# equal cells. So the bits of that chance as a float are its cell's number.
_OCTAVES, _CELL_BITS = 52, 5
_FIRST_CELL = 1023 << _CELL_BITS

# A line for each cell and half, as flat (intercept, slope) pairs.
Quantiles = Floats


@subroutine
def splitmix(start: uint64, index: uint64) -> uint64:
    bits = uint64(start) + uint64(index) * uint64(_GOLDEN)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@subroutine
def step_luck(key: uint64, step: int) -> uint64:
    """That of the step's probes, after which come its customers'. Step 0 is the day's first."""
    return splitmix(key, uint64(step))


@subroutine
def next_customer(luck: uint64) -> uint64:
    return luck + _STRIDE


@subroutine
def uniform(luck: uint64, purpose: uint64) -> float:
    return int64(splitmix(luck, purpose) >> uint64(11)) * 2.0**-53


@subroutine
def draw(quantiles: Quantiles, luck: uint64, purpose: uint64) -> float:
    bits = splitmix(luck, purpose)
    tail = float64(int64((bits >> uint64(64 - _OCTAVES)) | uint64(1)))
    cell = (float64(tail).view(uint64) >> uint64(52 - _CELL_BITS)) - uint64(_FIRST_CELL)
    line = uint64(4) * cell + (bits & uint64(2))
    return quantiles[line] + quantiles[line + uint64(1)] * tail


@cache
def exponential_quantiles() -> Quantiles:
    return _tabulated(lambda chance: -np.log1p(-chance), lambda chance: -np.log(chance))


@lru_cache(64)
def service_quantiles(cv: float, lognormal: bool) -> Quantiles:
    """Of a service time of mean 1."""
    from scipy.special import gammainccinv, gammaincinv, ndtri  # Slow to import.

    def through_normal(shape: Callable[[Floats], Floats]) -> Quantiles:
        return _tabulated(lambda chance: shape(ndtri(chance)), lambda chance: shape(-ndtri(chance)))

    variance = cv**2
    if lognormal:
        spread = math.sqrt(math.log1p(variance))
        return through_normal(lambda score: np.exp(spread * (score - spread / 2)))
    if cv < 0.01:  # Wilson and Hilferty's form is good to six digits here, and SciPy's is not.
        return through_normal(lambda score: (1 - variance / 9 + cv * score / 3) ** 3)
    return _tabulated(
        lambda chance: variance * gammaincinv(1 / variance, chance),
        lambda chance: variance * gammainccinv(1 / variance, chance),
    )


def _tabulated(*halves: Callable[[Floats], Floats]) -> Quantiles:
    """From the values that have a given chance below them, and above them.

    Each line goes through its cell's two Gauss points, which keeps the cell's mean.
    """
    octave, cell = np.divmod(np.arange(_OCTAVES << _CELL_BITS), 1 << _CELL_BITS)
    width = 2.0 ** (octave - _CELL_BITS)
    middle, apart = 2.0**octave + (cell + 0.5) * width, width / math.sqrt(3)
    lines = np.empty((len(middle), 2, 2))
    for half, quantile in enumerate(halves):
        left, right = (
            quantile((middle + side * apart) / 2 ** (_OCTAVES + 1)) for side in (-0.5, 0.5)
        )
        mean = (left + right) / 2
        slope = np.clip((right - left) / apart, -mean / width, mean / width)  # No time is negative.
        lines[:, half, 0], lines[:, half, 1] = mean - slope * middle, slope
    return lines.ravel()
