"""The direct infinite-server approximation, from section 2 of Stolletz (2008).

The number present is taken to be what it would be if nobody had to wait: Poisson, with a mean that
follows m' = λ - μ m, and with the survivors of those present at the start on top. Whoever exceeds
the real servers is counted as waiting. With no servers at all, nobody is served.
"""

import math

import numpy as np

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.methods.fluid import Flow
from sbc_engine.methods.moments import STATE_SECONDS, figures_of
from sbc_engine.methods.steady import first_load
from sbc_engine.methods.unstaffed import fill_unstaffed, unserved
from sbc_engine.model.batch import Batch, Columns, Floats, Request, Sampling
from sbc_engine.model.figures import FIGURE_COUNT, OF_STATE, columns_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_PANELS = 4  # Of the quadrature, in a usual step.


def solve(batch: Batch, request: Request) -> Columns:
    steps = batch.arrivals.shape[1] * request.steps_per_interval
    out = np.zeros((FIGURE_COUNT, batch.size, steps))
    means = np.empty_like(batch.arrivals)
    means[:, 0] = first_load(batch) if batch.steady else batch.initial_in_system
    _follow(batch, request.sampling, means, out)
    fill_unstaffed(batch, request, means, out)
    return columns_of(out)


def estimate_seconds(batch: Batch, request: Request) -> float:
    states = 20 + 16 * np.sqrt(batch.arrivals * batch.service_time / batch.interval)
    return float(
        STATE_SECONDS * states.sum() * len(_NODES) * (_PANELS + request.steps_per_interval)
    )


@kernel
def _follow(batch: Batch, sampling: Sampling, means: Floats, out: Floats) -> None:
    """Add the figures to `out`, and note the mean at the start of each later interval."""
    step = batch.interval / sampling.steps
    for row in range(len(means)):
        mean, threshold = means[row, 0], batch.answer_within[row]
        lack = float(batch.initial_in_system[row])  # The mean less the variance.
        for now in range(means.shape[1]):
            means[row, now] = mean
            crew, service = float(batch.servers[row, now]), batch.service_time[row, now]
            flow = (batch.arrivals[row, now] / batch.interval, crew, service, math.inf)
            if crew == 0:
                mean += batch.arrivals[row, now]
                continue
            for j in range(now * sampling.steps, (now + 1) * sampling.steps):
                left = step
                while left > 0:
                    half = min(_panel(mean, lack, flow, step - left), left) / 2
                    for node in range(len(_NODES)):
                        at, at_lack = _after(half * (1 + _NODES[node]), mean, lack, flow)
                        values = figures_of(at, at - at_lack, flow, threshold)[0]
                        for measure in range(FIGURE_COUNT):
                            out[measure, row, j] += values[measure] * _WEIGHTS[node] * half / step
                    mean, lack = _after(2 * half, mean, lack, flow)
                    left -= 2 * half
                if sampling.at_end:
                    values = figures_of(mean, mean - lack, flow, threshold)[0]
                    for measure in range(FIGURE_COUNT):
                        if OF_STATE[measure]:
                            out[measure, row, j] = values[measure]


@subroutine
def _after(time: float, mean: float, lack: float, flow: Flow) -> tuple[float, float]:
    rate, _, service_time, _ = flow
    return unserved(mean, rate, service_time, time), lack * math.exp(-2 * time / service_time)


@subroutine
def _panel(mean: float, lack: float, flow: Flow, elapsed: float) -> float:
    """A time in which the mean moves by at most about a standard deviation.

    Panels start at a service time and then double, as the mean comes to rest.
    """
    rate, _, service_time, _ = flow
    gap, deviation = abs(rate * service_time - mean), math.sqrt(max(mean - lack, 0.0) + 1)
    longest = service_time + elapsed
    return min(service_time * deviation / gap, longest) if gap > deviation else longest
