"""A store opened for a command, and narrowed by labels as they are typed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.results.clock import local_times
from pipeline.results.dataset import sweep_dims
from pipeline.results.opening import opened
from pipeline.results.wording import DURATIONS
from pipeline.store.files import Location
from pipeline.study.labels import spelled
from pipeline.study.schema import check_keys
from sbc_engine.internal import to_seconds, to_start


def selected_results(
    store: Location, pairs: Sequence[str], others: Sequence[str] = (), partial: bool = False
) -> xr.Dataset:
    """Pairs are DIM=LABEL, DIM=A,B or DIM=FROM..TO, for the sweep's dimensions and `others`."""
    results = opened(store, partial, "`sbc export --partial` writes what is there")
    chosen: dict[str, NDArray[np.bool_]] = {}
    for pair in pairs:
        dim, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise StudyError(f'--select: "{pair}" is not a pair. Write one like arrival_scale=1.1.')
        if not (dims := [*sweep_dims(results), *others]):
            raise StudyError("--select: this study has one scenario. Leave the selection out.")
        dim = "method" if dim == "solver" and dim not in dims and "method" in dims else dim
        check_keys([dim], dims, "--select")
        chosen[dim] = _matches(results[dim], text) | chosen.get(dim, False)
    return results.isel({dim: np.flatnonzero(mask) for dim, mask in chosen.items()})


def _matches(coord: xr.DataArray, text: str) -> NDArray[np.bool_]:
    dim, is_text = str(coord.name), coord.dtype.kind in "OTU"
    labels = pd.Index(coord.values.tolist()) if is_text else local_times(coord)
    mask = np.zeros(len(labels), bool)
    for part in [text] if is_text and text in labels else map(str.strip, text.split(",")):
        low, dots, high = part.partition("..")
        if is_text:
            found = labels == part
        elif dots:
            found = np.ones(len(labels), bool)
            found &= labels >= _label(dim, labels, low) if low.strip() else True
            found &= labels <= _label(dim, labels, high) if high.strip() else True
        else:
            found = labels == _label(dim, labels, part)
        if not found.any():
            raise StudyError(f'--select {dim}: no label matches "{part}". {_choices(coord)}')
        mask |= found
    return mask


def _label(dim: str, labels: pd.Index, text: str) -> Any:
    try:
        if labels.dtype.kind not in "mM":
            return to_seconds(text, dim) if dim in DURATIONS else float(text)
        moment = to_start(text)
        if isinstance(moment, float) and labels.dtype.kind == "m":
            return pd.Timedelta(seconds=moment)
        if isinstance(moment, pd.Timestamp) and labels.dtype.kind == "M":
            if moment.tz is None:
                return moment.tz_localize(labels.tz)
            if labels.tz is not None:
                return moment
    except ValueError:
        pass
    examples = {"m": "08:30", "M": "2025-03-03 08:30" if dim == "time" else "2025-03-03"}
    example = examples.get(labels.dtype.kind) or spelled(dim, labels[0])
    raise StudyError(f'--select {dim}: "{text}" is not a label. Write one like {example}.')


def _choices(coord: xr.DataArray) -> str:
    dim, labels = str(coord.name), coord.values
    if dim == "time":
        return "Give the start of a step, or a range FROM..TO."
    if len(labels) <= 12:
        return f"Choose from {', '.join(spelled(dim, label) for label in labels)}."
    return (
        f"There are {len(labels):,}, from {spelled(dim, labels[0])} to {spelled(dim, labels[-1])}."
    )
