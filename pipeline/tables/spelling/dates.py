"""Dates, with the order of day and month decided from the whole column."""

import re
from collections.abc import Callable
from datetime import date, datetime, timedelta

from dateutil import parser

from pipeline.errors import StudyError
from pipeline.tables.messages import setting
from pipeline.tables.spelling import names
from pipeline.tables.spelling.clocks import MONTH_NAMES, weekday
from pipeline.tables.spelling.headers import folded

EPOCH = date(1970, 1, 1)
EXCEL_EPOCH = date(1899, 12, 30)
EXCEL_DAYS = range(20_000, 80_000)  # 1954 to 2119
_FORMS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}

Errors = Callable[[str, str], StudyError]  # Makes the error for a cell's text and its problem.


class _Languages(parser.parserinfo):
    MONTHS = [tuple(map(folded, month)) for month in names.MONTHS]  # noqa: RUF012
    WEEKDAYS: list[tuple[str, ...]] = []  # noqa: RUF012
    JUMP = [*parser.parserinfo.JUMP, "de", "er"]  # noqa: RUF012


def day_of(days_since_1970: float) -> date:
    return EPOCH + timedelta(int(days_since_1970))


def read_dates(
    texts: list[str], order: str | None, error: Errors
) -> tuple[dict[str, int], str, str | None]:
    """Days since 1970 for each text, their form in words, and their order if it matters."""
    orders = [order] if order else _likely_orders(texts)
    readings = {order: [_date(text, order) for text in texts] for order in orders}
    whole = {order: dates for order, dates in readings.items() if all(dates)}
    if not whole:
        nearest = min(readings, key=lambda order: readings[order].count(None))
        text = texts[readings[nearest].index(None)]
        if any(_date(text, other) for other in _FORMS):
            raise error(
                text,
                f"is not a date with the {_FORMS[nearest]}, as "
                f"{'date_order says' if order else 'others in the column are'}. "
                "Write all dates in the same order.",
            )
        raise error(text, "is not a date. Write one like 2023-03-31.")
    (chosen, dates), *others = whole.items()
    for other, rivals in others:
        for text, one, two in zip(texts, dates, rivals, strict=True):
            if one != two:
                raise error(
                    text,
                    f"could be {one:%d %B %Y} or {two:%d %B %Y}, and no other row settles it. "
                    f"Set {setting('date_order', chosen)} or {setting('date_order', other)}.",
                )
    days = {text: (day - EPOCH).days for text, day in zip(texts, dates, strict=True) if day}
    plain = all(_date(texts[0], other) == dates[0] for other in _FORMS)
    return (days, "dates", None) if plain else (days, f"dates with the {_FORMS[chosen]}", chosen)


def _likely_orders(texts: list[str]) -> list[str]:
    if all(text.isdecimal() for text in texts):
        return ["ymd", "dmy", "mdy"]
    # Hardly anybody writes 03.01.2023 for March, or 23/03/01 for 2023.
    if all("." in text and _date(text, "dmy") for text in texts):
        return ["dmy"]
    return ["dmy", "mdy"]


def _date(text: str, order: str) -> date | None:
    if re.search(r"[^\W\d]", text):
        return _worded(text)
    parts = re.findall(r"\d+", text)
    if len(parts) == 1:
        if len(text) == 5 and order == "ymd" and int(parts[0]) in EXCEL_DAYS:
            return date.fromordinal(EXCEL_EPOCH.toordinal() + int(parts[0]))
        # A spreadsheet drops the zero from 03012023.
        digits = parts[0].zfill(8) if len(text) == 7 else parts[0]
        if len(digits) not in (6, 8):
            return None
        cut = len(digits) - 4 if order == "ymd" else 2
        parts = [digits[:cut], digits[cut : cut + 2], digits[cut + 2 :]]
    elif len(parts) != 3:
        return None
    elif len(parts[0]) == 4:
        order = "ymd"
    written = dict(zip(order, parts, strict=True))
    year = int(written["y"])
    if len(written["y"]) == 2:
        year += 1900 if year >= 69 else 2000
    try:
        return date(year, int(written["m"]), int(written["d"])) if 1900 <= year < 2200 else None
    except (ValueError, OverflowError):
        return None


def _worded(text: str) -> date | None:
    text = folded(text).replace(".", " ")
    # Drop a weekday, minding that "mar" is both Tuesday and March.
    first = re.match(r"[a-z]+(?:-feira)?\W+", text)
    if first and not MONTH_NAMES.isdisjoint(re.findall(r"[a-z]+", text[first.end() :])):
        text = text[first.end() :]
    head, _, last = text.strip().rpartition(" ")
    if weekday(last) is not None and not MONTH_NAMES.isdisjoint(re.findall(r"[a-z]+", head)):
        text = head.rstrip(" ,")
    try:
        # What the text leaves out shows as a difference between the two.
        one, two = (
            parser.parse(text, _Languages(dayfirst=True), default=default).date()
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 2))
        )
    except (ValueError, OverflowError):
        return None
    return one if one == two and 1900 <= one.year < 2200 else None
