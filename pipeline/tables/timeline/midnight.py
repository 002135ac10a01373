"""What the order of the rows says about times that don't say it themselves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.tables.messages import quoted, setting
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spelling.clocks import weekday
from pipeline.tables.spelling.headers import meaning
from pipeline.tables.timeline.times import Times
from sbc_engine.internal import DAY, Floats, Integers

_NOON, _HOUR = DAY // 2, 3600


def unwind(sheet: Sheet, times: Times, groups: Integers) -> Times:
    """Find afternoons written without PM, days that run past midnight, and times that are ends."""
    if times.column is None:
        return times
    clock = np.round(times.clock)  # A spreadsheet's 08:00 may be a hair short.
    notices = set()
    if times.date_column is not None or not times.dated:
        for rows in _runs(groups, times.day):
            if (turn := _afternoon(clock[rows])) is not None:
                clock[rows[turn:]] += _NOON
                notices.add("Times from 1:00 that follow 12:00 were read as the afternoon.")
            elif (late := _past_midnight(clock[rows], times.dated)) is not None:
                clock[rows[late]] += DAY
                notices.add("The times run past midnight, into the next day.")
    gaps = np.diff(np.unique(clock))
    if len(gaps) and np.isnan(times.length).all() and not sheet.is_ours:
        ends = meaning(sheet.header[times.column]).kind == "end"
        if ends or (clock.max() == DAY and clock.min() == gaps.min() and not notices):
            clock -= gaps.min()
            notices.add(f"{sheet.label(times.column)} was read as the end of each interval.")
    sheet.notices += sorted(notices)
    if clock.min() >= 0:
        return replace(times, clock=clock)
    # An interval that ends at 00:00 belongs to the day before.
    return replace(
        times, clock=clock + DAY * (clock < 0), day=times.day - (clock < 0) * times.dated
    )


def weekday_column(sheet: Sheet) -> int | None:
    for column in range(len(sheet.header)):
        if sheet.shape(column) == "text" and None not in map(weekday, sheet.sample(column)):
            return column
    return None


def through_the_week(sheet: Sheet, times: Times, groups: Integers) -> Times:
    """Where times without dates repeat under the names of weekdays, put the days in a row."""
    if times.dated or (column := weekday_column(sheet)) is None:
        return times
    day_of = {text: weekday(text) for text in set(sheet.texts(column))}
    if (
        None in day_of.values()
        or not pd.MultiIndex.from_arrays([groups, times.clock]).has_duplicates
    ):
        return times
    days = np.array([day_of[text] for text in sheet.texts(column)], np.int64)
    if len(set(zip(groups.tolist(), days.tolist(), strict=True))) == len(np.unique(groups)):
        return times
    sheet.used.add(column)
    sheet.notices.append(
        f"The days follow each other, and `time` counts from the midnight that begins "
        f"{quoted(sheet.rows[0][column])}. For one scenario a day set {setting('split', 'day')}."
    )
    return replace(times, day=(days - days[0]) % 7)


def _runs(groups: Integers, days: Integers) -> Iterator[Integers]:
    """The rows of each group's each day, in the file's order."""
    order = np.lexsort((days, groups))
    changes = (np.diff(groups[order]) != 0) | (np.diff(days[order]) != 0)
    yield from np.split(order, np.flatnonzero(changes) + 1)


def _turn(clock: Floats) -> int | None:
    """Where rows that otherwise rise fall back, once."""
    (falls,) = np.nonzero(np.diff(clock) <= 0)
    return int(falls[0]) + 1 if len(falls) == 1 and len(clock) > 2 else None


def _afternoon(clock: Floats) -> int | None:
    turn = _turn(clock)
    if turn and _NOON <= clock[turn - 1] < _NOON + _HOUR <= clock[turn] + _NOON < _NOON + 2 * _HOUR:
        return turn if clock[-1] < _NOON else None
    return None


def _past_midnight(clock: Floats, dated: bool) -> np.ndarray | None:
    """Which rows belong to the day after."""
    ordered = np.sort(clock)
    gaps = np.diff(ordered)
    if len(clock) < 2 or ordered[-1] >= DAY or (clock == ordered).all() or not gaps.all():
        return None
    overnight = ordered[0] + DAY - ordered[-1]
    turn = _turn(clock)
    if turn and clock[-1] < clock[0] and overnight <= clock[0] - clock[-1]:
        return np.arange(len(clock)) >= turn
    # Unsorted rows that run on through midnight: the night begins after their longest gap.
    if not dated and overnight <= gaps.min() and overnight < gaps.max():
        return clock <= ordered[gaps.argmax()]
    return None
