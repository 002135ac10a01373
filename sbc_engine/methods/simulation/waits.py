"""How long somebody waits behind a given number of customers, with exponential service.

Only those ahead matter. Their departures are drawn many at a time, through every later change of
staffing, so a long queue costs no more than a short one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sbc_engine.compiling import subroutine
from sbc_engine.methods.simulation.model import Model
from sbc_engine.model.batch import Floats, Integers

# After this many mean patiences, two probes in a billion are still there.
LONGEST_PATIENCE = 20.0


class Outflow(NamedTuple):
    """How customers leave a queue that never empties, from time 0 to each interval's start."""

    dismissed: Integers  # Taken along by servers who go off duty.
    expected: Floats  # Those, and the expected number served.
    most_servers: int


def outflow_of(model: Model) -> Outflow:
    falls = np.maximum(model.servers[:-1] - model.servers[1:], 0) * model.exhaustive
    served = (model.servers * model.service_rate)[:-1] * model.steps_per_interval
    dismissed, expected = np.append(0, falls.cumsum()), np.append(0, (served + falls).cumsum())
    return Outflow(dismissed, expected, int(model.servers.max()))


@subroutine
def wait_across_intervals(
    model: Model,
    outflow: Outflow,
    random: Generator,
    interval: int,
    left: float,
    ahead: int,
    passage: float,
) -> float:
    """The wait of a probe that arrives `left` before its interval ends.

    `passage` is what the wait would be if that interval went on for ever.
    """
    quitting_rate, last = model.quitting_rate, len(model.servers) - 1
    servers, waited = model.servers[interval], 0.0
    while passage >= left and interval < last:
        # Given the time of the departure that frees a server, the earlier ones are independent.
        share = left / passage
        if quitting_rate > 0:
            share = math.expm1(-quitting_rate * left) / math.expm1(-quitting_rate * passage)
        ahead -= random.binomial(ahead - servers, share)
        waited += left
        if waited * quitting_rate > LONGEST_PATIENCE:
            return math.inf
        interval += 1
        ahead -= outflow.dismissed[interval] - outflow.dismissed[interval - 1]

        if quitting_rate == 0:
            reached = _surely_waits_until(outflow, interval, ahead)
            if reached > interval:
                dismissed = outflow.dismissed[reached] - outflow.dismissed[interval]
                served = outflow.expected[reached] - outflow.expected[interval] - dismissed
                queue = ahead - outflow.most_servers
                share = max(served, 0.0) / random.standard_gamma(float(queue))
                ahead -= dismissed + random.binomial(queue - 1, min(share, 1.0))
                waited += (reached - interval) * model.steps_per_interval
                interval = reached

        servers, left = model.servers[interval], model.steps_per_interval
        if ahead < servers:
            return waited
        capacity = servers * model.service_rate[interval]
        work = random.standard_gamma(ahead - servers + 1.0)
        passage = time_to_server(random, work, capacity, quitting_rate)
    return waited + passage


@subroutine
def time_to_server(random: Generator, work: float, capacity: float, quitting_rate: float) -> float:
    """A sum of exponential times at the rates capacity + i * quitting_rate, for i < departures.

    `work` is a gamma draw whose shape is those departures.
    """
    if capacity == 0:
        return math.inf
    if quitting_rate == 0:
        return work / capacity
    # exp(-quitting_rate * sum) is Beta(capacity / quitting_rate, departures).
    return math.log1p(work / random.standard_gamma(capacity / quitting_rate)) / quitting_rate


@subroutine
def _surely_waits_until(outflow: Outflow, interval: int, ahead: int) -> int:
    """The last interval that starts before a server can be free, but for a chance below 1e-14.

    Leaping there keeps a month of overload linear in the horizon.
    """
    queue = max(ahead - outflow.most_servers, 0)
    limit = outflow.expected[interval] + queue - 8 * math.sqrt(queue) - 30
    beyond = len(outflow.expected)
    while beyond - interval > 1 and outflow.expected[interval + 1] <= limit:
        middle = (interval + beyond) // 2
        if outflow.expected[middle] <= limit:
            interval = middle
        else:
            beyond = middle
    return interval
