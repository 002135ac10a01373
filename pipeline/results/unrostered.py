"""The hours of work that the model has done by servers whom nobody rostered."""

from typing import Any

import numpy as np
import xarray as xr

from pipeline.study.carrying import Timeline
from sbc_engine.internal import Batch, Floats, Labelling, places

# The measures that `unrostered_work` needs: as means over each step, and at the steps' ends.
MEANS = ("utilization", "queue_length", "in_system")
ENDS = MEANS[1:]

# Fewer unrostered hours than either aren't worth a notice.
_NOTABLE_SHARE, _NOTABLE_HOURS = 0.1, 0.05


def unrostered_work(labels: Labelling, means: xr.Dataset, ends: xr.Dataset) -> Floats:
    """As (scenario, step of `means`): serving past a shift's end, or while closed.

    The last step also has what is left at the end. `ends` is solved with `sample="end"`.
    """
    batch, on_duty = labels.batch(), labels.rows("servers")
    people = people_per_place(batch)
    if batch.capacity.size:
        on_duty = places(on_duty, batch.capacity)[0]
    busy, waiting, present = (_rows(labels, means[name]) for name in MEANS)
    steps = busy.shape[1] // labels.intervals
    off_duty = (present - waiting - np.nan_to_num(busy) * on_duty.repeat(steps, axis=1)).clip(min=0)
    seconds = off_duty * people.repeat(steps, axis=1) * batch.interval / steps
    waiting, present = (_rows(labels, ends[name])[:, -1] for name in ENDS)
    seconds[:, -1] += _work_left(batch, waiting, present - waiting) * people[:, -1]
    return np.asarray(seconds / 3600)


def within_days(line: Timeline, hours: Floats) -> Floats:
    """Along a carried horizon's steps. No day has a step for the night, so its last takes that."""
    owned = line.rostered.repeat(hours.shape[-1] // line.intervals)
    moved = np.zeros_like(hours)
    np.add.at(moved.T, np.maximum.accumulate(np.arange(len(owned)) * owned), hours.T)
    return moved


def is_notable(hours: Any, rostered: Any, handed: float) -> Any:
    """Whether unrostered hours, less the work `handed` in at the start, deserve a notice."""
    return hours - handed > np.maximum(_NOTABLE_SHARE * rostered, _NOTABLE_HOURS)


def unrostered_notice(hours: float, rostered: float) -> str:
    return (
        f"Beside the {rostered:,.1f} server hours, these figures count on {hours:,.1f} hours of "
        "work that nobody is rostered for: off duty, while closed, or after the last interval."
    )


def work_at_start(batch: Batch) -> float:
    """The hours handed to a line that is under way. It hands on about as many."""
    service = mean_service(batch)[:, 0]
    load = batch.arrivals[:, 0] * service / batch.interval
    present = load if batch.steady else batch.initial_in_system
    return float(present @ (service * people_per_place(batch)[:, 0])) / 3600


def people_per_place(batch: Batch) -> Floats:
    """As (scenario, interval)."""
    return (
        1 / (batch.capacity * batch.slowdown)
        if batch.capacity.size
        else np.ones(batch.servers.shape)
    )


def _rows(labels: Labelling, values: xr.DataArray) -> Floats:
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
