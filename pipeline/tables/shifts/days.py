"""The days of each row of a shift file: from a column of days, dated starts, or a grid."""

import datetime
import re
from dataclasses import dataclass

from pipeline.errors import StudyError
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spelling.clocks import split_date, weekday
from pipeline.tables.spelling.dates import day_of, read_dates
from pipeline.tables.spelling.shapes import BLANKS, shape_of
from sbc_engine.internal import WEEKDAYS, parse_days

_YES = {"x", "y", "yes", "true", "1", "✓", "✔", "ja", "oui", "si", "sí", "sim"}
_NO = {"n", "no", "false", "0", "off", "nein", "non", "não", *BLANKS}


@dataclass(frozen=True)
class Grid:
    """A column for each day, whose cells say who works."""

    days: dict[int, str]  # By column.

    def marked(self, sheet: Sheet, row: int) -> str:
        """The days that a row ticks."""
        cells = {column: sheet.rows[row][column].lower() for column in self.days}
        for column, cell in cells.items():
            if cell not in _YES | _NO:
                raise sheet.error(row, column, 'is no tick. Write "x", or leave the cell empty.')
        if _YES.isdisjoint(cells.values()):
            raise StudyError(
                f'{sheet.name}, row {sheet.numbers[row]}: no day is ticked. Put an "x" under '
                "each day on which the shift starts, or remove the row."
            )
        return ", ".join(self.days[column] for column, cell in cells.items() if cell in _YES)


def find_grid(sheet: Sheet, date_order: str | None) -> Grid | None:
    """Two or more columns headed by weekdays or dates."""
    free = {at: header for at, header in enumerate(sheet.header) if at not in sheet.used}
    days = {
        at: text
        for at, header in free.items()
        if weekday(header) is not None and (text := _worded(header))
    }
    dated = {at: header for at, header in free.items() if shape_of(header) in ("date", "moment")}
    if len(dated) > 1:
        texts = {at: split_date(header)[0] for at, header in dated.items()}
        found = read_dates(
            list(texts.values()),
            date_order,
            lambda text, problem: StudyError(f'{sheet.name}: the header "{text}" {problem}'),
        )[0]
        days = {at: str(day_of(found[text])) for at, text in texts.items()}
    if len(days) < 2:
        return None
    sheet.used.update(days)
    return Grid(days)


def days_by_row(sheet: Sheet, columns: dict[str, int], date_order: str | None) -> list[str | None]:
    """As the engine reads them. The date of a start says more than a column of weekdays."""
    days: list[str | None] = [None] * len(sheet.rows)
    for field in ("days", "start"):
        if (column := columns.get(field)) is None:
            continue
        texts = sheet.texts(column)
        dated = {
            row: split_date(text)[0]
            for row, text in enumerate(texts)
            if shape_of(text) in ("date", "moment") and not _is_excel_zero(text)
        }
        for row, text in enumerate(texts if field == "days" else ()):
            if row not in dated and text.lower() not in BLANKS:
                days[row] = _worded(text)
                if days[row] is None:
                    problem = 'is no choice of days. Write "Mon-Fri", "Sat, Sun" or 2025-03-03.'
                    raise sheet.error(row, column, problem)
        for row, date in dates_by_row(sheet, column, dated, date_order).items():
            given = parse_days(days[row] or "")
            if given and not given.numbers and not given.includes(date, 0):
                problem = f"is not on {days[row]}, as the row's days say. Correct one of them."
                raise sheet.error(row, column, problem)
            days[row] = str(date)
    return days


def dates_by_row(
    sheet: Sheet, column: int, texts: dict[int, str], order: str | None
) -> dict[int, datetime.date]:
    if not texts:
        return {}
    row_of = {text: row for row, text in reversed(texts.items())}
    found = read_dates(
        list(row_of), order, lambda text, problem: sheet.error(row_of[text], column, problem)
    )[0]
    return {row: day_of(found[text]) for row, text in texts.items()}


def _worded(text: str) -> str | None:
    """Weekdays may be in any language that tables are read in."""

    def in_english(word: re.Match[str]) -> str:
        day = weekday(word[0])
        return word[0] if day is None else WEEKDAYS[day]

    for spelling in (text, re.sub(r"[^\W\d]+(?:-feira)?", in_english, text)):
        if days := parse_days(spelling):
            return str(days)
    return None


def _is_excel_zero(text: str) -> bool:
    """A spreadsheet may save a time of day on the day from which it counts."""
    return text.startswith(("1899-12-3", "1900-01-0"))
