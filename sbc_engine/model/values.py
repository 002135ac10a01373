"""How a user's value for a field becomes checked numbers, or a message that names its place."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.classes import MOST_CLASSES, CustomerClass
from sbc_engine.model.durations import CALENDAR_UNITS, as_number, to_seconds
from sbc_engine.model.fields import FIELDS, Field
from sbc_engine.wording import check_choice, shown

if TYPE_CHECKING:
    from sbc_engine.model.scenario import Scenario


def field_values(scenario: "Scenario") -> dict[str, Any]:
    """Every field, and every part of a class, under the name that messages give it."""
    values = {name: getattr(scenario, name) for name in FIELDS}
    for name, each in (scenario.classes or {}).items():
        values |= {f"classes.{name}.{part}": value for part, value in vars(each).items()}
    return values


def checked(name: str, value: Any) -> Any:
    """A field's value as a scenario holds it: one plain value, or a labelled array of its own."""
    field = FIELDS[name]
    if field.choices:
        return check_choice(name, value, field.choices)
    if isinstance(value, str) and value.casefold() in field.words:
        return value.casefold()
    if field.parts:
        return _checked_classes(field, value)
    return field.read(value) if field.read else _checked_numbers(field, name, value)


def _checked_classes(field: Field, value: Any) -> dict[str, CustomerClass]:
    """Each class may be a `CustomerClass`, or a dictionary of its arguments."""
    if not isinstance(value, Mapping) or not 1 <= len(value) <= MOST_CLASSES:
        given = f"{len(value)} are given" if isinstance(value, Mapping) else f"got {shown(value)}"
        raise ScenarioError(
            f"{field.name}: {given}. Give 1 to {MOST_CLASSES} by name, the most urgent first, as "
            'in {"urgent": CustomerClass(0.2), "other": CustomerClass(0.8)}.'
        )
    classes = {}
    for name, given in value.items():
        if not isinstance(name, str) or not name.strip():
            raise ScenarioError(f"{field.name}: {shown(name)} is no name. Name each class in text.")
        place = f"{field.name}.{name}"
        parts = vars(given) if isinstance(given, CustomerClass) else given
        if not isinstance(parts, Mapping) or parts.get("share") is None:
            raise ScenarioError(f"{place}: it has no share. Give one, as in CustomerClass(0.2).")
        keys = {check_choice(place, key, field.parts): part for key, part in parts.items()}
        classes[name] = CustomerClass(
            **{
                key: _checked_numbers(field.parts[key], f"{place}.{key}", part)
                for key, part in keys.items()
                if part is not None
            }
        )
    return classes


def check_shares(classes: Mapping[str, CustomerClass]) -> None:
    """For classes whose arrays are known to line up. Shares rounded to three digits pass."""
    total = xr.DataArray(sum(xr.as_variable(each.share) for each in classes.values()))
    for index in np.argwhere(np.atleast_1d(abs(total.values - 1) > 1.5e-3))[:1]:
        at = tuple(index[: total.ndim])
        raise ScenarioError(
            f"{_place('classes', total, at)}: the shares add up to {total.values[at]:.6g}. "
            "Make them add up to 1."
        )


def _checked_numbers(field: Field, name: str, value: Any) -> float | xr.DataArray:
    array = value if isinstance(value, xr.DataArray) else _labelled(name, value)
    if "time" in array.dims and not field.by_interval:
        raise ScenarioError(
            f"{name}: got one value an interval, but it holds for the whole scenario. Give one "
            f'value, or for a batch a DataArray such as DataArray([...], dims="{field.name}").'
        )
    if array.size == 0:
        raise ScenarioError(f"{name}: there are no values. Give at least one.")
    values = _numbers(field, name, array)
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


def _numbers(field: Field, name: str, array: xr.DataArray) -> Any:
    values = array.values
    if values.dtype.kind in "iuf":
        return values.astype(np.float64)
    calendar = values.dtype.kind == "m" and np.datetime_data(values.dtype)[0] in CALENDAR_UNITS
    if values.dtype.kind == "m" and field.duration and not calendar:
        return np.asarray(values / np.timedelta64(1, "s"))
    converted = np.empty(values.shape)
    for index, item in np.ndenumerate(values):
        if (number := as_number(item)) is not None:
            converted[index] = number
        elif item is None and field.none_means is not None:
            converted[index] = field.none_means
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
