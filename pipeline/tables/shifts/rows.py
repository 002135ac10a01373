"""One row of a shift file as a `Shift`: its times, its length and its breaks."""

import re
from dataclasses import replace
from typing import Any

from pipeline.errors import StudyError
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.shifts.columns import NUMBER, Break
from pipeline.tables.spelling.clocks import read_clock, split_date
from pipeline.tables.spelling.headers import SECONDS, UNIT_OF, words
from pipeline.tables.spelling.shapes import BLANKS, shape_of
from sbc_engine import ScenarioError, Shift
from sbc_engine.internal import DAY, clock_text, parse_shift, to_seconds


def read_row(sheet: Sheet, row: int, columns: dict[str, int], fields: dict[str, Any]) -> Shift:
    """The `fields` are those that were read already, and the `columns` give the others."""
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


def read_break(sheet: Sheet, row: int, columns: Break) -> list[str]:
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
    return [_range_text(clock.seconds, length)] if length else []


def _duration(sheet: Sheet, row: int, column: int, field: str) -> float:
    """Here 8:30 is hours and minutes. A bare shift up to 24 is hours, and a bare break minutes."""
    text, header = sheet.rows[row][column].replace(",", "."), words(sheet.header[column])
    unit = UNIT_OF.get(header[-1]) if header else None
    if NUMBER.fullmatch(text):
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
            part = _range_text(clock.seconds, clock.length)
        breaks.append(part.replace(",", "."))
    return breaks


def _range_text(start: float, length: float) -> str:
    return f"{clock_text(start)}-{clock_text(start + length)}"
