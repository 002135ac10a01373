"""The two-moment closure of Rothkopf and Oren (1979), extended to customers who give up.

With d(n) = μ min(n, c) + θ max(n - c, 0), the mean and variance of the number present N follow

    m' = λ - E d(N),    v' = λ + E d(N) - 2 Cov(N, d(N)).

The right sides need the whole distribution, which is taken as negative binomial with the moments m
and v. The figures are integrated along with the two, by Bogacki and Shampine's adaptive rule.
"""

import math

import numpy as np

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.methods.fluid import Flow
from sbc_engine.methods.moments import STATE_SECONDS, extents, figures_of
from sbc_engine.methods.outlook import check_size
from sbc_engine.methods.steady import starting_masses
from sbc_engine.methods.unstaffed import fill_unstaffed, unserved
from sbc_engine.model.batch import Batch, Columns, Floats, Request, Sampling
from sbc_engine.model.figures import (
    DELAY_PROBABILITY,
    FIGURE_COUNT,
    OF_STATE,
    SERVICE_LEVEL,
    columns_of,
)

MOST_STATES = 100_000_000
MOST_UPDATES = 1e11  # For one scenario, which then takes ten minutes.

# The unknowns are the integrals of the figures over the step so far, and then the two moments.
_MEAN, _VARIANCE, _UNKNOWNS = FIGURE_COUNT, FIGURE_COUNT + 1, FIGURE_COUNT + 2
_TOLERANCE = 1e-5  # Of one stride's error, in standard deviations or as a share.
_SUMS_A_STEP, _SUMS_A_STAY = 40, 3  # A stay is a service time or a patience, whichever is shorter.


def solve(batch: Batch, request: Request) -> Columns:
    steps = batch.arrivals.shape[1] * request.steps_per_interval
    out = np.zeros((FIGURE_COUNT, batch.size, steps))
    means = np.empty_like(batch.arrivals)
    _follow(batch, request.sampling, _starting_moments(batch), means, out)
    fill_unstaffed(batch, request, means, out)
    return columns_of(out)


def check(batch: Batch, request: Request) -> None:
    highest, updates = _demands(batch, request)
    check_size("closure", (highest.max(), updates.max()), (MOST_STATES, MOST_UPDATES))


def estimate_seconds(batch: Batch, request: Request) -> float:
    return float(STATE_SECONDS * _demands(batch, request)[1].sum())


def _demands(batch: Batch, request: Request) -> tuple[Floats, Floats]:
    highest, width = extents(batch)
    stays = batch.interval / np.minimum(batch.service_time, batch.patience[:, None])
    sums = _SUMS_A_STEP + 3 * request.steps_per_interval + _SUMS_A_STAY * stays
    return highest.max(axis=1), (sums * width).sum(axis=1)


def _starting_moments(batch: Batch) -> Floats:
    """As (scenario, 2). A steady start has those of the true stationary distribution."""
    moments = np.zeros((batch.size, 2))
    moments[:, 0] = batch.initial_in_system
    for row in range(batch.size if batch.steady else 0):
        lowest, masses = starting_masses(batch, row, 1e-14)
        above = np.arange(len(masses))
        mean = masses @ above
        moments[row] = lowest + mean, masses @ (above - mean) ** 2
    return moments


