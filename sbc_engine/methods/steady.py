"""The steady start: the first interval's stationary state, in each form that a method needs."""

import numpy as np
from numpy.typing import NDArray

from sbc_engine.compiling import kernel
from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Batch, Floats

_WIDEST = 30_000  # The longest mean queue. Nearer full load than that, a steady state is fiction.


def first_load(batch: Batch) -> Floats:
    return batch.arrivals[:, 0] * batch.service_time[:, 0] / batch.interval


def fluid_amount(batch: Batch) -> Floats:
    """Where the fluid model comes to rest."""
    load, servers = first_load(batch), batch.servers[:, 0]
    surplus = np.maximum(load - servers, 0) / batch.service_time[:, 0]
    queue = surplus * np.where(surplus > 0, batch.patience, 0)
    return np.minimum(load, servers) + np.minimum(queue, batch.waiting_room)


def settles(batch: Batch) -> NDArray[np.bool_]:
    """Which scenarios have a steady state, with a queue that can be counted."""
    load, servers = first_load(batch), batch.servers[:, 0]
    impatient = batch.patience * batch.arrivals[:, 0].clip(min=1e-300) / batch.interval
    by_giving_up = (impatient < _WIDEST**2) & (fluid_amount(batch) - servers < 100 * _WIDEST)
    sheds_load = (by_giving_up | np.isfinite(batch.waiting_room)) & (batch.redial < 1)
    # Only simulation takes classes that are served differently, and it makes its own check.
    unlike = (batch.class_service_time[:, :, 0] != batch.service_time[:, :1]) | (
        batch.class_patience != batch.patience[:, None]
    )
    return (load <= _WIDEST * (servers - load)) | sheds_load | unlike.any(axis=1)


def check(batch: Batch) -> None:
    for row in np.flatnonzero(~settles(batch))[:1]:
        raise ScenarioError(
            "initial_in_system: the first interval has no steady state, since its "
            f"{first_load(batch)[row]:,.6g} erlangs leave nothing spare of "
            f"{batch.servers[row, 0]:,} servers. Add servers there, or give the number present."
        )


def starting_masses(batch: Batch, row: int, negligible: float) -> tuple[int, Floats]:
    """The number in system at the start: the lowest that counts, and the masses from there up."""
    if not batch.steady:
        return int(batch.initial_in_system[row]), np.ones(1)
    one = batch.take([row])
    giving_up = one.service_time[0, 0] / one.patience[0]
    mode = int(fluid_amount(one)[0])
    servers, room = one.servers[0, 0], one.waiting_room[0]
    return _stationary(first_load(one)[0], servers, room, giving_up, mode, negligible)


@kernel
def _stationary(
    load: float, servers: int, room: float, giving_up: float, mode: int, negligible: float
) -> tuple[int, Floats]:
    """By the balance of neighbouring states, outwards from the likeliest."""
    above, below = [1.0], [1.0]
    while load > 0 and above[-1] > negligible and mode + len(above) <= servers + room:
        state = mode + len(above)
        above.append(above[-1] * load / (min(state, servers) + max(state - servers, 0) * giving_up))
    while len(below) <= mode and below[-1] > negligible:
        state = mode + 1 - len(below)
        below.append(below[-1] * (min(state, servers) + max(state - servers, 0) * giving_up) / load)
    masses = np.array(below[:0:-1] + above)
    return mode + 1 - len(below), masses / masses.sum()
