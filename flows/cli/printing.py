"""A result as rows: for reading, or as CSV or JSON that `sbc solve` reads back."""

import json
import math
import re
import sys
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from flows.display.terminal import plain, show
from pipeline.results.classes import widened
from pipeline.results.clock import labelled_rows, local_times, time_texts
from pipeline.results.export.writers import inert
from pipeline.results.totals import totals
from pipeline.text import long_time
from sbc_engine import Scenario
from sbc_engine.internal import (
    MEASURES,
    STANDARD_MEASURES,
    VALIDATORS,
    Labelling,
    format_duration,
    inputs_by_step,
)

NO_SPREAD = "±?"
_DURATIONS = ("service_time", "speed_of_answer")  # Beside the measures in seconds
_LATE_CLOCK = re.compile(r"(\d{2,})(:\d\d[\d:.]*)")


class Block(NamedTuple):
    """One of several tables that stand side by side."""

    title: str
    rows: pd.DataFrame
    marks: Sequence[str] | None = None  # After each row.


def step_of(scenario: Scenario, result: xr.Dataset) -> float:
    """The seconds in one step of a scenario's result."""
    return float(scenario.interval * Labelling(scenario).intervals / result.sizes["time"])


def step_data(scenario: Scenario, result: xr.Dataset) -> xr.Dataset:
    """`arrivals`, `servers`, the standard measures, `service_time`, and then any other measures."""
    inputs = inputs_by_step(scenario, step_of(scenario, result))
    service_time = xr.DataArray(scenario.service_time)
    if "time" in service_time.dims:
        steps, intervals = result.sizes["time"], service_time.sizes["time"]
        service_time = service_time.isel(time=np.arange(steps) // (steps // intervals))
    later = {n: v for n, v in result.items() if str(n).removesuffix("_se") not in STANDARD_MEASURES}
    data = xr.merge([inputs, result.drop_vars(later)], join="exact")
    return data.assign(service_time=service_time.variable).assign(later).assign_attrs(result.attrs)


def step_rows(data: xr.Dataset) -> pd.DataFrame:
    """A row a step, after any split and `time` as text."""
    data = widened(data).assign_coords(time=time_texts(local_times(data["time"])))
    return labelled_rows(data, [*(str(dim) for dim in data.dims if dim != "time"), "time"])


def totals_of(scenario: Scenario, result: xr.Dataset, pooled: bool = False) -> xr.Dataset:
    return totals(step_data(scenario, result), step_of(scenario, result), pooled)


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
            texts = map(_read_clock if name == "time" else plain, frame[name])
            columns.append(aligned(["", plain(name), *texts], str.ljust))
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


def side_by_side(blocks: Iterable[Block]) -> list[str]:
    """The tables have equally many rows."""
    columns = []
    for title, frame, marks in blocks:
        lines = table_lines(frame)
        lines = aligned([""] * (len(frame) + 2 - len(lines)) + lines, str.ljust)
        if marks is not None:
            lines = [*map(" ".join, zip(lines, ["", "", *marks], strict=True))]
        columns.append(aligned([title, *lines], str.ljust))
    return ["    ".join(row).rstrip() for row in zip(*columns, strict=True)]


def threshold(scenario: Scenario, name: str | None = None) -> str:
    """Such as "within 20s": for the class of that name, or else for all."""
    classes = scenario.classes or {}
    own = [each.answer_within for key, each in classes.items() if name in (None, key)] or [None]
    limits = [np.ravel(scenario.answer_within if limit is None else limit) for limit in own]
    return f"within {' or '.join(map(format_duration, np.unique(np.hstack(limits)).tolist()))}"


def headline(scenario: Scenario, result: xr.Dataset, unrostered: float) -> str:
    """One scenario's totals, as the title of its picture."""
    figures = totals_of(scenario, result, pooled=True)
    parts = [f"{figure('hours', unrostered)} unrostered hours"]
    if "overall_service_level" in figures:
        level = figure("service_level", figures["overall_service_level"].item())
        parts.insert(0, f"{level} {threshold(scenario)}")
    method = result.attrs["method"]
    return f"By {method}{', not checked' * (method not in VALIDATORS)}: {'; '.join(parts)}"


def scenario_names(result: xr.Dataset, dims: list[Hashable]) -> list[str]:
    coords = xr.Dataset(coords={dim: result[dim] for dim in dims})
    labels = labelled_rows(coords, list(map(str, dims)))
    return [", ".join(map(str, row)) for row in labels.itertuples(index=False)]


def figure(name: str, value: float) -> str:
    """A number as people read it: a share in per cent, a long wait in minutes or hours."""
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return "for ever"
    measure = MEASURES.get(name.removeprefix("overall_").removeprefix("expected_"))
    if measure and measure.units == "1":
        return f"{value:.1%}"
    if name.removeprefix("overall_") in _DURATIONS or (measure and measure.units == "s"):
        return f"{value:.1f}s" if value < 119.95 else long_time(value)
    return f"{value:,}" if isinstance(value, int) else f"{value:,.1f}"


def error_text(name: str, value: float) -> str:
    """A standard error of 0 says only that no replication differed, as with a rare event."""
    if value == 0:
        return NO_SPREAD
    return f"±{figure(name, value).rstrip('%')}" if math.isfinite(value) else ""


def aligned(texts: Iterable[str], justify: Callable[[str, int], str]) -> list[str]:
    texts = list(texts)
    width = max(map(len, texts))
    return [justify(text, width) for text in texts]


def _read_clock(text: str) -> str:
    """29:00 reads back as a time, but people read it as 05:00 on the next day."""
    clock = _LATE_CLOCK.fullmatch(text)
    if not clock or int(clock[1]) < 24:
        return plain(text)
    days, hour = divmod(int(clock[1]), 24)
    return f"{hour:02}{clock[2]} {'next day' if days == 1 else f'on day {days + 1}'}"
