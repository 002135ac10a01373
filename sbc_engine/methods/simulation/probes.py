"""The customer measures of the chain, from probes: imagined customers who delay nobody.

Poisson arrivals see time averages, so a probe at a random instant waits as a customer does. That
needs no division by a count of arrivals, and works as well for 0.1 of them as for a million.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sbc_engine.compiling import lane_inlined, subroutine
from sbc_engine.methods.simulation.lanes import Lanes, draw_gammas
from sbc_engine.methods.simulation.model import Model, signed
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
    dice: Lanes,
    lanes: Lanes,
    used: int,
    piece: Piece,
    totals: Floats,
) -> None:
    """Follow the probe of each lane in use until it would be served.

    Those still in question are listed without a branch, so that `dice` can draw for all at once.
    """
    servers, quitting_rate = model.servers[piece.interval], model.quitting_rate
    capacity, waiting = servers * model.service_rate[piece.interval], signed(0)
    for lane in range(used):
        queue = signed(lanes.seen_by_probe[lane]) - servers
        totals[SERVICE_LEVEL, lane] += queue < 0
        totals[BLOCKING, lane] += queue >= model.waiting_room
        dice.whose[waiting], dice.shape[waiting] = lane, queue + 1
        waiting += (queue >= 0) & (queue < model.waiting_room)
    draw_gammas(dice, waiting)

    late = signed(0)  # Those whose wait may pass the interval's end.
    for place in range(waiting):
        wait = time_to_server(random, np.float64(dice.gamma[place]), capacity, quitting_rate)
        if wait < piece.after:
            _add_wait(model, wait, totals, dice.whose[place])
        else:
            dice.whose[late], dice.wait[late] = dice.whose[place], wait
            late += 1

    _time_probes(dice, lanes, late, piece.by_ticks)
    for place in range(late):
        lane, wait = dice.whose[place], dice.wait[place]
        left = piece.after + piece.length * (1.0 - dice.probe_time[place])
        if wait >= left:
            ahead = signed(lanes.seen_by_probe[lane])
            wait = wait_across_intervals(model, outflow, random, piece.interval, left, ahead, wait)
        _add_wait(model, wait, totals, lane)


@subroutine
def _time_probes(dice: Lanes, lanes: Lanes, count: int, by_ticks: bool) -> None:
    """Fill `dice.probe_time` for the first `count` that `dice.whose` lists."""
    if not by_ticks:
        for place in range(count):
            dice.probe_time[place] = lanes.probe_time[dice.whose[place]]
        return
    # The probe and the ticks fall uniformly on the piece, so its time is an order statistic.
    for place in range(count):
        dice.shape[place] = lanes.probe_tick[dice.whose[place]] + 1
    draw_gammas(dice, count)
    for place in range(count):
        dice.probe_time[place] = dice.gamma[place]
        dice.shape[place] = lanes.ticks[dice.whose[place]] + 2 - dice.shape[place]
    draw_gammas(dice, count)
    for place in range(count):
        dice.probe_time[place] /= dice.probe_time[place] + dice.gamma[place]


@lane_inlined
def _add_wait(model: Model, offered: float, totals: Floats, lane: int) -> None:
    """The probe's own patience is averaged out, which lowers the variance."""
    in_time = offered <= model.answer_within
    if model.quitting_rate == 0:
        totals[SERVICE_LEVEL, lane] += in_time
        totals[MEAN_WAIT, lane] += offered
        return
    gone = early = -math.expm1(-model.quitting_rate * offered)
    if model.abandons in (IGNORED_IF_EARLY, MET_IF_EARLY) and not in_time:
        early = -math.expm1(-model.quitting_rate * model.answer_within)
    totals[SERVICE_LEVEL, lane] += in_time * (1 - gone) + (model.abandons == MET_IF_EARLY) * early
    totals[MEAN_WAIT, lane] += gone / model.quitting_rate
    totals[ABANDONMENT, lane] += gone
    if model.abandons in (IGNORED, IGNORED_IF_EARLY):
        totals[LEFT_OUT, lane] += early
