"""Exponential service: only the number of customers matters, and it moves as a Markov chain.

Replications go through the horizon in groups that fill the lanes. Each step is cut into pieces,
and each piece of each replication has one probe, which gives the customer measures.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.random import Generator
from numpy.typing import NDArray

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.methods.simulation.jumps import advance_by_jumps
from sbc_engine.methods.simulation.lanes import LANES, Lanes, new_lanes, reseed
from sbc_engine.methods.simulation.model import Model
from sbc_engine.methods.simulation.probes import Piece, add_probes
from sbc_engine.methods.simulation.tally import (
    DELAY_PROBABILITY,
    IN_SYSTEM,
    LEFT_OUT,
    QUEUE_LENGTH,
    UTILIZATION,
    add_lanes,
)
from sbc_engine.methods.simulation.uniformized import (
    PoissonTables,
    advance_by_ticks,
    poisson_tables,
)
from sbc_engine.methods.simulation.waits import Outflow, outflow_of
from sbc_engine.model.batch import Floats, Integers


class Route(NamedTuple):
    """How to go through the horizon."""

    pieces: Integers  # For each interval, how many a step is cut into.
    by_ticks: NDArray[np.bool_]  # For each interval, whether to uniformize.
    with_probes: bool


class Workspace(NamedTuple):
    records: np.ndarray  # Two of LANE_RECORD: the replications', and their probes'.
    totals: Floats  # (row, lane), over the pieces of one step.
    off_duty: Integers  # For each lane, the customers whom a server finishes after the shift.


def simulate_chain(model: Model, route: Route, replications: int, seed: int, tally: Floats) -> None:
    """Add replications to the tally."""
    random = Generator(np.random.SFC64(seed))
    key, probe_seed = random.bit_generator.random_raw(2)
    # Probes draw from generators of their own, so leaving them out changes nothing else.
    probe_random = Generator(np.random.SFC64(probe_seed))
    _run(
        model,
        outflow_of(model),
        poisson_tables(),
        route,
        replications,
        Workspace(new_lanes(2), np.zeros((LEFT_OUT + 1, LANES)), np.zeros(LANES, np.int64)),
        key,
        random,
        probe_random,
        tally,
    )


@kernel
def _run(
    model: Model,
    outflow: Outflow,
    tables: PoissonTables,
    route: Route,
    replications: int,
    workspace: Workspace,
    key: uint64,
    random: Generator,
    probe_random: Generator,
    tally: Floats,
) -> None:
    records, totals, off_duty = workspace
    lanes, dice, steps = records[0], records[1], len(tally)
    for group in range((replications + LANES - 1) // LANES):
        used = min(LANES, replications - group * LANES)
        for lane in range(LANES):
            lanes.present[lane], off_duty[lane] = model.initial_in_system, 0
        for step in range(steps):
            interval, within = divmod(step, model.steps_per_interval)
            servers, pieces = model.servers[interval], route.pieces[interval]
            service_rate, ticking = model.service_rate[interval], route.by_ticks[interval]
            if model.exhaustive and within == 0 and step > 0:
                _end_shifts(lanes, off_duty, model.servers[interval - 1], servers, random)
            # Scenarios that differ in one step share their random numbers again in the next.
            reseed(lanes, key, group * steps + step)
            reseed(dice, ~key, group * steps + step)
            arriving, serving = model.arrival_rate[interval] / pieces, service_rate / pieces
            quitting = model.quitting_rate / pieces
            for index in range(pieces):
                if ticking:
                    advance_by_ticks(lanes, tables, servers, arriving, serving)
                else:
                    advance_by_jumps(
                        lanes, servers, model.waiting_room, arriving, serving, quitting
                    )
                _add_averages(lanes, servers, totals)
                if route.with_probes:
                    after = model.steps_per_interval - within - (index + 1) / pieces
                    piece = Piece(interval, 1 / pieces, after, ticking)
                    add_probes(model, outflow, probe_random, dice, lanes, used, piece, totals)
            if model.at_end:
                _take_end_state(lanes, servers, pieces, totals)
            if model.exhaustive:
                for lane in range(used):
                    mean = _finish_off_duty(off_duty, lane, service_rate, random)
                    totals[IN_SYSTEM, lane] += pieces * (off_duty[lane] if model.at_end else mean)
            add_lanes(tally, step, totals, used, float(pieces))
            totals.fill(0.0)


@subroutine
def _add_averages(lanes: Lanes, servers: int, totals: Floats) -> None:
    per_server = 1 / max(servers, 1)
    for lane in range(LANES):
        busy, waiting = np.float64(lanes.busy[lane]), np.float64(lanes.waiting[lane])
        totals[UTILIZATION, lane] += busy * per_server
        totals[QUEUE_LENGTH, lane] += waiting
        totals[IN_SYSTEM, lane] += busy + waiting
        totals[DELAY_PROBABILITY, lane] += lanes.full[lane]


@subroutine
def _take_end_state(lanes: Lanes, servers: int, weight: int, totals: Floats) -> None:
    for lane in range(LANES):
        present = lanes.present[lane]
        totals[UTILIZATION, lane] = weight * min(present, servers) / max(servers, 1)
        totals[QUEUE_LENGTH, lane] = weight * max(present - servers, 0)
        totals[IN_SYSTEM, lane] = weight * present
        totals[DELAY_PROBABILITY, lane] = weight * (present >= servers)


@subroutine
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


@subroutine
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
