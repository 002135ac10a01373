"""Labels as people write and read them."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.errors import StudyError
from sbc_engine.internal import FIELDS, clock_text, format_duration, shown, to_seconds

# A value along a dimension of a study: a number, a name or a day.
Label = float | str | datetime.date | np.generic


def plain(label: Label) -> Label:
    """A label as a Python string or number."""
    if isinstance(label, np.datetime64):
        day = label.astype("datetime64[D]")
        return str(day) if day == label else pd.Timestamp(label).isoformat()
    if isinstance(label, np.timedelta64):
        return str(pd.Timedelta(label))
    return label.item() if isinstance(label, np.generic) else label


def spelled(dim: str, label: Label) -> str:
    label = plain(label)
    if isinstance(label, float):
        return format_duration(label) if _holds_durations(dim, label) else f"{label:.12g}"
    return str(label)


def describe_labels(labels: Mapping[str, Label]) -> str:
    text = ", ".join(f"{dim}={spelled(dim, label)}" for dim, label in labels.items())
    return text or "the only scenario"


def describe_span(dim: str, labels: NDArray[Any]) -> str:
    first, last = spelled(dim, labels[0]), spelled(dim, labels[-1])
    return first if len(labels) == 1 else f"{first} to {last}"


def describe_intervals(interval: float, start: datetime.datetime | float) -> str:
    begins = clock_text(start) if isinstance(start, float | int) else start
    return f"intervals of {format_duration(interval)} from {begins}"


def position(dim: str, labels: NDArray[Any], wanted: Label) -> int:
    """Where a label stands. Dates and durations may be given as text."""
    label = wanted
    if labels.dtype.kind == "M" and isinstance(wanted, str | datetime.date):
        label = pd.to_datetime(wanted, errors="coerce").to_datetime64()
    elif labels.dtype.kind == "m" and isinstance(wanted, str | datetime.timedelta):
        label = pd.to_timedelta(wanted, errors="coerce").to_numpy()
    elif labels.dtype.kind == "f" and dim in FIELDS and FIELDS[dim].duration:
        label = to_seconds(wanted, dim)
    found = np.flatnonzero(labels == label)
    if not len(found):
        raise StudyError(
            f"{dim}: {shown(plain(wanted))} is not one of this study's labels. "
            f"Choose one of the {len(labels):,} from {describe_span(dim, labels)}."
        )
    return int(found[0])


def _holds_durations(dim: str, label: float) -> bool:
    return dim in FIELDS and FIELDS[dim].duration and label != np.inf
