"""The shift file: a table with a row for each shift, or for each rule that makes several."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from pipeline.errors import StudyError
from pipeline.tables.files.sources import read_cells
from pipeline.tables.files.text_rows import TextRows
from pipeline.tables.messages import listed, quoted
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import BLANKS, Values
from pipeline.tables.spelling.clocks import DAY, read_clock
from pipeline.tables.spelling.headers import SECONDS, UNIT_OF, key, words
from sbc_engine import ScenarioError, Shift
from sbc_engine.internal import clock_text, nearest, parse_shift, to_seconds

_HEADERS = {
    "name": "name, shift, shift name, label, id",
    "start": "start, starts, start time, shift start, first start, earliest start, begin, from",
    "end": "end, ends, end time, shift end, finish, until, to",
    "length": "length, shift length, duration, hours",
    "breaks": "breaks, break, lunch, pause",
    "every": "every, starting every, starts every, start every",
    "last_start": "last start, latest start",
    "cost": "cost, costs, shift cost, cost per shift, price",
    "min_people": "min, minimum, min people, minimum people, min staff, min agents, at least",
    "max_people": "max, maximum, max people, maximum people, max staff, max agents, at most",
}
_FIELD_OF = {key(header): field for field, names in _HEADERS.items() for header in names.split(",")}
_COLUMNS = "name, start, end or length, breaks, every, last_start, cost, min, max"
_CALENDAR = {"day", "days", "date", "dates", "weekday", "weekdays"}
_CURRENCY = re.compile(r"^[$€£¥] ?| ?[$€£¥]$")
_NUMBER = re.compile(r"\d+(?:\.\d*)?|\.\d+")


def read_shifts(
    source: str | Path, encoding: str | None = None, decimal: str | None = None
) -> tuple[list[Shift], list[str]]:
    """The shifts in a CSV, XLSX or Parquet file, or in a rule's own words; and notices."""
    if isinstance(source, str) and (shift := _worded(source, "--shifts")):
        return [shift], []
    cells = read_cells(source, encoding=encoding)
    at = next((at for at, row in enumerate(cells.rows) if _is_header(row)), None)
    if at is None:
        return _read_lines(cells), cells.notices
    below = [row for row in range(at + 1, len(cells.rows)) if cells.rows[row] != cells.rows[at]]
    if below and key(cells.rows[below[-1]][0]) in ("total", "totals", "sum"):
        cells.notices.append(
            f"{cells.name}: row {cells.numbers[below.pop()]} is a total; left out."
        )
    if not below:
        raise StudyError(f"{cells.name} has a header but no shifts. Add a row for each.")
    sheet = Sheet(
        cells.name,
        cells.rows[at],
        [[_CURRENCY.sub("", text) for text in cells.rows[row]] for row in below],
        [cells.numbers[row] for row in below],
        cells.separator,
        cells.notices,
    )
    columns = _columns(sheet)
    numbers = {
        field: Values(sheet, decimal).counts([column])
        for field, column in columns.items()
        if field in ("cost", "min_people", "max_people")
    }
    shifts = []
    for row in range(len(sheet.rows)):
        fields = {field: float(values[row]) for field, values in numbers.items()}
        if "cost" in fields and math.isnan(fields["cost"]) and any(numbers["cost"] >= 0):
            problem = "is no cost, and other rows have one. Give a cost for every shift, or none."
            raise sheet.error(row, columns["cost"], problem)
        fields = {field: value for field, value in fields.items() if not math.isnan(value)}
        shifts.append(_read_row(sheet, row, columns, fields))
    return shifts, sheet.notices


def _read_lines(cells: TextRows) -> list[Shift]:
    """A file with no header may hold a shift in words on each line."""
    shifts = []
    for number, row in zip(cells.numbers, cells.rows, strict=True):
        text, place = ", ".join(filter(None, row)), f"{cells.name}, row {number}"
        if (shift := _worded(text, place)) is None:
            raise StudyError(
                f"{place}: {quoted(text)} is neither a header nor a shift. Begin with a header "
                f'from {_COLUMNS}; or write lines like "8 hours, starting every 30 minutes".'
            )
        shifts.append(shift)
    if not shifts:
        raise StudyError(f"{cells.name} is empty. Give a header from {_COLUMNS}, then the shifts.")
    return shifts


def _worded(text: str, place: str) -> Shift | None:
    try:
        return None if re.search(r"[/\\]|\.[a-z]{3,7}$", text, re.I) else parse_shift(text)
    except ScenarioError as error:
        raise StudyError(f"{place}, {error}") from None


def _meaning(header: str) -> tuple[str | None, str | None]:
    """The field that a header names, and its unit of time."""
    parts = words(header)
    if key(header) in _FIELD_OF:
        return _FIELD_OF[key(header)], "h" if key(header) == "hours" else None
    if len(parts) > 1 and parts[-1] in UNIT_OF:
        field = _FIELD_OF.get("".join(part for part in parts[:-1] if part != "in"))
        if field in ("length", "every"):
            return field, UNIT_OF[parts[-1]]
    if currency := re.fullmatch(r"(.*?) ?[(\[](?:[A-Z]{3}|[$€£¥])[)\]]", header):
        return _FIELD_OF.get(key(currency[1])), None
    return None, None


