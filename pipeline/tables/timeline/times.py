"""Each row's time as written, from one column or two."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.tables.messages import pair_setting, setting
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.time_columns import likely_times
from pipeline.tables.spelling.clocks import Clock, read_clock, split_date
from pipeline.tables.spelling.dates import EPOCH, EXCEL_DAYS, EXCEL_EPOCH, Errors, read_dates
from pipeline.tables.spelling.headers import SECONDS, meaning, words
from pipeline.tables.table import Reading
from sbc_engine.internal import DAY, Floats, Integers

_NUMBER = re.compile(r"\d{1,14}(?:[.,]\d+)?(?:e[-+]\d\d?)?", re.IGNORECASE)
_HOUR_OF_HALF = re.compile(r"\d\d? [ap]m", re.IGNORECASE)
# A date and perhaps a time, in digits alone. With only its hour, it is as long as a Unix time.
_COMPACT = re.compile(r"\d{8}|\d{12}|\d{14}|20\d\d(?:0\d|1[0-2])(?:[0-2]\d|3[01])(?:[01]\d|2[0-4])")
_LONGEST_TIME = 100


@dataclass(frozen=True)
class Times:
    """One value a row in each array."""

    column: int | None
    dated: bool
    day: Integers  # Since 1970; 0 without dates.
    clock: Floats  # Seconds since that day's midnight. May pass 24 hours.
    offset: Floats  # Seconds ahead of UTC; NaN where unknown.
    length: Floats  # Of a range such as 08:00-08:30, else NaN.
    date_column: int | None = None  # Where the dates stand apart from the clock
    date_order: str | None = None

    @property
    def wall(self) -> Floats:
        return self.day * DAY + self.clock

    @property
    def instant(self) -> Floats:
        """Seconds on a clock that never changes: UTC, where the offset is known."""
        return self.wall - np.nan_to_num(self.offset)

    def take(self, rows: NDArray[np.bool_]) -> Self:
        arrays = {name: getattr(self, name)[rows] for name in ("day", "clock", "offset", "length")}
        return replace(self, **arrays)


def consecutive(sheet: Sheet, interval: float | None) -> Times:
    """For a table with no times, whose rows follow each other. Their clock is left to fill in."""
    if interval is None:
        timed = likely_times(sheet)
        example = pair_setting("columns", "time", sheet.reference(timed[0])) if timed else ""
        raise StudyError(
            f"{sheet.name}: no column of times was recognised. {sheet.contents(timed)} "
            + (f"Name one, as in {example}, or if" if timed else "If")
            + " the rows simply follow each other give their length, as in "
            f"{setting('interval', '15min')}."
        )
    unknown = np.full(len(sheet.rows), np.nan)
    sheet.readings.append(Reading("time", "no column", "one interval a row, in the file's order"))
    return Times(None, False, np.zeros(len(unknown), np.int64), unknown, unknown, unknown)


def read_times(
    sheet: Sheet,
    date_column: int | None,
    column: int,
    unit: str | None,
    date_order: str | None,
    interval: float | None,
) -> Times:
    texts, header = sheet.texts(column), sheet.header[column]
    distinct = list(dict.fromkeys(texts))
    for text in distinct:
        if len(text) > _LONGEST_TIME or not text:
            problem = "is not a time. Give every row one, like 08:30."
            raise sheet.error(texts.index(text), column, problem)
    compact = all(map(_COMPACT.fullmatch, distinct))
    if not compact and all(map(_NUMBER.fullmatch, distinct)):
        numbers = {text: float(text.replace(",", ".")) for text in distinct}
        error = _errors(sheet, column, texts)
        clocks, dated, form = _read_numbers(numbers, header, unit, interval, error)
        dates, written = [""] * len(texts), texts
    else:
        parts = {text: (text[:8], text[8:]) if compact else split_date(text) for text in distinct}
        dates, written = [parts[text][0] for text in texts], [parts[text][1] for text in texts]
        clocks, form = _read_clocks(written, any(dates), _errors(sheet, column, written))
        dated = False

    seconds, length, offset = np.array(list(map(clocks.__getitem__, written)), float).T
    by_hour = form == "hours" or all(_HOUR_OF_HALF.fullmatch(text) for text in distinct)
    if by_hour and len(minutes := sheet.named("minute")) == 1:
        seconds += 60 * _minutes(sheet, minutes[0])
        form = f"hours, with minutes under {sheet.label(minutes[0])}"
    if dated or any(dates):  # The times have their own.
        date_column = None
    elif date_column is not None:
        dates = _dates_apart(sheet, date_column)
    columns = [column] if date_column is None else [date_column, column]
    day = np.zeros(len(texts), np.int64)
    if dated:
        day, seconds = (seconds // DAY).astype(np.int64), seconds % DAY
    elif any(dates):
        day, date_form, date_order = _days(dates, date_order, _errors(sheet, columns[0], dates))
        form, dated = f"{date_form}, {form}", True

    if dated and {"utc", "gmt"} & {word for at in columns for word in words(sheet.header[at])}:
        offset = np.where(np.isnan(offset), _offset_in(header), offset)
    if np.isnan(offset).any() and not np.isnan(offset).all():
        row = int(np.isnan(offset).argmax())
        raise sheet.error(row, column, "has no offset from UTC, though other rows have. Add it.")
    sheet.used.update(columns)
    sheet.readings.append(Reading("time", " + ".join(map(sheet.label, columns)), form))
    offset = offset if dated else offset * np.nan
    return Times(column, dated, day, seconds, offset, length, date_column, date_order)


def _errors(sheet: Sheet, column: int, cells: list[str]) -> Errors:
    """An error about a text names the first row whose entry in `cells` it is."""
    return lambda text, problem: sheet.error(cells.index(text), column, problem)


def _days(dates: list[str], order: str | None, error: Errors) -> tuple[Integers, str, str | None]:
    """Each row's days since 1970, the dates' form in words, and their order if it is known."""
    if "" in dates:
        raise error("", "has no date, though other rows have. Give every row one, or none.")
    days, form, found = read_dates(list(dict.fromkeys(dates)), order, error)
    return np.fromiter(map(days.__getitem__, dates), np.int64, len(dates)), form, found or order


def with_ends(sheet: Sheet, times: Times) -> Times:
    """Take each row's length from a column of ends, if there is one that fits the starts."""
    columns = [column for column in sheet.named("end") if column not in sheet.used]
    if len(columns) != 1 or times.column is None or not np.isnan(times.length).all():
        return times
    texts = sheet.texts(columns[0])
    ends = {text: read_clock(split_date(text[:_LONGEST_TIME])[1]) for text in set(texts)}
    seconds = np.array([(ends[text] or Clock(np.nan)).seconds for text in texts])
    length = np.round(seconds - times.clock) % (DAY / 2)  # Clocks may lack AM and PM.
    length[length == 0] = np.nan
    if not (length == np.median(np.nan_to_num(length))).mean() > 0.5:
        return times
    sheet.used.add(columns[0])
    return replace(times, length=length)


