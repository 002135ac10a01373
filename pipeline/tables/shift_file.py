"""The shift file: a table with a row for each shift, or for each rule that makes several."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pipeline.errors import StudyError
from pipeline.tables.files.sources import read_cells
from pipeline.tables.files.text_rows import TextRows
from pipeline.tables.files.workbooks import Wanted
from pipeline.tables.messages import listed, quoted, shell_word
from pipeline.tables.sheets.finding import find_table
from pipeline.tables.sheets.ragged import settle_ragged
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import Values
from pipeline.tables.shift_days import Grid, days_by_row, find_grid
from pipeline.tables.spelling import names
from pipeline.tables.spelling.clocks import DAY, read_clock, split_date
from pipeline.tables.spelling.headers import SECONDS, UNIT_OF, key, meaning, words
from pipeline.tables.spelling.shapes import BLANKS, shape_of
from sbc_engine import ScenarioError, Shift
from sbc_engine.internal import clock_text, nearest, parse_shift, to_seconds

_HEADERS = {
    "name": "name, shift, label, id, code, schicht, poste, turno, nom, nombre, nome",
    "start": "start, starts, first start, earliest start, begin, begins, from, in",
    "end": "end, ends, finish, until, to, stop, out",
    "length": "length, duration, hours, länge",
    "breaks": "breaks",
    "every": "every, starting every, starts every, start every",
    "last_start": "last start, latest start",
    "cost": "cost, costs, cost per, price, kosten, coût, coste, costo, custo",
    "min_people": "min, minimum, min people, minimum people, min staff, min agents, at least",
    "max_people": "max, maximum, max people, maximum people, max staff, max agents, at most",
    "days": "days, day, date, dates, weekday, weekdays, day of week, days of week, work days, "
    "working days, start date, start day, tage, wochentag, datum, jour, jours, día, días, fecha",
}
_FIELD_OF = {key(name): field for field, found in _HEADERS.items() for name in found.split(",")}
_FIELD_OF_KIND = {"time": "start", "end": "end", "duration": "length"}
# What `--column` may name in a shift file.
SHIFT_FIELDS = (*_HEADERS, "break_length", "min", "max")
_COLUMNS = "name, start, end or length, breaks, every, last_start, cost, min, max, days"
_BREAKS = {"break", "breaks", "lunch", "meal", "pause", "pausen", "pausa", "descanso"}
_CALENDAR = {"day", "days", "date", "dates", "weekday", "weekdays"}
_CURRENCY = re.compile(r"^[$€£¥] ?| ?[$€£¥]$")
_NUMBER = re.compile(r"\d+(?:\.\d*)?|\.\d+")

_Break = dict[str, int]  # The columns of one break: its "start", and perhaps "end" or "length"


def read_shifts(
    source: str | Path,
    encoding: str | None = None,
    decimal: str | None = None,
    *,
    named: Mapping[str, str] | None = None,
    sheet_name: str | None = None,
    skip_bad_rows: bool = False,
    date_order: str | None = None,
) -> tuple[list[Shift], list[str]]:
    """The shifts in a file, or in a rule's own words; and notices. `named` is `--column`."""
    if isinstance(source, str) and (shift := _worded(source, "--shifts")):
        return [shift], []
    sheet = find_shifts(source, encoding, named or {}, sheet_name)
    if not isinstance(sheet, Sheet):
        return _read_lines(sheet), sheet.notices
    grid = find_grid(sheet, date_order)
    shifts = shifts_in(sheet, named or {}, decimal, date_order, skip_bad_rows, grid)
    if grid:
        shifts = [one.on(grid.marked(sheet, row)) for row, one in enumerate(shifts)]
    return shifts, [f"{sheet.name}: {notice}" for notice in sheet.notices]


def find_shifts(
    source: str | Path, encoding: str | None, named: Mapping[str, str], sheet_name: str | None
) -> Sheet | TextRows:
    """The table under its header, or the plain rows of a file that has none."""

    def is_header(row: list[str]) -> bool:
        fields = {_meaning(cell)[0] for cell in row} - {None}
        headers = {key(name) for name in named.values() if not name.isdecimal()}
        return len(fields) > 1 or not headers.isdisjoint(map(key, row))

    wanted = Wanted(sheet_name, is_header, "shifts_sheet")
    cells = read_cells(source, sheet=wanted, encoding=encoding)
    found = [at for at, row in enumerate(cells.rows) if is_header(row)]
    found += [
        at
        for at, row in enumerate(cells.rows)
        if any(_FIELD_OF.get(key(cell)) == "start" for cell in row)
    ]
    at = next(iter(found), None)
    if at is None and not named:
        return cells
    if at == len(cells.rows) - 1:
        raise StudyError(f"{cells.name} has a header but no shifts. Add a row for each.")
    sheet = find_table(cells, at=at)
    sheet.rows = sheet.all_rows = [[_CURRENCY.sub("", text) for text in row] for row in sheet.rows]
    return sheet


