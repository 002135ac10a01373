"""A result as rows: for reading, or as CSV or JSON that `sbc solve` reads back."""

import json
import math
import sys
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from flows.display.terminal import plain, show
from pipeline.results.clock import local_times, time_texts
from pipeline.results.export.writers import inert
from sbc_engine import Scenario
from sbc_engine.internal import MEASURES, Duration, format_duration, inputs_by_step, overall


def result_frame(
    scenario: Scenario, result: xr.Dataset, step: Duration | None = None
) -> pd.DataFrame:
    """A row a step: any split, `time` as text, `arrivals`, `servers`, measures, `service_time`."""
    inputs = inputs_by_step(scenario, step)
    service_time = xr.DataArray(scenario.service_time)
    if "time" in service_time.dims:
        steps, intervals = result.sizes["time"], service_time.sizes["time"]
        service_time = service_time.isel(time=np.arange(steps) // (steps // intervals))
    data = xr.merge([inputs, result], join="exact").assign(service_time=service_time.variable)
    data = data.assign_coords(time=time_texts(local_times(result["time"])))
    return _rows(data, [*(str(dim) for dim in result.dims if dim != "time"), "time"])


def overall_frame(
    scenario: Scenario, result: xr.Dataset, step: Duration | None = None
) -> pd.DataFrame:
    """A row a scenario, with its figures for the whole horizon."""
    inputs = inputs_by_step(scenario, step)
    hours = inputs_by_step(scenario)["servers"].sum("time") * scenario.interval / 3600
    totals = xr.Dataset({"arrivals": inputs["arrivals"].sum("time"), "server_hours": hours})
    data = xr.merge([totals, overall(result, inputs["arrivals"])], join="exact")
    if not data.dims:
        return pd.DataFrame([{name: float(value) for name, value in data.items()}])
    return _rows(data, [str(dim) for dim in data.dims])


def print_frame(frame: pd.DataFrame, format: str) -> None:
    """To standard output, as "table", "csv" or "json"."""
    if format == "table":
        show("\n".join(table_lines(frame)))
    elif format == "json":
        # JSON has neither NaN nor infinity.
        cells = frame.astype(object).where(~frame.isin([math.inf]) & frame.notna(), None)
        records = ",\n".join(json.dumps(row) for row in cells.to_dict("records"))
        show(f"[\n{records}\n]")
    else:
        labels = frame.select_dtypes(exclude="number").columns
        safe = frame.assign(**{name: frame[name].map(inert) for name in labels})
        safe.rename(columns=inert).to_csv(sys.stdout, index=False, lineterminator="\n")


def table_lines(frame: pd.DataFrame) -> list[str]:
    """Aligned columns in each measure's own unit, with any standard error beside its measure."""
    columns = []
    for name in frame:
        if name.endswith("_se") and name.removesuffix("_se") in MEASURES:
            continue
        if not pd.api.types.is_numeric_dtype(frame[name]):
            columns.append(_aligned(["", plain(name), *map(plain, frame[name])], str.ljust))
            continue
        cells = [figure(name, value) for value in frame[name]]
        if f"{name}_se" in frame:
            errors = (_error(name, value) for value in frame[f"{name}_se"])
            cells = [*map(" ".join, zip(cells, _aligned(errors, str.ljust), strict=True))]
        above, _, below = name.removeprefix("overall_").replace("_", " ").rpartition(" ")
        columns.append(_aligned([above, below, *cells], str.rjust))
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return lines if lines[0] else lines[1:]


def overall_lines(scenario: Scenario, figures: pd.Series) -> list[str]:
    """One row of `overall_frame`, a figure a line."""
    names = [name.removeprefix("overall_").replace("_", " ") for name in figures.index]
    values = [figure(name, value) for name, value in figures.items()]
    within = f" within {format_duration(float(scenario.answer_within))}"
    return [
        f"{name}  {value}{within if name.strip() == 'service level' else ''}"
        for name, value in zip(_aligned(names, str.ljust), _aligned(values, str.rjust), strict=True)
    ]


def figure(name: str, value: float) -> str:
    """A number as people read it: a share in per cent, a wait in seconds."""
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return "for ever"
    measure = MEASURES.get(name.removeprefix("overall_"))
    if measure and measure.units == "1":
        return f"{value:.1%}"
    if name == "service_time" or (measure and measure.units == "s"):
        return f"{value:,.1f}s"
    return f"{value:,}" if isinstance(value, int) else f"{value:,.1f}"


def _error(name: str, value: float) -> str:
    return f"±{figure(name, value).rstrip('%s')}" if math.isfinite(value) else ""


def _aligned(texts: Iterable[str], justify: Callable[[str, int], str]) -> list[str]:
    texts = list(texts)
    width = max(map(len, texts))
    return [justify(text, width) for text in texts]


def _rows(data: xr.Dataset, dims: list[str]) -> pd.DataFrame:
    for dim in dims:
        if data[dim].dtype.kind == "M":
            data = data.assign_coords({dim: np.datetime_as_string(data[dim].values, "D")})
    return data.to_dataframe(dims).reset_index()
