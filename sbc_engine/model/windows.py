"""When a change applies: a window on the wall clock, on some days, laid over a scenario's steps."""

import datetime
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.days import DAY, Days, parse_days, to_days
from sbc_engine.model.durations import as_number, to_start
from sbc_engine.wording import shown

# A moment, or seconds since midnight.
Edge: TypeAlias = float | pd.Timestamp | None

_A_MONDAY = datetime.date(2024, 1, 1)
_LAST_HHMM = 2400  # Up to here a bare number is more likely an hour, or "1400", than seconds.


@dataclass(frozen=True)
class Clock:
    """A scenario's intervals on the calendar. Each of a split's days has its own midnight."""

    start: float  # On the wall clock, in seconds since the first midnight.
    interval: float
    intervals: int
    days: xr.Variable | None = None  # The date of that midnight, if it is known.
    zone: Any = None
    has_dates: bool = False  # Otherwise any `days` are stand-ins with the right weekday.
    is_split: bool = False
    origin: float | None = None  # The start as an instant, where the wall clock may show it twice.

    @property
    def end(self) -> float:
        return self.start + self.interval * self.intervals

    def elapsed(self, wall: float | xr.Variable) -> xr.Variable:
        """Seconds from the start until the clock first shows `wall` since the first midnight."""
        if self.zone is None:
            return xr.Variable((), -self.start) + wall
        origin = self._instant(self.start) if self.origin is None else self.origin
        return self._instant(wall) - origin

    def _instant(self, wall: float | xr.Variable) -> xr.Variable:
        assert self.days is not None
        midnights = self.days.values.astype("datetime64[s]").astype(np.float64)
        seconds = xr.Variable(self.days.dims, midnights) + wall
        times = pd.to_datetime(np.ravel(seconds.values), unit="s")
        first_time = np.ones(len(times), bool)
        local = times.tz_localize(self.zone, ambiguous=first_time, nonexistent="shift_forward")
        return seconds.copy(data=(local.as_unit("ms").asi8 / 1000).reshape(seconds.shape))


