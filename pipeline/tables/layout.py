"""Find the table among a file's cells: its header, and the rows that hold data."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from pipeline.errors import StudyError
from pipeline.tables import names
from pipeline.tables.cells import Cells
from pipeline.tables.clocks import looks_like_time
from pipeline.tables.headers import TIME_KINDS, key, meaning, recognised_count, words
from pipeline.tables.messages import listed, quoted, rows_named, setting
from pipeline.tables.table import Reading
from pipeline.text import counted

_ROWS_ABOVE_A_HEADER = 100
_VALUE = re.compile(r"[-+:]?\d[\d\s.,:/+TZ'-]*(?:[ap]\.?m\.?)?", re.IGNORECASE)
_SUMMARIES = set(map(key, names.SUMMARIES))


@dataclass
class Sheet:
    """The data rows under their header, and the account of how they are being read."""

    name: str
    header: list[str]  # Empty strings where the file has none.
    rows: list[list[str]]
    numbers: list[int]
    separator: str | None
    notices: list[str]
    readings: list[Reading] = field(default_factory=list)
    used: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.all_rows = (
            self.rows
        )  # Rows that a filter leaves out still show how numbers are written.

    @property
    def is_ours(self) -> bool:
        """Whether `sbc` wrote the table, so that these columns mean just what they say."""
        return {"time", "arrivals", "servers"} <= set(self.header)

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def label(self, column: int) -> str:
        """The column as messages name it."""
        header = self.header[column]
        unique = header and self.header.count(header) == 1
        return quoted(header) if unique else f"column {column + 1}"

    def reference(self, column: int) -> str:
        """The column as a setting names it."""
        return str(column + 1) if self.label(column).startswith("column") else self.header[column]

    def error(self, row: int, column: int, problem: str) -> StudyError:
        """An error about one cell; `problem` carries on from the cell's value."""
        place = f"row {self.numbers[row]}, column {self.label(column).removeprefix('column ')}"
        return StudyError(f"{self.name}, {place}: {quoted(self.rows[row][column])} {problem}")

    def keep(self, rows: Iterable[int]) -> None:
        rows = list(rows)
        self.rows = [self.rows[row] for row in rows]
        self.numbers = [self.numbers[row] for row in rows]

    def of_kind(self, kind: str) -> list[int]:
        return [at for at, header in enumerate(self.header) if meaning(header).kind == kind]

    def matches(self, name: int | str) -> list[int]:
        """The columns with this header, spelled exactly or loosely, or else at this position."""
        if isinstance(name, str):
            name = " ".join(name.split())
            for spelling in (str, key):
                wanted = spelling(name)
                found = [at for at, h in enumerate(self.header) if wanted and spelling(h) == wanted]
                if found:
                    return found
        if str(name).isdecimal() and 1 <= int(name) <= len(self.header):
            return [int(name) - 1]
        return []

    def find(self, name: int | str, purpose: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            raise StudyError(
                f"{self.name}: columns {listed(at + 1 for at in found)} are all headed "
                f"{quoted(str(name))}. Give a position for {purpose}."
            )
        if not found:
            near = difflib.get_close_matches(str(name), self.header, n=1)
            hint = f"Did you mean {quoted(near[0])}?" if near else self.contents()
            raise StudyError(f"{self.name} has no column {quoted(str(name))} for {purpose}. {hint}")
        return found[0]

    def contents(self) -> str:
        if any(self.header):
            return f"Its columns are {listed(map(quoted, filter(None, self.header)), 20)}."
        cells = (f"{at} = {quoted(text)}" for at, text in enumerate(self.rows[0], 1))
        return f"It has no header, so give positions: {listed(cells, 20)}."


def find_table(cells: Cells, named: Iterable[str]) -> Sheet:
    """`named` are the headers that the settings mention, which help to find their row."""
    if not cells.rows:
        raise StudyError(f"{cells.name} is empty. It needs a row for each interval or each call.")
    top = cells.rows[:_ROWS_ABOVE_A_HEADER]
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
    if cells.separator:
        _refuse_long_rows(sheet, cells.lengths[at], cells.numbers[at])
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
        # A title such as "Date:, 2023-03-01" names things too, but beside a value or alone.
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


def _refuse_long_rows(sheet: Sheet, length: int, number: int) -> None:
    """A separator inside a cell shifts the cells after it into the wrong columns."""
    if length == len(sheet.header):
        return
    for row, texts in enumerate(sheet.rows):
        if any(texts[length:]):
            raise StudyError(
                f"{sheet.name}, row {sheet.numbers[row]} has more cells than the {length} of row "
                f"{number}. Put quotation marks round cells that contain "
                f"{quoted(sheet.separator or '')}, or name the separator, as in "
                f"{setting('separator', ';')}."
            )


def drop_summaries(sheet: Sheet, time_columns: list[int]) -> None:
    """Leave out totals, headings and footnotes. Any other row without a time stays, as an error."""
    suspects = [row for row, texts in enumerate(sheet.rows) if _lacks_time(texts, time_columns)]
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
    if dropped and len(dropped) < len(sheet.rows):
        skipped = rows_named(sheet.numbers[row] for row in sorted(dropped))
        sheet.notices.append(f"Skipped {skipped}: totals or text, not data.")
        sheet.keep(row for row in range(len(sheet.rows)) if row not in dropped)


def _lacks_time(texts: list[str], time_columns: list[int]) -> bool:
    if not time_columns:
        return any(_sums_up(text) for text in texts)
    *others, time = (texts[column] for column in time_columns)
    if others and others[0][:1].isalpha() and _sums_up(others[0]):
        return True
    # Most rows are settled by their first character.
    if time[:1].isdigit() and texts.count("") < len(texts) - 1:
        return False
    return not (looks_like_time(time) or _VALUE.fullmatch(time))


def _is_summary(texts: list[str], time_columns: list[int]) -> bool:
    if any(_sums_up(text) for text in texts):
        return True
    if time_columns and meaning(texts[time_columns[-1]]).kind:  # "Calls offered, 1234"
        return True
    return not any(_VALUE.fullmatch(text) for text in texts)


def _sums_up(text: str) -> bool:
    return not text[:1].isdigit() and not _SUMMARIES.isdisjoint(words(text))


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
