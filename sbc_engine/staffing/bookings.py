"""The servers and the cost of a given roster: so many people on each of some shifts."""

import datetime
import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from sbc_engine.model.batch import Integers
from sbc_engine.model.days import DAY, first_dates
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.scenario import Scenario
from sbc_engine.staffing.deferral import defers
from sbc_engine.staffing.horizon import Horizon, in_steps
from sbc_engine.staffing.shifts import Shift
from sbc_engine.staffing.wall_clock import (
    intervals_named,
    scenario_labels,
    scenario_named,
)


@dataclass(frozen=True)
class Booking:
    """People on a shift with one start, on each of its days."""

    shift: Shift
    people: int
    only: Mapping[Hashable, str] = field(default_factory=dict)  # Its scenarios, by their labels.
    wraps: bool = False  # As in `schedule`: what runs past the last midnight covers the first.


@dataclass(frozen=True)
class Rostered:
    scenario: Scenario  # With the roster's servers, and with each interval cut into `steps`.
    steps: int  # More than 1 where a shift or a break begins inside an interval.
    cost: xr.DataArray
    gaps: str  # The intervals with arrivals and nobody on duty, in words; empty if there are none.

    @property
    def servers(self) -> xr.DataArray:
        assert isinstance(self.scenario.servers, xr.DataArray)
        return self.scenario.servers


def rostered(scenario: Scenario, bookings: Sequence[Booking], zone: str | None = None) -> Rostered:
    """`zone` is that of a batch of days, whose clocks may change."""
    labels = Labelling(scenario)
    days = [
        _Booked(labels, row, first, zone, bookings) for row, first in enumerate(first_dates(labels))
    ]
    steps = math.lcm(*(day.horizon.steps_for(day.changes) for day in days))
    servers = np.array([day.servers(steps) for day in days])
    fine = Labelling(in_steps(labels, steps))
    fine.sizes = labels.sizes
    # Work that may wait an interval or longer needs nobody as it arrives.
    bare = (servers == 0) & (fine.rows("arrivals") > 0) & (not defers(scenario))
    gaps = ""
    for row in np.flatnonzero(bare.any(axis=1))[:1].tolist():
        gaps = scenario_named(labels, row) + intervals_named(fine, np.flatnonzero(bare[row]))
    on_duty = fine.dataset({"servers": (servers, {})})["servers"].drop_vars("time")
    cost = labels.dataset({"cost": (np.tile([[day.cost] for day in days], labels.intervals), {})})
    staffed = replace(fine.scenario, servers=on_duty)
    return Rostered(staffed, steps, cost["cost"].isel(time=0, drop=True), gaps)


class _Booked:
    """The roster on one scenario's horizon, which may be many days long."""

    def __init__(
        self,
        labels: Labelling,
        row: int,
        first: datetime.date | None,
        zone: str | None,
        bookings: Sequence[Booking],
    ) -> None:
        start, own = labels.scenario.start, scenario_labels(labels, row)
        one_of_many = first is not None and not isinstance(start, pd.Timestamp)
        self.horizon = horizon = Horizon(labels)
        if one_of_many and zone:
            wall = pd.Timestamp(first) + pd.Timedelta(seconds=start)
            local = wall.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
            self.horizon = horizon = Horizon(labels, local)
            # A day of 25 hours gives the others an hour that isn't theirs.
            horizon.closes = min(horizon.closes, horizon.opens + DAY)
        self.changes: Counter[int] = Counter()  # In the number on duty, by the time.
        self.cost = 0.0
        mine = [one for one in bookings if all(own[dim] == one.only[dim] for dim in one.only)]
        turns = [
            (booking, day * DAY + (booking.shift.start or 0))
            for booking in mine
            for day in _days_of(booking.shift, horizon, first)
        ]
        cycle = _cycle(horizon, [begin for booking, begin in turns if booking.wraps])
        for booking, begin in turns:
            shift = booking.shift
            # The night before is paid for at the horizon's other end, or by the day before.
            paid_elsewhere = horizon.wraps(shift) or (
                one_of_many and not booking.only and horizon.span == DAY
            )
            if self._book(booking, begin) and (begin >= horizon.opens or not paid_elsewhere):
                self.cost += booking.people * shift.price
            if booking.wraps and cycle:
                self._book(booking, begin - cycle)

    def _book(self, booking: Booking, begin: int) -> bool:
        """Whether the shift is on duty within the horizon at all."""
        opens, closes, on_duty = self.horizon.opens, self.horizon.closes, False
        for after, until in booking.shift.stretches:
            if begin + after < closes and begin + until > opens:
                self.changes[max(begin + after, opens)] += booking.people
                self.changes[min(begin + until, closes)] -= booking.people
                on_duty = True
        return on_duty

    def servers(self, steps: int) -> Integers:
        times = sorted(self.changes)
        levels = np.cumsum([0, *(self.changes[time] for time in times)], dtype=np.int64)
        return levels[np.searchsorted(times, self.horizon.clock(steps), side="right")]


def _days_of(shift: Shift, horizon: Horizon, first: datetime.date | None) -> set[int]:
    """Counted from the horizon's first: those near it, and any others that are named."""
    if shift.days is None:
        return set(horizon.days)
    if shift.days.weekly or first is None:
        named = {day for day in horizon.days if shift.days.includes(first, day)}
    else:
        near = horizon.days if shift.days.weekdays else ()
        named = {day for day in near if shift.days.includes(first, day)}
        named |= {(date - first).days for date in shift.days.dates}
    return named | {number - 1 for number in shift.days.numbers}


def _cycle(horizon: Horizon, begins: list[int]) -> int:
    """The length of the horizon that a schedule wrapped round, of which this may be a part."""
    if not begins or horizon.span % DAY or min(begins) < horizon.opens:
        return 0
    return max(horizon.span, ((max(begins) - horizon.opens) // DAY + 1) * DAY)
