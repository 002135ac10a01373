"""A scenario's fields as one flat mapping of "leaves".

A leaf is a field, or one part of one class, such as `class_2_patience`. Flat, they can all be
picked, swept, joined and stored alike.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from pipeline.tables.table import class_key
from sbc_engine import CustomerClass, Scenario
from sbc_engine.internal import FIELDS, MOST_CLASSES, Field

_PARTS = FIELDS["classes"].parts

LEAVES: dict[str, Field] = {name: field for name, field in FIELDS.items() if not field.parts} | {
    class_key(part, rank): field for rank in range(MOST_CLASSES) for part, field in _PARTS.items()
}
SERVICE_TIMES = tuple(key for key, field in LEAVES.items() if field.name == "service_time")


def leaves(fields: Mapping[str, Any] | Scenario) -> dict[str, Any]:
    """With Variables for DataArrays. A part that a class takes from the scenario is left out."""
    flat = dict(vars(fields) if isinstance(fields, Scenario) else fields)
    for rank, each in enumerate((flat.pop("classes", None) or {}).values()):
        parts = vars(each) if isinstance(each, CustomerClass) else each
        flat |= {class_key(part, rank): x for part, x in parts.items() if x is not None}
    return {key: x.variable if isinstance(x, xr.DataArray) else x for key, x in flat.items()}


def nested(flat: Mapping[str, Any], class_names: Iterable[str]) -> dict[str, Any]:
    """The fields again, with each class a dictionary of its parts."""
    fields = {name: value for name, value in flat.items() if name in FIELDS}
    classes = {
        name: {part: flat[key] for part in _PARTS if (key := class_key(part, rank)) in flat}
        for rank, name in enumerate(class_names)
    }
    return fields | ({"classes": classes} if classes else {})


def scenario_of(
    flat: Mapping[str, Any], class_names: Iterable[str], coords: Mapping[str, Any] | None = None
) -> Scenario:
    def labelled(value: Any) -> Any:
        if not isinstance(value, xr.Variable):
            return value
        own = {dim: labels for dim, labels in (coords or {}).items() if dim in value.dims}
        return xr.DataArray(value, own) if value.ndim else value.values.item()

    return Scenario(**nested({key: labelled(value) for key, value in flat.items()}, class_names))
