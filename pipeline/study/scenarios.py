"""The scenarios that a study stands for, by number and by position.

Scenarios are numbered in C order over `sizes`. A horizon is what the engine solves in one piece:
a scenario, or with `carry_over` all the days that share their other labels. It has the number of
its first day.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pipeline.study import sample, sweep, what_ifs
from pipeline.study.carrying import Timeline
from pipeline.study.labels import Label, plain
from pipeline.study.leaves import LEAVES, leaves, nested, scenario_of
from pipeline.study.outline import Outline
from pipeline.tables.table import LEAST_AVAILABILITY, Table
from sbc_engine import Scenario, ScenarioError
from sbc_engine.internal import (
    FIELDS,
    Integers,
    apply_changes,
    inputs_by_step,
)

ROW = "_row"  # The one batch dimension of scenarios that are chosen by number.

Rows = slice | NDArray[np.bool_]


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Outline):
    """A study's settings with its table and arrays, which together give every scenario.

    Attributes:
        table: The values read from `[table]`.
        staffed: What the staffing rule gave, along the split (if any) and time.
        provisional: `staffed` is Erlang C's stand-in for a rule that the cluster has yet to apply.
        arrays: By key of `LEAVES`, the values that are too many for the settings: the batch given
            to `build_study` (an "own batch"), the forecasts along `draw`, and plans from files
            along `plan`. From a store they are read only where they are used.
        coords: The coordinates of an own batch.
        remarks: What reading the plans had to say. A store doesn't keep them.
    """

    table: Table | None = None
    staffed: Integers | None = None
    provisional: bool = False
    arrays: Mapping[str, xr.Variable] = dataclasses.field(default_factory=dict)
    coords: Mapping[str, xr.Variable] = dataclasses.field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    @property
    def split(self) -> str | None:
        return self.table.split if self.table else None

    @cached_property
    def calendar(self) -> str | None:
        """The dimension, if any, that may tell a change or a roster which day it is."""
        own = {dim: self.coords[dim].dtype.kind for dim in self.own_sizes}
        dated = (dim for dim, kind in own.items() if kind == "M")
        return self.split or ("day" if "day" in own else next(dated, None))

    @cached_property
    def outside(self) -> xr.Variable | None:
        """The intervals that a clock change adds to other days, which the servers must not fill."""
        found = self.table.outside if self.table and self.settings.get("close_outside") else None
        return None if found is None else found.variable

    @cached_property
    def sizes(self) -> dict[str, int]:
        swept = {name: sweep.size(name, spec) for name, spec in self.settings["sweep"].items()}
        split = {name: len(labels) for name, labels in self._split_labels.items()}
        return split | self.own_sizes | swept

    @cached_property
    def labels(self) -> dict[str, NDArray[Any]]:
        swept = {name: sweep.labels(name, spec) for name, spec in self.settings["sweep"].items()}
        own = {dim: self.coords[dim].values for dim in self.own_sizes if dim in self.coords}
        own = {dim: x.astype(object) if x.dtype.kind in "TU" else x for dim, x in own.items()}
        return self._split_labels | own | swept

    @cached_property
    def swept(self) -> dict[str, xr.Variable]:
        """What the labels of each sweep key stand for."""
        return {name: sweep.values(name, spec) for name, spec in self.settings["sweep"].items()}

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())

    @cached_property
    def time(self) -> xr.Variable:
        first = self.at(dict.fromkeys(self.sizes, 0))
        return inputs_by_step(first, self.solving.step)["time"].variable

    @property
    def step(self) -> float:
        """The reporting step, in seconds."""
        return self.solving.step or float(self.base["interval"])

    @property
    def steps(self) -> int:
        return self.time.size

    @cached_property
    def timeline(self) -> Timeline:
        assert self.table is not None
        return Timeline.of(self.table)

    @property
    def horizon_count(self) -> int:
        return self.count // self.sizes[str(self.split)] if self.carries else self.count

    @property
    def horizon_steps(self) -> int:
        if not self.carries:
            return self.steps
        return self.steps // self.timeline.width * self.timeline.intervals

    @property
    def horizon_values(self) -> int:
        """How many values a horizon has of its largest measure."""
        return self.horizon_steps * max(1, len(self.class_names))

    def horizons_of(self, numbers: Integers) -> Integers:
        return np.unique(numbers % self.horizon_count) if self.carries else numbers

    @property
    def validated_count(self) -> int:
        """A sample is rounded up to whole horizons, whose other days cost nothing more."""
        wanted, days = self.validation.scenarios, self.count // self.horizon_count
        if self.validator is None:
            return 0
        if wanted == "all" or self.validator in self.solving.methods:
            return self.count
        return int(min(-(-wanted // days) * days, self.count))

    def count_for(self, method: str) -> int:
        return self.validated_count if method == self.validator else self.count

    def is_validated(self, numbers: Integers) -> NDArray[np.bool_]:
        count = self.horizon_count
        wanted = self.validated_count * count // self.count
        return sample.contains(numbers % count, count, wanted, self.validation.seed)

    def batches(self, numbers: Integers) -> Iterator[tuple[Rows, Scenario]]:
        """What the engine solves for these scenarios, along `ROW`.

        Each batch comes with the places in `horizons_of(numbers)` that it fills. There is one, or
        one for each choice among the keys that can't be batched.
        """
        index = self._unravel(self.horizons_of(numbers))
        apart = {dim: index.pop(dim) for dim in (*sweep.UNBATCHED, "what_if") if dim in self.swept}
        for choice in itertools.product(*map(np.unique, apart.values())):
            matches = [places == at for places, at in zip(apart.values(), choice, strict=True)]
            if matches and not np.all(matches, axis=0).any():
                continue
            rows = np.all(matches, axis=0) if matches else slice(None)
            chosen = {dim: xr.Variable(ROW, places[rows]) for dim, places in index.items()}
            if self.carries:
                split = str(self.split)
                chosen[split] = xr.Variable(split, np.arange(self.sizes[split]))
            scenario = self.at(chosen | dict(zip(apart, map(int, choice), strict=True)))
            yield rows, self.timeline.joined(scenario) if self.carries else scenario

    def _unravel(self, numbers: int | Integers) -> dict[str, Any]:
        places = np.unravel_index(numbers, tuple(self.sizes.values())) if self.sizes else ()
        return dict(zip(self.sizes, places, strict=True))

    def labels_of(self, number: int) -> dict[str, Label]:
        return {dim: plain(self.labels[dim][at]) for dim, at in self._unravel(number).items()}

    def dims_of(self, name: str) -> list[str]:
        """The dimensions along which `arrivals` or `servers` varies."""
        dims = self._dims_before_changes(name)
        is_moved, is_linked = what_ifs.reach(self.what_ifs, name)
        if is_moved:
            dims |= {"what_if", self.calendar}
        if is_linked:
            dims |= self._dims_before_changes("servers" if name == "arrivals" else "arrivals")
        return [dim for dim in self.sizes if dim in dims]

    def _dims_before_changes(self, name: str) -> set[Any]:
        value = self.leaves.get(name)
        if name in self.arrays:
            value = self.arrays[name]
        elif name == "servers" and "plan" in self.swept:
            value = None
        dims = {*getattr(value, "dims", ()), *(self.swept.keys() & sweep.AFFECTS[name])}
        return (
            dims | {*self.outside.dims} if name == "servers" and self.outside is not None else dims
        )

    def at(
        self,
        index: Mapping[str, int | xr.Variable],
        coords: Mapping[str, NDArray[Any]] | None = None,
        *,
        whole: bool = False,
    ) -> Scenario:
        """The scenario at these positions: whole numbers, or Variables that broadcast.

        With `whole`, a change whose window misses all of them is refused.
        """
        flat = self.leaves | dict(self.arrays)
        swept = {
            name: _picked(values, index)
            for name, values in self.swept.items()
            if not sweep.from_files(name, self.settings["sweep"][name])
        }
        flat = sweep.apply({key: _picked(value, index) for key, value in flat.items()}, swept)
        if self.outside is not None:
            flat["servers"] = flat["servers"] * np.logical_not(_picked(self.outside, index))
        if not self.what_ifs:
            return self._scenario(flat, coords)
        unchanged, choice = self._scenario(flat, coords), index["what_if"]
        days = None
        if dim := self.calendar:
            days = xr.Variable(dim, self.labels[dim]).isel({dim: index[dim]})

        def changed(at: int) -> Scenario:
            changes = self.what_ifs[self.labels["what_if"][at]]
            zone = self.table.zone if self.table else None
            return apply_changes(unchanged, changes, days=days, zone=zone, whole=whole)

        if not isinstance(choice, xr.Variable):
            return changed(choice)
        return scenario_of(what_ifs.stacked(choice, changed), self.class_names, coords)

    def forecast(self, rows: slice = slice(None)) -> Scenario:
        """The scenario before the sweep, for some of the split: what a staffing rule sees.

        Of own forecasts it is the mean, and of an own batch the first case on each day.
        """
        index: dict[str, Any] = dict.fromkeys(self.own_sizes, 0)
        coords = {}
        if dim := self.calendar:
            index[dim] = xr.Variable(dim, np.arange(self.sizes[dim])[rows])
            coords[dim] = self.labels[dim][rows]
        flat = {key: _picked(value, index) for key, value in self.leaves.items()}
        for name in self.swept.keys() & ("service_time", "redial_after"):
            # Only a rule that solves the forecast needs their base values.
            if flat.get(name) is None and not (self.rule and self.rule.method):
                flat[name] = self.labels[name][0]
        return self._scenario(flat, coords)

    def _scenario(self, flat: dict[str, Any], coords: Mapping[str, Any] | None) -> Scenario:
        """Fractional servers stay so, whatever availability the study or its sweep gives."""
        if (fraction := flat.get("fraction")) is not None:
            share = flat.get("availability", 1.0)
            intervals = getattr(share, "sizes", {}).get("time", fraction.sizes["time"])
            if intervals != fraction.sizes["time"]:
                raise ScenarioError(
                    f"availability has {intervals} intervals, but the table has "
                    f"{fraction.sizes['time']}. Give both the same number, or give a single value."
                )
            flat = flat | {"availability": (share * fraction).clip(min=LEAST_AVAILABILITY)}
        return scenario_of(flat, self.class_names, coords)

    @cached_property
    def base(self) -> dict[str, Any]:
        """The fields before the sweep, as plain values and Variables; a class as a dictionary.

        One that has a default and isn't mentioned is left out, and so takes that default.
        """
        return nested(self.leaves, self.class_names)

    @cached_property
    def leaves(self) -> dict[str, Any]:
        """`base` by key of `LEAVES`, and any `fraction` of each server that the table gives."""
        given: dict[str, Any] = {}
        if table := self.table:
            given = {"interval": table.interval, "start": table.start} | leaves(table.arrays)
        for key, array in self.arrays.items():
            if not self.swept.keys() & array.dims:
                given[key] = array
        for key, value in leaves(self.settings["scenario"]).items():
            is_series = LEAVES[key].by_interval and isinstance(value, list)
            value = math.inf if value == "inf" else value  # JSON has no infinity.
            given[key] = xr.Variable("time", np.array(value)) if is_series else value
        if zone := self.settings.get("zone"):
            given["start"] = pd.Timestamp(given["start"]).tz_convert(zone)
        if self.rule:
            dims = [*self._split_labels, "time"]
            given["servers"] = None if self.staffed is None else xr.Variable(dims, self.staffed)
        needed = [key for key in LEAVES if key in given or (key in FIELDS and FIELDS[key].required)]
        return {key: given.get(key) for key in needed + ["fraction"] * ("fraction" in given)}

    @property
    def _split_labels(self) -> dict[str, NDArray[Any]]:
        if self.table and self.table.split and self.table.labels is not None:
            return {self.table.split: self.table.labels}
        return {}


def _picked(value: Any, index: Mapping[str, int | xr.Variable]) -> Any:
    """An array at these positions. One that lies in a store is read only around them."""
    if not isinstance(value, xr.Variable):
        return value
    index = {dim: at for dim, at in index.items() if dim in value.dims}
    if index and "chunks" in value.encoding:
        box = {dim: np.unique(at) for dim, at in index.items()}
        value = value.isel({dim: _as_slice(places) for dim, places in box.items()}).compute()
        value.encoding = {}
        index = {
            dim: xr.Variable(getattr(at, "dims", ()), np.searchsorted(box[dim], np.asarray(at)))
            for dim, at in index.items()
        }
    value = value.isel(index)
    return value if value.ndim else value.values.item()


def _as_slice(places: Integers) -> slice | Integers:
    """Where they follow each other, which reads several times faster."""
    return slice(places[0], places[-1] + 1) if np.ptp(places) < len(places) else places
