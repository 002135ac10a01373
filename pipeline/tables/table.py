"""What reading a table gives: plain arrays, and an account of how they were read."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.tables.actuals import Actuals
from pipeline.tables.messages import listed, quoted
from sbc_engine import CustomerClass
from sbc_engine.internal import DAY, FIELDS, checked

LEAST_AVAILABILITY = 1e-3


def class_key(part: str, rank: int) -> str:
    """A class's entry in `Table.values`. It holds no user's text, since a store makes it a path."""
    return f"class_{rank + 1}_{part}"


@dataclass(frozen=True)
class Reading:
    """Where one field came from, and in which unit or form."""

    field: str
    column: str
    unit: str

    def __str__(self) -> str:
        return f"{self.field}: {self.column}, {self.unit}"


@dataclass(frozen=True, eq=False)
class Table:
    """The fields of a scenario that a table supplies, and what it says happened."""

    source: str
    rows: int
    interval: float
    start: datetime | float  # A datetime, aware if there is a zone, or seconds since midnight.
    zone: str | None
    # Axes: `split` if there is one, then time for the fields that change by interval.
    # Besides fields, it may hold the `fraction` of each server that is there, and `class_key`s.
    values: dict[str, NDArray[np.float64 | np.int64]]
    split: str | None = None
    labels: NDArray[np.datetime64 | np.object_] | None = None
    readings: tuple[Reading, ...] = ()
    notices: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()  # The headers of the columns that were not read.
    # For a field that the table doesn't supply, the unused columns that could, likeliest first.
    candidates: dict[str, tuple[str, ...]] = field(default_factory=dict)
    carry_over: bool = False  # Each day of the split starts from what the day before leaves.
    classes: tuple[str, ...] = ()  # Their names, the most urgent first
    actuals: Actuals | None = None  # No part of the fingerprint, since no answer depends on them.

    @property
    def fields(self) -> dict[str, Any]:
        """Keyword arguments for `sbc_engine.Scenario`, each of the type that it takes there."""
        return self.fields_with({})

    def fields_with(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The same, where `given` fields override the table's.

        Fractional servers stay fractional under another availability, and classes that are given
        without shares add to the table's.
        """
        arrays = self.arrays
        fields: dict[str, Any] = {"interval": self.interval, "start": self.start}
        fields |= {name: array for name, array in arrays.items() if name in FIELDS} | dict(given)
        if "fraction" in arrays and "servers" not in given:
            fields["availability"] = self.with_fractions(fields.get("availability", 1.0))
        if self.classes:
            fields["classes"] = self._classes(arrays, given.get("classes") or {})
        return fields

    @property
    def arrays(self) -> dict[str, Any]:
        """`values` with their labels."""
        coords = {self.split: self.labels} if self.split else {}
        arrays: dict[str, Any] = {}
        for name, values in self.values.items():
            dims = [*coords, "time"][: np.ndim(values)]
            arrays[name] = xr.DataArray(values, coords, dims) if dims else float(values)
        return arrays

    def with_fractions(self, availability: Any) -> Any:
        """An availability, times the fraction of each of the table's servers that is there."""
        if "fraction" not in self.values:
            return availability
        availability, fraction = checked("availability", availability), self.arrays["fraction"]
        if getattr(availability, "sizes", {}).get("time") not in (None, fraction.sizes["time"]):
            return availability  # The engine has the message for a list of the wrong length.
        return (availability * fraction).clip(min=LEAST_AVAILABILITY)

    def _classes(self, arrays: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
        for name in (name for name in given if name not in self.classes):
            raise StudyError(
                f"classes: {quoted(name)} is none of the table's classes, "
                f"{listed(map(quoted, self.classes), 8)}. Use those names, or leave out `priority`."
            )
        classes = {}
        for rank, name in enumerate(self.classes):
            parts = {part: arrays.get(class_key(part, rank)) for part in FIELDS["classes"].parts}
            own = given.get(name, {})
            own = vars(own) if isinstance(own, CustomerClass) else own
            parts |= {part: value for part, value in own.items() if value is not None}
            known = parts.keys() == FIELDS["classes"].parts.keys()  # Else the engine says which.
            classes[name] = CustomerClass(**parts) if known else parts
        return classes

    @cached_property
    def outside(self) -> xr.DataArray | None:
        """Where the days of a split differ in length, the intervals that lie past each one's end.

        The days share one time axis, so a day of 25 hours gives the others an hour that isn't
        theirs. No server is on duty in it. None if the clock never changes.
        """
        arrivals, labels = self.values.get("arrivals"), self.labels
        if arrivals is None or labels is None or labels.dtype.kind != "M":
            return None
        if not self.zone or self.zone.startswith("UTC") or isinstance(self.start, datetime):
            return None
        count = arrivals.shape[1]
        span = timedelta(seconds=count * self.interval)
        lost = []  # How far each day's clock falls behind over the axis, in intervals
        for day in labels.astype("datetime64[s]").tolist():
            begin = (day + timedelta(seconds=self.start)).replace(tzinfo=ZoneInfo(self.zone))
            end = (begin.astimezone(UTC) + span).astimezone(begin.tzinfo)
            lost.append((begin + span - end).total_seconds() / self.interval)
        behind = np.array(lost)[:, None]
        ends = np.arange(1, count + 1)
        # If the longest day made the axis longer, the others end that much before it does.
        extra = ends > count - behind.max()
        filled = (arrivals * extra).any(axis=1)
        lengthened = filled.any() or self.start + span.total_seconds() > DAY
        longest = behind.max() if lengthened and not filled[behind[:, 0] == 0].any() else 0
        past = ends > count - (longest - behind)
        past &= ~(arrivals * past).any(axis=1, keepdims=True)
        return (
            xr.DataArray(past, {self.split: labels}, [self.split, "time"]) if past.any() else None
        )

    @property
    def fingerprint(self) -> str:
        """A digest of the values, whatever the file's name, format or spelling."""
        labels = None if self.labels is None else [str(label) for label in self.labels]
        axes = (self.interval, str(self.start), self.zone, self.split, labels, *self.classes)
        digest = hashlib.sha256(repr(axes).encode())
        for name, values in sorted(self.values.items()):
            digest.update(f"{name}{values.shape}".encode())
            digest.update(np.ascontiguousarray(values, dtype="<f8").tobytes())
        return digest.hexdigest()
