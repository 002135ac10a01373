"""The hours of work that the model has done by servers whom nobody rostered."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.study.carrying import Timeline
from pipeline.study.model import Study
from pipeline.study.scenarios import ROW
from pipeline.study.solving import estimated_seconds, in_parts
from sbc_engine import ScenarioError, solve
from sbc_engine.internal import Batch, Floats, Integers, Labelling, places

MEANS = ("utilization", "queue_length", "in_system")
ENDS = MEANS[1:]
NOTABLE = 0.1  # Of the rostered hours

_STEPS_AT_ONCE = 2**17
_LEAST_SECONDS = 2e-5  # A scenario's labelling


def unrostered_work(labels: Labelling, means: xr.Dataset, ends: xr.Dataset) -> Floats:
    """As (scenario, step of `means`): serving past a shift's end, or while closed.

    The last step also has what is left at the end. `ends` is solved with `sample="end"`.
    """
    batch, on_duty = labels.batch(), labels.rows("servers")
    people = people_per_place(batch)
    if batch.capacity.size:
        on_duty = places(on_duty, batch.capacity)[0]
    busy, waiting, present = (rows_of(labels, means[name]) for name in MEANS)
    steps = busy.shape[1] // labels.intervals
    off_duty = (present - waiting - np.nan_to_num(busy) * on_duty.repeat(steps, axis=1)).clip(min=0)
    seconds = off_duty * people.repeat(steps, axis=1) * batch.interval / steps
    waiting, present = (rows_of(labels, ends[name])[:, -1] for name in ENDS)
    seconds[:, -1] += _work_left(batch, waiting, present - waiting) * people[:, -1]
    return np.asarray(seconds / 3600)


def within_days(line: Timeline, hours: Floats) -> Floats:
    """Along a carried horizon's steps. No day has a step for the night, so its last takes that."""
    owned = line.rostered.repeat(hours.shape[-1] // line.intervals)
    moved = np.zeros_like(hours)
    np.add.at(moved.T, np.maximum.accumulate(np.arange(len(owned)) * owned), hours.T)
    return moved


def unrostered_in_study(study: Study, method: str, numbers: Integers, seconds: float) -> Floats:
    """Each scenario's hours, solved now, since no store has the state at the end.

    They are all NaN if that is estimated to take longer.
    """
    hours = np.full(len(numbers), np.nan)
    with suppress(ScenarioError):
        cost = 2 * estimated_seconds(study, method, numbers) + len(numbers) * _LEAST_SECONDS
        places_of = pd.Index(numbers).get_indexer
        for part in in_parts(study, numbers, _STEPS_AT_ONCE) if cost <= seconds else ():
            hours[places_of(part)] = _solved_hours(study, method, part)
    return hours


def _solved_hours(study: Study, method: str, numbers: Integers) -> Floats:
    horizons, days = study.horizons_of(numbers), study.count // study.horizon_count
    arguments: Any = study.solve_arguments(method) | {"measures": MEANS, "sample": "mean"}
    hours = np.empty((len(horizons), days))
    for rows, scenario in study.batches(numbers):
        means = solve(scenario, method, **arguments)
        ends = solve(scenario, method, **arguments | {"measures": ENDS, "sample": "end"})
        steps = unrostered_work(Labelling(scenario), means, ends)
        if study.carries:
            whole = xr.DataArray(within_days(study.timeline, steps), dims=(ROW, "time"))
            hours[rows] = study.timeline.cut(whole).sum("time", skipna=False).transpose(ROW, ...)
        else:
            hours[rows] = steps.sum(axis=1, keepdims=True)
    if not study.carries:
        return hours[:, 0]
    day, horizon = np.divmod(numbers, study.horizon_count)
    return np.asarray(hours[np.searchsorted(horizons, horizon), day])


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
