"""Exponential service: only the number of customers matters, and it moves as a Markov chain.

Replications go through the horizon in groups that fill the lanes. Each step is cut into pieces,
and each piece of each replication has one probe, which gives the customer measures.
"""

import math

import numpy as np
from numpy.random import Generator

from sbc_engine.batch import Floats, Integers
from sbc_engine.compiling import inlined, kernel
from sbc_engine.measures import (
    ABANDONMENT,
    DELAY_PROBABILITY,
    IN_SYSTEM,
    MEAN_WAIT,
    MEASURE_COUNT,
    QUEUE_LENGTH,
    SERVICE_LEVEL,
    UTILIZATION,
)
from sbc_engine.simulation.lanes import LANES, Lanes, advance, reseed
from sbc_engine.simulation.model import Model
from sbc_engine.simulation.tally import add_lanes
from sbc_engine.simulation.waits import Outflow, time_to_server


@kernel
def run_chain(
    model: Model,
    outflow: Outflow,
    pieces_per_step: Integers,
    with_probes: bool,
    replications: int,
    workspace: np.ndarray,
    key: int,
    shift_random: Generator,
    probe_random: Generator,
    tally: Floats,
) -> None:
    """Probes draw from a generator of their own, so leaving them out changes nothing else."""
    lanes = workspace[0]
    totals = np.empty((MEASURE_COUNT, LANES))
    off_duty = np.empty(LANES, np.int64)  # Customers whom a server finishes after the shift.
    steps = len(tally)
    for group in range((replications + LANES - 1) // LANES):
        used = min(LANES, replications - group * LANES)
        for lane in range(LANES):
            lanes.present[lane], off_duty[lane] = model.initial_in_system, 0
        for step in range(steps):
            interval, within = divmod(step, model.steps_per_interval)
            servers, pieces = model.servers[interval], pieces_per_step[interval]
            service_rate = model.service_rate[interval]
            if model.exhaustive and within == 0 and step > 0:
                _end_shifts(lanes, off_duty, model.servers[interval - 1], servers, shift_random)
            # Scenarios that differ in one step share their random numbers again in the next.
            reseed(lanes, key, group * steps + step)
            totals[:] = 0
            for piece in range(pieces):
                arriving = model.arrival_rate[interval] / pieces
                quitting = model.quitting_rate / pieces
                advance(lanes, servers, arriving, service_rate / pieces, quitting)
                _add_averages(lanes, servers, totals)
                if with_probes:
                    left = model.steps_per_interval - within - piece / pieces
                    _add_probes(
                        model, outflow, probe_random, lanes, used, interval, left, pieces, totals
                    )
            if model.at_end:
                _take_end_state(lanes, servers, pieces, totals)
            if model.exhaustive:
                for lane in range(used):
                    mean = _finish_off_duty(off_duty, lane, service_rate, shift_random)
                    totals[IN_SYSTEM, lane] += pieces * (off_duty[lane] if model.at_end else mean)
            add_lanes(tally, step, totals, used, float(pieces))


@inlined
def _add_averages(lanes: Lanes, servers: int, totals: Floats) -> None:
    per_server = 1 / max(servers, 1)
    for lane in range(LANES):
        busy, waiting = np.float64(lanes.busy[lane]), np.float64(lanes.waiting[lane])
        totals[UTILIZATION, lane] += busy * per_server
        totals[QUEUE_LENGTH, lane] += waiting
        totals[IN_SYSTEM, lane] += busy + waiting
        totals[DELAY_PROBABILITY, lane] += lanes.full[lane]


@inlined
def _take_end_state(lanes: Lanes, servers: int, weight: int, totals: Floats) -> None:
    for lane in range(LANES):
        present = lanes.present[lane]
        totals[UTILIZATION, lane] = weight * min(present, servers) / max(servers, 1)
        totals[QUEUE_LENGTH, lane] = weight * max(present - servers, 0)
        totals[IN_SYSTEM, lane] = weight * present
        totals[DELAY_PROBABILITY, lane] = weight * (present >= servers)


@kernel
def _add_probes(
    model: Model,
    outflow: Outflow,
    random: Generator,
    lanes: Lanes,
    used: int,
    interval: int,
    left_at_start: float,
    pieces: int,
    totals: Floats,
) -> None:
    for lane in range(used):
        ahead = np.int64(lanes.seen_by_probe[lane])
        if ahead < model.servers[interval]:
            totals[SERVICE_LEVEL, lane] += 1
            continue
        left = left_at_start - lanes.probe_time[lane] / pieces
        wait = time_to_server(model, outflow, random, interval, left, ahead)
        in_time, gone = wait <= model.answer_within, 0.0
        if model.quitting_rate > 0:
            # The probe's own patience is averaged out, which lowers the variance.
            gone = -math.expm1(-model.quitting_rate * wait)
            wait = gone / model.quitting_rate
        totals[SERVICE_LEVEL, lane] += in_time * (1 - gone)
        totals[MEAN_WAIT, lane] += wait
        totals[ABANDONMENT, lane] += gone


@inlined
def _end_shifts(
    lanes: Lanes, off_duty: Integers, before: int, after: int, random: Generator
) -> None:
    """Servers chosen at random go off duty, and the busy ones take their customers along."""
    if after >= before:
        return
    for lane in range(LANES):
        busy, taken = min(lanes.present[lane], before), before - after
        if busy < before:
            # A hypergeometric draw, which is symmetric in its two counts: loop over the smaller.
            draws, marked = min(busy, taken), max(busy, taken)
            taken = 0
            for drawn in range(draws):
                taken += random.random() * (before - drawn) < marked - taken
        lanes.present[lane] -= taken
        off_duty[lane] += taken


@inlined
def _finish_off_duty(off_duty: Integers, lane: int, rate: float, random: Generator) -> float:
    """Take a lane's off-duty services through one step, and return their mean number."""
    now = area = 0.0
    while off_duty[lane] > 0:
        stay = random.standard_exponential() / (rate * off_duty[lane])
        area += off_duty[lane] * min(stay, 1 - now)
        now += stay
        if now >= 1:
            break
        off_duty[lane] -= 1
    return area
