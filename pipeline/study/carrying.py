"""The days of a split as one horizon, so that each starts from what the day before leaves.

No method's state is passed from day to day. The days are joined, solved in one piece and cut
apart again, which is right for every method, and for waits that run past midnight too.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.study.leaves import LEAVES, leaves, scenario_of
from pipeline.tables.messages import listed, quoted
from pipeline.tables.reading import load_table
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.clocks import weekday
from pipeline.tables.table import Table
from sbc_engine import Scenario
from sbc_engine.internal import DAY, MEASURES, Integers, arrays_of

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_CLOCK_CHANGE = 3600
_JOINED = "_joined"


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where each day lies on the one axis. What no day covers, such as a night, is closed."""

    table: Table
    start: pd.Timestamp | float
    offsets: Integers  # Of each day's first interval
    lengths: Integers  # The intervals of the split's axis that are each day's own
    width: int  # All the intervals of that axis

    @classmethod
    def of(cls, table: Table) -> Self:
        """For a table that is split by day."""
        start, seconds = _beginnings(table)
        width = max(
            (values.shape[1] for values in table.values.values() if values.ndim > 1), default=1
        )
        offsets = np.rint(seconds / table.interval).astype(np.int64)
        lengths = np.full(len(offsets), width)
        if table.outside is not None:
            lengths -= table.outside.values.sum(axis=1)
        arrivals = table.values.get("arrivals", np.zeros((len(offsets), width)))
        order = np.argsort(offsets)
        for day, after in pairwise(order):
            used = max(np.flatnonzero(arrivals[day]) + 1, default=1)
            overlap = offsets[day] + used - offsets[after]
            if overlap * table.interval > _CLOCK_CHANGE:
                raise StudyError(
                    f"{table.source}: the rows of {_name(table, day)} run on into those of "
                    f"{_name(table, after)}, so the days overlap. Correct the times."
                )
            if overlap > 0:  # The clock went back, in a file that names no zone.
                offsets[offsets >= offsets[after]] += overlap
            lengths[day] = min(lengths[day], offsets[after] - offsets[day])
        return cls(table, start, offsets, lengths, width)

    @property
    def intervals(self) -> int:
        return int((self.offsets + self.lengths).max())

    @property
    def rostered(self) -> NDArray[np.bool_]:
        """Which intervals of the horizon belong to a day."""
        days, places = self._sources
        return np.asarray(places < self.lengths[days])

    def joined(self, scenario: Scenario) -> Scenario:
        """A batch of all the days as one horizon. The start's customers are the first day's."""
        flat = {key: self._along(key, value) for key, value in leaves(scenario).items()}
        for name in ("arrivals", "servers"):
            if flat[name] is not None:
                flat[name] = flat[name] * xr.Variable("time", self.rostered)
        labelled = (array.indexes.items() for array in arrays_of(scenario).values())
        coords = {dim: index for pairs in labelled for dim, index in pairs if dim != "time"}
        return scenario_of(flat | {"start": self.start}, scenario.classes or (), coords)

    def cut(self, whole: Labelled) -> Labelled:
        """What runs along the horizon, at any step, by day and time of day."""
        split = str(self.table.split)
        steps = whole.sizes["time"] // self.intervals
        within = np.arange(self.width * steps)
        own = xr.Variable((split, "time"), within < self.lengths[:, None] * steps)
        places = own.copy(data=np.where(own, self.offsets[:, None] * steps + within, 0))
        days = whole.drop_vars([name for name, c in whole.coords.items() if "time" in c.dims])
        days = days.rename(time=_JOINED).isel({_JOINED: places})

        def emptied(array: xr.DataArray) -> xr.DataArray:
            if "time" not in array.dims:
                return array
            measure = MEASURES.get(str(array.name).removesuffix("_se"))
            undefined = measure is not None and (measure.per_customer or measure.per_server)
            return array.where(own, np.nan if undefined else array.dtype.type(0))

        if not own.all():
            is_one = isinstance(days, xr.DataArray)
            days = emptied(days) if is_one else days.map(emptied, keep_attrs=True)  # type: ignore
        seconds = self.table.start + within * self.table.interval / steps
        time = np.rint(seconds * 1e6).astype("timedelta64[us]")
        return days.assign_coords(
            {split: self.table.labels, "time": ("time", time, {"long_name": "start of step"})}
        )

    @cached_property
    def _sources(self) -> tuple[Integers, Integers]:
        """For each interval of the horizon, the latest day to have begun, and the place in it."""
        order, now = np.argsort(self.offsets), np.arange(self.intervals)
        days = order[np.searchsorted(self.offsets[order], now, "right") - 1]
        return days, now - self.offsets[days]

    def _along(self, name: str, value: Any) -> Any:
        split = str(self.table.split)
        if not isinstance(value, xr.Variable) or not {split, "time"} & set(value.dims):
            return value
        if value.sizes.get("time", self.width) != self.width:
            raise StudyError(
                f"{name} has {value.sizes['time']} intervals, but a day has {self.width}. "
                "Give both the same number, or give a single value."
            )
        days, places = self._sources
        if not LEAVES[name].by_interval:
            first = value.isel({split: days[0]})
            if not name.startswith("initial") and (value != first).any():
                raise StudyError(
                    f"{name}: it differs from day to day, but with carry_over the days are one "
                    "horizon, which has one value. Give one for all days."
                )
            return first
        index = {split: days, "time": np.minimum(places, self.lengths[days] - 1)}
        picks = {dim: xr.Variable("time", at) for dim, at in index.items() if dim in value.dims}
        return value.isel(picks)


