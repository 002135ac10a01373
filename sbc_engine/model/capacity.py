"""Availability and concurrency, as the one change of input that gives them to every method."""

from typing import Any

import numpy as np


def places(people: Any, capacity: Any) -> tuple[Any, Any]:
    """The places that so many people offer, and how many times as long a service takes in one.

    `capacity` is availability × concurrency. The places are rounded up, and slowed to make up for
    it, so the capacity of the whole is exact. These may be numbers or arrays.
    """
    offered = people * capacity
    whole = np.ceil(offered * (1 - 1e-12))  # 10 × 0.7 is 7, whatever its last bit.
    slowdown = np.where(whole > offered * (1 + 1e-12), whole / np.maximum(offered, 1e-300), 1.0)
    return whole.astype(np.int64), slowdown