def _minutes(sheet: Sheet, column: int) -> Floats:
    sheet.used.add(column)
    texts = sheet.texts(column)
    for row, text in enumerate(texts):
        if not re.fullmatch(r"[0-5]?[0-9]", text):
            raise sheet.error(row, column, "is not a minute of the hour. Write 0 to 59.")
    return np.array(texts, float)


def _offset_in(header: str) -> int:
    """Seconds ahead of UTC under a header such as "Time (UTC+1)"."""
    found = re.search(r"(?:UTC|GMT) ?[-+−]\d[\d:]*", header, re.IGNORECASE)
    clock = read_clock(f"0:00:00 {found[0]}") if found else None
    return (clock.offset or 0) if clock else 0


def _dates_apart(sheet: Sheet, column: int) -> list[str]:
    texts = sheet.texts(column)
    if not texts[0]:
        raise sheet.error(0, column, "is not a date. Write one like 2023-03-31.")
    date_of = {
        text: split_date(text[:_LONGEST_TIME])[0] or text.removesuffix(".0") for text in set(texts)
    }
    dates: list[str] = []
    for text in texts:
        dates.append(date_of[text] or dates[-1])
    if "" in date_of:  # Merged cells, or a date at the top of each day
        sheet.notices.append(f"Rows with nothing under {sheet.label(column)} took the date above.")
    return dates


