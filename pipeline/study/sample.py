"""A seeded sample that any worker can recognise without holding a list of it.

The scenarios, in C order, are cut into as many equal runs as the sample has members, and a hash
picks one from each run. The count is exact and the cost of validating spreads evenly.
"""

import numpy as np
from numpy.typing import NDArray

from sbc_engine.internal import Integers


def members(count: int, wanted: int, seed: int) -> Integers:
    """All of the sample, for a `wanted` of at most `count`."""
    return _pick(np.arange(wanted), count, wanted, seed)


def contains(scenarios: Integers, count: int, wanted: int, seed: int) -> NDArray[np.bool_]:
    if wanted in (0, count):
        return np.full(len(scenarios), wanted > 0)
    return np.equal(_pick(scenarios * wanted // count, count, wanted, seed), scenarios)


def _pick(run: Integers, count: int, wanted: int, seed: int) -> Integers:
    first, end = -(-run * count // wanted), -(-(run + 1) * count // wanted)
    mixed = _mix(_mix(np.array([seed], np.uint64)) + run.astype(np.uint64))
    return first + (mixed >> np.uint64(1)).astype(np.int64) % (end - first)


def _mix(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function."""
    state = (state + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
