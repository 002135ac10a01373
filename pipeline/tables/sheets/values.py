"""Cells to counts and durations. An empty cell, or a dash, becomes NaN."""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from pipeline.tables.messages import quoted, setting
from pipeline.tables.sheets.formulas import Formula
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import (
    DURATION_KINDS,
    SECONDS,
    TIME_KINDS,
    UNIT_OF,
    key,
    meaning,
)
from pipeline.tables.spelling.shapes import BLANKS
from sbc_engine.internal import DAY, Floats

UNIT_NAMES = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours", "d": "days"}

# The highest mean that a column of fractions would have: of abandonment, and of any share.
USUAL_ABANDONMENT = 0.3
_USUAL_SHARE = 1.5
_LARGEST = 1e12
_WRITTEN = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:,\d\d)+{group}\d{{3}})"
        rf"(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_PLAIN = re.compile(r"[0-9]+(\.(?:[0-9]{1,2}|[0-9]{4,}))?")
_CLOCK = re.compile(
    r"(?:(\d{1,5}) days?,? )?(?:(\d{1,9}):(?=\d\d?:))?(\d{0,9}):([0-5]\d(?:[.,]\d+)?)( ?AM)?", re.I
)
_AMOUNT = re.compile(r"(\d[\d.,]*) ?([^\W\d]+)\.? ?")
_Reader = Callable[[str, int], float]  # From a cell's text and its column


class _Unreadable(ValueError):
    """Carries the rest of the sentence that begins with the cell's value."""


