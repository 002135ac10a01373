"""The work in a batch and the people who do it, whatever its classes and its capacity."""

import numpy as np
import xarray as xr

from sbc_engine.model.batch import Batch, Floats
from sbc_engine.model.capacity import places
from sbc_engine.model.labelling import Labelling


def mean_service(batch: Batch) -> Floats:
    """The service time in one place, over all classes, as (scenario, interval)."""
    if not batch.class_share.size:
        return batch.service_time
    return np.asarray((batch.class_share * batch.class_service_time).sum(axis=1))


def offered_load(batch: Batch) -> Floats:
    """The places that the arrivals would keep busy, as (scenario, interval)."""
    return batch.arrivals * mean_service(batch) / batch.interval


def capacity_of(batch: Batch) -> Floats:
    """The places that one person offers, as (scenario, interval)."""
    return batch.capacity if batch.capacity.size else np.ones(batch.arrivals.shape)


def people_per_place(batch: Batch) -> Floats:
    """With the places rounded up and slowed, as (scenario, interval)."""
    return 1 / (batch.capacity * batch.slowdown) if batch.capacity.size else capacity_of(batch)


def at_usual_speed(batch: Batch) -> Batch:
    """Without the slowdown that makes up for places that were rounded up."""
    return batch.slowed(np.ones_like(batch.slowdown)) if batch.slowdown.size else batch


def as_one_class(batch: Batch) -> Batch:
    """With the classes' mean service time, threshold and rate of giving up."""
    if not batch.class_share.size:
        return batch
    counts = (batch.class_share * (batch.arrivals[:, None] + 1e-300)).sum(axis=2)
    shares = counts / counts.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        patience = 1 / (shares / batch.class_patience).sum(axis=1)
    return batch._replace(
        service_time=mean_service(batch),
        patience=patience,
        answer_within=(shares * batch.class_answer_within).sum(axis=1),
        **{name: getattr(batch, name)[:, :0].copy() for name in batch._fields if "class_" in name},
    )


def hours_off_duty(labels: Labelling, means: xr.Dataset) -> Floats:
    """People's hours of service past a shift's end or while closed, as (scenario, step).

    They go to the customers who neither wait nor have a place on duty.
    """
    batch = labels.batch()
    present, waiting, busy = (
        labels.rows_of(means[name]) for name in ("in_system", "queue_length", "utilization")
    )
    steps = busy.shape[1] // labels.intervals
    on_duty = places(labels.rows("servers"), capacity_of(batch))[0].repeat(steps, axis=1)
    customers = (present - waiting - np.nan_to_num(busy) * on_duty).clip(min=0)
    people = customers * people_per_place(batch).repeat(steps, axis=1)
    return np.asarray(people * batch.interval / steps / 3600)