@kernel
def _follow(batch: Batch, sampling: Sampling, start: Floats, means: Floats, out: Floats) -> None:
    """Fill `out`, and note the mean at the start of each interval."""
    step = batch.interval / sampling.steps
    unknowns, slopes = np.zeros(_UNKNOWNS), np.zeros((4, _UNKNOWNS))
    for row in range(len(means)):
        unknowns[_MEAN], unknowns[_VARIANCE] = start[row, 0], start[row, 1]
        patience = batch.patience[row]
        for now in range(means.shape[1]):
            mean = means[row, now] = unknowns[_MEAN]
            rate, crew = batch.arrivals[row, now] / batch.interval, float(batch.servers[row, now])
            if crew == 0:  # Each stays or gives up independently, so this is exact.
                lack = (mean - unknowns[_VARIANCE]) * math.exp(-2 * batch.interval / patience)
                unknowns[_MEAN] = unserved(mean, rate, patience, batch.interval)
                unknowns[_VARIANCE] = unknowns[_MEAN] - lack
                continue
            flow = (rate, crew, batch.service_time[row, now], patience)
            for j in range(now * sampling.steps, (now + 1) * sampling.steps):
                _integrate(step, flow, batch.answer_within[row], unknowns, slopes)
                for measure in range(FIGURE_COUNT):
                    last = sampling.at_end and OF_STATE[measure]
                    out[measure, row, j] = slopes[0, measure] if last else unknowns[measure] / step


@subroutine
def _integrate(step: float, flow: Flow, threshold: float, unknowns: Floats, slopes: Floats) -> None:
    """Take the unknowns through one step. The first row of `slopes` is left as it is at the end."""
    for measure in range(FIGURE_COUNT):
        unknowns[measure] = 0.0
    _slope(unknowns[_MEAN], unknowns[_VARIANCE], flow, threshold, slopes[0])
    left, stride = step, min(flow[2], flow[3])
    while left > 0:
        mean, variance = unknowns[_MEAN], unknowns[_VARIANCE]
        deviation = math.sqrt(variance + 1)
        # A longer stride could pass over the moment at which the queue forms or clears.
        stride = min(stride, left, deviation / abs(slopes[0, _MEAN]))
        for stage, part in ((1, stride / 2), (2, stride * 3 / 4)):
            mean_slope, variance_slope = slopes[stage - 1, _MEAN], slopes[stage - 1, _VARIANCE]
            _slope(
                mean + part * mean_slope,
                variance + part * variance_slope,
                flow,
                threshold,
                slopes[stage],
            )
        next_mean = max(mean + stride * _mean_slope(slopes, _MEAN), 0.0)
        next_variance = max(variance + stride * _mean_slope(slopes, _VARIANCE), 0.0)
        _slope(next_mean, next_variance, flow, threshold, slopes[3])
        error = stride * max(
            _slope_error(slopes, _MEAN) / deviation,
            _slope_error(slopes, _VARIANCE) / deviation**2,
            _slope_error(slopes, SERVICE_LEVEL) / step,
            _slope_error(slopes, DELAY_PROBABILITY) / step,
        )
        if error <= _TOLERANCE:
            for measure in range(FIGURE_COUNT):
                unknowns[measure] += stride * _mean_slope(slopes, measure)
            unknowns[_MEAN], unknowns[_VARIANCE] = next_mean, next_variance
            for unknown in range(_UNKNOWNS):
                slopes[0, unknown] = slopes[3, unknown]
            left -= stride
        stride *= min(max(0.8 * (_TOLERANCE / error) ** (1 / 3), 0.2), 3.0)


@subroutine
def _slope(mean: float, variance: float, flow: Flow, threshold: float, slope: Floats) -> None:
    rate, servers, service_time, patience = flow
    figures, covariance = figures_of(mean, variance, flow, threshold)
    for measure in range(FIGURE_COUNT):
        slope[measure] = figures[measure]
    leaving = figures.utilization * servers / service_time + figures.queue_length / patience
    slope[_MEAN], slope[_VARIANCE] = rate - leaving, rate + leaving - 2 * covariance


@subroutine
def _mean_slope(slopes: Floats, unknown: int) -> float:
    return float(2 * slopes[0, unknown] + 3 * slopes[1, unknown] + 4 * slopes[2, unknown]) / 9


@subroutine
def _slope_error(slopes: Floats, unknown: int) -> float:
    """How far a rule of one order less lies from `_mean_slope`."""
    of = slopes[:, unknown]
    return float(abs(6 * of[1] + 8 * of[2] - 5 * of[0] - 9 * of[3])) / 72