def is_by_day(table: Table | None) -> bool:
    return table is not None and (table.split or "").lower() == "day"


def carried_table(
    spec: TableSpec, folder: Path | str = ".", given: Mapping[str, Any] | None = None
) -> Table:
    """`load_table`; but with `carry_over`, what a horizon has one of comes from the whole log."""
    table = load_table(spec, folder, given)
    if not spec.carry_over:
        return table
    Timeline.of(table)
    daily = [name for name, values in table.values.items() if values.ndim == 1]
    if not daily:
        return table
    whole = load_table(spec.model_copy(update={"split": None, "carry_over": False}), folder, given)
    shared = {name: np.full_like(table.values[name], whole.values[name]) for name in daily}
    notice = f"The days are one horizon, so the whole log gives {listed(daily)}, not each day."
    return dataclasses.replace(
        table, values=table.values | shared, notices=(*table.notices, notice)
    )


def midnight_notice(
    table: Table | None, arrivals: Any, when_closed: str, remedy: str
) -> str | None:
    """For days that are solved apart, though one leaves a queue to the next."""
    if table is None or not is_by_day(table):
        return None
    try:
        line = Timeline.of(table)
    except StudyError:  # Then these are no run of days.
        return None
    order = np.argsort(line.offsets)
    days, after = order[:-1], order[1:]
    adjoin = line.offsets[days] + line.lengths[days] == line.offsets[after]
    counts = np.broadcast_to(np.asarray(arrivals), (len(order), line.width))
    if (adjoin & (counts[days, line.lengths[days] - 1] > 0)).any():
        cause = "The line never closes" if table.start else "The line is open at midnight"
    elif when_closed == "wait" and len(days):
        cause = "The queue waits through the night"
    else:
        return None
    return (
        f"{cause}, but each day is solved as if the day before left nobody, which flatters its "
        f"first hours. For each day to start from what the day before leaves, use {remedy}."
    )


def _beginnings(table: Table) -> tuple[pd.Timestamp | float, NDArray[np.float64]]:
    """The horizon's start, and the seconds from there to each day's."""
    assert table.labels is not None and isinstance(table.start, float | int)
    if table.labels.dtype.kind != "M":
        return table.start, _day_numbers(table).astype(np.float64) * DAY
    moments = pd.DatetimeIndex(table.labels) + pd.Timedelta(seconds=table.start)
    if table.zone:
        earlier = np.ones(len(moments), bool)
        moments = moments.tz_localize(table.zone, earlier, "shift_forward")
    return moments[0], (moments - moments[0]).total_seconds().to_numpy()


def _day_numbers(table: Table) -> Integers:
    """For days without dates: numbers, or weekdays in the file's own order or else from Monday."""
    labels = [str(label) for label in np.asarray(table.labels)]
    if all(label.isascii() and label.isdigit() for label in labels):
        numbers = np.array(list(map(int, labels)))
    else:
        found = list(map(weekday, labels))
        numbers = np.array([day or 0 for day in found])
        in_order = (numbers - numbers[0]) % 7
        numbers = in_order if (np.diff(in_order) > 0).all() else numbers
        if None in found or len(set(found)) < len(found):
            raise StudyError(
                f"{table.source}: the days {listed(map(quoted, labels))} don't say in which order "
                "they come. Give dates, weekdays or numbers."
            )
    return np.asarray(numbers - numbers.min())


def _name(table: Table, day: int) -> str:
    return str(np.asarray(table.labels)[day]).partition("T00")[0]
