"""The edge between labels and plain arrays: a scenario becomes rows, and rows become a Dataset."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Batch, Floats, Integers
from sbc_engine.model.capacity import places
from sbc_engine.model.classes import CLASS_DIM
from sbc_engine.model.fields import FIELDS, MOST_SERVERS, Field
from sbc_engine.model.scenario import Scenario, arrays_of

# The fields that go into a batch as they are.
_BATCH_ROWS = [
    name for name in Batch._fields if name in FIELDS and FIELDS[name].numeric and name != "servers"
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
        arrays = arrays_of(scenario).values()
        for array in arrays:
            self.sizes.update(array.sizes)
        for array in arrays:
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
        return self._rows(field, 0 if isinstance(value, str) else value)  # `batch` reads a word.

    def rows_of(self, result: xr.DataArray) -> Any:
        """A variable of this scenario's result as (scenario, step)."""
        return result.transpose(*self.sizes, "time").values.reshape(self.count, -1)

    def _rows(self, field: Field, value: Any) -> Any:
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
        servers = self.rows("servers") if rostered is None else rostered
        closed = (rows["arrivals"] == 0) & (servers == 0)
        capacity = slowdown = np.empty((self.count, 0))
        if np.any(scenario.availability != 1) or np.any(scenario.concurrency != 1):
            capacity = self.rows("availability") * self.rows("concurrency")
            servers, slowdown = places(servers, capacity)
            if servers.max() > MOST_SERVERS:
                raise ScenarioError(
                    f"concurrency: with the servers it makes {servers.max():,} places, and the "
                    f"most is {MOST_SERVERS:,}. Check both."
                )
        # Who was last on duty, in each interval: they may stay on to clear the queue.
        last_staffing = servers
        if not servers.all():
            last_staffed = np.where(servers > 0, np.arange(self.intervals), 0)
            np.maximum.accumulate(last_staffed, axis=1, out=last_staffed)
            last_staffing = np.take_along_axis(servers, last_staffed, axis=1)
            if capacity.size:  # Those who stay on keep their speed.
                slowdown = np.take_along_axis(slowdown, last_staffed, axis=1)
            if scenario.when_closed == "finish":
                servers = np.where(rows["arrivals"] == 0, last_staffing, servers)
        if scenario.initial_waiting is not None:
            rows["initial_in_system"] = servers[:, 0] + self.rows("initial_waiting")
        batch = Batch(
            interval=scenario.interval,
            servers=servers,
            closed=closed,
            final_servers=last_staffing[:, -1].copy(),
            lognormal=scenario.service_distribution == "lognormal",
            exhaustive=scenario.end_of_shift == "exhaustive",
            steady=isinstance(scenario.initial_in_system, str),
            starts_busy=scenario.initial_waiting is not None,
            capacity=capacity,
            slowdown=np.empty((self.count, 0)),
            abandons=list(FIELDS["abandons"].choices).index(scenario.abandons),
            **rows,
            **self._classes(rows),
        )
        return batch.slowed(slowdown) if capacity.size else batch

    def _classes(self, rows: dict[str, Any]) -> dict[str, Any]:
        classes, stacks = list((self.scenario.classes or {}).values()), {}
        for name, field in FIELDS["classes"].parts.items():
            stack: Floats = np.empty(
                (self.count, len(classes), *[self.intervals] * field.by_interval)
            )
            for index, each in enumerate(classes):
                value = getattr(each, name)
                stack[:, index] = rows[name] if value is None else self._rows(field, value)
            stacks[f"class_{name}"] = stack
        if classes:
            stacks["class_share"] /= stacks["class_share"].sum(axis=1, keepdims=True)
        return stacks

    def time(self, steps_per_interval: int = 1) -> xr.Variable:
        """The start of each step. Times with a zone are UTC, with the zone as an attribute."""
        start, attrs = self.scenario.start, {"long_name": "start of step"}
        seconds = np.arange(self.intervals * steps_per_interval) * self.scenario.interval
        seconds /= steps_per_interval
        if isinstance(start, pd.Timestamp):
            if start.tz is not None:
                attrs["timezone"] = str(start.tz)
            # Microseconds reach any year; nanoseconds would wrap round silently.
            times = start.as_unit("us").to_datetime64() + _span(seconds)
        else:
            times = _span(start + seconds)
        return xr.Variable("time", times, attrs, fastpath=True)

    def dataset(
        self, columns: dict[str, tuple[Any, dict[str, str]]], steps_per_interval: int = 1
    ) -> xr.Dataset:
        """Label (scenario, step) or (scenario, class, step) arrays, given with their attributes."""
        labels = {"time": self.time(steps_per_interval)}
        if any(values.ndim == 3 for values, _ in columns.values()):
            names = np.array(list(self.scenario.classes or ()), object)
            labels[CLASS_DIM] = xr.Variable(CLASS_DIM, names)
        for name in (columns.keys() | labels.keys()) & {*self.sizes, *self.coords}:
            raise ScenarioError(
                f'The dimension or coordinate "{name}" has the name of a result. Rename it.'
            )
        variables = {
            name: xr.Variable(
                (*self.sizes, *(CLASS_DIM, "time")[3 - values.ndim :]),
                values.reshape(*self.sizes.values(), *values.shape[1:]),
                attrs,
                fastpath=True,
            )
            for name, (values, attrs) in columns.items()
        }
        coords = xr.Coordinates(self.coords | labels)
        # These fit by construction. `xr.Dataset` takes longer to align them than SBC to solve.
        return xr.Dataset._construct_direct(
            variables | dict(coords.variables), set(coords.variables), indexes=dict(coords.xindexes)
        )


def _span(seconds: Any) -> Any:
    return np.rint(seconds * 1e6).astype("timedelta64[us]")
