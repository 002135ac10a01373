"""The hours of work that the model has done by servers whom nobody rostered."""

import numpy as np
import xarray as xr

from sbc_engine.internal import Batch, Floats, Labelling, places

MEANS = ("utilization", "queue_length", "in_system")
ENDS = MEANS[1:]


def unrostered_work(labels: Labelling, means: xr.Dataset, ends: xr.Dataset) -> Floats:
    """As (scenario, step of `means`): serving past a shift's end, or while closed.

    The last step also has what is left at the end. `ends` is solved with `sample="end"`.
    """
    batch, on_duty = labels.batch(), labels.rows("servers")
    people = np.ones(on_duty.shape)  # For each place
    if batch.capacity.size:
        on_duty, people = places(on_duty, batch.capacity)[0], 1 / (batch.capacity * batch.slowdown)
    busy, waiting, present = (rows_of(labels, means[name]) for name in MEANS)
    steps = busy.shape[1] // labels.intervals
    off_duty = (present - waiting - np.nan_to_num(busy) * on_duty.repeat(steps, axis=1)).clip(min=0)
    seconds = off_duty * people.repeat(steps, axis=1) * batch.interval / steps
    waiting, present = (rows_of(labels, ends[name])[:, -1] for name in ENDS)
    seconds[:, -1] += _work_left(batch, waiting, present - waiting) * people[:, -1]
    return np.asarray(seconds / 3600)


def rows_of(labels: Labelling, values: xr.DataArray) -> Floats:
    """As (scenario, step)."""
    return values.transpose(*labels.sizes, "time").values.reshape(labels.count, -1)


def mean_service(batch: Batch) -> Floats:
    """In one place, over all classes, as (scenario, interval)."""
    if not batch.class_share.size:
        return batch.service_time
    return np.asarray((batch.class_share * batch.class_service_time).sum(axis=1))


def _work_left(batch: Batch, waiting: Floats, in_service: Floats) -> Floats:
    """The seconds of service that the last staffing owes to those present at the end."""
    service, crew = mean_service(batch)[:, -1], batch.final_servers
    # It is mostly the least urgent who are left waiting.
    patience = batch.class_patience[:, -1] if batch.class_share.size else batch.patience
    with np.errstate(divide="ignore", invalid="ignore"):
        # The k-th in the queue outlasts the wait with probability reach / (reach + k).
        reach = crew * patience / service
        outlasting = reach * np.log1p(waiting / (reach + 0.5))
    served = np.where(np.isfinite(patience), outlasting, waiting * (crew > 0))
    return np.asarray((served + in_service * (1 + batch.service_cv**2) / 2) * service)
