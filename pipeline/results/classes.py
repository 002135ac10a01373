"""Figures by class as plain variables, one for each class, such as `class_mean_wait[urgent]`.

Tables need that form, and in it targets, choices and plots treat a class's figure as any other.
"""

from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from sbc_engine.internal import CLASS_DIM, MEASURES


def for_class(variable: str, name: str) -> str:
    stem = variable.removesuffix("_se")
    return f"{stem}[{name}]{variable[len(stem) :]}"


def parts_of(variable: Hashable) -> tuple[str, str | None]:
    """The measure behind a variable, its overall figure or its standard error; and the class."""
    stem, _, name = str(variable).removesuffix("_se").partition("[")
    return stem.removeprefix("overall_").removeprefix("peak_"), name[:-1] if name else None


def is_level(variable: Hashable) -> bool:
    """Whether more is better."""
    return parts_of(variable)[0].endswith("service_level")


def variables_of(data: xr.Dataset, measures: Collection[str]) -> list[str]:
    """These measures through time, for each class where they have classes."""
    names = [str(name) for name in data if not str(name).startswith(("overall_", "peak_"))]
    plain = [name for name in names if not name.endswith("_se")]
    return [name for measure in measures for name in plain if parts_of(name)[0] == measure]


def class_dims(data: xr.Dataset) -> list[str]:
    """`customer_class`, unless it is missing or is a user's own dimension of that name."""
    return [CLASS_DIM] if _by_class(data) else []


def widened(data: xr.Dataset, names: Collection[str] | None = None) -> xr.Dataset:
    """The classes' variables come last. `names` stand in for labels that have been dropped."""
    if not (variables := _by_class(data)):
        return data
    labels = np.ravel(data[CLASS_DIM].values) if names is None else names
    columns = {
        for_class(name, label): data[name].variable.isel({CLASS_DIM: at}, missing_dims="ignore")
        for name in variables
        for at, label in enumerate(labels)
    }
    return data.drop_vars([*variables, CLASS_DIM], errors="ignore").assign(columns)


def regrouped(data: xr.Dataset) -> xr.Dataset:
    """Along `customer_class` again."""
    groups: dict[str, dict[str, str]] = {}
    for variable in map(str, data):
        if (name := parts_of(variable)[1]) is not None:
            groups.setdefault(variable.replace(f"[{name}]", "", 1), {})[name] = variable
    for stem, members in groups.items():
        parts = [data[variable].variable for variable in members.values()]
        stacked = xr.Variable.concat(parts, CLASS_DIM).transpose(..., CLASS_DIM)
        data = data.drop_vars(members.values()).assign({stem: stacked})
        data = data.assign_coords({CLASS_DIM: np.array(list(members), object)})
    return data


def _by_class(data: xr.Dataset) -> list[str]:
    parts = {str(variable): parts_of(variable) for variable in data}
    return [
        variable
        for variable, (measure, name) in parts.items()
        if name is None and measure in MEASURES and MEASURES[measure].by_class
    ]
