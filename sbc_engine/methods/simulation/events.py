"""Classes, redials and a limited room, with service of any distribution: one event at a time.

Here later customers can change an earlier one's fate, so everybody is kept in a `World`. The
common path is pasted into its callers: handing a `Setting` to a function costs as much as an event.
"""

import math
from typing import NamedTuple

from numpy import uint64

from sbc_engine.compiling import lane_inlined, subroutine
from sbc_engine.methods.simulation.draws import (
    AFRESH,
    CLASS,
    DELAY,
    GAP,
    PATIENCE,
    REDIAL,
    SHIFT,
    WORK,
    draw,
    next_customer,
    splitmix,
    step_luck,
    uniform,
)
from sbc_engine.methods.simulation.fates import BLOCKED, GAVE_UP, SERVED, note_fate
from sbc_engine.methods.simulation.model import Model, Population, signed, snapped
from sbc_engine.methods.simulation.tally import (
    DELAY_PROBABILITY,
    IN_SYSTEM,
    QUEUE_LENGTH,
    REDIALS,
    UTILIZATION,
)
from sbc_engine.methods.simulation.world import (
    AWAY,
    INTERRUPTED,
    OFF_DUTY,
    ON_DUTY,
    QUEUE,
    UNUSED,
    World,
    empty,
    first_in,
    free_slot,
    last_in,
    move,
    next_due,
    set_due,
)
from sbc_engine.model.batch import Floats


class Setting(NamedTuple):
    """What a world and its copies share."""

    model: Model
    population: Population
    first_weight: Floats  # Of a first attempt, by (interval, class). A redial's is 1.
    totals: Floats  # (step, group, row)


@subroutine
def begin(setting: Setting, world: World, key: uint64) -> None:
    state = world.state[0]
    empty(world)
    state.key, state.now, state.step, state.interval = key, 0.0, 0, 0
    state.servers = setting.model.servers[0]
    _begin_step(setting, world)
    luck = step_luck(key, setting.population.first_step - 1)
    for _ in range(setting.model.initial_in_system):
        luck = next_customer(luck)
        slot = newcomer(setting, world, luck, _rank(setting.population, state.interval, luck))
        world.customers[slot].weight = 0
        _admit(setting, world, slot)


@subroutine
def advance(setting: Setting, world: World, until: float) -> None:
    """Handle every event before that time. For ever means until nothing more can happen."""
    state, population = world.state[0], setting.population
    while not state.over:
        slot = next_due(world)
        then = min(world.customers[slot].due, state.next_arrival, state.step_end, until)
        if then == math.inf:
            _note_never_served(setting, world)
            return
        passed = max(then - state.now, 0.0)
        state.now = max(then, state.now)
        state.waiting_area += passed * state.waiting
        state.on_duty_area += passed * state.on_duty
        state.off_duty_area += passed * state.off_duty
        state.full_time += passed * (state.on_duty >= state.servers)

        line = world.customers[slot].line
        if then == state.step_end:
            _end_step(setting, world)
        elif then == until:
            return
        elif then == state.next_arrival:
            luck = state.next_luck
            rank = _rank(population, state.interval, luck)
            attempt(setting, world, newcomer(setting, world, luck, rank))
            _expect_arrival(setting, world, luck)
        elif line in (ON_DUTY, OFF_DUTY):
            move(world, slot, UNUSED, math.inf)
            _fill_desks(setting, world)
        elif line == AWAY:
            _redial(setting, world, slot)
        else:
            _leave_unserved(setting, world, slot, GAVE_UP)


@lane_inlined
def newcomer(setting: Setting, world: World, luck: uint64, rank: int) -> int:
    """The slot of somebody who is about to make a first attempt."""
    slot, state = free_slot(world), world.state[0]
    customer = world.customers[slot]
    customer.luck, customer.rank, customer.imagined = luck, rank, False
    customer.work = draw(setting.population.service, luck, WORK)
    customer.arrival, customer.step = state.now, state.step
    customer.weight = setting.first_weight[state.interval, rank]
    return slot


@lane_inlined
def attempt(setting: Setting, world: World, slot: int) -> None:
    state = world.state[0]
    if state.on_duty >= state.servers and state.waiting >= setting.model.waiting_room:
        _leave_unserved(setting, world, slot, BLOCKED)
    else:
        _admit(setting, world, slot)


@lane_inlined
def _admit(setting: Setting, world: World, slot: int) -> None:
    if world.state[0].on_duty < world.state[0].servers:
        _serve(setting, world, slot)
    else:
        _wait(setting.population, world, slot, QUEUE + signed(world.customers[slot].rank))


@lane_inlined
def _wait(population: Population, world: World, slot: int, line: int) -> None:
    customer = world.customers[slot]
    patience = population.patience[customer.rank]
    patience *= draw(population.exponential, customer.luck, PATIENCE)
    move(world, slot, line, world.state[0].now + patience)


@lane_inlined
def _serve(setting: Setting, world: World, slot: int) -> None:
    state, customer, population = world.state[0], world.customers[slot], setting.population
    scale = population.slowness[state.interval, customer.rank]
    if customer.line != INTERRUPTED:
        _note(setting, world, slot, SERVED, state.now)
        scale = population.mean_service[state.interval, customer.rank]
    if customer.imagined:
        move(world, slot, UNUSED, math.inf)
    else:
        finish = state.now + customer.work * scale
        move(world, slot, ON_DUTY, snapped(finish) if population.fixed else finish)


@lane_inlined
def _fill_desks(setting: Setting, world: World) -> None:
    state = world.state[0]
    for line in range(INTERRUPTED, QUEUE + len(setting.population.patience)):
        while first_in(world, line) != line and state.on_duty < state.servers:
            _serve(setting, world, first_in(world, line))


