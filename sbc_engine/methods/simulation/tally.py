"""Sums over replications, and the means and standard errors that they give.

A replication brings a total and a weight: the waits of a step's customers and their number, say,
or a time average and 1. The estimate is the ratio of their sums, and its standard error comes
from the delta method, which for weights of 1 is the usual one. Totals are summed as excesses over
the first replication's ratio, so that a small spread about a large backlog doesn't cancel.
"""

import numpy as np

from sbc_engine.compiling import reducing_kernel, subroutine
from sbc_engine.model.batch import Columns, Floats

# One replication's totals are (step, group, row). Group 0 is everybody, and with several classes
# each has a group after it. The rows are the state, and then the fates of the step's attempts.
ROW_NAMES = (
    *("utilization", "queue_length", "in_system", "delay_probability"),
    *("service_level", "mean_wait", "abandonment", "blocking"),
)
UTILIZATION, QUEUE_LENGTH, IN_SYSTEM, DELAY_PROBABILITY = range(4)
SERVICE_LEVEL, MEAN_WAIT, ABANDONMENT, BLOCKING = range(4, 8)
LEFT_OUT = 8  # Of the service level's denominator.
REDIALS, ATTEMPTS = 9, 10
ROWS = 11

# The tally has these sums for each total, and omits the last rows where no feature needs them.
# Its row `ATTEMPTS` serves only the standard error of `counted`.
ORIGIN, WEIGHT, WEIGHT_SQUARED, EXCESS, EXCESS_SQUARED, PRODUCT = range(6)


def new_tally(steps: int, classes: int, last_row: int) -> Floats:
    return np.zeros((steps, 1 + classes * (classes > 1), last_row + 1, 6))


def new_totals(tally: Floats) -> Floats:
    return np.zeros((*tally.shape[:2], ROWS))


@subroutine
def add_replication(tally: Floats, totals: Floats) -> None:
    """The classes' totals are added up to everybody's, and all are left at 0 for the next."""
    for step in range(len(tally)):
        for group in range(tally.shape[1] - 1, -1, -1):
            own, everybody = totals[step, group], totals[step, 0]
            attempts, left_out, redials = own[ATTEMPTS], own[LEFT_OUT], own[REDIALS]
            for row in range(SERVICE_LEVEL if group else 0, tally.shape[2]):
                total, weight = own[row], attempts
                if row < SERVICE_LEVEL or row == REDIALS:
                    weight = 1.0
                elif row == SERVICE_LEVEL:
                    weight = attempts - left_out
                elif row == ATTEMPTS:
                    total, weight = redials - left_out, attempts - redials
                sums = tally[step, group, row]
                if sums[WEIGHT] == 0 and weight > 0 and row != ATTEMPTS:
                    sums[ORIGIN] = total / weight
                excess = total - weight * sums[ORIGIN]
                sums[WEIGHT] += weight
                sums[WEIGHT_SQUARED] += weight * weight
                sums[EXCESS] += excess
                sums[EXCESS_SQUARED] += excess * excess
                sums[PRODUCT] += excess * weight
            for row in range(ROWS):
                everybody[row] += own[row]
                own[row] = 0


@reducing_kernel
def add_lanes(tally: Floats, step: int, totals: Floats, lanes: int, pieces: float) -> None:
    """Add the first `lanes` replications of `totals`, which is (row, lane) and sums over pieces."""
    for row in range(tally.shape[2]):
        sums, leaves_out = tally[step, 0, row], 1.0 if row == SERVICE_LEVEL else 0.0
        first_weight = pieces - leaves_out * totals[LEFT_OUT, 0]
        if sums[WEIGHT] == 0 and first_weight > 0:
            sums[ORIGIN] = totals[row, 0] / first_weight
        origin = sums[ORIGIN]
        weights = weights_squared = excesses = excesses_squared = products = 0.0
        for lane in range(lanes):
            weight = pieces - leaves_out * totals[LEFT_OUT, lane]
            excess = totals[row, lane] - weight * origin
            weights += weight
            weights_squared += weight * weight
            excesses += excess
            excesses_squared += excess * excess
            products += excess * weight
        sums[WEIGHT] += weights
        sums[WEIGHT_SQUARED] += weights_squared
        sums[EXCESS] += excesses
        sums[EXCESS_SQUARED] += excesses_squared
        sums[PRODUCT] += products


def estimates(tally: Floats, replications: int, arrivals: Floats) -> tuple[Columns, Columns]:
    """Each measure's means and its standard errors, as (group, step). A share of nobody is NaN.

    `arrivals` are the expected first attempts, in the same shape.
    """
    origin, weight, _, excess, _, _ = sums = tally.T
    means, errors = np.zeros((2, ROWS, *arrivals.shape))
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = excess / weight
        means[: len(weight)] = origin + shift
        errors[: len(weight)] = _error_of_sum(sums, shift, replications) / weight
        endless = ~np.isfinite(excess[MEAN_WAIT])  # Somebody is never served, and never leaves.
        means[MEAN_WAIT, endless], errors[MEAN_WAIT, endless] = np.inf, 0

        attempts, left_out = arrivals + means[REDIALS], np.nan_to_num(means[LEFT_OUT])
        counted, counted_error = attempts * (1 - left_out), attempts * errors[LEFT_OUT]
        if len(weight) > ATTEMPTS:
            # To first order, it varies as redials - those left out + left_out × first attempts.
            spread = _error_of_sum(sums[:, ATTEMPTS], -left_out, replications)
            counted_error = attempts * spread / weight[LEFT_OUT]
    counted[counted < 1e-12 * attempts] = 0

    values = dict(zip(ROW_NAMES, means, strict=False))
    their_errors = dict(zip(ROW_NAMES, errors, strict=False))
    values |= {"attempts": attempts, "counted": counted}
    their_errors |= {"attempts": errors[REDIALS], "counted": np.nan_to_num(counted_error)}
    if len(arrivals) > 1:
        _weigh_classes(values)
    return values, their_errors


def _error_of_sum(sums: Floats, shift: Floats, replications: int) -> Floats:
    """The standard error of the sum of excess - shift × weight."""
    _, weight, weight_squared, excess, excess_squared, product = sums
    squares = excess_squared - 2 * shift * product + shift**2 * weight_squared
    scatter = np.maximum(squares - (excess - shift * weight) ** 2 / replications, 0)
    return np.sqrt(scatter * replications / (replications - 1))


def _weigh_classes(values: Columns) -> None:
    """Make everybody's figures add up from the classes', whose true shares are known.

    That takes out the luck of the mix, so the standard errors are left slightly cautious.
    """
    values["counted"][0] = values["counted"][1:].sum(axis=0)
    for name in ROW_NAMES[SERVICE_LEVEL:]:
        counts = values["counted" if name == "service_level" else "attempts"]
        with np.errstate(invalid="ignore"):
            total = (np.where(counts > 0, values[name], 0) * counts)[1:].sum(axis=0)
            values[name][0] = total / counts[0]
