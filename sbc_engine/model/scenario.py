"""A queue's day: demand, staffing and rules, for one scenario or a labelled batch."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sbc_engine.errors import ScenarioError
from sbc_engine.model import changes
from sbc_engine.model.classes import CustomerClass
from sbc_engine.model.durations import Duration, Start, format_duration
from sbc_engine.model.fields import FIELDS
from sbc_engine.model.values import check_shares, checked, field_values

Value = TypeVar("Value")
# One value, one an interval, or a labelled batch.
Values: TypeAlias = (
    Sequence[Value] | Sequence[Sequence[Value]] | Value | NDArray[Any] | pd.Series | xr.DataArray
)
Numbers = float | xr.DataArray

_DEFAULTS = {
    name: field.none_means if field.default is None else checked(name, field.default)
    for name, field in FIELDS.items()
    if not field.required
}


@dataclass(frozen=True, eq=False, kw_only=True, init=False)
class Scenario:
    """A queue whose demand and staffing change interval by interval.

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
        initial_in_system: Customers present at the start; or "steady", for the stationary
            distribution of the first interval.
        initial_waiting: In place of that: every server is busy, and so many wait.
        start: A datetime, or a duration since midnight.
        availability: Share of the time on duty that is open to customers: one, or one an interval.
        concurrency: Customers whom a server handles at once; `service_time` is as measured then.
        waiting_room: The most who can wait; 0 is a loss system, and None no limit.
        redial: Chance that someone who gave up or was turned away tries again, each time.
        redial_after: Mean of the exponential time until then.
        abandons: How those who give up count in the service level: "missed", "ignored",
            or for those who do so within `answer_within` "ignored_if_early" or "met_if_early".
        classes: A `CustomerClass` for each name, the most urgent first. Within a class, and
            without classes, service is first come, first served.
    """

    interval: float
    arrivals: Numbers
    servers: Numbers | None = FIELDS["servers"].default
    service_time: Numbers
    service_cv: Numbers = FIELDS["service_cv"].default
    service_distribution: str = FIELDS["service_distribution"].default
    patience: Numbers | None = FIELDS["patience"].default
    answer_within: Numbers = FIELDS["answer_within"].default
    end_of_shift: str = FIELDS["end_of_shift"].default
    when_closed: str = FIELDS["when_closed"].default
    initial_in_system: Numbers | str = FIELDS["initial_in_system"].default
    initial_waiting: Numbers | None = FIELDS["initial_waiting"].default
    start: pd.Timestamp | float = FIELDS["start"].default
    availability: Numbers = FIELDS["availability"].default
    concurrency: Numbers = FIELDS["concurrency"].default
    waiting_room: Numbers | None = FIELDS["waiting_room"].default
    redial: Numbers = FIELDS["redial"].default
    redial_after: Numbers | None = FIELDS["redial_after"].default
    abandons: str = FIELDS["abandons"].default
    classes: Mapping[str, CustomerClass] | None = FIELDS["classes"].default

    # Written out, since it takes more forms than the attributes hold.
    def __init__(
        self,
        *,
        interval: Duration,
        arrivals: Values[float],
        servers: Values[float] | None = servers,
        service_time: Values[Duration],
        service_cv: Numbers = service_cv,
        service_distribution: str = service_distribution,
        patience: Duration | xr.DataArray | None = patience,
        answer_within: Duration | xr.DataArray = answer_within,
        end_of_shift: str = end_of_shift,
        when_closed: str = when_closed,
        initial_in_system: Numbers | str = initial_in_system,
        initial_waiting: Numbers | None = initial_waiting,
        start: Start = start,
        availability: Values[float] = availability,
        concurrency: Values[float] = concurrency,
        waiting_room: Numbers | None = waiting_room,
        redial: Numbers = redial,
        redial_after: Duration | xr.DataArray | None = redial_after,
        abandons: str = abandons,
        classes: Mapping[str, CustomerClass] | None = classes,
    ) -> None:
        given = locals()
        for name, field in FIELDS.items():
            left_out = given[name] is None and field.default is None
            object.__setattr__(self, name, None if left_out else checked(name, given[name]))
            _check_spacing(name, given[name], self.interval)
        _check_alignment(arrays_of(self))
        _check_time_is_named(arrays_of(self))
        _check_combinations(self)

    changed = changes.changed


def arrays_of(scenario: Scenario) -> dict[str, xr.DataArray]:
    """The fields, and the parts of classes, that hold more than one plain number."""
    values = field_values(scenario)
    return {name: value for name, value in values.items() if isinstance(value, xr.DataArray)}


def features_of(scenario: Scenario) -> dict[str, Any]:
    """The optional fields that are not at their default, each with a value that isn't."""
    features = {}
    for name, default in _DEFAULTS.items():
        value = getattr(scenario, name)
        if isinstance(value, xr.DataArray):
            # NumPy compares with None one Python object at a time.
            others = value.values if default is None else value.values[value.values != default]
            for other in others.flat[:1].tolist():
                features[name] = other
        elif value is not None and value != default:
            features[name] = value
    return features


def _check_combinations(scenario: Scenario) -> None:
    waiting, room = scenario.initial_waiting, scenario.waiting_room
    if waiting is not None and "initial_in_system" in features_of(scenario):
        raise ScenarioError(
            "initial_waiting: it sets the customers at the start, and so does "
            "initial_in_system. Leave one of them out."
        )
    if waiting is not None and room is not None and np.any(waiting > room):
        raise ScenarioError(
            f"initial_waiting: {float(np.max(waiting)):,.0f} can't wait in a waiting_room of "
            f"{float(np.min(room)):,.0f}. Correct one of them."
        )
    if scenario.redial_after is None and np.any(scenario.redial):
        raise ScenarioError(
            "redial_after: redial needs it. Give the mean time until someone tries again, such as "
            '"5min".'
        )
    if scenario.classes:
        check_shares(scenario.classes)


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
