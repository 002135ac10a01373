"""The numeric fields of a scenario: what each may hold, and how a user's value becomes numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.durations import CALENDAR_UNITS, as_number, to_seconds
from sbc_engine.wording import shown

MOST_SERVERS = 1_000_000
MOST_CUSTOMERS = 1_000_000_000
HIGHEST_CV = 10
LONGEST_THRESHOLD = 366 * 86400


@dataclass(frozen=True)
class Field:
    rule: str
    allows: Callable[[Any], Any]
    by_interval: bool = False
    duration: bool = False
    whole: bool = False


FIELDS = {
    "arrivals": Field(
        f"Give an expected count from 0 to {MOST_CUSTOMERS:,}",
        lambda count: (count >= 0) & (count <= MOST_CUSTOMERS),
        by_interval=True,
    ),
    "servers": Field(
        f"Give a whole number from 0 to {MOST_SERVERS:,}",
        lambda count: (count >= 0) & (count <= MOST_SERVERS) & (count == np.rint(count)),
        by_interval=True,
        whole=True,
    ),
    "service_time": Field(
        'Give a positive duration, such as "4min"',
        lambda seconds: (seconds > 0) & (seconds < np.inf),
        by_interval=True,
        duration=True,
    ),
    "service_cv": Field(
        f"Give the standard deviation over the mean, from 0 to {HIGHEST_CV}",
        lambda cv: (cv >= 0) & (cv <= HIGHEST_CV),
    ),
    "patience": Field(
        'Give a positive duration, such as "2min", or leave it out if nobody gives up',
        lambda seconds: seconds > 0,
        duration=True,
    ),
    "answer_within": Field(
        'Give a duration from 0 to a year, such as "20s"',
        lambda seconds: (seconds >= 0) & (seconds <= LONGEST_THRESHOLD),
        duration=True,
    ),
    "initial_in_system": Field(
        f"Give a whole number from 0 to {MOST_CUSTOMERS:,}",
        lambda count: (count >= 0) & (count <= MOST_CUSTOMERS) & (count == np.rint(count)),
        whole=True,
    ),
}


def checked(name: str, value: Any) -> float | xr.DataArray:
    """A field's value as one number, or as a labelled array of its own."""
    field = FIELDS[name]
    array = value if isinstance(value, xr.DataArray) else _labelled(name, value)
    if "time" in array.dims and not field.by_interval:
        raise ScenarioError(
            f"{name}: got one value an interval, but it holds for the whole scenario. Give one "
            f'value, or for a batch a DataArray such as DataArray([...], dims="{name}").'
        )
    if array.size == 0:
        raise ScenarioError(f"{name}: there are no values. Give at least one.")
    values = _numbers(name, array)
    if field.whole:  # 0.1 * 3 * 40 is 12, whatever its last bit.
        values = np.where(np.isclose(values, np.rint(values), 1e-12, 0), np.rint(values), values)
    allowed = field.allows(values)
    if not allowed.all():
        index = np.unravel_index(np.argmin(allowed), values.shape)
        raise ScenarioError(
            f"{_place(name, array, index)}: {shown(float(values[index]))} can't be used. "
            f"{field.rule}."
        )
    if field.whole:
        values = values.astype(np.int64)
    if values.ndim == 0:
        return values.item()
    values.flags.writeable = False
    return array.copy(deep=False, data=values)


def _labelled(name: str, value: Any) -> xr.DataArray:
    # Lists go in as objects: NumPy would turn [90, "4min"] into text and [1, True] into numbers.
    try:
        values = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    except ValueError:
        raise ScenarioError(f"{name}: the rows differ in shape. Give all the same.") from None
    if isinstance(value, pd.DataFrame):
        raise ScenarioError(
            f"{name}: a DataFrame's rows could be times or scenarios. Give one column, or say "
            'which, as in DataArray(frame, dims=("time", "day")).'
        )
    if isinstance(value, Mapping) or values.ndim > 2:
        raise ScenarioError(
            f"{name}: got a {type(value).__name__} of {values.ndim} dimensions. Give one value, "
            "a list, a (scenario, time) array, or a DataArray with named dimensions."
        )
    if np.ma.is_masked(value):
        raise ScenarioError(f"{name}: some values are masked. Fill them in first.")
    return xr.DataArray(xr.Variable(("scenario", "time")[2 - values.ndim :], values, fastpath=True))


def _numbers(name: str, array: xr.DataArray) -> Any:
    values, field = array.values, FIELDS[name]
    if values.dtype.kind in "iuf":
        return values.astype(np.float64)
    calendar = values.dtype.kind == "m" and np.datetime_data(values.dtype)[0] in CALENDAR_UNITS
    if values.dtype.kind == "m" and field.duration and not calendar:
        return np.asarray(values / np.timedelta64(1, "s"))
    converted = np.empty(values.shape)
    for index, item in np.ndenumerate(values):
        if (number := as_number(item)) is not None:
            converted[index] = number
        elif item is None and name == "patience":
            converted[index] = np.inf
        elif field.duration:
            converted[index] = to_seconds(item, _place(name, array, index))
        else:
            raise ScenarioError(
                f"{_place(name, array, index)}: {shown(item)} is not a number. {field.rule}."
            )
    return converted


def _place(name: str, array: xr.DataArray, index: tuple[Any, ...]) -> str:
    parts = [name]
    for dim, position in zip(array.dims, index, strict=True):
        if dim == "time":
            parts.append(f"interval {position + 1}")
        else:
            parts.append(
                f"{dim}={array.indexes[dim][position] if dim in array.indexes else position}"
            )
    return ", ".join(parts)
