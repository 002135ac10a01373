"""The steady start by simulation alone: the first interval is repeated until it has settled."""

import numpy as np

from sbc_engine.model.batch import Batch, Integers

_RELAXATIONS = 8


def warm_up_intervals(batch: Batch) -> Integers:
    """For each scenario, from the time in which its queue and its services forget the past."""
    if not batch.steady:
        return np.zeros(batch.size, np.int64)
    service, stretch = batch.service_time[:, 0], np.maximum((1 + batch.service_cv**2) / 2, 1)
    rate, capacity = batch.arrivals[:, 0] / batch.interval, batch.servers[:, 0] / service
    with np.errstate(divide="ignore"):
        queue = stretch / np.maximum(np.sqrt(capacity) - np.sqrt(rate), 0) ** 2
    services = service * stretch * (3 if batch.lognormal else 1.5)  # The long ones linger.
    seconds = _RELAXATIONS * np.maximum(np.minimum(queue, batch.patience), services)
    return np.ceil(np.where(rate > 0, seconds, 0) / batch.interval).astype(np.int64)


def warmed(one: Batch, intervals: int) -> Batch:
    """A batch of one scenario that starts empty, so many intervals earlier."""
    places = np.arange(-intervals, one.arrivals.shape[1]).clip(min=0)
    return one.during(places)._replace(steady=False)
