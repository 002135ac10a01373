"""The numeric fields of a scenario: what each may hold, and how a user's value becomes numbers."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sbc_engine.durations import shown, to_seconds
from sbc_engine.errors import ScenarioError

MOST_SERVERS = 1_000_000
MOST_CUSTOMERS = 1_000_000_000
HIGHEST_CV = 10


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
        'Give a duration of 0 or more, such as "20s"',
        lambda seconds: (seconds >= 0) & (seconds < np.inf),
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
    values = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if isinstance(value, Mapping) or values.ndim > 2:
        raise ScenarioError(
            f"{name}: got a {type(value).__name__} of {values.ndim} dimensions. Give one value, "
            "a list, a (scenario, time) array, or a DataArray with named dimensions."
        )
    if np.ma.is_masked(value):
        raise ScenarioError(f"{name}: some values are masked. Fill them in first.")
    return xr.DataArray(
        xr.Variable(("scenario", "time")[2 - values.ndim :], values, fastpath=values.ndim > 0)
    )


def _numbers(name: str, array: xr.DataArray) -> Any:
    values, field = array.values, FIELDS[name]
    if values.dtype.kind in "iuf":
        return values.astype(np.float64)
    if values.dtype.kind == "m" and field.duration:
        return np.asarray(values / np.timedelta64(1, "s"))
    converted = np.empty(values.shape)
    for index, item in np.ndenumerate(values):
        if isinstance(item, numbers.Real) and not isinstance(item, bool | np.timedelta64):
            converted[index] = item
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