def shifts_in(
    sheet: Sheet,
    named: Mapping[str, str],
    decimal: str | None,
    date_order: str | None,
    skip_bad_rows: bool,
    grid: Grid | None,
) -> list[Shift]:
    """One for each row that is left in the sheet, from the columns that aren't `used` yet."""
    named = {_FIELD_OF.get(key(field), field): name for field, name in named.items()}
    columns = {field: sheet.find(name, field) for field, name in named.items()}
    _drop_notes(sheet, columns)
    settle_ragged(sheet, skip_bad_rows)
    breaks = _find_columns(sheet, columns)
    days = days_by_row(sheet, columns, date_order)
    if grid and any(days):
        raise StudyError(
            f"{sheet.name} gives days in its rows, and has a column for each day too. Keep one."
        )
    columns.pop("days", None)
    numbers = {
        field: Values(sheet, decimal).counts([column])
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
        if pauses := [text for one in breaks for text in _read_break(sheet, row, one)]:
            fields["breaks"] = pauses
        if days[row]:
            fields["days"] = days[row]
        shifts.append(_read_row(sheet, row, columns, fields))
    return shifts


def _read_lines(cells: TextRows) -> list[Shift]:
    """A file with no header may hold a shift in words on each line."""
    shifts = []
    for number, row in zip(cells.numbers, cells.rows, strict=True):
        text, place = ", ".join(filter(None, row)), f"{cells.name}, row {number}"
        if (shift := _worded(text, place)) is None:
            raise StudyError(
                f"{place}: {quoted(text)} is neither a header nor a shift. Begin with a header "
                f"from {_COLUMNS}, or name the columns, as in {_naming(cells)}; or write lines "
                'like "8 hours, starting every 30 minutes".'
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


def _naming(cells: TextRows) -> str:
    """Flags that take the first two columns of times for the start and the end."""
    timed = [at for at, text in enumerate(cells.rows[-1], 1) if shape_of(text) == "clock"]
    start, end = timed[:2] if len(timed) > 1 else ("HEADER", "HEADER")
    return f"--column start={start} --column end={end}"


def _meaning(header: str) -> tuple[str | None, str | None]:
    """The field that a header names, and its unit of time."""
    header = re.sub(r" ?[(\[](?:[A-Z]{3}|[$€£¥])[)\]]$", "", header)
    parts, unit = words(header), None
    if len(parts) > 1 and parts[-1] in UNIT_OF and key(header) not in _FIELD_OF:
        parts, unit = [part for part in parts[:-1] if part != "in"], UNIT_OF[parts[-1]]
    parts = [part for part in parts if part not in ("shift", "time", "at")] or parts
    field = _FIELD_OF.get(key(header)) or _FIELD_OF.get("".join(parts))
    if field is None and parts not in (["time"], ["hour"], ["shift", "time"]):
        field = _FIELD_OF_KIND.get(meaning(" ".join(parts)).kind or "")
    if parts == ["hours"] or (parts == ["shift"] and unit):
        return "length", unit or "h"
    # "Start hour" is a start, but "Max hours" is no number of people.
    return (field if not unit or field in ("length", "every", "start", "end") else None), unit


def _drop_notes(sheet: Sheet, columns: dict[str, int]) -> None:
    """A total has no start, and a footnote no figure."""
    starts = [at for at, header in enumerate(sheet.header) if _meaning(header)[0] == "start"]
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


def _find_columns(sheet: Sheet, columns: dict[str, int]) -> list[_Break]:
    """Add to the `columns` that were named those that headers name, and give the breaks'."""
    chosen, named = {*columns.values(), *sheet.used}, set(columns)
    breaks: dict[str, _Break] = {}
    for name, part in (("breaks", "start"), ("break_length", "length")):
        if name in columns:
            breaks.setdefault("break", {})[part] = columns.pop(name)
    unused = []
    plain = [key(header) in _FIELD_OF for header in sheet.header]
    for column, header in sorted(enumerate(sheet.header), key=lambda each: not plain[each[0]]):
        if column in chosen or not sheet.shapes(column):
            continue
        field = _meaning(header)[0]
        if found := _break_part(sheet, column):
            if breaks.setdefault(found[0], {}).setdefault(found[1], column) != column:
                unused.append(column)
        elif (
            field is None
            or field in named
            or (field in columns and (field == "name" or plain[columns[field]] > plain[column]))
        ):
            unused.append(column)
        elif field == "days" and sheet.shape(column) == "number":
            raise sheet.error(0, column, 'is no choice of days. Write "Mon-Fri" or 2025-03-03.')
        elif field == "days" and field in columns and _is_dated(sheet, column, columns[field]):
            columns[field] = column if sheet.shape(column) != "text" else columns[field]
        elif columns.setdefault(field, column) != column:
            raise StudyError(
                f"{sheet.name}: {sheet.label(columns[field])} and {sheet.label(column)} both give "
                f"the {field}. Choose, as in {_flag(sheet, field, columns[field])}."
            )
    placed = [one for one in breaks.values() if "start" in one]
    for one in breaks.values():
        if "start" not in one:
            sheet.notices.append(
                f"{listed(map(sheet.label, one.values()))} doesn't say when the break begins, so "
                "the shifts are taken without it. Add a column of starts, or write it like "
                '"30min after 4h" under "breaks".'
            )
    for column in unused:
        _refuse_if_meant(sheet, column, columns)
    if unused:
        sheet.notices.append(
            f"{listed(map(sheet.label, sorted(unused)), 30)} went unused. It takes {_COLUMNS}; "
            "name a column for one with --column FIELD=HEADER."
        )
    return placed


def _is_dated(sheet: Sheet, *columns: int) -> bool:
    """Whether one of two columns has dates, and the other only their weekdays."""
    return {sheet.shape(column) for column in columns} in ({"date", "text"}, {"moment", "text"})


def _break_part(sheet: Sheet, column: int) -> tuple[str, str] | None:
    """Which break a header such as "Break 2 length (min)" is about, and which part of it."""
    header = sheet.header[column]
    parts = re.findall(r"\d+|[^\d ]+", " ".join(words(header)))
    which = [part.removesuffix("s") for part in parts if part in _BREAKS or part.isdecimal()]
    if _BREAKS.isdisjoint(parts):
        return None
    rest = [part for part in parts if part not in _BREAKS and not part.isdecimal()]
    field = _meaning(" ".join(["shift", *rest]))[0]
    if field in ("start", "end", "length"):
        return "".join(which), field
    if rest not in ([], ["time"], ["times"], ["at"]):
        return None
    # Under a bare "Break", 30 is a length and 1230 a start.
    is_length = all(
        _NUMBER.fullmatch(t.replace(",", ".")) and len(t) < 4 for t in sheet.sample(column)
    )
    return "".join(which), "length" if is_length else "start"


def _refuse_if_meant(sheet: Sheet, column: int, columns: dict[str, int]) -> None:
    """Leaving out the days, or a field that is only misspelled, would plan for other shifts."""
    header, place = sheet.header[column], f"{sheet.name}, {sheet.label(column)}"
    if not header and column > 0 and any(sheet.header):
        raise StudyError(f"{place}: it has values but no header. Name it, or quote its commas.")
    calendar = sheet.shape(column) in ("text", "date", "moment") or len(words(header)) == 1
    if calendar and _CALENDAR.intersection(words(header)) and key(header) != "enddate":
        raise StudyError(
            f"{place}: if these are the days on which the shifts start, add "
            f"{_flag(sheet, 'days', column)}; if not, remove the column."
        )
    near = nearest(key(header), _FIELD_OF, likeness=0.85)
    if near and (field := _FIELD_OF[near]) not in (*columns, "name") and not _meaning(header)[0]:
        raise StudyError(
            f'{place}: this column is not known. Did you mean "{field}"? If so, add '
            f"{_flag(sheet, field, column)}; if not, rename it."
        )


def _flag(sheet: Sheet, field: str, column: int) -> str:
    return f"--column {shell_word(f'{field}={sheet.reference(column)}')}"


def _read_break(sheet: Sheet, row: int, columns: _Break) -> list[str]:
    """As the engine reads them: "13:00-13:30" or "30min after 4h"."""
    given = {part: at for part, at in columns.items() if sheet.rows[row][at].lower() not in BLANKS}
    text = sheet.rows[row][columns["start"]]
    if "start" not in given:
        if "length" in given and _duration(sheet, row, given["length"], "break"):
            raise sheet.error(row, given["length"], "is a break with no start. Give it one.")
        return []
    clock = read_clock(text)
    if len(given) == 1 or clock is None or clock.length:
        return _plain_breaks(text)
    if "end" in given:
        return _plain_breaks(f"{text} - {sheet.rows[row][given['end']]}")
    length = _duration(sheet, row, given["length"], "break")
    if not 0 <= length < DAY:
        raise sheet.error(row, given["length"], "is no length for a break. Write one like 30min.")
    return [f"{clock_text(clock.seconds)}-{clock_text(clock.seconds + length)}"] if length else []


def _read_row(sheet: Sheet, row: int, columns: dict[str, int], fields: dict[str, Any]) -> Shift:
    place, fields = f"{sheet.name}, row {sheet.numbers[row]}", fields.copy()
    for field, column in columns.items():
        text = sheet.rows[row][column]
        if field in fields or text.lower() in BLANKS:
            continue
        if field in ("start", "end", "last_start"):
            clock = read_clock(split_date(text)[1] if shape_of(text) == "moment" else text)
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
            fields[field] = text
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
    """Here 8:30 is hours and minutes. A bare shift up to 24 is hours, and a bare break minutes."""
    text, header = sheet.rows[row][column].replace(",", "."), words(sheet.header[column])
    unit = UNIT_OF.get(header[-1]) if header else None
    if _NUMBER.fullmatch(text):
        if unit is None and field == "break" and not 0 < float(text) < 5:
            unit = "min"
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
