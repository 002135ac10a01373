"""A log's timestamps, whose differences are its waits and service times."""

from dataclasses import replace

import numpy as np

from pipeline.tables.sheets.formulas import Formula
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import Values
from pipeline.tables.spelling.clocks import read_clock, split_date
from pipeline.tables.spelling.dates import EXCEL_DAYS
from pipeline.tables.spelling.guessing import guess, moment
from pipeline.tables.spelling.headers import DURATION_KINDS, words
from pipeline.tables.spelling.shapes import BLANKS
from pipeline.tables.timeline.row_filters import Mask
from pipeline.tables.timeline.times import Times, read_times
from pipeline.tables.timeline.zones import localise
from sbc_engine.internal import DAY, Floats

# Without dates, a clock that is a little behind an earlier one is a slip and not the next day.
_LONGEST_UNDATED = 22 * 3600


def find_stamps(sheet: Sheet, times: Times) -> tuple[int | None, int | None]:
    """The columns that say when each service began, and when it ended."""
    if (arrival := times.column) is None:
        return None, None
    found: dict[str | None, list[int]] = {}
    for at, header in enumerate(sheet.header):
        if at != arrival and moment(header) and _follows(sheet, at, arrival):
            found.setdefault(moment(header), []).append(at)
    starts = found.get("start", []) if moment(sheet.header[arrival]) == "arrival" else []
    begin = next(iter(found.get("service", starts)), None)
    # "Consultation end" goes with "Consultation start". Failing such a pair, take the last end.
    pair = set() if begin is None else set(words(sheet.header[begin]))
    ends = found.get("end", [])[::-1]
    return begin, max(ends, key=lambda at: len(pair & set(words(sheet.header[at]))), default=None)


def _follows(sheet: Sheet, column: int, arrival: int) -> bool:
    """Whether a column holds times after the arrival's, and not durations or dates."""
    if len(sample := sheet.sample(column)) > 1 and len(set(sample)) == 1:
        return False  # Such as the time of the export
    if sheet.shape(column) != "clock":
        return _is_stamp(sheet, column)
    later, lengths = [], []
    for row in sheet.rows[:: 1 + len(sheet.rows) // 50]:
        start, end = (read_clock(split_date(row[at][:100])[1]) for at in (arrival, column))
        if start and end and end.seconds:
            later.append((end.seconds - start.seconds) % DAY)
            lengths.append(end.seconds)
    return bool(later and np.mean(later) < np.mean(lengths))


def _is_stamp(sheet: Sheet, column: int) -> bool:
    shape = sheet.shape(column)
    if shape == "moment" or guess(sheet.header[column]).kind in DURATION_KINDS:
        return shape == "moment"
    if shape == "number":  # Unix time, or Excel's days
        wholes = (text.replace(",", ".").partition(".")[0] for text in sheet.sample(column))
        sizes = [int(whole) for whole in wholes if whole.isdecimal() and len(whole) < 15]
        return bool(sizes) and all(size in EXCEL_DAYS or size > 3e8 for size in sizes)
    return shape == "clock"


class Durations:
    """Reads a log's durations, whether its columns hold them or the timestamps at their ends."""

    def __init__(self, values: Values, times: Times, zone: str | None) -> None:
        self.values, self.sheet, self.times, self.zone = values, values.sheet, times, zone
        self._read: dict[int, tuple[Floats, Floats]] = {}

    def seconds(self, formula: Formula, needed: Mask) -> tuple[Floats, str]:
        """NaN where unknown, and the form that they were written in."""
        sheet = self.sheet
        if formula.unit or formula.over or not self._subtracts_stamps(formula):
            return self.values.durations(formula, needed)
        (later, *added), (earlier, *taken) = formula.terms, formula.minus
        (end, end_clock), (start, start_clock) = self._stamps(later), self._stamps(earlier)
        seconds = end - start
        if np.isnan(seconds).all():
            seconds = (end_clock - start_clock) % DAY
            seconds[seconds > _LONGEST_UNDATED] = -1
        if added:
            seconds += np.nan_to_num(self.values.durations(Formula(tuple(added)), needed)[0])
        if taken:
            seconds -= self.values.durations(Formula(tuple(taken)), needed)[0]
        if (backwards := needed & (seconds < 0)).any():
            sheet.notices.append(
                f"{formula.describe(sheet)} is negative in "
                f"{sheet.rows_named(np.flatnonzero(backwards))}: taken as unknown."
            )
        return np.where(seconds < 0, np.nan, np.round(seconds, 3)), "timestamps"

    def happened(self, column: int) -> Mask:
        return ~np.isnan(self._stamps(column)[1])

    def _subtracts_stamps(self, formula: Formula) -> bool:
        pair = (formula.terms[0], formula.minus[0]) if formula.minus else ()
        return any(_is_stamp(self.sheet, at) or at == self.times.column for at in pair)

    def _stamps(self, column: int) -> tuple[Floats, Floats]:
        """Each row's instant, which is NaN without a date, and its time of day as written."""
        if column not in self._read:
            sheet, texts = self.sheet, self.sheet.texts(column)
            never = BLANKS | {"na", "n/a", "nat", "0", "0000-00-00 00:00:00"}
            if texts.count("0:00:00") + texts.count("00:00:00") > len(texts) / 100:
                never |= {"0:00:00", "00:00:00"}
            filled = [row for row, text in enumerate(texts) if text.lower() not in never]
            instant, clock = np.full((2, len(texts)), np.nan)
            if filled:
                # On a copy, whose readings and notices would only repeat those of the arrivals.
                part = replace(sheet, notices=[], readings=[])
                part.keep(filled)
                times = read_times(
                    part, self._dates(column), column, None, self.times.date_order, None
                )
                clock[filled] = times.clock
                if times.dated:
                    each = np.arange(len(filled))
                    instant[filled] = localise(part, times, each, self.zone)[0].instant
            sheet.used.add(column)
            self._read[column] = instant, clock
        return self._read[column]

    def _dates(self, column: int) -> int | None:
        """A column of dates for this one alone, as "Departure date" is for "Departure time"."""
        sheet = self.sheet
        if column == self.times.column:
            return self.times.date_column
        return next(
            (
                at
                for at, header in enumerate(sheet.header)
                if at != column and guess(header).kind == "date" and sheet.shapes(at)
                if moment(header) == moment(sheet.header[column]) is not None
            ),
            None,
        )
