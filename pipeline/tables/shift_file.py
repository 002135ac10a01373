"""The shift file: a table with a row for each shift, or for each rule that makes several."""

import dataclasses
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.errors import StudyError
from pipeline.tables.files.sources import read_cells
from pipeline.tables.files.text_rows import TextRows
from pipeline.tables.files.workbooks import Wanted
from pipeline.tables.messages import quoted
from pipeline.tables.sheets.finding import find_table
from pipeline.tables.sheets.ragged import settle_ragged
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import Values
from pipeline.tables.shifts.columns import (
    FIELD_OF,
    USUAL_COLUMNS,
    find_columns,
    header_field,
    named_columns,
)
from pipeline.tables.shifts.days import Grid, days_by_row, find_grid
from pipeline.tables.shifts.rows import read_break, read_row
from pipeline.tables.spelling import names
from pipeline.tables.spelling.clocks import read_clock
from pipeline.tables.spelling.headers import key
from pipeline.tables.spelling.shapes import shape_of
from sbc_engine import ScenarioError, Shift
from sbc_engine.internal import parse_shift

_CURRENCY = re.compile(r"^[$€£¥] ?| ?[$€£¥]$")


@dataclasses.dataclass(frozen=True)
class ShiftSpec:
    """How to read a shift file or a roster. Each setting means what it does for any table."""

    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    skip_bad_rows: bool = False
    sheet_setting: str = "sheet"  # What a message asks for, where several sheets hold shifts


def read_shifts(source: str | Path, spec: ShiftSpec) -> tuple[list[Shift], list[str]]:
    """The shifts in a file, or in a rule's own words; and notices."""
    if isinstance(source, str) and (shift := _worded(source, "--shifts")):
        return [shift], []
    sheet = find_shifts(source, spec)
    if not isinstance(sheet, Sheet):
        return _read_lines(sheet), sheet.notices
    grid = find_grid(sheet, spec.date_order)
    shifts = shifts_in(sheet, spec, grid)
    if grid:
        shifts = [one.on(grid.marked(sheet, row)) for row, one in enumerate(shifts)]
    return shifts, [f"{sheet.name}: {notice}" for notice in sheet.notices]


def find_shifts(source: str | Path, spec: ShiftSpec) -> Sheet | TextRows:
    """The table under its header, or the plain rows of a file that has none."""

    def is_header(row: list[str]) -> bool:
        fields = set(map(header_field, row)) - {None}
        headers = {key(name) for name in spec.columns.values() if not name.isdecimal()}
        return len(fields) > 1 or not headers.isdisjoint(map(key, row))

    wanted = Wanted(spec.sheet, is_header, spec.sheet_setting)
    cells = read_cells(source, sheet=wanted, encoding=spec.encoding)
    found = [at for at, row in enumerate(cells.rows) if is_header(row)]
    found += [
        at
        for at, row in enumerate(cells.rows)
        if any(FIELD_OF.get(key(cell)) == "start" for cell in row)
    ]
    at = next(iter(found), None)
    if at is None and not spec.columns:
        return cells
    if at == len(cells.rows) - 1:
        raise StudyError(f"{cells.name} has a header but no shifts. Add a row for each.")
    sheet = find_table(cells, at=at)
    sheet.rows = sheet.all_rows = [[_CURRENCY.sub("", text) for text in row] for row in sheet.rows]
    return sheet


def shifts_in(sheet: Sheet, spec: ShiftSpec, grid: Grid | None) -> list[Shift]:
    """One for each row that is left in the sheet, from the columns that aren't `used` yet."""
    named = named_columns(sheet, spec.columns)
    _drop_notes(sheet, named)
    settle_ragged(sheet, spec.skip_bad_rows)
    columns, breaks = find_columns(sheet, named)
    days = days_by_row(sheet, columns, spec.date_order)
    if grid and any(days):
        raise StudyError(
            f"{sheet.name} gives days in its rows, and has a column for each day too. Keep one."
        )
    columns.pop("days", None)
    numbers = {
        field: Values(sheet, spec.decimal).counts([column])
        for field, column in columns.items()
        if field in ("cost", "min_people", "max_people")
    }
    shifts = []
    for row in range(len(sheet.rows)):
        fields: dict[str, Any] = {field: float(values[row]) for field, values in numbers.items()}
        if "cost" in fields and math.isnan(fields["cost"]) and any(numbers["cost"] >= 0):
            problem = "is no cost, and other rows have one. Give a cost for every shift, or none."
            raise sheet.error(row, columns["cost"], problem)
        fields = {field: value for field, value in fields.items() if not math.isnan(value)}
        if pauses := [text for one in breaks for text in read_break(sheet, row, one)]:
            fields["breaks"] = pauses
        if days[row]:
            fields["days"] = days[row]
        shifts.append(read_row(sheet, row, columns, fields))
    return shifts


def _read_lines(cells: TextRows) -> list[Shift]:
    """A file with no header may hold a shift in words on each line."""
    shifts = []
    for number, row in zip(cells.numbers, cells.rows, strict=True):
        text, place = ", ".join(filter(None, row)), f"{cells.name}, row {number}"
        if (shift := _worded(text, place)) is None:
            raise StudyError(
                f"{place}: {quoted(text)} is neither a header nor a shift. Begin with a header "
                f"from {USUAL_COLUMNS}, or name the columns, as in {_naming(cells)}; or write "
                'lines like "8 hours, starting every 30 minutes".'
            )
        shifts.append(shift)
    if not shifts:
        raise StudyError(
            f"{cells.name} is empty. Give a header from {USUAL_COLUMNS}, then the shifts."
        )
    return shifts


def _worded(text: str, place: str) -> Shift | None:
    try:
        return None if re.search(r"[/\\]|\.[a-z]{3,7}$", text, re.I) else parse_shift(text)
    except ScenarioError as error:
        raise StudyError(f"{place}, {error}") from None


def _naming(cells: TextRows) -> str:
    """Flags that take the first two columns of times for the start and the end."""
    timed = [at for at, text in enumerate(cells.rows[-1], 1) if shape_of(text) == "clock"]
    start, end = timed[:2] if len(timed) > 1 else ("HEADER", "HEADER")
    return f"--column start={start} --column end={end}"


def _drop_notes(sheet: Sheet, columns: dict[str, int]) -> None:
    """A total has no start, and a footnote no figure."""
    starts = [at for at, header in enumerate(sheet.header) if header_field(header) == "start"]
    start = columns.get("start", starts[0] if starts else None)
    notes = set()
    for row, texts in enumerate(sheet.rows):
        timed = start is not None and read_clock(texts[start])
        total = key(texts[0]) in map(key, names.TOTALS) and not timed
        alone = len(texts) > 1 and not any(texts[1:]) and shape_of(texts[0]) == "text"
        if total or (alone and not _worded(texts[0], sheet.name)):
            notes.add(row)
    if len(notes) == len(sheet.rows):
        raise StudyError(f"{sheet.name} has a header but no shifts. Add a row for each.")
    sheet.skip(notes, "totals or text, not shifts")
