"""A result as rows: for reading, or as CSV or JSON that `sbc solve` reads back."""

import json
import math
import sys
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from flows.display.terminal import plain, show
from pipeline.results.clock import local_times, time_texts
from pipeline.results.export.writers import inert
from sbc_engine import Scenario
from sbc_engine.internal import (
    MEASURES,
    VALIDATORS,
    Duration,
    Labelling,
    format_duration,
    inputs_by_step,
    overall,
)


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
    """A row a scenario, with its figures for the whole horizon.

    The mean of the steps' standard errors bounds that of their mean, however they are correlated.
    """
    inputs = inputs_by_step(scenario, step)
    hours = inputs_by_step(scenario)["servers"].sum("time") * scenario.interval / 3600
    totals = xr.Dataset({"arrivals": inputs["arrivals"].sum("time"), "server_hours": hours})
    data = xr.merge([totals, overall(result, inputs["arrivals"])], join="exact")
    for name in MEASURES:
        if f"overall_{name}" in data and f"{name}_se" in result:
            errors = xr.Dataset({name: result[f"{name}_se"]})
            data[f"overall_{name}_se"] = overall(errors, inputs["arrivals"])[f"overall_{name}"]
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
        if name.endswith("_se") and name.removesuffix("_se").removeprefix("overall_") in MEASURES:
            continue
        if not pd.api.types.is_numeric_dtype(frame[name]):
            columns.append(aligned(["", plain(name), *map(plain, frame[name])], str.ljust))
            continue
        cells = [figure(name, value) for value in frame[name]]
        if f"{name}_se" in frame:
            errors = (error_text(name, value) for value in frame[f"{name}_se"])
            cells = [*map(" ".join, zip(cells, aligned(errors, str.ljust), strict=True))]
        words = name.removeprefix("overall_").replace("expected_service", "expected")
        above, _, below = words.replace("_", " ").rpartition(" ")
        columns.append(aligned([above, below, *cells], str.rjust))
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return lines if lines[0] else lines[1:]


def side_by_side(blocks: Sequence[tuple[str, pd.DataFrame, Iterable[str] | None]]) -> list[str]:
    """Tables of equal length, each with a title and perhaps a mark after each row."""
    columns = []
    for title, frame, marks in blocks:
        lines = table_lines(frame)
        lines = aligned([""] * (len(frame) + 2 - len(lines)) + lines, str.ljust)
        if marks is not None:
            lines = [*map(" ".join, zip(lines, ["", "", *marks], strict=True))]
        columns.append(aligned([title, *lines], str.ljust))
    return ["    ".join(row).rstrip() for row in zip(*columns, strict=True)]


def threshold(scenario: Scenario) -> str:
    """Such as "within 20s"."""
    return f"within {' or '.join(map(format_duration, np.unique(scenario.answer_within).tolist()))}"


def headline(scenario: Scenario, result: xr.Dataset, unrostered: float) -> str:
    """One scenario's totals, as the title of its picture."""
    step = scenario.interval * Labelling(scenario).intervals / result.sizes["time"]
    totals = overall_frame(scenario, result, step)
    parts = [f"{figure('hours', unrostered)} unrostered hours"]
    if "overall_service_level" in totals:
        level = figure("service_level", totals["overall_service_level"].item())
        parts.insert(0, f"{level} {threshold(scenario)}")
    method = result.attrs["method"]
    return f"By {method}{', not checked' * (method not in VALIDATORS)}: {'; '.join(parts)}"


def scenario_names(result: xr.Dataset, dims: list[Hashable]) -> list[str]:
    labels = _rows(xr.Dataset(coords={dim: result[dim] for dim in dims}), list(map(str, dims)))
    return [", ".join(map(str, row)) for row in labels.itertuples(index=False)]


def figure(name: str, value: float) -> str:
    """A number as people read it: a share in per cent, a wait in seconds."""
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return "for ever"
    measure = MEASURES.get(name.removeprefix("overall_").removeprefix("expected_"))
    if measure and measure.units == "1":
        return f"{value:.1%}"
    if name == "service_time" or (measure and measure.units == "s"):
        return f"{value:,.1f}s"
    return f"{value:,}" if isinstance(value, int) else f"{value:,.1f}"


def error_text(name: str, value: float) -> str:
    return f"±{figure(name, value).rstrip('%s')}" if math.isfinite(value) else ""


def aligned(texts: Iterable[str], justify: Callable[[str, int], str]) -> list[str]:
    texts = list(texts)
    width = max(map(len, texts))
    return [justify(text, width) for text in texts]


def _rows(data: xr.Dataset, dims: list[str]) -> pd.DataFrame:
    for dim in dims:
        if data[dim].dtype.kind == "M":
            data = data.assign_coords({dim: np.datetime_as_string(data[dim].values, "D")})
    return data.to_dataframe(dims).reset_index()
