"""The figures of a queue of which only the mean and the variance of the number present are known.

The number is taken as negative binomial with those moments, which is Poisson where they are equal.
A smaller variance, as after a start with a known number, gives a Poisson number on top of a fixed
one. An arrival waits as if the servers of the moment stayed for good.
"""

import math

import numpy as np

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.erlang import joining, line_of
from sbc_engine.methods.fluid import Flow
from sbc_engine.methods.outlook import Outlook, outlook_after
from sbc_engine.model.batch import Batch, Floats
from sbc_engine.model.figures import Figures

STATE_SECONDS = 7e-9  # On one core, for each number present that `figures_of` sums over.
_UNLIKELY = 1e-14  # Relative to the likeliest number.
_REACH = 10.0  # About so many standard deviations lie between the two.


@subroutine
def figures_of(mean: float, variance: float, flow: Flow, threshold: float) -> tuple[Figures, float]:
    """The figures, and the covariance of the number present with the rate at which they leave."""
    _, servers, service_time, patience = flow
    mean, variance, leaving = max(mean, 0.0), max(variance, 0.0), service_time / patience
    # Neighbouring chances have the ratio (base + growth n) / (n + 1).
    fixed, one_more, base, growth = 0.0, 0.0, mean, 0.0
    if variance > mean > 0:
        base, growth = mean * mean / variance, 1 - mean / variance
    elif variance < mean:  # The fixed part is one of two neighbours, so that both moments match.
        fixed = math.floor(mean - variance)
        one_more = math.sqrt(mean - variance - fixed)
        one_more = min(one_more, mean - fixed)
        base = mean - fixed - one_more
    likeliest = count = math.floor(max(base - growth, 0.0) / (1 - growth)) if base > 1 else 0
    chance = 1.0
    while count > 0 and chance > _UNLIKELY:
        chance *= count / (base + growth * (count - 1))
        count -= 1
    line = line_of(servers, leaving, threshold / service_time, int(max(fixed + count - servers, 0)))
    total = busy = queue = delayed = level = early = wait = covariance = below = 0.0
    while count <= likeliest + 1 or below > _UNLIKELY:
        weight, present = chance + one_more * (below - chance), fixed + count
        serving = min(present, servers)
        ahead = present - serving
        total, busy, queue = total + weight, busy + weight * serving, queue + weight * ahead
        covariance += weight * (present - mean) * (serving + ahead * leaving)
        if present < servers:
            level += weight
        else:
            line, served, gone = joining(line, int(ahead))
            delayed, level, early = delayed + weight, level + weight * served, early + weight * gone
            wait += weight * (ahead + 1) / (servers + (ahead + 1) * leaving)
        below, chance = chance, chance * (base + growth * count) / (count + 1)
        count += 1
    abandonment = min(wait / total * leaving, 1.0)
    figures = Figures(
        utilization=busy / total / servers,
        queue_length=queue / total,
        in_system=mean,
        delay_probability=delayed / total,
        service_level=level / total,
        mean_wait=wait / total * service_time,
        abandonment=abandonment,
        blocking=0.0,
        early_abandonment=min(early / total, abandonment),
    )
    return figures, covariance / total / service_time


@kernel
def extents(batch: Batch) -> Floats:
    """As (2, scenario, interval): the highest number present, and how many numbers matter."""
    found = np.empty((2, *batch.arrivals.shape))
    for row in range(len(batch.arrivals)):
        outlook = Outlook(float(batch.initial_in_system[row]), 0.0, 0.0, 0.0)
        for now in range(batch.arrivals.shape[1]):
            rate, crew = batch.arrivals[row, now] / batch.interval, float(batch.servers[row, now])
            flow = (rate, crew, batch.service_time[row, now], batch.patience[row])
            outlook = outlook_after(outlook, batch.interval, flow, math.inf, _REACH)
            found[0, row, now], found[1, row, now] = outlook.top, outlook.width
    return found
