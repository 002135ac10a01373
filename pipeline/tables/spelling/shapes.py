"""What a cell looks like, which tells what its column can hold."""

import re
from typing import Literal

from pipeline.tables.spelling.clocks import looks_like_time, split_date

# A "moment" has a date and a time of day, and an "amount" is a duration that is no time of day.
Shape = Literal["empty", "number", "share", "amount", "clock", "date", "moment", "text"]
NUMERIC = ("number", "share", "amount", "clock")  # The shapes that a figure can have

BLANKS = frozenset(["", "-", "--", "---", "–", "—", ".", "null", "nan", "none"])
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’ ]*(?:[eE][-+]?\d+)?( ?%)?")
_AMOUNT = re.compile(r"\d*:\d\d(?:[.,]\d+)?|(?:PT)?(?:\d[\d.,]* ?[^\W\d]{1,12}\.? ?){1,4}")


def shape_of(text: str) -> Shape:
    if text.isdecimal():
        return "number"
    if text.lower() in BLANKS:
        return "empty"
    if looks_like_time(text):
        date, clock = split_date(text)
        return "moment" if date and clock else "date" if date else "clock"
    if number := _NUMBER.fullmatch(text):
        return "share" if number[1] else "number"
    return "amount" if _AMOUNT.fullmatch(text) else "text"
