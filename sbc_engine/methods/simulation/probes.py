"""The customer measures of the chain, from probes: imagined customers who delay nobody.

Poisson arrivals see time averages, so a probe at a random instant waits as a customer does. That
needs no division by a count of arrivals, and works as well for 0.1 of them as for a million.
"""

import math
from typing import NamedTuple

from numba import int64
from numpy.random import Generator

from sbc_engine.compiling import subroutine
from sbc_engine.methods.simulation.lanes import Lanes
from sbc_engine.methods.simulation.model import Model
from sbc_engine.methods.simulation.tally import (
    ABANDONMENT,
    BLOCKING,
    LEFT_OUT,
    MEAN_WAIT,
    SERVICE_LEVEL,
)
from sbc_engine.methods.simulation.waits import Outflow, time_to_server, wait_across_intervals
from sbc_engine.model.batch import IGNORED, IGNORED_IF_EARLY, MET_IF_EARLY, Floats, Request
from sbc_engine.model.measures import MEASURES


class Piece(NamedTuple):
    """The stretch of time that the lanes have just been through."""

    interval: int
    length: float
    after: float  # From its end to the interval's.
    by_ticks: bool


def wants_probes(request: Request) -> bool:
    return any(MEASURES[name].per_customer or MEASURES[name].is_count for name in request.measures)


@subroutine
def add_probes(
    model: Model,
    outflow: Outflow,
    random: Generator,
    lanes: Lanes,
    used: int,
    piece: Piece,
    totals: Floats,
) -> None:
    """Follow the probe of each lane in use until it would be served."""
    interval, length, after_piece, by_ticks = piece
    servers = model.servers[interval]
    capacity = servers * model.service_rate[interval]
    gone_by_threshold = -math.expm1(-model.quitting_rate * model.answer_within)
    for lane in range(used):
        ahead = int64(lanes.seen_by_probe[lane])
        if ahead < servers:
            totals[SERVICE_LEVEL, lane] += 1
            continue
        if ahead >= servers + model.waiting_room:
            totals[BLOCKING, lane] += 1
            continue
        wait = time_to_server(random, ahead - servers + 1, capacity, model.quitting_rate)
        if wait >= after_piece:
            left = after_piece + length * _share_after_probe(lanes, lane, by_ticks, random)
            if wait >= left:
                wait = wait_across_intervals(model, outflow, random, interval, left, ahead, wait)
        in_time, gone = wait <= model.answer_within, 0.0
        if model.quitting_rate > 0:
            # The probe's own patience is averaged out, which lowers the variance.
            gone = -math.expm1(-model.quitting_rate * wait)
            gone_early = gone if in_time else gone_by_threshold
            if model.abandons == IGNORED:
                totals[LEFT_OUT, lane] += gone
            elif model.abandons == IGNORED_IF_EARLY:
                totals[LEFT_OUT, lane] += gone_early
            elif model.abandons == MET_IF_EARLY:
                totals[SERVICE_LEVEL, lane] += gone_early
            wait = gone / model.quitting_rate
        totals[SERVICE_LEVEL, lane] += in_time * (1 - gone)
        totals[MEAN_WAIT, lane] += wait
        totals[ABANDONMENT, lane] += gone


@subroutine
def _share_after_probe(lanes: Lanes, lane: int, by_ticks: bool, random: Generator) -> float:
    if not by_ticks:
        return 1.0 - lanes.probe_time[lane]
    # The probe and the ticks fall uniformly on the piece, so its time is an order statistic.
    before = random.standard_gamma(lanes.probe_tick[lane] + 1.0)
    after = random.standard_gamma(lanes.ticks[lane] - lanes.probe_tick[lane] + 1.0)
    return after / (before + after)
