"""What the page's script is given: controls, rows, charts and packed arrays."""

import base64
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numcodecs import BitRound

from pipeline.explorer.figures import DECIDED, curve_names
from pipeline.explorer.thinning import is_range
from pipeline.explorer.verdicts import verdicts
from pipeline.report.findings import Findings
from pipeline.results.classes import is_level, parts_of
from pipeline.results.clock import clock_texts, local_times
from pipeline.results.dataset import overall_names, sweep_dims
from pipeline.results.wording import (
    capital,
    change_text,
    dimension_name,
    duration_text,
    label_text,
    labels_text,
    measure_name,
    source_name,
    units_of,
)
from pipeline.text import printable

_CURVE_BITS = 15  # Of the mantissa: good to 2 parts in 100,000, in three bytes of the four
_ORDER = ("service_level", "mean_wait", "abandonment", "blocking", "queue_length", "utilization")


def contents(figures: xr.Dataset, found: Findings, opening: Mapping[str, int]) -> dict[str, Any]:
    dims, classes = sweep_dims(figures), list(found.study.class_names)
    rows, charts = list(_rows(figures, found)), list(_charts(figures, found))
    arrays = {DECIDED: figures[DECIDED], **verdicts(figures, found)}
    for name in (each["name"] for each in (*rows, *charts)):
        arrays |= {own: figures[own] for own in (name, f"{name}_se") if own in figures}
    return {
        "controls": [_control(figures, found, dim, opening[dim]) for dim in dims],
        "classes": [printable(name) for name in classes],
        "carries": found.study.carries,
        "rows": rows,
        "charts": charts,
        "sources": [source_name(found.evidence.stand_in), source_name(found.evidence.method)],
        "time": _time(figures, found),
        "arrays": {name: _array(array, dims) for name, array in arrays.items()},
    }


def _control(figures: xr.Dataset, found: Findings, dim: str, opening: int) -> dict[str, Any]:
    labels, study = figures[dim].values, found.study
    texts = [label_text(dim, label) for label in labels]
    phrases = [labels_text({dim: label}) for label in labels]
    is_draw = dim == "draw" and study.draws is not None
    if is_draw:
        errors = (f"{x - 1:+.1%}".replace("-", "−") for x in figures["draw_factor"].values)
        texts = [f"{text} (demand {error})" for text, error in zip(texts, errors, strict=True)]
        phrases = [f"draw {text}" for text in texts]
    notes = []
    if dim == "what_if" and study.what_ifs:
        notes = ["; ".join(map(change_text, study.what_ifs[x])) or "no change" for x in labels]
    return {
        "dim": dim,
        "title": capital(dimension_name(dim)),
        "labels": texts,
        "phrases": phrases,
        "notes": [capital(note) for note in notes],
        "isRange": is_range(figures, dim),
        "isOption": dim in found.over,
        "isDraw": is_draw,
        "opening": opening,
        "inAll": found.everything.sizes[dim],
    }


def _rows(figures: xr.Dataset, found: Findings) -> Iterator[dict[str, Any]]:
    yield {"name": "server_hours", "title": "Server hours", "units": "h", "class": None}
    for name in (*overall_names(figures), "overall_utilization"):
        if name in figures and not name.endswith("_se") and _says_something(figures, found, name):
            yield _described(name, found)
    if figures["unrostered_hours"].notnull().any():
        yield {"name": "unrostered_hours", "title": "Unrostered hours", "units": "h", "class": None}


def _charts(figures: xr.Dataset, found: Findings) -> Iterator[dict[str, Any]]:
    def rank(name: str) -> int:
        measure = parts_of(name)[0].removeprefix("class_")
        return _ORDER.index(measure) if measure in _ORDER else len(_ORDER)

    each_step = f"in each {duration_text(found.study.step)}"
    for name, title in (("arrivals", f"Arrivals {each_step}"), ("servers", "Servers on duty")):
        yield {"name": name, "measure": name, "title": title, "units": name, "class": None}
    for name in sorted(curve_names(figures), key=rank):
        if _says_something(figures, found, name):
            yield _described(name, found)


def _says_something(figures: xr.Dataset, found: Findings, name: str) -> bool:
    """Where nobody ever gives up, a line of zeros is only in the way."""
    is_aimed_at = name.removeprefix("overall_") in found.target
    return "abandonment" not in parts_of(name)[0] or is_aimed_at or bool((figures[name] > 0).any())


def _described(name: str, found: Findings) -> dict[str, Any]:
    measure, each = parts_of(name)
    return {
        "name": name,
        "measure": measure.removeprefix("class_"),
        "title": capital(measure_name(name)),
        "units": units_of(name),
        "class": None if each is None else list(found.study.class_names).index(each),
        "isLevel": is_level(name),
        "limit": found.target.get(name.removeprefix("overall_")),
    }


def _time(figures: xr.Dataset, found: Findings) -> dict[str, Any]:
    """`wall` is each step's start in seconds on the local clock, for the axis."""
    times = local_times(figures["time"])
    is_dated = times.dtype.kind == "M"
    wall = (times.tz_localize(None) - pd.Timestamp(0) if is_dated else times).total_seconds()
    return {
        "texts": _packed("\n".join(clock_texts(times)).encode()),
        "wall": _packed(np.asarray(wall, "<f8").tobytes()),
        "step": found.study.step,
        "isDated": is_dated,
        "atEnd": found.study.solving.sample == "end",
    }


def _array(array: xr.DataArray, dims: list[str]) -> dict[str, Any]:
    """As float32 with time last, a byte of every value at a time, which compresses far better."""
    own = [dim for dim in dims if dim in array.dims]
    values = np.ravel(array.transpose(*own, ...).values).astype("<f4")
    if "time" in array.dims and array.name not in ("arrivals", "servers"):
        rounded = BitRound(_CURVE_BITS).encode(values.copy()).view("<f4")
        values = np.where(np.isfinite(values), rounded, values)
    planes = values.view(np.uint8).reshape(-1, 4).T
    return {"axes": [dims.index(dim) for dim in own], "data": _packed(planes.tobytes())}


def _packed(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data)).decode()
