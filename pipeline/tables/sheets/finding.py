"""Find the table among a file's cells: its header, and the rows that hold data."""

import re
from collections.abc import Iterable

from pipeline.errors import StudyError
from pipeline.tables.files.text_rows import TextRows
from pipeline.tables.sheets.ragged import find_ragged
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spelling.clocks import looks_like_time, weekday
from pipeline.tables.spelling.headers import (
    TIME_KINDS,
    key,
    meaning,
    recognised_count,
    sums_up,
)
from pipeline.text import counted

_ROWS_ABOVE_A_HEADER = 100
_VALUE = re.compile(r"[-+:]?\d[\d\s.,:/+TZ'-]*(?:[ap]\.?m\.?)?", re.IGNORECASE)


def find_table(cells: TextRows, named: Iterable[str] = (), at: int | None = None) -> Sheet:
    """`at` is the header's row if it is known. If not, the headers that are `named` help."""
    if not cells.rows:
        raise StudyError(f"{cells.name} is empty. It needs a row for each interval or each call.")
    top = cells.rows[:_ROWS_ABOVE_A_HEADER]
    is_header = True
    if at is None:
        at, is_header = (0, True) if cells.has_header else _first_row(top, set(map(key, named)))
    header = cells.rows[at] if is_header else [""] * len(top[0])
    start = at + is_header
    sheet = Sheet(
        cells.name,
        header,
        cells.rows[start:],
        cells.numbers[start:],
        cells.separator,
        cells.notices,
    )
    if at:
        sheet.notices.append(f"Skipped {counted(at, 'row')} above the table.")
    if header in sheet.rows:  # Repeated at the top of each page
        sheet.keep(row for row, texts in enumerate(sheet.rows) if texts != header)
    if is_header and sheet.rows:
        _join_units(sheet)
    if not sheet.rows:
        raise StudyError(
            f"{cells.name} has no rows of data. It needs one for each interval or each call."
        )
    if cells.separator and len(set(cells.lengths[at:])) > 1:
        find_ragged(sheet, dict(zip(cells.numbers, cells.lengths, strict=True)), cells.lengths[at])
    return sheet


def _first_row(rows: list[list[str]], named: set[str]) -> tuple[int, bool]:
    """Where the table begins, and whether with a header."""
    values = [sum(bool(_VALUE.fullmatch(text)) for text in row) for row in rows]
    filled = [sum(map(bool, row)) for row in rows]

    def likeness(at: int) -> tuple[int, bool, int]:
        row = rows[at]
        known = recognised_count(row) + sum(
            key(text) in named and not meaning(text).kind for text in row if text[:1].isalpha()
        )
        # A title such as "Date:, 2023-03-01" has known words too, but beside a value or alone.
        if (values[at] and known <= values[at]) or filled[at] == 1 < max(filled):
            known = 0
        timed = any(meaning(text).kind in TIME_KINDS for text in row)
        return min(known, 2), timed, filled[at]

    best = max(range(len(rows)), key=likeness)
    if likeness(best)[0]:
        return best, True
    usual = sorted(filled)[len(filled) // 2]
    for at, row in enumerate(rows):
        if values[at] and (filled[at] >= usual or looks_like_time(row[0])):
            headed = at > 0 and not values[at - 1] and filled[at - 1] >= min(2, usual)
            return at - headed, headed
    return 0, True


def _join_units(sheet: Sheet) -> None:
    """A row of units under the header belongs to it."""
    below = sheet.rows[0]
    units = {at: text for at, text in enumerate(below) if meaning(f"time {text}").unit}
    if units and not any(_VALUE.match(text) for text in below):
        sheet.header = [
            f"{header} {units[at]}" if at in units and header else header
            for at, header in enumerate(sheet.header)
        ]
        sheet.keep(range(1, len(sheet.rows)))


def drop_summaries(sheet: Sheet, time_columns: list[int]) -> None:
    """Leave out totals, headings and footnotes. Any other row without a time stays, as an error."""
    suspects = [
        row for row in _unusual(sheet, time_columns) if _lacks_time(sheet.rows[row], time_columns)
    ]
    dropped = {row for row in suspects if _is_summary(sheet.rows[row], time_columns)}
    footer = len(sheet.rows)
    for row in reversed(suspects):
        if row != footer - 1:
            break
        footer = row
    if not time_columns:  # A row's place is its time, so only a closing total may go.
        dropped = set(range(footer, len(sheet.rows)))
    if footer < len(sheet.rows) and (footer in dropped or _adds_up(sheet, footer)):
        dropped.update(range(footer, len(sheet.rows)))
    if len(dropped) < len(sheet.rows):
        sheet.skip(dropped, "totals or text, not data")


def _unusual(sheet: Sheet, time_columns: list[int]) -> Iterable[int]:
    """A shortcut for speed: a full row whose date and time begin with digits is data."""
    if not time_columns:
        return range(len(sheet.rows))
    date, time = time_columns[0], time_columns[-1]
    return [
        row
        for row, texts in enumerate(sheet.rows)
        if not (texts[time][:1].isdigit() and texts[date][:1].isdigit()) or "" in texts
    ]


def _lacks_time(texts: list[str], time_columns: list[int]) -> bool:
    if not time_columns:
        return any(sums_up(text) for text in texts)
    *others, time = (texts[column] for column in time_columns)
    if others and others[0][:1].isalpha() and sums_up(others[0]):
        return True
    if time[:1].isdigit() and texts.count("") < len(texts) - 1:
        return False
    return not (looks_like_time(time) or _VALUE.fullmatch(time)) and weekday(time) is None


def _is_summary(texts: list[str], time_columns: list[int]) -> bool:
    if any(sums_up(text) for text in texts):
        return True
    if time_columns and meaning(texts[time_columns[-1]]).kind:  # "Calls offered, 1234"
        return True
    return not any(_VALUE.fullmatch(text) for text in texts)


def _adds_up(sheet: Sheet, row: int) -> bool:
    """Whether a row with no label holds the sum of a column above it."""
    for column, text in enumerate(sheet.rows[row]):
        try:
            above = sum(float(texts[column].replace(",", ".") or 0) for texts in sheet.rows[:row])
            if row > 1 and above > 0 and abs(float(text.replace(",", ".")) - above) < 0.01:
                return True
        except ValueError:
            continue
    return False
