"""Replications of `events`, with the probes that give rare arrivals their measures.

Each class has a probe in each step, which counts as one of its first attempts. Probes and real
first attempts are weighted so that together they stand for the expected arrivals, beside redials.

An imagined customer who takes no room waits just as a real one would, with one exception. In a
limited room a real one would keep out later customers of more urgent classes, who then couldn't
overtake. Such a probe is made real in a copy of the world, which runs until its wait ends. That is
slow, so it is done only where real customers are too few, and only in the first replications.
"""

import math

import numpy as np
from numpy import uint64

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.methods.simulation.agenda import slots_for
from sbc_engine.methods.simulation.draws import GAP, splitmix, step_luck, uniform
from sbc_engine.methods.simulation.events import Setting, advance, attempt, begin, newcomer
from sbc_engine.methods.simulation.model import NO_LIMIT, Model, Population
from sbc_engine.methods.simulation.tally import add_replication, new_totals
from sbc_engine.methods.simulation.world import LINES, World, copy_into, new_world
from sbc_engine.model.batch import Floats, Integers

ENOUGH_CUSTOMERS = 128  # Of one class in one step, over all replications.


def simulate_events(
    model: Model, population: Population, replications: int, key: uint64, tally: Floats
) -> None:
    """Add replications to the tally."""
    expected = model.arrival_rate[:, None] * population.share
    probed = np.where(expected > 0, replications, 0)  # In how many replications.
    probed[: -population.first_step // model.steps_per_interval] = 0
    needs_copies = model.waiting_room < NO_LIMIT and expected.shape[1] > 1
    if needs_copies:
        too_few = expected[:, 1:] * replications < ENOUGH_CUSTOMERS
        probed[:, 1:] = too_few * np.minimum(probed[:, 1:], ENOUGH_CUSTOMERS)
    weight = expected / np.where(expected > 0, expected + probed / replications, 1)

    slots, done = slots_for(model.initial_in_system + 4 * LINES), 0
    while done < replications:
        setting = Setting(model, population, weight, new_totals(tally))
        world, copy = new_world(slots), new_world(slots * needs_copies)
        done = _run(setting, probed, key, done, replications, world, copy, tally)
        slots *= 2


@kernel
def _run(
    setting: Setting,
    probed: Integers,
    key: uint64,
    done: int,
    replications: int,
    world: World,
    copy: World,
    tally: Floats,
) -> int:
    """How many replications are done, which is fewer than asked for if the slots run out."""
    state = world.state[0]
    for replication in range(done, replications):
        begin(setting, world, splitmix(key, uint64(replication)))
        for step in range(len(tally)):
            luck = step_luck(state.key, setting.population.first_step + step)
            advance(setting, world, step + uniform(luck, GAP))
            for rank in range(probed.shape[1]):
                if replication < probed[state.interval, rank] and not state.over:
                    _probe(setting, world, copy, luck, rank)
        advance(setting, world, math.inf)
        if state.overflowed:
            return replication
        add_replication(tally, setting.totals)
    return replications


@subroutine
def _probe(setting: Setting, world: World, copy: World, luck: uint64, rank: int) -> None:
    state = world.state[0]
    waits = state.on_duty >= state.servers and state.waiting < setting.model.waiting_room
    is_real = waits and rank > 0 and len(copy.customers) > 0
    if is_real:
        copy_into(copy, world)
    its_world = copy if is_real else world
    slot = newcomer(setting, its_world, luck, rank)
    its_world.customers[slot].imagined = not is_real
    its_world.state[0].watched = slot if is_real else 0
    attempt(setting, its_world, slot)
    if is_real:
        advance(setting, copy, math.inf)
        state.over = state.overflowed = copy.state[0].overflowed
