"""The steady start by simulation alone: the first interval is repeated until it has settled."""

import numpy as np

from sbc_engine.methods.simulation.model import with_classes
from sbc_engine.model.batch import Batch, Floats

_RELAXATIONS = 8


def warm_up_intervals(batch: Batch) -> Floats:
    """For each scenario, from the time in which its queue and its services forget the past.

    It is infinite where some class's queue, or the number who will redial, may grow for ever.
    """
    if not batch.steady:
        return np.zeros(batch.size)
    first = with_classes(batch.during(slice(1)))
    # These are (scenario, class). A class queues with those that are more urgent.
    own_rate, service = first.class_share[..., 0] * first.arrivals, first.class_service_time[..., 0]
    own_rate, present = own_rate / batch.interval, own_rate > 0
    rate, load = own_rate.cumsum(axis=1), (own_rate * service).cumsum(axis=1)
    stretch = np.maximum((1 + batch.service_cv[:, None] ** 2) / 2, 1)
    room, redial = batch.waiting_room[:, None], batch.redial[:, None]

    with np.errstate(divide="ignore", invalid="ignore"):
        capacity = first.servers * rate / load
        unevenness = rate * (own_rate * service**2).sum(axis=1, keepdims=True) / load**2
        patient = stretch * unevenness / np.maximum(np.sqrt(capacity) - np.sqrt(rate), 0) ** 2
        wait = np.minimum(first.class_patience, _filling(room, rate, capacity, stretch))
        tries = np.where(redial > 0, 1 / (1 - redial), 1)
        delay = np.where(redial > 0, batch.redial_after[:, None], 0)
        # However long people keep trying, spare capacity takes them in.
        persistent = patient + delay / np.maximum(1 - rate / capacity, 0)
        queue = np.fmin((wait + delay) * tries, np.where(redial > 0, persistent, patient))
    services = service * stretch * (3 if batch.lognormal else 1.5)  # The long ones linger.
    seconds = np.where(present, np.maximum(queue, services), 0).max(axis=1)
    return np.ceil(_RELAXATIONS * seconds / batch.interval)


def _filling(room: Floats, rate: Floats, capacity: Floats, stretch: Floats) -> Floats:
    """The time in which a limited room forgets its start, by drift or else by chance."""
    by_chance = stretch * (room + 1) ** 2 / (2 * (rate + capacity))
    settling = stretch / (np.sqrt(capacity) - np.sqrt(rate)) ** 2
    crossing = np.minimum(by_chance, room / abs(rate - capacity) + settling)
    # The less urgent can end by filling it, as the more urgent are served.
    displacing = room / rate[:, -1:] * (rate.shape[1] > 1) * rate / np.diff(rate, prepend=0)
    return np.where(room < np.inf, np.fmax(crossing, displacing), np.inf)


def warmed(one: Batch, intervals: int) -> Batch:
    """A batch of one scenario that starts empty, so many intervals earlier."""
    places = np.arange(-intervals, one.arrivals.shape[1]).clip(min=0)
    return one.during(places)._replace(steady=False)
