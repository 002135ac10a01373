"""Dates and times that are spread over several columns."""

import re

from pipeline.tables.sheets.formulas import parse
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import DURATION_KINDS

_HALF = re.compile(r"[ap]\.? ?m\.?", re.IGNORECASE)
_PAST_NOON = re.compile(r"(?:^|[ T])(?:1[3-9]|2[0-4])(?::|$)")  # Such a clock needs no PM.
_DASH = re.compile(r"[-–—]|to|bis|à", re.IGNORECASE)
_REST_OF_RANGE = re.compile(r"[-–—] ?\d\d?:\d\d ?(?:[ap]\.?m\.?)?", re.IGNORECASE)
_WITH_HALF = re.compile(r"\d\d?:\d\d ?[ap]\.?m\.?", re.IGNORECASE)
_WITHOUT_HALF = re.compile(r"\d\d?:\d\d")


def join_clocks(sheet: Sheet) -> None:
    """Put `1:00 | - | 1:30PM` or `1:00 | PM` into its first cell. Columns keep their positions."""

    def mostly(column: int, pattern: re.Pattern[str]) -> bool:
        sample = sheet.sample(column) if column < len(sheet.header) else []
        return 2 * sum(bool(pattern.fullmatch(text)) for text in sample) > len(sample)

    for first in range(len(sheet.header) - 1):
        halved = mostly(first + 1, _HALF) and not any(
            map(_PAST_NOON.search, set(sheet.texts(first)))
        )
        stop = first + 1 + halved
        if guess(sheet.header[first]).kind in DURATION_KINDS:
            continue
        if sheet.shape(first) in ("clock", "moment"):
            unnamed = stop < len(sheet.header) and not sheet.header[stop].strip("-–—")
            if unnamed and mostly(stop, _DASH) and stop + 1 < len(sheet.header):
                stop += 2 * (sheet.shape(stop + 1) in ("clock", "moment"))
            elif mostly(stop, _REST_OF_RANGE) or (
                mostly(first, _WITHOUT_HALF)
                and mostly(stop, _WITH_HALF)
                and (unnamed or guess(sheet.header[stop]).kind == "end")
            ):
                stop += 1
            stop += stop > first + 1 and mostly(stop, _HALF)
        elif sheet.shape(first) != "number" or guess(sheet.header[first]).kind != "time":
            continue
        if stop > first + 1:
            sheet.join(first, stop, _joined)


def _joined(cells: list[str]) -> str:
    start, others = cells[0], (text for text in cells[1:] if not _DASH.fullmatch(text))
    parts = (f" {t}" if _HALF.fullmatch(t) else f" - {t.lstrip('-–— ')}" for t in others if t)
    return (start + "".join(parts)).strip()


def join_dates(sheet: Sheet, spec: TableSpec) -> TableSpec:
    """Make a column of dates from year, month and day, and give the settings that name it."""
    if "date" in spec.columns:
        parts = list(parse(sheet, "date", spec.columns["date"]).terms)
    else:
        dated = any(sheet.shape(at) in ("date", "moment") for at in range(len(sheet.header)))
        parts = [] if dated or sheet.of_kind("date") else _date_parts(sheet)
    if len(parts) != 3:
        return spec
    kinds = [guess(sheet.header[at]).kind for at in parts]
    if set(kinds) == {"year", "month", "day"}:
        parts = [parts[kinds.index(kind)] for kind in ("year", "month", "day")]
    written = [tuple(row[at] for at in parts) for row in sheet.rows]
    dates = {cells: _date(*cells) for cells in set(written)}
    column = sheet.add_column(
        " + ".join(map(sheet.reference, parts)), map(dates.__getitem__, written)
    )
    sheet.parts.update(parts)
    return spec.with_columns(date=column + 1)


def _date_parts(sheet: Sheet) -> list[int]:
    found = [sheet.of_kind(kind) for kind in ("year", "month", "day")]
    # "Day" may hold weekdays, beside a "Day of month".
    found[2] = [at for at in found[2] + sheet.guessed("day") if sheet.shape(at) == "number"][:1]
    return [
        at for at, *others in filter(None, found) if not (others or guess(sheet.header[at]).unknown)
    ]


def _date(year: str, month: str, day: str) -> str:
    year, month, day = (text.removesuffix(".0") for text in (year, month, day))
    if len(year) == 2 and year.isdecimal():
        year = f"{19 if year >= '69' else 20}{year}"
    if month.isdecimal():
        return f"{year}-{month}-{day}"
    return f"{day} {month} {year}".strip()
