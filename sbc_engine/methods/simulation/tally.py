"""Sums over replications, and the means and standard errors that they give.

A replication brings a total and a weight: the waits of a step's customers and their number, say,
or a time average and 1. The estimate is the ratio of their sums, and its standard error comes
from the delta method, which for weights of 1 is the usual one. Totals are summed as excesses over
the first replication's ratio, so that a small spread about a large backlog doesn't cancel.
"""

import numpy as np

from sbc_engine.compiling import reducing_kernel, subroutine
from sbc_engine.model.batch import Floats
from sbc_engine.model.figures import STANDARD_MEASURES

FIGURE_COUNT = len(STANDARD_MEASURES)

ORIGIN, WEIGHT, WEIGHT_SQUARED, EXCESS, EXCESS_SQUARED, PRODUCT = range(6)


def new_tally(steps: int) -> Floats:
    return np.zeros((steps, FIGURE_COUNT, 6))


@subroutine
def add_replication(tally: Floats, step: int, measure: int, total: float, weight: float) -> None:
    if tally[step, measure, WEIGHT] == 0:
        tally[step, measure, ORIGIN] = total / weight
    excess = total - weight * tally[step, measure, ORIGIN]
    tally[step, measure, WEIGHT] += weight
    tally[step, measure, WEIGHT_SQUARED] += weight * weight
    tally[step, measure, EXCESS] += excess
    tally[step, measure, EXCESS_SQUARED] += excess * excess
    tally[step, measure, PRODUCT] += excess * weight


@reducing_kernel
def add_lanes(tally: Floats, step: int, totals: Floats, lanes: int, weight: float) -> None:
    """Add the first `lanes` replications of `totals`, which is (measure, lane), at one weight."""
    for measure in range(FIGURE_COUNT):
        if tally[step, measure, WEIGHT] == 0:
            tally[step, measure, ORIGIN] = totals[measure, 0] / weight
        origin = weight * tally[step, measure, ORIGIN]
        excess = squared = 0.0
        for lane in range(lanes):
            excess += totals[measure, lane] - origin
            squared += (totals[measure, lane] - origin) ** 2
        tally[step, measure, WEIGHT] += lanes * weight
        tally[step, measure, WEIGHT_SQUARED] += lanes * weight * weight
        tally[step, measure, EXCESS] += excess
        tally[step, measure, EXCESS_SQUARED] += squared
        tally[step, measure, PRODUCT] += excess * weight


def estimates(tally: Floats, replications: int) -> tuple[Floats, Floats]:
    """The means and their standard errors, each (measure, step)."""
    origin, weight, weight_squared, excess, excess_squared, product = tally.T
    shift = excess / weight
    scatter = np.maximum(excess_squared - 2 * shift * product + shift**2 * weight_squared, 0)
    return origin + shift, np.sqrt(scatter * replications / (replications - 1)) / weight
