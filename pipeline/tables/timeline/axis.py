"""Put rows on an even time axis, which all the scenarios of a split share."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.tables import limits
from pipeline.tables.actuals import Actuals
from pipeline.tables.messages import list_setting, listed, pair_setting, quoted, setting
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.time_columns import likely_times
from pipeline.tables.spelling.dates import day_of
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import COUNT_KINDS, DURATION_KINDS, TIME_KINDS
from pipeline.tables.timeline.times import Times
from pipeline.text import counted
from sbc_engine.internal import DAY, Floats, Integers, format_duration

_CALENDAR = (*TIME_KINDS, "week", "month", "year")


@dataclass(frozen=True)
class Rows:
    """Where each row stands: in which scenario, and how many seconds along its axis."""

    times: Times
    groups: Integers
    position: Floats
    labels: NDArray[Any] | None
    by_day: bool
    queues: Integers  # With `pool`, rows of different queues may share a time.

    @property
    def scenarios(self) -> int:
        return 1 if self.labels is None else len(self.labels)


@dataclass(frozen=True)
class Axis:
    interval: float
    origin: float  # The `position` at which the first interval begins
    shape: tuple[int, int]  # Scenarios, intervals
    cell: Integers  # Each row's flat index

    def add_up(self, values: Floats | None = None) -> Floats:
        size = self.shape[0] * self.shape[1]
        return np.bincount(self.cell, values, size).reshape(self.shape).astype(float)

    def start(self, rows: Rows, zone: tzinfo | None) -> datetime | float:
        if rows.by_day or not rows.times.dated:
            return self.origin
        if zone:
            return datetime.fromtimestamp(self.origin, zone)
        return datetime(1970, 1, 1) + timedelta(seconds=self.origin)


class Fields(NamedTuple):
    """What the rows come to on their axis."""

    axis: Axis
    values: dict[str, NDArray[Any]]  # As `Table.values`, but always with an axis for the split
    actuals: Actuals | None
    row_arrivals: Floats | None = None  # Where a column counts them


def split_by_day(sheet: Sheet, times: Times, queues: Integers) -> Rows:
    """Each day runs in elapsed time from its first row, so a clock change loses nothing."""
    days, groups = np.unique(times.day, return_inverse=True)
    instant, offset = times.instant, np.nan_to_num(times.offset)
    order = np.lexsort((instant, groups))
    first = order[np.searchsorted(groups[order], np.arange(len(days)))]
    shift = offset[first][groups] - offset
    if changed := [day_of(day) for day in np.unique(times.day[shift != 0])]:
        sheet.notices.append(
            f"The clock changes on {listed(changed)}. Such a day keeps all its rows and its true "
            "length, and `time` goes on by the clock that the day began with."
        )
    if absent := int(days[-1] - days[0] + 1 - len(days)):
        sheet.notices.append(f"No rows, and so no scenario, for {counted(absent, 'day')}.")
    labels = days.astype("datetime64[D]").astype("datetime64[ns]")
    return Rows(times, groups, times.clock + shift, labels, True, queues)


def lay_out(sheet: Sheet, rows: Rows, interval: float, origin: float) -> Axis:
    index = np.floor((rows.position - origin) / interval + 1e-9)
    length = int(index.max()) + 1
    if rows.scenarios * length > limits.INTERVALS:
        ends = (sheet.numbers[int(at)] for at in (index.argmin(), index.argmax()))
        raise StudyError(
            f"{sheet.name}: from row {' to row '.join(map(str, ends))} there are "
            f"{rows.scenarios * length:,} intervals of {format_duration(interval)}, past the limit "
            f"of {limits.INTERVALS:,}. Check those times, or narrow them with `first` and `last`."
        )
    cell = rows.groups * length + index.astype(np.int64)
    return Axis(interval, origin, (rows.scenarios, length), cell)


def row_length(sheet: Sheet, rows: Rows, interval: float | None) -> float:
    """The time that one row covers. Refuses rows that repeat a time or fall between two."""
    order = np.lexsort((rows.queues, rows.position, rows.groups))
    same_group = np.diff(rows.groups[order]) == 0
    gaps = np.diff(rows.position[order])
    if (repeats := same_group & (gaps == 0) & (np.diff(rows.queues[order]) == 0)).any():
        raise _duplicates(sheet, rows, int(order[repeats.argmax()]), int(repeats.sum()))
    sizes, counts = np.unique(gaps[same_group & (gaps > 0)], return_counts=True)
    length = _range_length(sheet, rows.times)
    if length is None and interval and len(sizes):
        # `interval` is the rows' own length only if their gaps fit it and show no other.
        sparse = sizes[0] == interval or (sizes[0] > interval and counts.max() == 1)
        length = interval if sparse or np.gcd.reduce(sizes.astype(int)) == interval else None
    if length is None:
        length = float(sizes[counts.argmax()]) if len(sizes) else interval
    if length is None:
        raise StudyError(
            f"{sheet.name}: one row doesn't show how long an interval is. Give the length, as in "
            f"{setting('interval', '30min')}."
        )
    phases = np.round(rows.position % length, 6) % length
    usual, often = np.unique(phases, return_counts=True)
    if len(usual) > 1 and rows.times.column is not None:
        finest = format_duration(
            float(np.gcd.reduce((rows.position - rows.position[0]).astype(int)))
        )
        raise sheet.error(
            int((phases != usual[often.argmax()]).argmax()),
            rows.times.column,
            f"falls between the other rows, which are {format_duration(length)} apart. Intervals "
            f"must be equally long: correct the time, or if rows are missing set "
            f"{setting('interval', finest)}.",
        )
    if interval and abs(interval / length - max(1, round(interval / length))) > 1e-9:
        raise StudyError(
            f"{sheet.name}: its rows are {format_duration(length)} long, so they don't add up to "
            f"intervals of {format_duration(interval)}. Leave out `interval`, or give a multiple; "
            "for a finer report use `step`."
        )
    return length


def _range_length(sheet: Sheet, times: Times) -> float | None:
    lengths = times.length
    if np.isnan(lengths).all() or times.column is None:
        return None
    # 08:00-08:29 and 08:00:00-08:29:59 both mean half an hour.
    lengths = lengths + (lengths % 60 == 59) + 60 * (lengths % 300 == 240) * (lengths > 240)
    sizes, counts = np.unique(lengths[~np.isnan(lengths)], return_counts=True)
    usual = float(sizes[counts.argmax()])
    changing = np.nanmin(times.offset, initial=DAY) < np.nanmax(times.offset, initial=-DAY)
    excused = np.isin((lengths - usual) % DAY, (0, 3600, DAY - 3600) if changing else (0,))
    if (odd := ~excused & ~np.isnan(lengths)).any():
        raise sheet.error(
            int(odd.argmax()),
            times.column,
            f"is not {format_duration(usual)} long, as the other rows are. Make them all equal.",
        )
    return usual


def _duplicates(sheet: Sheet, rows: Rows, row: int, count: int) -> StudyError:
    alike = (rows.groups == rows.groups[row]) & (rows.queues == rows.queues[row])
    (twins,) = np.nonzero(alike & (rows.position == rows.position[row]))
    one, two = sheet.rows[twins[0]], sheet.rows[twins[1]]
    times = rows.times
    remedy = "Keep one, or add them up."
    differing = [at for at in range(len(one)) if one[at] != two[at] and at not in sheet.used]
    clocks = [at for at in likely_times(sheet) if at in differing]
    labels = [
        at
        for at in differing
        if (sheet.shape(at) == "text" or count > 4 or guess(sheet.header[at]).kind in _CALENDAR)
        and guess(sheet.header[at]).kind not in (*COUNT_KINDS, *DURATION_KINDS)
        and len(set(sheet.texts(at))) <= max(len(twins), len(sheet.rows) / 2)
    ]
    labels.sort(key=lambda at: (sheet.shape(at) != "text", guess(sheet.header[at]).kind != "queue"))
    small_hours = (
        times.dated and day_of(times.day[row]).weekday() == 6 and times.clock[row] < 4 * 3600
    )
    dates_alone = times.dated and not times.clock.any()
    if dates_alone and clocks and not (labels and sheet.shape(labels[0]) == "text"):
        example = pair_setting("columns", "time", sheet.reference(clocks[0]))
        remedy = f"Name the column with the time of day, as in {example}."
    elif labels:
        alike_here = [at for at in range(len(one)) if one[at] == two[at] and at not in sheet.used]
        labels += [at for at in alike_here if sheet.shape(at) == "text"]
        remedy = _choices(sheet, rows, labels, one)
    elif small_hours and np.isnan(times.offset).all():
        remedy = (
            f"If the clock went back then, set the zone, as in {setting('zone', 'Europe/Berlin')}."
        )
    written = "" if times.column is None else one[times.column]
    others = f" ({count:,} repeats in all)" if count >= len(twins) else ""
    return StudyError(
        f"{sheet.name}: {sheet.rows_named(twins)} have the same time, "
        f"{quoted(written)}{others}. {remedy}"
    )


def _choices(sheet: Sheet, rows: Rows, labels: list[int], example: list[str]) -> str:
    """The ways to deal with several queues, with as many columns as it takes to tell them apart."""
    keys = pd.DataFrame({"group": rows.groups, "position": rows.position})
    needed: list[int] = []
    repeats = len(keys) - len(keys.drop_duplicates())
    for column in labels:
        keys[str(column)] = sheet.texts(column)
        if (left := int(keys.duplicated().sum())) < repeats:
            needed, repeats = [*needed, column], left
    names = list(map(sheet.reference, needed))
    chosen = (pair_setting("where", sheet.reference(at), example[at]) for at in needed)
    remedy = (
        f"They differ under {listed(map(sheet.label, needed))}. Choose one, as in {listed(chosen)}"
    )
    if guess(sheet.header[needed[0]]).kind not in (*_CALENDAR, "direction"):
        remedy += f"; or add them up, with {list_setting('pool', names)}"
    if len(needed) == 1 and rows.labels is None:
        remedy += f"; or solve each, with {setting('split', names[0])}"
    return f"{remedy}."