@subroutine
def _leave_unserved(setting: Setting, world: World, slot: int, fate: int) -> None:
    state, customer, population = world.state[0], world.customers[slot], setting.population
    luck = customer.luck
    customer.luck = splitmix(luck, AFRESH)
    if customer.line == INTERRUPTED:  # The first wait is noted, and a redial is a new service.
        customer.work = draw(population.service, customer.luck, WORK)
    else:
        _note(setting, world, slot, fate, state.now)
    if not customer.imagined and uniform(luck, REDIAL) < population.redial:
        delay = population.redial_after * draw(population.exponential, luck, DELAY)
        move(world, slot, AWAY, state.now + delay)
    else:
        move(world, slot, UNUSED, math.inf)


@subroutine
def _redial(setting: Setting, world: World, slot: int) -> None:
    state, customer = world.state[0], world.customers[slot]
    if setting.population.closed[state.interval]:
        move(world, slot, UNUSED, math.inf)
        return
    customer.arrival, customer.step, customer.weight = state.now, state.step, 1.0
    if not state.watched:
        setting.totals[state.step, _group(setting, customer.rank), REDIALS] += 1
    attempt(setting, world, slot)


@lane_inlined
def _note(setting: Setting, world: World, slot: int, fate: int, time: float) -> None:
    """The end of an attempt's wait."""
    state, customer, population = world.state[0], world.customers[slot], setting.population
    if slot == state.watched:
        state.over = True
    elif state.watched or customer.weight == 0:
        return
    rows = setting.totals[customer.step, _group(setting, customer.rank)]
    threshold, abandons = population.answer_within[customer.rank], setting.model.abandons
    note_fate(rows, fate, time - customer.arrival, threshold, abandons, customer.weight)


@subroutine
def _group(setting: Setting, rank: int) -> int:
    return signed(rank) + (setting.totals.shape[1] > 1)


@subroutine
def _note_never_served(setting: Setting, world: World) -> None:
    for line in range(QUEUE, QUEUE + len(setting.population.patience)):
        slot = first_in(world, line)
        while slot != line:
            _note(setting, world, slot, SERVED, math.inf)
            slot = signed(world.customers[slot].behind)


@subroutine
def _end_step(setting: Setting, world: World) -> None:
    state, model = world.state[0], setting.model
    if model.at_end:
        state.waiting_area, state.on_duty_area = state.waiting, state.on_duty
        state.off_duty_area, state.full_time = state.off_duty, state.on_duty >= state.servers
    if not state.watched:
        rows = setting.totals[state.step, 0]
        rows[UTILIZATION] = state.on_duty_area / max(state.servers, 1)
        rows[QUEUE_LENGTH], rows[DELAY_PROBABILITY] = state.waiting_area, state.full_time
        rows[IN_SYSTEM] = state.waiting_area + state.on_duty_area + state.off_duty_area
    state.step += 1
    if state.step % model.steps_per_interval == 0:
        _change_shift(setting, world)
    _begin_step(setting, world)


@subroutine
def _begin_step(setting: Setting, world: World) -> None:
    state = world.state[0]
    state.waiting_area = state.on_duty_area = state.off_duty_area = state.full_time = 0
    state.step_end = state.step + 1 if state.step < len(setting.totals) else math.inf
    _expect_arrival(
        setting, world, step_luck(state.key, setting.population.first_step + state.step)
    )


@subroutine
def _change_shift(setting: Setting, world: World) -> None:
    """Begin the next interval. A service that ends exactly now is finished."""
    state, customers, population = world.state[0], world.customers, setting.population
    now, before, slowness = state.now, state.servers, population.slowness
    state.interval += 1
    state.servers = setting.model.servers[state.interval]
    luck = splitmix(step_luck(state.key, population.first_step + state.step), SHIFT)
    leaving, undecided = (before - state.servers) * setting.model.exhaustive, before

    for line in (OFF_DUTY, ON_DUTY):
        behind = first_in(world, line)
        while behind != line:
            slot, customer = behind, customers[behind]
            behind = signed(customer.behind)
            if customer.due <= now:
                move(world, slot, UNUSED, math.inf)
                continue
            rank = customer.rank
            stretch = slowness[state.interval, rank] / slowness[state.interval - 1, rank]
            if stretch != 1:
                set_due(world, slot, snapped(now + (customer.due - now) * stretch))
            if line == ON_DUTY:
                # Each busy server in turn is among those who leave, with the chance that is left.
                if uniform(luck, uint64(undecided)) * undecided < leaving:
                    move(world, slot, OFF_DUTY, customer.due)
                    leaving -= 1
                undecided -= 1

    while state.on_duty > state.servers:
        slot = last_in(world, ON_DUTY)
        customer = customers[slot]
        customer.work = (customer.due - now) / slowness[state.interval, customer.rank]
        customer.luck = splitmix(customer.luck, AFRESH)
        _wait(population, world, slot, INTERRUPTED)
    _fill_desks(setting, world)


@lane_inlined
def _expect_arrival(setting: Setting, world: World, previous: uint64) -> None:
    state = world.state[0]
    state.next_luck = next_customer(previous)
    gap = draw(setting.population.exponential, state.next_luck, GAP)
    state.next_arrival = state.now + gap / setting.model.arrival_rate[state.interval]


@lane_inlined
def _rank(population: Population, interval: int, luck: uint64) -> int:
    chance, below, rank = uniform(luck, CLASS), 0.0, 0
    for each in range(len(population.patience) - 1):
        below += population.share[interval, each]
        rank += chance >= below
    return rank
