"""A store opened for a command, and narrowed by labels as they are typed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pipeline.errors import RunError, StudyError
from pipeline.results.clock import local_times
from pipeline.results.dataset import sweep_dims
from pipeline.results.opening import open_results
from pipeline.results.wording import DURATIONS
from pipeline.store.files import Location, failing_as, files_at
from pipeline.store.integrity import block_keys, done_blocks
from pipeline.store.record import ACCESS, read_created_record
from pipeline.study.labels import spelled
from pipeline.study.schema import check_keys
from sbc_engine.internal import to_seconds, to_start

_MEND = "Run the study again to mend it."


@contextmanager
def selected_results(
    store: Location, pairs: Sequence[str], others: Sequence[str] = (), partial: bool = False
) -> Iterator[xr.Dataset]:
    """Pairs are DIM=LABEL, DIM=A,B or DIM=FROM..TO, for the sweep's dimensions and `others`."""
    results = open_results(store, partial=True)
    _refuse_gaps(store, partial)
    chosen: dict[str, NDArray[np.bool_]] = {}
    for pair in pairs:
        dim, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise StudyError(f'--select: "{pair}" is not a pair. Write one like arrival_scale=1.1.')
        if not (dims := [*sweep_dims(results), *others]):
            raise StudyError("--select: this study has one scenario. Leave the selection out.")
        check_keys([dim], dims, "--select")
        chosen[dim] = _matches(results[dim], text) | chosen.get(dim, False)
    try:
        yield results.isel({dim: np.flatnonzero(mask) for dim, mask in chosen.items()})
    except ValueError as error:
        if "checksum" not in str(error):
            raise
        raise RunError(f"{results.attrs['store']} has a damaged chunk. {_MEND}") from None


def _refuse_gaps(store: Location, partial: bool) -> None:
    """Zarr reads a missing chunk as NaN, which would pass for a step without an answer."""
    files = files_at(store)
    with failing_as(StudyError, files, ACCESS):
        record = read_created_record(files)
        done = done_blocks(files, record)
        arrays = {key.partition("/")[0] for key in block_keys(record, 0, True)}
        present = {f"{array}/{name}" for array in arrays for name in files.names(array)}
    if not partial and (len(done) < record.plan.count or not record.finished):
        raise StudyError(
            f"{files.url} is unfinished: {len(done):,} of {record.plan.count:,} blocks are done. "
            "Run the study again to finish it. `sbc export --partial` writes what is there."
        )
    for block in done:
        always, in_full = (set(block_keys(record, block, flag)) for flag in (False, True))
        if missing := (in_full if (in_full - always) & present else always) - present:
            raise RunError(f"{files.url}: {min(missing)} is missing. {_MEND}")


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
