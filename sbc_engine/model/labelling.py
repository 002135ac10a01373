"""The edge between labels and plain arrays: a scenario becomes rows, and rows become a Dataset."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Batch, Integers
from sbc_engine.model.fields import FIELDS
from sbc_engine.model.scenario import Scenario, arrays_of

# The fields that go into a batch as they are.
_BATCH_ROWS = [
    name for name in Batch._fields if name in FIELDS and name not in ("interval", "servers")
]


class Labelling:
    """A scenario's batch dimensions, flattened in C order into rows."""

    def __init__(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Scenario):
            raise ScenarioError(
                f"scenario: got a {type(scenario).__name__}. Build one with Scenario(interval=..., "
                "arrivals=..., servers=..., service_time=...)."
            )
        self.scenario = scenario
        self.sizes: dict[Hashable, int] = {}
        self.coords: dict[Hashable, xr.Variable] = {}
        for array in arrays_of(scenario).values():
            self.sizes.update(array.sizes)
        for array in arrays_of(scenario).values():
            for name, coord in array.coords.variables.items():
                # Selecting from one field leaves a scalar where another still has the dimension.
                is_leftover = name in self.sizes and name not in coord.dims
                if not (is_leftover or name == "time" or "time" in coord.dims):
                    self.coords.setdefault(name, coord)
        self.intervals = self.sizes.pop("time", 1)
        self.count = math.prod(self.sizes.values())

    def rows(self, name: str) -> Any:
        """A field as a new (scenario, interval) array, or (scenario,) if it has no time."""
        field, value = FIELDS[name], getattr(self.scenario, name)
        if value is None and name == "servers":
            raise ScenarioError(
                "servers: none given. Give a number or one for each interval, "
                "or let `staff` find them."
            )
        value = 0 if isinstance(value, str) else value  # A word, which `batch` reads.
        sizes = self.sizes | ({"time": self.intervals} if field.by_interval else {})
        if isinstance(value, xr.DataArray):
            order = [value.dims.index(dim) for dim in sizes if dim in value.dims]
            shape = [size if dim in value.dims else 1 for dim, size in sizes.items()]
            value = value.values.transpose(order).reshape(shape)
        rows = np.empty(tuple(sizes.values()), np.int64 if field.whole else np.float64)
        rows[...] = value if value is not None else field.none_means or np.nan
        return rows.reshape((self.count, self.intervals) if field.by_interval else self.count)

    def batch(self, rostered: Integers | None = None) -> Batch:
        """All rows, with the scenario's own servers unless others are given."""
        scenario = self.scenario
        rows = {name: self.rows(name) for name in _BATCH_ROWS}
        servers = last_staffing = self.rows("servers") if rostered is None else rostered
        if not servers.all():
            last_staffed = np.where(servers > 0, np.arange(self.intervals), 0)
            np.maximum.accumulate(last_staffed, axis=1, out=last_staffed)
            last_staffing = np.take_along_axis(servers, last_staffed, axis=1)
            if scenario.when_closed == "finish":
                servers = np.where(rows["arrivals"] == 0, last_staffing, servers)
        if scenario.initial_waiting is not None:
            rows["initial_in_system"] = servers[:, 0] + self.rows("initial_waiting")
        return Batch(
            interval=scenario.interval,
            servers=servers,
            final_servers=last_staffing[:, -1].copy(),
            lognormal=scenario.service_distribution == "lognormal",
            exhaustive=scenario.end_of_shift == "exhaustive",
            steady=isinstance(scenario.initial_in_system, str),
            starts_busy=scenario.initial_waiting is not None,
            **rows,
        )

    def time(self, steps_per_interval: int = 1) -> xr.Variable:
        """The start of each step. Times with a zone are UTC, with the zone as an attribute."""
        start, attrs = self.scenario.start, {"long_name": "start of step"}
        seconds = np.arange(self.intervals * steps_per_interval) * self.scenario.interval
        seconds /= steps_per_interval
        if isinstance(start, pd.Timestamp):
            if start.tz is not None:
                attrs["timezone"] = str(start.tz)
            # Microseconds reach any year; nanoseconds would wrap round silently.
            return xr.Variable("time", start.as_unit("us").to_datetime64() + _span(seconds), attrs)
        return xr.Variable("time", _span(start + seconds), attrs)

    def dataset(
        self, columns: dict[str, tuple[Any, dict[str, str]]], steps_per_interval: int = 1
    ) -> xr.Dataset:
        """Label (scenario, step) arrays, each given with its attributes."""
        for name in columns.keys() & {*self.sizes, *self.coords}:
            raise ScenarioError(
                f'The dimension or coordinate "{name}" has the name of a result. Rename it.'
            )
        dims, shape = (*self.sizes, "time"), (*self.sizes.values(), -1)
        variables = {
            name: xr.Variable(dims, values.reshape(shape), attrs, fastpath=True)
            for name, (values, attrs) in columns.items()
        }
        coords = xr.Coordinates(self.coords | {"time": self.time(steps_per_interval)})
        return xr.Dataset(variables, coords)


def _span(seconds: Any) -> Any:
    return np.rint(seconds * 1e6).astype("timedelta64[us]")
