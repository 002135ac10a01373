"""What reading a table gives: plain arrays, and an account of how they were read."""

import hashlib
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sbc_engine.internal import DAY

_BY_INTERVAL = ("arrivals", "servers", "service_time")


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
    """The fields of a scenario that a table supplies. It holds nothing else of the file."""

    source: str
    rows: int
    interval: float
    start: datetime | float  # A datetime, aware if there is a zone, or seconds since midnight.
    zone: str | None
    # Axes: `split` if there is one, then time for the fields that change by interval.
    values: dict[str, NDArray[np.float64 | np.int64]]
    split: str | None = None
    labels: NDArray[np.datetime64 | np.object_] | None = None
    readings: tuple[Reading, ...] = ()
    notices: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()  # The headers of the columns that were not read.
    # For a field that the table doesn't supply, the unused columns that could, likeliest first.
    candidates: dict[str, tuple[str, ...]] = field(default_factory=dict)
    carry_over: bool = False  # Each day of the split starts from what the day before leaves.

    @property
    def fields(self) -> dict[str, Any]:
        """Keyword arguments for `sbc_engine.Scenario`, each of the type that it takes there."""
        fields: dict[str, Any] = {"interval": self.interval, "start": self.start}
        coords = {self.split: self.labels} if self.split else {}
        for name, values in self.values.items():
            dims = [*coords, "time"] if name in _BY_INTERVAL else [*coords]
            fields[name] = xr.DataArray(values, coords, dims) if dims else float(values)
        return fields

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
        axes = (self.interval, str(self.start), self.zone, self.split, labels)
        digest = hashlib.sha256(repr(axes).encode())
        for name, values in sorted(self.values.items()):
            digest.update(f"{name}{values.shape}".encode())
            digest.update(np.ascontiguousarray(values, dtype="<f8").tobytes())
        return digest.hexdigest()
