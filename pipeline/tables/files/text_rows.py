"""A file's cells as text: the one form that every format is brought to."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

from pipeline.tables import limits

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


@dataclass
class TextRows:
    """Trimmed text in rows of equal length. Empty rows are left out."""

    name: str
    rows: list[list[str]]
    numbers: list[int]  # Each row's number in the file.
    lengths: list[int]  # Each row's length before padding.
    separator: str | None = None  # Only in a text file.
    zone: str | None = None  # Only where the format's own types carry one.
    has_header: bool = False  # Whether the format guarantees that the first row is one.
    notices: list[str] = field(default_factory=list)


class _Trimmed(dict[str, str]):
    """Cells repeat, so each distinct one is trimmed once and held once."""

    def __missing__(self, raw: str) -> str:
        text = " ".join((raw if raw.isascii() else raw.translate(_INVISIBLE)).split())
        # Two ways of telling a spreadsheet that a cell is text.
        if text.startswith('="') and text.endswith('"'):
            text = text[2:-1]
        elif text.startswith("'"):
            text = text[1:-1] if text.endswith("'") else text[1:]
        self[raw] = text
        return text


def collect(name: str, numbered_rows: Iterable[tuple[int, Iterable[str]]]) -> TextRows:
    cells = TextRows(name, [], [], [])
    trim = _Trimmed().__getitem__
    width = 0
    for count, (number, raw) in enumerate(numbered_rows, 1):
        row = list(map(trim, raw))
        width = max(width, len(row))
        limits.check_shape(name, count, width)
        if any(row):
            cells.rows.append(row)
            cells.numbers.append(number)
            cells.lengths.append(len(row))
    for row in cells.rows:
        if len(row) < width:
            row.extend([""] * (width - len(row)))
    return cells


def as_text(value: Any) -> str:
    """A typed cell, spelled so that it can be read in one way only."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, float | Decimal):
        return _number_text(float(value))
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, microseconds = divmod(abs(value) // timedelta(microseconds=1), 60_000_000)
        seconds = f"{microseconds / 1e6:09.6f}".removesuffix(".000000")
        return f"{'-' * (value.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds}"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value)


def _number_text(number: float) -> str:
    if math.isnan(number):
        return ""
    text = repr(number).removesuffix(".0")
    # With three decimals the point could be taken for a thousands separator.
    return text + "0" if re.fullmatch(r"\d{1,3}\.\d{3}", text) else text