def _read_clocks(texts: list[str], dated: bool, error: Errors) -> tuple[dict[str, Clock], str]:
    clocks: dict[str, Clock] = {}
    for text in dict.fromkeys(texts):
        clock = read_clock(text) if text else Clock(0.0)  # Midnight is often left unwritten.
        if clock is None and re.search(r" [A-Z]{1,3}[SDE]?T$", text):
            raise error(
                text,
                "ends in an abbreviation that several zones share. Remove it and set the zone, as "
                f"in {setting('zone', 'America/New_York')}.",
            )
        if clock is None or (dated and clock.seconds >= 2 * DAY):
            raise error(text, "is not a time. Write one like 08:30 or 2023-03-31 08:30.")
        clocks[text] = clock
    if dated and all(clock.length for clock in clocks.values()):
        # 08:00-05:00 is a range or a time with an offset. Down a column, the ends of ranges
        # vary with their starts, while an offset takes at most two values.
        shifted = {text: read_clock(text, minus_is_offset=True) for text in clocks}
        offsets = {text: clock for text, clock in shifted.items() if clock and clock.offset}
        lengths = {clock.length or 0 for clock in clocks.values()}
        few = len({clock.offset for clock in offsets.values()}) <= 2
        if len(offsets) == len(clocks) and few and (len(lengths) > 1 or max(lengths) > DAY / 2):
            clocks = offsets
    if any(clock.length for clock in clocks.values()):
        return clocks, "ranges"
    return clocks, "times of day" if any(clocks) else "no time of day"


def _read_numbers(
    numbers: dict[str, float], header: str, unit: str | None, interval: float | None, error: Errors
) -> tuple[dict[str, Clock], bool, str]:
    """Times written as bare numbers, whether they include the date, and their form."""

    def scaled(size: float, zero: float = 0, offset: int | None = None) -> dict[str, Clock]:
        return {t: Clock(round((n - zero) * size, 3), None, offset) for t, n in numbers.items()}

    low, high = min(numbers.values()), max(numbers.values())
    whole = all(number.is_integer() for number in numbers.values())
    for size in (1, 0.001):
        if low * size > 3e8 and high * size < 7e9:
            return scaled(size, offset=0), True, "Unix time"
    hundreds = high >= 100 and all(n % 100 < 60 and n % 5 == 0 for n in numbers.values())
    named = meaning(header).unit
    if unit := unit or (None if named == "h" and hundreds else named):
        if high * SECONDS[unit] > 1e9:
            raise error(
                max(numbers, key=numbers.__getitem__), "is too late a time. Check its unit."
            )
        return scaled(SECONDS[unit]), False, f"{unit} since midnight"
    if EXCEL_DAYS.start <= low and high < EXCEL_DAYS.stop and not whole:
        return scaled(DAY, (EPOCH - EXCEL_EPOCH).days), True, "Excel's days"
    if high <= 1 and not whole:
        return scaled(DAY), False, "fractions of a day"
    counting = low <= 1 and high - low + 1 == len(numbers)
    if whole and counting and (high > 24 or meaning(header).kind == "period"):
        if interval is None:
            raise error(
                next(iter(numbers)),
                f"counts intervals. Give their length, as in {setting('interval', '1h')}.",
            )
        return scaled(interval, low), False, "numbered intervals"
    hundredths = Counter(round(number % 1 * 100) for number in numbers.values())
    if high <= 24 and (max(hundredths) >= 60 or set(hundredths) <= {0, 25, 50}):
        return {t: Clock(round(n * 60) * 60) for t, n in numbers.items()}, False, "hours"
    if high <= 24:
        return (
            {t: Clock(n // 1 * 3600 + round(n % 1 * 100) * 60) for t, n in numbers.items()},
            False,
            "h.mm",
        )
    width = 4 if high <= 2400 else 6
    clocks = {}
    for text, number in numbers.items():
        clock = read_clock(f"{number:0{width}.0f}") if number.is_integer() and high < 1e6 else None
        if clock is None:
            raise error(
                text,
                "is not a time of day. Write 08:30 or 0830, or give the unit of times that count "
                f"from midnight, as in {pair_setting('columns', 'time', f'{header or 1} in min')}.",
            )
        clocks[text] = clock
    return clocks, False, "hhmm" if width == 4 else "hhmmss"
