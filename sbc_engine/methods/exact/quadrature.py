"""Where a step pauses, so that the service level can be integrated over its arrivals."""

import math

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.methods.exact.chain import departure_rate
from sbc_engine.methods.exact.waiting import Day, coming_crews, rates_in
from sbc_engine.methods.exact.window import Window, poisson_spread
from sbc_engine.model.batch import Floats


@kernel
def pace_of(day: Day, now: int, state: Window, length: float) -> float:
    """The chance of being served in time changes as fast as the quickest crew in reach works."""
    rates, top = rates_in(day, now, day.arrival_rate[now]), state[0] + len(state[1])
    present = top + int(rates.arrival * length + poisson_spread(rates.arrival * length))
    leaving = max(departure_rate(rates, top), coming_crews(day, now, present)[0])
    return rates.arrival + leaving + rates.abandonment


@kernel
def pauses(day: Day, steady: float, end: float, pace: float, care: float) -> tuple[Floats, Floats]:
    """The times from `steady` to `end`, both included, and each one's weight.

    The chance of these arrivals depends on when they come. It takes Gauss quadrature, in two parts
    where their threshold crosses the edge of an interval. `pace` is the highest rate of events, and
    a `care` of 1 gives nodes enough for nine digits.
    """
    kink = min(max(day.interval - day.answer_within % day.interval, steady), end)
    stops, weights = [steady], [0.0]
    for low, high in ((steady, kink), (kink, end)):
        if high > low:
            count = 2 + int(care * (3 + 1.5 * math.sqrt(pace * (high - low))))
            for index in range(count):
                node, weight = _gauss_node(count, index)
                stops.append(low + (high - low) * node)
                weights.append((high - low) * weight)
    if steady < end:
        stops.append(end)
        weights.append(0.0)
    return np.array(stops), np.array(weights)


@kernel
def _gauss_node(count: int, index: int) -> tuple[float, float]:
    """A Gauss-Legendre node on (0, 1) and its weight, by Newton's method."""
    x, slope = -math.cos(math.pi * (index + 0.75) / (count + 0.5)), 0.0
    for _ in range(5):
        value, previous = 1.0, 0.0
        for degree in range(count):
            value, previous = (
                ((2 * degree + 1) * x * value - degree * previous) / (degree + 1),
                value,
            )
        slope = count * (x * value - previous) / (x * x - 1)
        x -= value / slope
    return (1 + x) / 2, 1 / ((1 - x * x) * slope * slope)
