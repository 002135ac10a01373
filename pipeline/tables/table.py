"""What reading a table gives: plain arrays, and an account of how they were read."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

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

    @property
    def fields(self) -> dict[str, Any]:
        """Keyword arguments for `sbc_engine.Scenario`, each of the type that it takes there."""
        fields: dict[str, Any] = {"interval": self.interval, "start": self.start}
        coords = {self.split: self.labels} if self.split else {}
        for name, values in self.values.items():
            dims = [*coords, "time"] if name in _BY_INTERVAL else [*coords]
            fields[name] = xr.DataArray(values, coords, dims) if dims else float(values)
        return fields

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
