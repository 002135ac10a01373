"""The hours of work that the model has done by servers whom nobody rostered."""

import numpy as np
import xarray as xr

from flows.cli.checking import solve_aside
from flows.cli.printing import figure
from sbc_engine import Scenario
from sbc_engine.internal import Floats, Labelling

_STATE = ["utilization", "queue_length", "in_system"]
_NOTABLE = 0.1  # Of the rostered hours.


def unrostered_hours(scenario: Scenario, result: xr.Dataset) -> Floats:
    """For each scenario: serving past a shift's end, while closed, and after the last interval."""
    labels, method = Labelling(scenario), result.attrs["method"]
    has_means = result.attrs.get("sample") != "end" and all(name in result for name in _STATE)
    means = result if has_means else solve_aside(scenario, method, measures=_STATE)
    ends = solve_aside(scenario, method, measures=_STATE[1:], sample="end")
    if means is None or ends is None:
        return np.full(labels.count, np.nan)
    busy, waiting, present = (by_interval(labels, means[name]) for name in _STATE)
    off_duty = (present - waiting - np.nan_to_num(busy) * labels.rows("servers")).clip(min=0)
    waiting, present = (by_interval(labels, ends[name])[:, -1] for name in _STATE[1:])
    left = _work_left(labels, waiting, present - waiting)
    return np.asarray(off_duty.sum(axis=1) * scenario.interval + left) / 3600


def unrostered_notes(scenario: Scenario, hours: float) -> list[str]:
    labels = Labelling(scenario)
    rostered = labels.rows("servers")
    server_hours = float(rostered.sum()) * scenario.interval / 3600
    # A line that is under way hands on about as much work as it was handed.
    batch = labels.batch()
    load = batch.arrivals[:, 0] * batch.service_time[:, 0] / batch.interval
    handed = (load if batch.steady else batch.initial_in_system) @ batch.service_time[:, 0] / 3600
    if not hours - handed > max(_NOTABLE * server_hours, 0.05):
        return []
    note = (
        f"Beside the {figure('hours', server_hours)} server hours, these figures count on "
        f"{figure('hours', hours)} hours of work that nobody is rostered for: off duty, while "
        "closed, or after the last interval."
    )
    if (batch.servers != rostered).any():
        note += " With --when-closed wait, the queue waits for the next opening."
    if scenario.end_of_shift == "exhaustive":
        note += " With --end-of-shift preemptive, nobody stays past a shift's end."
    return [note]


def by_interval(labels: Labelling, values: xr.DataArray) -> Floats:
    """A measure as (scenario, interval): the mean of each interval's steps."""
    rows = values.transpose(*labels.sizes, "time").values
    return np.asarray(rows.reshape(labels.count, labels.intervals, -1).mean(axis=2))


def _work_left(labels: Labelling, waiting: Floats, in_service: Floats) -> Floats:
    """The seconds of service that the last staffing owes to those present at the end."""
    batch = labels.batch()
    service, crew = batch.service_time[:, -1], batch.final_servers
    with np.errstate(divide="ignore", invalid="ignore"):
        # The k-th in the queue outlasts the wait with probability reach / (reach + k).
        reach = crew * batch.patience / service
        outlasting = reach * np.log1p(waiting / (reach + 0.5))
    served = np.where(np.isfinite(batch.patience), outlasting, waiting * (crew > 0))
    return np.asarray((served + in_service * (1 + batch.service_cv**2) / 2) * service)
