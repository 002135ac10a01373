"""The states that a window's mass can reach within a stretch."""

import math

from sbc_engine.compiling import subroutine
from sbc_engine.methods.exact.chain import Rates, departure_rate
from sbc_engine.methods.exact.window import Window

# The first state, and the one after the last. There is none where that is no greater.
Span = tuple[int, int]


@subroutine
def reach(window: Window, rates: Rates, rising: float, length: float, negligible: float) -> Span:
    """For a walk that rises at that rate, and falls as customers depart.

    The chance of getting somewhere in time is at most exp(d) times the same chance discounted at
    the rate d / length, and that falls from state to state by a ratio with a simple recursion.
    """
    first, mass = window
    if len(mass) == 0:
        return first, first
    discount, least = -math.log(negligible) / length, negligible * negligible

    stop, ratio, carried = first, 1.0, 0.0
    while stop < first + len(mass) or carried > least:
        ratio = rising / (discount + rising + departure_rate(rates, stop) * (1 - ratio))
        carried = ratio * (carried + (abs(mass[stop - first]) if stop < first + len(mass) else 0))
        stop += 1

    low, ratio, carried = first + len(mass), 1.0, 0.0
    while low > first or (carried > least and low > 0):
        low -= 1
        falling = departure_rate(rates, low)
        ratio = falling / (discount + falling + rising * (1 - ratio))
        carried = ratio * (carried + (abs(mass[low - first]) if low >= first else 0))
    return low, stop


@subroutine
def joined(one: Span, other: Span) -> Span:
    if one[1] <= one[0] or other[1] <= other[0]:
        return other if one[1] <= one[0] else one
    return min(one[0], other[0]), max(one[1], other[1])
