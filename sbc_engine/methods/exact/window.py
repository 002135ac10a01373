"""Probability mass on a window of states, and the Poisson weights of uniformization.

A window is a pair: the number in system at which it begins, and the masses from there up.
"""

import math

import numpy as np

from sbc_engine.compiling import inlined, kernel, reducing_kernel
from sbc_engine.model.batch import Floats

Window = tuple[int, Floats]


@reducing_kernel
def total(mass: Floats) -> float:
    result = 0.0
    for i in range(len(mass)):
        result += mass[i]
    return result


@inlined
def add_scaled(target: Floats, scale: float, mass: Floats) -> None:
    for i in range(len(mass)):
        target[i] += scale * mass[i]


@inlined
def trim(mass: Floats, low: int, high: int, negligible: float) -> tuple[int, int, float]:
    """Zero the negligible ends of mass[low:high]; the new bounds, and the mass dropped."""
    dropped = 0.0
    while high > low and mass[high - 1] < negligible:
        high -= 1
        dropped += mass[high]
        mass[high] = 0.0
    while low < high and mass[low] < negligible:
        dropped += mass[low]
        mass[low] = 0.0
        low += 1
    return low, high, dropped


@kernel
def trimmed(first: int, mass: Floats, negligible: float) -> tuple[Window, float]:
    """The window without its negligible ends, and the mass dropped. It reuses `mass`."""
    low, high, dropped = trim(mass, 0, len(mass), negligible)
    return (first + low, mass[low:high]), dropped


@kernel
def from_state(window: Window, state: int) -> Window:
    """The part of a window at or above a state."""
    first, mass = window
    skipped = max(state - first, 0)
    return first + skipped, mass[skipped:]


@kernel
def below_state(window: Window, state: int) -> Window:
    first, mass = window
    return first, mass[: max(state - first, 0)]


@kernel
def convolved(one: Window, other: Window) -> Window:
    """The distribution of the sum of two independent counts."""
    short, long = (one[1], other[1]) if len(one[1]) < len(other[1]) else (other[1], one[1])
    mass = np.zeros(len(short) + len(long))
    for shift in range(len(short)):
        add_scaled(mass[shift:], short[shift], long)
    return one[0] + other[0], mass


@kernel
def negated(window: Window) -> Window:
    first, mass = window
    return 1 - first - len(mass), mass[::-1].copy()


@kernel
def poisson_spread(mean: float) -> float:
    """A distance from the mean beyond which a Poisson count has no mass to speak of (1e-21)."""
    return 10 * math.sqrt(mean) + 30


@kernel
def poisson(mean: float, negligible: float) -> tuple[Window, float]:
    """Poisson weights that sum to 1, and the mass cut off to get there.

    They are built outwards from the mode, since exp(-mean) underflows in a busy interval.
    """
    first = max(int(mean - poisson_spread(mean)), 0)
    weights = np.empty(int(mean + poisson_spread(mean)) - first)
    mode = int(mean) - first
    weights[mode] = 1.0
    for i in range(mode + 1, len(weights)):
        weights[i] = weights[i - 1] * (mean / (first + i))
    for i in range(mode, 0, -1):
        weights[i - 1] = weights[i] * ((first + i) / mean)
    whole = total(weights)
    # A time average divides by the mean, so a small mean needs the smaller weights too.
    (first, weights), cut = trimmed(first, weights, negligible * whole * min(mean, 1.0) + 1e-300)
    per_kept = 1 / (whole - cut)
    for i in range(len(weights)):
        weights[i] *= per_kept
    return (first, weights), cut / whole


@kernel
def upper_tails(weights: Floats) -> Floats:
    """For each count, the chance of a larger one; summed from above, so small ones stay exact."""
    tails = np.zeros(len(weights))
    for i in range(len(weights) - 1, 0, -1):
        tails[i - 1] = tails[i] + weights[i]
    return tails