class Values:
    """Reads a sheet's columns, each with the decimal mark that the sheet shows it to use."""

    def __init__(self, sheet: Sheet, decimal: str | None, blanks: frozenset[str] = BLANKS) -> None:
        self.sheet, self.blanks = sheet, blanks
        self.decimal = decimal
        self._marks: dict[int, str | None] = {}

    def counts(self, columns: Iterable[int]) -> Floats:
        """The sum of the columns; NaN where all are empty."""
        return _sum([self._column(column, self._number) for column in columns])

    def formula(self, formula: Formula) -> Floats:
        """A formula over columns of counts."""
        return self._finished(self.counts(formula.terms), formula, self._number, None)

    def shares(self, column: int, usual: float = _USUAL_SHARE) -> Floats:
        """From 0 to 1, whether the cells have 80%, 80 or 0.8.

        Bare numbers are per cent if their mean is more than is `usual` for a fraction, and one
        of them passes 1 or the header says "%". So a stray 1.02 leaves fractions as they are.
        """
        sheet = self.sheet
        numbers = self._column(column, lambda text, at: self._number(text.rstrip("% "), at))
        marked = np.array([text.endswith("%") for text in sheet.texts(column)])
        bare = numbers[~marked & (numbers > 0)]
        is_large = len(bare) > 0 and bare.mean() > usual
        is_per_cent = is_large and (bare.max() > 1 or "%" in sheet.header[column])
        return numbers / np.where(marked | is_per_cent | (sheet.shape(column) == "share"), 100, 1)

    def durations(self, formula: Formula, needed: np.ndarray) -> tuple[Floats, str]:
        """Seconds, and the units that they were written in. Only `needed` rows must be readable."""
        forms: dict[str, None] = {}

        def read(text: str, column: int) -> float:
            unit = formula.unit or meaning(self.sheet.header[column]).unit or "s"
            seconds, form = self._duration(text, column, unit)
            forms[form] = None
            return seconds

        seconds = _sum([self._column(column, read, needed) for column in formula.terms])
        if "m:ss" in forms and self.sheet.separator is None and not formula.unit:
            self.sheet.notices.append(
                f"Under {formula.describe(self.sheet)}, a duration such as 3:05 was read as "
                'minutes and seconds. For hours and minutes add "in h" to its entry in `columns`.'
            )
        seconds = self._finished(seconds, formula, read, needed)
        return seconds, " and ".join(sorted(forms)) or "empty"

    def _finished(
        self, total: Floats, formula: Formula, read: _Reader, needed: np.ndarray | None
    ) -> Floats:
        for column in formula.minus:
            total = total - self._column(column, read, needed)
            if (negative := (total < 0) & (True if needed is None else needed)).any():
                problem = f"makes {formula.describe(self.sheet)} negative. Correct the row."
                raise self.sheet.error(int(negative.argmax()), column, problem)
        if not formula.over:
            return total
        return ratio(total, self.counts(formula.over), np.nan)

    def _column(self, column: int, read: _Reader, needed: np.ndarray | None = None) -> Floats:
        self.sheet.used.add(column)
        texts = self.sheet.texts(column)
        known: dict[str, float] = {}
        problems: dict[str, str] = {}
        for text in dict.fromkeys(texts):
            try:
                known[text] = math.nan if text.lower() in self.blanks else read(text, column)
            except _Unreadable as problem:
                known[text], problems[text] = math.nan, str(problem)
        if problems:
            for row, text in enumerate(texts):
                if text in problems and (needed is None or needed[row]):
                    raise self.sheet.error(row, column, problems[text])
        return np.fromiter(map(known.__getitem__, texts), float, len(texts))

    def _number(self, text: str, column: int) -> float:
        readings = _readings(text)
        if not readings:
            raise _Unreadable("is not a number. Write one like 12 or 12.5, or leave it empty.")
        if len(set(readings.values())) == 1:
            number = next(iter(readings.values()))
        elif mark := self._decimal_mark(column, text):
            number = readings[mark]
        else:
            raise _Unreadable(
                f"could be {readings['.']:g} or {readings[',']:g}, and no other cell settles it. "
                f"Set {setting('decimal', '.')} or {setting('decimal', ',')}."
            )
        if number < 0:
            raise _Unreadable("is negative. Write zero or more.")
        if number > _LARGEST:
            raise _Unreadable("is too large for a count or a duration. Check the column.")
        return number

    def _duration(self, text: str, column: int, unit: str) -> tuple[float, str]:
        if clock := _CLOCK.fullmatch(text):
            days, hours, minutes, seconds = (
                float((part or "0").replace(",", ".")) for part in clock.groups()[:4]
            )
            if clock[2] is None and (unit == "h" or clock[5]):
                return (minutes % 12 if clock[5] else minutes) * 3600 + seconds * 60, "h:mm"
            hours = hours % 12 if clock[5] else hours  # A spreadsheet shows 0:03:05 as 12:03:05 AM.
            total = days * DAY + hours * 3600 + minutes * 60 + seconds
            return total, "m:ss" if clock[2] is None else "h:mm:ss"
        if _readings(text):
            return round(self._number(text, column) * SECONDS[unit], 9), UNIT_NAMES[unit]
        rest = text.removeprefix("PT")  # ISO 8601
        amounts = _AMOUNT.findall(rest) if len(rest) < 100 else []
        if amounts and not _AMOUNT.sub("", rest) and all(key(u) in UNIT_OF for _, u in amounts):
            parts = (self._number(n, column) * SECONDS[UNIT_OF[key(u)]] for n, u in amounts)
            return round(sum(parts), 9), "the unit in each cell"
        raise _Unreadable("is not a duration. Write seconds (185) or m:ss (3:05).")

    def _decimal_mark(self, column: int, text: str) -> str | None:
        """For a number like 1,234: ask the setting, the column, the other columns, the format."""
        if self.decimal:
            return self.decimal
        if column not in self._marks:
            sheet = self.sheet
            others = [at for at, h in enumerate(sheet.header) if meaning(h).kind not in TIME_KINDS]
            marks = self._marks_shown([column])
            evident = not marks and "," in text and self._among_whole_counts(column)
            shown = marks or self._marks_shown(others)
            marks = set() if evident and shown != {"."} else shown
            if not marks and (evident or sheet.separator == ","):
                marks = {"."}
                if "," in text:
                    sheet.notices.append(
                        f"The comma in {quoted(text)} under {sheet.label(column)} was read as a "
                        f"thousands separator. If it is a decimal comma, set "
                        f"{setting('decimal', ',')}."
                    )
            self._marks[column] = marks.pop() if len(marks) == 1 else None
        return self._marks[column]

    def _among_whole_counts(self, column: int) -> bool:
        """Whether the column's whole numbers are nearer in size to 1041 than to 1.041."""
        kind = guess(self.sheet.header[column]).kind
        if kind in DURATION_KINDS:
            return False
        texts = {row[column] for row in self.sheet.all_rows}
        whole = [float(text) for text in texts if text.isdecimal()]
        if not whole:  # Semicolons are the mark of a country with decimal commas.
            return kind in ("arrivals", "handled") and self.sheet.separator != ";"
        grouped = [_readings(text).get(".", 0) for text in texts if "," in text]
        return max(whole, default=0) * math.sqrt(1000) > min(filter(None, grouped))

    def _marks_shown(self, columns: list[int]) -> set[str]:
        texts = {row[column] for row in self.sheet.all_rows for column in columns}
        readings = (_readings(text) for text in texts if "." in text or "," in text)
        return {mark for reading in readings if len(reading) == 1 for mark in reading}


def _readings(text: str) -> dict[str, float]:
    """The number under each decimal mark with which it is well formed."""
    if plain := _PLAIN.fullmatch(text):  # A shortcut for speed
        return dict.fromkeys("." if plain[1] else ".,", float(text))
    text = text.replace("−", "-")
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, written in _WRITTEN.items()
        if written.fullmatch(text)
    }


def ratio(top: Floats, bottom: Floats, otherwise: Floats | float) -> Floats:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def _sum(columns: list[Floats]) -> Floats:
    return np.where(np.isnan(columns).all(axis=0), np.nan, np.nansum(columns, axis=0))