@dataclass(frozen=True)
class Window:
    """From `start` up to `end`: on each chosen day, or once if they are beyond a day's clock."""

    start: Edge = None
    end: Edge = None
    days: Days | None = None  # Those on which it opens.

    @property
    def is_open_ended(self) -> bool:
        return self.start is None or self.end is None

    @property
    def is_daily(self) -> bool:
        if isinstance(self.start, pd.Timestamp) or isinstance(self.end, pd.Timestamp):
            return False
        return (self.end or 0) <= DAY if self.start is None else self.start < DAY

    def __str__(self) -> str:
        """Such as "from 10:00 to 14:00 on Tue"; nothing if it is always."""
        edges = (("from", self.start), ("until" if self.start is None else "to", self.end))
        parts = [f"{word} {_edge_text(edge)}" for word, edge in edges if edge is not None]
        return " ".join(parts + [f"on {self.days}"] * (self.days is not None))

    def occurrences(self, clock: Clock) -> Iterator[tuple[xr.Variable, xr.Variable]]:
        """Each time that it comes round: the share of each interval in it, and its seconds."""
        begins = xr.Variable("time", clock.interval * np.arange(clock.intervals))
        # A clock change lengthens all of a split's days, but that hour isn't theirs.
        midnight = clock.elapsed(DAY) if clock.is_split and clock.zone else np.inf
        for first, after, chosen in self._spans(clock):
            low, high = clock.elapsed(first), clock.elapsed(after)
            inside = np.minimum(begins + clock.interval, np.minimum(high, midnight))
            inside = (inside - np.maximum(begins, low)).clip(min=0) * chosen
            if inside.values.any():
                yield inside / clock.interval, high - low

    def check_within(self, clock: Clock) -> None:
        """Refuse a window that touches no interval, or a run of dates in it that touches none."""
        dates = self.days.dates if self.days else frozenset()
        runs: list[set[datetime.date]] = []
        for date in sorted(dates):
            if date - datetime.timedelta(days=1) not in dates:
                runs.append(set())
            runs[-1].add(date)
        parts = [replace(self, days=Days(dates=frozenset(run))) for run in runs]
        for window in parts or [self]:
            if next(window.occurrences(clock), None) is None:
                raise ScenarioError(
                    f"the window {window} is outside the horizon, which runs {_horizon(clock)}. "
                    "Choose a time within it."
                )

    def _spans(self, clock: Clock) -> Iterator[tuple[Any, Any, Any]]:
        """On the wall clock since the first midnight, with where the day is a chosen one."""
        if not self.is_daily:
            first = -DAY if self.start is None else _wall(self.start, clock)
            yield first, clock.end + DAY if self.end is None else _wall(self.end, clock), True
            return
        first, after = self.start or 0.0, self.end or DAY
        after += DAY * (after <= first)
        for later in range(int(clock.start // DAY) - 1, int(clock.end // DAY) + 2):
            chosen = self._is_chosen(clock, later)
            if np.any(chosen):
                yield later * DAY + first, later * DAY + after, chosen

    def _is_chosen(self, clock: Clock, later: int) -> xr.Variable | bool:
        if self.days is None:
            return True
        if clock.days is None or (self.days.dates and not clock.has_dates):
            return self.days.includes(None, later, "on")
        if self.days.numbers and clock.is_split:
            raise ScenarioError(
                f'on: "{self.days}" counts days, but each day of a split is a first one. Name its '
                "date or weekday."
            )
        firsts, places = np.unique(clock.days.values.astype("datetime64[D]"), return_inverse=True)
        chosen = np.array([self.days.includes(first, later) for first in firsts.tolist()])
        return xr.Variable(clock.days.dims, chosen[places].reshape(clock.days.shape))


def read_window(start: object, end: object, on: Any) -> Window:
    if isinstance(on, Mapping):  # A range, as a study writes those of numbers.
        on = f"{on['from']} to {on['to']}" if on.keys() == {"from", "to"} else str(on)
    elif isinstance(on, xr.DataArray):
        on = np.ravel(on)
    window = Window(_read_edge(start), _read_edge(end), None if on is None else to_days(on, "on"))
    first, after = window.start, window.end
    if on is not None and not window.is_daily:
        raise ScenarioError(
            "the window's times already say which day is meant. Leave out `on`, or give times of "
            'day, such as "10:00".'
        )
    if first is None or after is None:
        return window
    if len({(type(edge), getattr(edge, "tz", None) is None) for edge in (first, after)}) > 1:
        raise ScenarioError(
            f"{shown(start)} and {shown(end)} are written differently. Give both ends of the "
            "window as times of day, or both with their dates."
        )
    if first == after or (first > after and not window.is_daily):
        raise ScenarioError(
            f"the window {window} is empty. Give a later end, or for the whole day neither end."
        )
    if window.is_daily and after - first > DAY:
        raise ScenarioError(
            f"the window {window} is longer than a day, so it would overlap the next day's. Give "
            "both ends with their dates, or make two changes."
        )
    return window


def clock_of(
    start: pd.Timestamp | float,
    interval: float,
    intervals: int,
    coords: Mapping[Any, xr.Variable],
    zone: str | None = None,
) -> Clock:
    """The days are `start`'s, or else those of a coordinate that holds dates or weekdays."""
    if isinstance(start, pd.Timestamp):
        wall = start.tz_localize(None)
        day = xr.Variable((), wall.normalize().to_datetime64())
        seconds = (wall - wall.normalize()).total_seconds()
        return Clock(seconds, interval, intervals, day, start.tz, True, origin=start.timestamp())
    for name in sorted(coords, key=lambda name: name != "day"):
        coord = coords[name]
        if coord.dtype.kind == "M":
            zone = zone or coord.attrs.get("timezone")
            return Clock(start, interval, intervals, coord, zone, has_dates=True, is_split=True)
        if coord.dtype.kind in "OTU" and (named := _named_days(coord)):
            days, has_dates = named
            return Clock(start, interval, intervals, days, None, has_dates, is_split=True)
    return Clock(start, interval, intervals)


def _named_days(labels: xr.Variable) -> tuple[xr.Variable, bool] | None:
    """The days that labels such as "Tue" or "2025-03-04" stand for, and whether they are dates."""
    dates, dated = [], True
    for label in np.ravel(labels.values):
        days = parse_days(str(label))
        if days is None or len(days.weekdays) + len(days.dates) != 1:
            return None
        dates += [*days.dates, *(_A_MONDAY + datetime.timedelta(day) for day in days.weekdays)]
        dated &= bool(days.dates)
    return xr.Variable(labels.dims, np.array(dates, "datetime64[s]").reshape(labels.shape)), dated


def _horizon(clock: Clock) -> str:
    hours = f"from {_edge_text(clock.start)} to {_edge_text(clock.end)}"
    if clock.days is None:
        return hours
    days = pd.DatetimeIndex(np.unique(clock.days.values))
    if not clock.has_dates:
        return f"{hours} on {Days(frozenset(days.day_of_week))}"
    if clock.is_split:
        return f"{hours} on {' to '.join(days[[0, -1]].unique().strftime('%a %Y-%m-%d'))}"
    start = pd.Timestamp(clock.origin, unit="s", tz=clock.zone)
    end = start + pd.Timedelta(seconds=clock.end - clock.start)
    return f"from {start:%a %Y-%m-%d %H:%M} to {end:%a %Y-%m-%d %H:%M}"


def _wall(edge: float | pd.Timestamp, clock: Clock) -> float | xr.Variable:
    if not isinstance(edge, pd.Timestamp):
        return edge
    if clock.days is None or not clock.has_dates:
        raise ScenarioError(
            f"{_edge_text(edge)} has a date, and the scenario has none. Give the time alone, or "
            'give the scenario\'s `start` a date, as in "2025-03-03 08:00".'
        )
    if edge.tz is not None:
        if clock.zone is None:
            raise ScenarioError(f"{edge} has a time zone, and the scenario has none. Leave it off.")
        edge = edge.tz_convert(clock.zone).tz_localize(None)
    seconds = (edge.to_datetime64() - clock.days.values) / np.timedelta64(1, "s")
    return xr.Variable(clock.days.dims, seconds)


def _read_edge(value: object) -> Edge:
    if value is None:
        return None
    number = as_number(value)
    is_bare = isinstance(value, str) and re.fullmatch(r"[\d.\s]+", value)
    try:
        if not (is_bare or (number and number <= _LAST_HHMM)):
            return to_start(value)
    except ScenarioError:
        pass
    raise ScenarioError(
        f'{shown(value)} is not a time. Write one on the 24-hour clock, such as "14:00", or with '
        'its date, as in "2025-03-03 14:00".'
    )


def _edge_text(edge: float | pd.Timestamp) -> str:
    if isinstance(edge, pd.Timestamp):
        return f"{edge:%Y-%m-%d %H:%M}"
    minutes, seconds = divmod(round(edge), 60)
    days = minutes // 1440 * (edge > DAY)  # The day's own end is 24:00.
    text = f"{minutes // 60 - 24 * days:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    return text + (" on the next day" if days == 1 else f" on day {days + 1}") * (days > 0)
