"""Where SBC comes to rest under the first interval's input, for a steady start."""

import math

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.erlang import stationary_in_room, weight_of_free_states
from sbc_engine.methods.sbc.extension import by_chance, crowding
from sbc_engine.model.batch import Batch, Floats

_LEAST, _MOST = -80.0, 30.0  # The logarithms of erlangs between which a bisection searches.
_HALVINGS = 60


@kernel
def resting_state(batch: Batch, given_period: float) -> Floats:
    """The backlog, the fluid backlog, the orbit and the stretch's power, as (4, scenario)."""
    state = np.zeros((4, len(batch.arrivals)))
    for row in range(len(batch.arrivals)):
        service_time = batch.service_time[row, 0]
        period = given_period if given_period > 0 else service_time
        load = batch.arrivals[row, 0] * service_time / batch.interval
        if load > 0 and batch.redial[row] > 0:
            redials = _redial_load(batch, row, load, period)
            state[2, row] = redials * batch.redial_after[row] / service_time
            load += redials
        if load > 0:
            state[0, row], state[1, row] = _backlogs(batch, row, load, period)
            state[3, row] = by_chance(state[0, row], state[1, row])
    return state


@kernel
def _redial_load(batch: Batch, row: int, first_load: float, period: float) -> float:
    """The erlangs of redials at which the failures of all attempts bring as many again."""
    servers, variability = float(batch.servers[row, 0]), (1 + batch.service_cv[row] ** 2) / 2
    low, high = _LEAST, _MOST
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        load, stretch = first_load + math.exp(middle), 1.0
        if variability != 1:
            backlog, fluid = _backlogs(batch, row, load, period)
            stretch = variability ** by_chance(backlog, fluid)
        figures = stationary_in_room(
            load,
            servers,
            servers - load,
            batch.service_time[row, 0],
            batch.patience[row],
            0.0,
            stretch,
            batch.waiting_room[row],
        )
        # All who fail, as the load less those served: that keeps its digits in deep overload.
        served = figures.utilization * servers if servers else 0.0
        redial = batch.redial[row]
        grows = redial * (first_load - served) > (1 - redial) * math.exp(middle)
        fails = figures.blocking + figures.abandonment > 0
        low, high = (middle, high) if grows and fails else (low, middle)
    return math.exp(low) if low > _LEAST else 0.0


@kernel
def _backlogs(batch: Batch, row: int, load: float, period: float) -> tuple[float, float]:
    """As many try again as the loss system blocks, patience keeps and the room admits."""
    servers, service_time = float(batch.servers[row, 0]), batch.service_time[row, 0]
    patience, room = batch.patience[row], batch.waiting_room[row]
    if servers == 0:
        model = stationary_in_room(load, 0.0, -load, service_time, patience, 0.0, 1.0, room)
        return model.queue_length, model.queue_length
    fluid = min((load - servers) * patience / service_time, room) if load > servers else 0.0
    low, high = _LEAST, _MOST
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        retrying = math.exp(middle)
        kept = 1 / (1 + weight_of_free_states(load + retrying, servers)) / (1 + period / patience)
        cut = min(servers * crowding(retrying * period / service_time, room), load * kept)
        grows = load * kept - cut > retrying * (1 - kept)
        low, high = (middle, high) if grows else (low, middle)
    return math.exp(low) * period / service_time if low > _LEAST else 0.0, fluid
