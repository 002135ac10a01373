"""A scenario's horizon on the wall clock, in seconds since its first midnight, and shifts on it.

A horizon of whole days wraps round, so that the last night's shift also covers the first morning
and is paid once. For shifts that differ by weekday it takes whole weeks.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Integers
from sbc_engine.model.days import DAY
from sbc_engine.model.durations import format_duration
from sbc_engine.model.fields import FIELDS
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.scenario import Scenario
from sbc_engine.staffing.shifts import Shift
from sbc_engine.staffing.wall_clock import clock_text, wall_clock

_WEEK = 7 * DAY
_SHORTEST_STEP = 60


class Horizon:
    def __init__(self, labels: Labelling, start: pd.Timestamp | None = None) -> None:
        """`start` stands in for the scenario's, where each day of a batch has its own clock."""
        self._start = labels.scenario.start if start is None else start
        self._interval, self._intervals = labels.scenario.interval, labels.intervals
        self._edges = wall_clock(self._start, np.arange(labels.intervals + 1) * self._interval)
        self.opens, self.closes = int(self._edges[0]), int(self._edges[-1])

    @property
    def span(self) -> int:
        return self.closes - self.opens

    @property
    def days(self) -> range:
        """Those on which a shift that reaches into the horizon can start."""
        return range(self.opens // DAY - 2, self.closes // DAY + 1)

    def wraps(self, shift: Shift, weekly: bool = False) -> bool:
        """Whether the horizon holds a whole number of the shift's cycles."""
        if shift.days is not None and not shift.days.weekly:
            return False
        cycle = _WEEK if weekly or shift.days is not None else DAY
        return self.span > 0 and self.span % cycle == 0

    def clock(self, steps_per_interval: int) -> Integers:
        """When each step begins."""
        steps = np.arange(self._intervals * steps_per_interval)
        return wall_clock(self._start, steps * self._interval / steps_per_interval)

    def steps_for(self, changes: Iterable[int]) -> int:
        """Into how many equal steps to cut an interval, so that these times fall between steps."""
        since = [time - self.opens for time in changes if self.opens < time < self.closes]
        step = math.gcd(round(self._interval), *np.diff(self._edges).tolist(), *since)
        if self._interval % 1 or step < min(_SHORTEST_STEP, self._interval):
            raise ScenarioError(
                f"shifts: they don't fit intervals of {format_duration(self._interval)} from "
                f"{clock_text(self.opens)}. Let the intervals begin on whole minutes."
            )
        return round(self._interval) // step


def in_steps(labels: Labelling, steps: int) -> Scenario:
    """The same scenario with each interval cut into equal steps. A cut one has no servers."""
    scenario = labels.scenario
    if steps == 1:
        return scenario
    repeats = np.arange(labels.intervals).repeat(steps)

    def cut(_: str, values: xr.DataArray) -> xr.DataArray:
        if "time" not in values.dims:
            return values
        return values.isel(time=repeats).drop_vars("time", errors="ignore")

    fine = mapped(replace(scenario, servers=None), cut)
    arrivals = fine.arrivals / xr.DataArray([steps] * len(repeats), dims="time")
    return replace(fine, interval=scenario.interval / steps, arrivals=arrivals)


def mapped(scenario: Scenario, change: Callable[[str, xr.DataArray], xr.DataArray]) -> Scenario:
    """With a change to every field, and every part of a class, that is an array."""

    def changed(values: Mapping[str, Any]) -> dict[str, Any]:
        arrays = {name: x for name, x in values.items() if isinstance(x, xr.DataArray)}
        return {name: change(name, array) for name, array in arrays.items()}

    fields = changed({name: getattr(scenario, name) for name in FIELDS})
    if classes := scenario.classes:
        fields["classes"] = {name: replace(x, **changed(vars(x))) for name, x in classes.items()}
    return replace(scenario, **fields)
