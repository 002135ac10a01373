"""The spellings of a time of day, and how one cell splits into a date and a time."""

import re
from typing import NamedTuple

from pipeline.tables.spelling import names
from pipeline.tables.spelling.headers import folded
from sbc_engine.internal import DAY

MONTH_NAMES = {folded(name) for month in names.MONTHS for name in month}
_WEEKDAYS = {folded(name): day for day, found in enumerate(names.WEEKDAYS) for name in found}

_WORD = re.compile(r"\(?([^\W\d]+)(?:-feira)?\.?\)?(?:,? |$)")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d")
_NUMERIC_DATE = re.compile(
    r"(?:[^\W\d]+(?:-feira)?\.?,? )?"  # A weekday
    r"(\d{1,4}([-/.]) ?\d{1,2}\2 ?\d{1,4}|\d{5,8}(?=[ T]\d)|\d{8}(?=\d{4}(?:\d\d)?$))"
    r"(?:$|,? (?:- )?|[T_]|(?<=\d{8})(?=\d))"
)
_WORDED_DATE = re.compile(
    r"(?=\D*\d)([^:]*?)"
    r"(?:$|,? (?:at |um |à )?(?=\d{1,2}(?::\d\d|h| ?[ap]\.?m))|:(?=\d\d:\d\d:\d\d))",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,5}) ?d(?:ays?)?,? )?"
    r"(?P<h>\d{1,6})(?:(?:[:.]| ?h ?)(?P<m>[0-5]\d)(?:[:.](?P<s>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?(?:m\.?)?|h|hs|hrs|uhr)?",
    re.IGNORECASE,
)
_OFFSET = re.compile(
    r" ?(?:(?:UTC|GMT)? ?(?P<sign>[-+−])(?P<h>[01]?\d)(?::?(?P<m>[0-5]\d))?(?: UTC)?|Z|UTC|GMT)$",
    re.IGNORECASE,
)
_RANGE = re.compile(r" ?(?:-|–|—|\bto\b|\bbis\b|\bà\b|\bàs\b) ?| a (?=\d)", re.IGNORECASE)


class Clock(NamedTuple):
    seconds: float  # Since midnight
    length: float | None = None  # Of a range
    offset: int | None = None  # From UTC


def split_date(text: str) -> tuple[str, str]:
    """A cell's date and its time, either of which may be empty."""
    if _ISO.match(text):  # A shortcut for speed
        return text[:10], text[11:]
    found = _NUMERIC_DATE.match(text)
    if not found and not MONTH_NAMES.isdisjoint(re.findall(r"[^\W\d]{3,}", folded(text))):
        found = _WORDED_DATE.match(text)
    if not found:
        return "", text
    clock = text[found.end() :]
    if not clock[:1].isdigit() and weekday(clock) is not None:  # 05/13/24 Mon 08:00
        clock = _WORD.sub("", clock, count=1)
    return found[1], clock


def weekday(text: str) -> int | None:
    """The day of the week with which a cell begins, from 0 for Monday."""
    found = _WORD.match(text)
    return _WEEKDAYS.get(folded(found[1])) if found else None


def looks_like_time(text: str) -> bool:
    """Whether a cell is plainly a date or a time; a bare number is not."""
    if len(text) > 100:
        return False
    date, clock = split_date(text)
    if date:
        return not clock or read_clock(clock) is not None
    return bool(re.search(r"[:hm]", text, re.IGNORECASE)) and read_clock(text) is not None


def read_clock(text: str, minus_is_offset: bool = False) -> Clock | None:
    """A time of day, a range, or a time with its offset from UTC.

    `08:00-05:00` could be either of the last two, and is a range unless the caller knows better.
    """
    if (seconds := _seconds(text)) is not None:
        return Clock(seconds)
    if zone := _OFFSET.search(text):
        head = text[: zone.start()]
        plain = zone["sign"] != "-" or head.count(":") == 2 or zone[0].strip()[0] != "-"
        if (plain or minus_is_offset) and (clock := read_clock(head)):
            offset = int(zone["h"] or 0) * 3600 + int(zone["m"] or 0) * 60
            return clock._replace(offset=offset if zone["sign"] == "+" else -offset)
    ends = _RANGE.split(text, maxsplit=1)
    if len(ends) < 2:
        return None
    start, end = _seconds(ends[0]), _seconds(split_date(ends[1])[1])
    if start is None or end is None:
        return None
    marked = [bool(re.search(r"[ap]\.? ?(m\.?)?$", part, re.IGNORECASE)) for part in ends]
    if marked == [False, True]:  # 11:30 - 12:00PM: the start is the one just before the end.
        start = (end - ((end - start) % (DAY / 2) or DAY / 2)) % DAY
    length = (end - start) % DAY or DAY
    if not marked[1] and DAY / 2 <= start < 13 * 3600 and length > DAY / 2:  # 12:30 - 1:00
        length -= DAY / 2
    return Clock(start, length)


def _seconds(text: str) -> float | None:
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    digits, minutes, seconds = found["h"], int(found["m"] or 0), found["s"] or "0"
    if found["m"] is None and len(digits) > 2:  # 830, 0830 or 083000
        digits = digits.zfill(4 if len(digits) <= 4 else 6)
        digits, minutes, seconds = digits[:2], int(digits[2:4]), digits[4:] or "0"
        if int(digits) > 24 or minutes > 59 or int(seconds) > 59:
            return None
    hours = int(digits)
    if found["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    days = int(found["days"] or 0)
    return days * DAY + hours * 3600 + minutes * 60 + float(seconds.replace(",", "."))