def _is_header(row: list[str]) -> bool:
    fields = {_meaning(cell)[0] for cell in row} - {None}
    return "start" in fields or len(fields) > 1


def _columns(sheet: Sheet) -> dict[str, int]:
    columns: dict[str, int] = {}
    unused = []
    for column, header in enumerate(sheet.header):
        field, label = _meaning(header)[0], sheet.label(column)
        if field in columns:
            raise StudyError(
                f"{sheet.name}: {sheet.label(columns[field])} and {label} both give the "
                f"{field}. Keep one."
            )
        if field:
            columns[field] = column
        elif any(sheet.texts(column)):
            _refuse_if_meant(sheet, column)
            unused.append(label)
    if unused:
        sheet.notices.append(f"{sheet.name}: {listed(unused)} went unused. It takes {_COLUMNS}.")
    return columns


def _refuse_if_meant(sheet: Sheet, column: int) -> None:
    """Leaving out a bound, a break or the days would give a plan for other shifts."""
    header, place = sheet.header[column], f"{sheet.name}, {sheet.label(column)}"
    if not header and column > 0:
        raise StudyError(f"{place}: it has values but no header. Name it, or quote its commas.")
    if _CALENDAR.intersection(words(header)):
        raise StudyError(
            f"{place}: every shift recurs each day. Remove the column, and schedule days with "
            "other shifts apart, with --first and --last."
        )
    near = list(filter(None, [nearest(key(header), _FIELD_OF, likeness=0.8)]))
    near += [word for word in words(header) if word in ("break", "breaks", "cost", "min", "max")]
    if near:
        raise StudyError(
            f'{place}: this column is not known. Did you mean "{_FIELD_OF[near[0]]}"? '
            f"Choose from {_COLUMNS}."
        )


def _read_row(sheet: Sheet, row: int, columns: dict[str, int], fields: dict[str, Any]) -> Shift:
    place, fields = f"{sheet.name}, row {sheet.numbers[row]}", fields.copy()
    for field, column in columns.items():
        text = sheet.rows[row][column]
        if field in fields or text.lower() in BLANKS:
            continue
        if field in ("start", "end", "last_start"):
            clock = read_clock(text)
            if clock is None or clock.offset is not None or (clock.length and field != "start"):
                raise sheet.error(row, column, "is not a time of day. Write one like 08:30.")
            if clock.seconds > 2 * DAY or re.fullmatch(r"0\.\d+|\d+\.50?", text):
                raise sheet.error(row, column, "is no clear time of day. Write one like 08:30.")
            fields[field] = clock_text(clock.seconds)
            if clock.length:
                if "end" in columns and sheet.rows[row][columns["end"]].lower() not in BLANKS:
                    raise sheet.error(row, column, "has an end, and so has the row. Give one.")
                fields["end"] = clock_text(clock.seconds + clock.length)
        elif field in ("length", "every"):
            fields[field] = _duration(sheet, row, column, field)
        else:
            fields[field] = _plain_breaks(text) if field == "breaks" else text
    try:
        if fields.keys().isdisjoint({"start", "length", "every"}):  # The name may say it all.
            worded = parse_shift(fields.get("name", ""))
            if worded:
                del fields["name"]
                return replace(worded, **fields)
        return Shift(**fields)
    except ScenarioError as error:
        raise StudyError(f"{place}, {error}") from None


def _duration(sheet: Sheet, row: int, column: int, field: str) -> float:
    """Here 8:30 is hours and minutes, and a bare length up to 24 is hours."""
    text, unit = sheet.rows[row][column].replace(",", "."), _meaning(sheet.header[column])[1]
    if _NUMBER.fullmatch(text):
        if unit is None and not (field == "length" and float(text) <= 24):
            raise sheet.error(row, column, "has no unit. Write one like 8h or 30min.")
        return round(float(text) * SECONDS[unit or "h"], 6)
    try:
        return to_seconds(f"{text}:00" if text.count(":") == 1 else text, field)
    except ScenarioError:
        raise sheet.error(row, column, "is not a duration. Write 8h, 7:30 or 30min.") from None


def _plain_breaks(text: str) -> list[str]:
    """With times such as "1:00-1:30 PM" spelled as the engine reads them."""
    breaks = []
    for part in filter(str.strip, re.split(r"[;|]|,(?!\d(?:h| h|m| m))| and ", text)):
        clock = read_clock(part.strip())
        if clock and clock.length:
            part = f"{clock_text(clock.seconds)}-{clock_text(clock.seconds + clock.length)}"
        breaks.append(part.replace(",", "."))
    return breaks
