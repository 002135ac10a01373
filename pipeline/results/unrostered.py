"""The hours of work that the model has done by servers whom nobody rostered."""

from typing import Any

import numpy as np
import xarray as xr

from pipeline.study.carrying import Timeline
from sbc_engine.internal import (
    Batch,
    Floats,
    Labelling,
    hours_off_duty,
    mean_service,
    offered_load,
    people_per_place,
)

# The measures that `unrostered_work` needs: as means over each step, and at the steps' ends.
MEANS = ("utilization", "queue_length", "in_system")
ENDS = MEANS[1:]

# Fewer unrostered hours than either aren't worth a notice.
_NOTABLE_SHARE, _NOTABLE_HOURS = 0.1, 0.05


def unrostered_work(labels: Labelling, means: xr.Dataset, ends: xr.Dataset) -> Floats:
    """As (scenario, step of `means`): serving past a shift's end, or while closed.

    The last step also has what is left at the end. `ends` is solved with `sample="end"`.
    """
    batch, hours = labels.batch(), hours_off_duty(labels, means)
    waiting, present = (labels.rows_of(ends[name])[:, -1] for name in ENDS)
    left = _work_left(batch, waiting, present - waiting) * people_per_place(batch)[:, -1]
    hours[:, -1] += left / 3600
    return hours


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
    present = offered_load(batch)[:, 0] if batch.steady else batch.initial_in_system
    return float(present @ (mean_service(batch) * people_per_place(batch))[:, 0]) / 3600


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
