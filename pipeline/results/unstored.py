"""What `solve` returns, in the form of a store's results, so that the same plots draw it."""

import json
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.results.classes import class_dims, widened
from pipeline.results.clock import local_times
from pipeline.results.dataset import narrowed
from pipeline.results.day import Day, day_of
from sbc_engine import Scenario
from sbc_engine.internal import CLASS_DIM, FIELDS, Labelling, inputs_by_step, overall


def is_unstored(results: xr.Dataset) -> bool:
    return "study" not in results.attrs and "method" in results.attrs


def as_stored(result: xr.Dataset, scenario: Scenario | None) -> xr.Dataset:
    """The inputs and the overall figures come with the scenario, since a result holds neither."""
    if "time" not in result.dims:
        raise StudyError("A plot needs the dimension `time`. Select no single step.")
    method, step = result.attrs["method"], _step(result, scenario)
    settings = {
        "scenario": {},
        "sweep": {},
        "solve": {"methods": [method], "step": step},
        "validate": {"method": "none"},
        "target": {},
        "classes": class_dims(result) and np.ravel(result[CLASS_DIM].values).tolist(),
    }
    results = result.assign_coords(method=method).assign_attrs(study=json.dumps(settings))
    if scenario is None:
        return results
    inputs = _selected(inputs_by_step(scenario, step), result)
    if not np.isin(result["time"].values, inputs["time"].values).all():
        raise StudyError("scenario: its steps are not this result's. Give the one that was solved.")
    inputs = inputs.sel(time=result["time"].values).reset_coords(drop=True)
    hours = inputs["servers"].sum("time") * step / 3600
    return results.assign({**inputs, **overall(result, inputs["arrivals"]), "server_hours": hours})


def unstored_day(result: xr.Dataset, scenario: Scenario | None) -> Day:
    one = narrowed(as_stored(result, scenario), (), "The plot of a day")
    method, step = result.attrs["method"], _step(result, scenario)
    measures = widened(one[list(result.data_vars)])
    if scenario is not None:
        fields = {name: _single(getattr(scenario, name), one) for name in FIELDS}
        fields["classes"] = scenario.classes and {
            name: {part: _single(value, one) for part, value in vars(each).items()}
            for name, each in scenario.classes.items()
        }
        return day_of(Scenario(**fields), {method: measures}, step)
    unknown = np.full(one.sizes["time"], np.nan)
    return Day(
        times=local_times(one["time"]),
        step=step,
        arrivals=unknown,
        load=unknown,
        servers=unknown,
        results={method: {str(name): v.values.astype(float) for name, v in measures.items()}},
        at_end=result.attrs.get("sample") == "end",
        impatient="abandonment" in one and bool((one["abandonment"] > 0).any()),
    )


def _single(value: Any, one: xr.Dataset) -> Any:
    """A field of a batch, for the one scenario that is selected."""
    if not isinstance(value, xr.DataArray):
        return value
    value = _selected(value.to_dataset(name="_value"), one)["_value"]
    return value.squeeze([dim for dim in value.dims if dim != "time"])


def _step(result: xr.Dataset, scenario: Scenario | None) -> float:
    if result.sizes["time"] > 1:
        return float(np.diff(result["time"].values).min() / np.timedelta64(1, "s"))
    if scenario is None or Labelling(scenario).intervals > 1:
        raise StudyError("One step doesn't show its length. Solve with a shorter `step`.")
    return scenario.interval


def _selected(inputs: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """The part of a batch's inputs that a selection from its result covers."""
    for dim in (str(dim) for dim in list(inputs.dims) if dim != "time"):
        if dim in result.coords and dim in inputs.indexes:
            inputs = inputs.sel({dim: result[dim].values})
        elif result.sizes.get(dim) != inputs.sizes[dim]:
            raise StudyError(
                f'scenario: "{dim}" has no labels to match this selection by. Label it, or give '
                "the scenario of the selection alone."
            )
    return inputs
