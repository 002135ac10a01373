"""A queue's day: demand, staffing and rules, for one scenario or a labelled batch."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.durations import format_duration, to_length, to_start
from sbc_engine.model.fields import FIELDS, checked
from sbc_engine.wording import check_choice

CHOICES = {
    "service_distribution": ("gamma", "lognormal"),
    "end_of_shift": ("preemptive", "exhaustive"),
    "when_closed": ("finish", "wait"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """A first-come, first-served queue whose demand and staffing change interval by interval.

    A duration is text with a unit ("90s", "4min", "0:04:00"), a timedelta or a number of
    seconds; the scenario holds it as seconds. Numeric fields may be DataArrays: `time` runs over
    intervals, and other dimensions broadcast by name into a batch. A plain 2-D array is
    (scenario, time). Use `dataclasses.replace` for a variation.

    Attributes:
        interval: Length of each input interval.
        arrivals: Expected count in each interval; Poisson at a constant rate within it.
        servers: Whole number on duty: one value, or one an interval. Only staffing accepts None.
        service_time: Mean: one value, or one an interval.
        service_cv: Standard deviation of the service time over its mean.
        service_distribution: "gamma" (exponential at cv 1, fixed at 0) or "lognormal".
        patience: Mean of the exponential time that a waiting customer stays; None for ever.
        answer_within: The service-level threshold.
        end_of_shift: "preemptive" returns an interrupted customer to the head of the queue.
            "exhaustive" sends servers off at random, each after the customer in hand.
        when_closed: In intervals with neither arrivals nor servers, "finish" keeps the last
            staffing on to clear the queue and "wait" leaves the queue standing.
        initial_in_system: Customers present at the start.
        start: A datetime, or a duration since midnight.
    """

    interval: Any
    arrivals: Any
    servers: Any = None
    service_time: Any
    service_cv: Any = 1.0
    service_distribution: str = "gamma"
    patience: Any = None
    answer_within: Any = "20s"
    end_of_shift: str = "preemptive"
    when_closed: str = "finish"
    initial_in_system: Any = 0
    start: Any = 0

    def __post_init__(self) -> None:
        values = {"interval": to_length(self.interval, "interval"), "start": to_start(self.start)}
        for name in FIELDS:
            value = getattr(self, name)
            if value is not None or name not in ("servers", "patience"):
                values[name] = checked(name, value)
                _check_spacing(name, value, values["interval"])
        for name, choices in CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        for name, value in values.items():
            object.__setattr__(self, name, value)
        _check_alignment(arrays_of(self))
        _check_time_is_named(arrays_of(self))


def arrays_of(scenario: Scenario) -> dict[str, xr.DataArray]:
    """The fields that hold more than one plain number."""
    values = {name: getattr(scenario, name) for name in FIELDS}
    return {name: value for name, value in values.items() if isinstance(value, xr.DataArray)}


def _check_spacing(name: str, value: Any, interval: float) -> None:
    """Intervals go by position, so clock times that come along must not say otherwise."""
    index = value.indexes.get("time") if isinstance(value, xr.DataArray) else None
    index = value.index if isinstance(value, pd.Series) else index
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        gaps = np.diff(index.values) / np.timedelta64(1, "s")
        for odd in np.flatnonzero(~(abs(gaps - interval) < 1e-3)):
            raise ScenarioError(
                f"{name}: {index[odd + 1]} follows {index[odd]}, but the interval is "
                f"{format_duration(interval)}. Correct the interval, or give one value for every "
                "interval in order, closed ones too."
            )


def _check_time_is_named(arrays: dict[str, xr.DataArray]) -> None:
    """A series along another name would be solved as many scenarios of one interval."""
    if "arrivals" not in arrays or any("time" in array.dims for array in arrays.values()):
        return
    for dim in arrays["arrivals"].dims:
        if dim in ("dim_0", "index") or arrays["arrivals"][dim].dtype.kind in "mM":
            raise ScenarioError(
                f'arrivals: no dimension is named "time". If "{dim}" runs over intervals, use '
                f'.rename({{"{dim}": "time"}}); if over scenarios, add .expand_dims("time").'
            )


def _check_alignment(arrays: dict[str, xr.DataArray]) -> None:
    sized_by: dict[Hashable, str] = {}
    labelled_by: dict[tuple[Hashable, str], str] = {}
    for name, array in arrays.items():
        for dim, size in array.sizes.items():
            other = sized_by.setdefault(dim, name)
            if size != arrays[other].sizes[dim]:
                what = "intervals" if dim == "time" else f'values along "{dim}"'
                raise ScenarioError(
                    f"{name} has {size} {what}, but {other} has {arrays[other].sizes[dim]}. "
                    "Give both the same number, or give a single value."
                )
            if dim not in array.indexes:
                continue
            # Intervals go by position, so clock times may meet row numbers.
            kind = array[dim].dtype.kind if dim == "time" else ""
            other = labelled_by.setdefault((dim, kind), name)
            if not array.indexes[dim].equals(arrays[other].indexes[dim]):
                raise ScenarioError(
                    f'{name} and {other} have different labels along "{dim}". '
                    "Give both the same labels in the same order, or rename one's dimension."
                )
