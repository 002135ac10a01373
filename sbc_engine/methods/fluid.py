"""The fluid model: customers flow, and a queue forms only when the inflow beats the servers.

The amount x follows x' = λ - μ min(x, c) - θ max(x - c, 0), in closed form. It is monotone
within an interval, so a step falls into at most three phases, cut where x passes c and where
the wait passes the threshold. Every measure is smooth within a phase.
"""

import math

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.methods.steady import fluid_amount
from sbc_engine.methods.unstaffed import fill_unstaffed, stay, unserved
from sbc_engine.model.batch import Batch, Columns, Floats, Request, Sampling
from sbc_engine.model.figures import FIGURE_COUNT, OF_STATE, Figures, columns_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_STEP_SECONDS, _IMPATIENT_STEP_SECONDS = 1.3e-6, 3.5e-6  # One reporting step of one scenario.

# Arrival rate, servers, service time and patience.
Flow = tuple[float, float, float, float]


def solve(batch: Batch, request: Request) -> Columns:
    steps = batch.arrivals.shape[1] * request.steps_per_interval
    out = np.zeros((FIGURE_COUNT, batch.size, steps))
    amounts = np.empty_like(batch.arrivals)
    amounts[:, 0] = fluid_amount(batch) if batch.steady else batch.initial_in_system
    _flow(batch, request.sampling, amounts, out)
    fill_unstaffed(batch, request, amounts, out)
    return columns_of(out)


def estimate_seconds(batch: Batch, request: Request) -> float:
    each = np.where(np.isfinite(batch.patience), _IMPATIENT_STEP_SECONDS, _STEP_SECONDS)
    return float(each.sum() * batch.arrivals.shape[1] * request.steps_per_interval)


@kernel
def _flow(batch: Batch, sampling: Sampling, amounts: Floats, out: Floats) -> None:
    """Add the figures to `out`, and note the amount at the start of each later interval."""
    interval, arrivals, patience = batch.interval, batch.arrivals, batch.patience
    steps = sampling.steps
    step = interval / steps
    for row in range(len(arrivals)):
        amount, threshold = amounts[row, 0], batch.answer_within[row]
        for now in range(arrivals.shape[1]):
            amounts[row, now] = amount
            crew, service = float(batch.servers[row, now]), batch.service_time[row, now]
            flow = (arrivals[row, now] / interval, crew, service, patience[row])
            in_time = crew - crew / service * stay(-threshold, patience[row])
            for j in range(now * steps, (now + 1) * steps):
                filling = min(_time_to(amount, crew, flow), step)
                missing = min(_time_to(amount, in_time, flow), step)
                edges = (0.0, min(filling, missing), max(filling, missing), step)
                for phase in range(3):
                    half = (edges[phase + 1] - edges[phase]) / 2
                    for node in range(len(_NODES) if half > 0 else 0):
                        time = edges[phase] + half * (1 + _NODES[node])
                        values = _measures(advance(amount, time, flow), flow, threshold)
                        for measure in range(FIGURE_COUNT):
                            out[measure, row, j] += values[measure] * _WEIGHTS[node] * half / step
                amount = advance(amount, step, flow)
                values = _measures(amount, flow, threshold)
                for measure in range(FIGURE_COUNT):
                    if sampling.at_end and OF_STATE[measure]:
                        out[measure, row, j] = values[measure]


@kernel
def _measures(amount: float, flow: Flow, threshold: float) -> Figures:
    _, servers, service_time, patience = flow
    queue = max(amount - servers, 0.0)
    offered_wait = queue * service_time / servers
    if patience < math.inf:
        offered_wait = patience * math.log1p(offered_wait / patience)
    wait = stay(offered_wait, patience)
    level = 1 - wait / patience if offered_wait <= threshold else 0.0
    return Figures(
        utilization=min(amount / servers, 1.0),
        queue_length=queue,
        in_system=amount,
        delay_probability=1.0 if queue > 0 else 0.0,
        service_level=level,
        mean_wait=wait,
        abandonment=wait / patience,
        blocking=0.0,
        early_abandonment=stay(min(offered_wait, threshold), patience) / patience,
    )


@kernel
def advance(amount: float, time: float, flow: Flow) -> float:
    rate, servers, service_time, patience = flow
    surplus = rate - servers / service_time
    queueing = amount > servers or (amount == servers and surplus > 0)
    switch = _time_to(amount, servers, flow)
    if switch < time:
        amount, time, queueing = servers, time - switch, not queueing
    if queueing:
        return servers + unserved(amount - servers, surplus, patience, time)
    return unserved(amount, rate, service_time, time)


@kernel
def _time_to(amount: float, level: float, flow: Flow) -> float:
    """When the amount passes a level at or above the servers; infinite if it never does."""
    rate, servers, service_time, patience = flow
    load, surplus = rate * service_time, rate - servers / service_time
    before = 0.0
    if amount < servers:
        if load <= servers:
            return math.inf
        before, amount = service_time * math.log((load - amount) / (load - servers)), servers
        if level == servers:
            return before
    drift_at_level = surplus - (level - servers) / patience
    if not (level - amount) * drift_at_level > 0:
        return math.inf
    linear = (level - amount) / drift_at_level
    return before + (patience * math.log1p(linear / patience) if patience < math.inf else linear)
