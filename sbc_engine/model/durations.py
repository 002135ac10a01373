"""Durations and start times, from the forms that people write."""

import datetime
import math
import numbers
import re
from decimal import Decimal

import numpy as np
import pandas as pd

from sbc_engine.errors import ScenarioError
from sbc_engine.wording import shown

# Text with a unit ("90s", "4min", "0:04:00"), a timedelta, or a number of seconds.
Duration = str | float | datetime.timedelta | np.timedelta64
# A datetime, or a time since midnight.
Start = Duration | datetime.date | datetime.time | np.datetime64

CALENDAR_UNITS = ("Y", "M", "generic")  # NumPy's, which have no fixed length.
_LONGEST_SPAN = 200 * 366 * 86400
_UNITS = {
    name: seconds
    for seconds, names in {
        0.001: "ms",
        1.0: "s sec secs second seconds",
        60.0: "m min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
    }.items()
    for name in names.split()
}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_AMOUNT = re.compile(rf"({_NUMBER})\s*([a-z]+)\s*")
_CLOCK = re.compile(r"(?:(\d+):([0-5]\d)|(\d*)):([0-5]\d(?:\.\d+)?)")
_TWO_PARTS = re.compile(r"\s*\d*:\d\d\s*")
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d")


def as_number(value: object) -> float | None:
    """The value of a plain number; None for anything else, truth values and timedeltas too."""
    if not isinstance(value, numbers.Real | Decimal) or isinstance(value, bool | np.timedelta64):
        return None
    try:
        return float(value)
    except OverflowError:
        return math.inf


def to_seconds(value: object, place: str) -> float:
    """Seconds from "90s", "1h30min", "0:04:00", "3:05" (m:ss), a timedelta or a number."""
    seconds = as_number(value)
    if isinstance(value, datetime.timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, pd.offsets.Tick):
        seconds = value.nanos / 1e9
    elif isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] not in CALENDAR_UNITS:
            seconds = float(value / np.timedelta64(1, "s"))
    elif isinstance(value, str):
        seconds = _parse(value.strip().lower())
    if seconds is None or math.isnan(seconds):
        raise ScenarioError(
            f"{place}: {shown(value)} is not a duration. "
            'Write a number of seconds, or text such as "90s", "4min", "1.5h" or "0:04:00".'
        )
    return seconds


def to_length(value: object, place: str) -> float:
    """The seconds in an interval, step or period, where "0:30" could be minutes or seconds."""
    if isinstance(value, str) and _TWO_PARTS.fullmatch(value):
        raise ScenarioError(
            f"{place}: {shown(value)} could be h:mm or m:ss. "
            'Write it with a unit ("30min") or as h:mm:ss ("0:30:00").'
        )
    seconds = to_seconds(value, place)
    if not 0 < seconds < _LONGEST_SPAN:
        raise ScenarioError(
            f'{place}: {shown(value)} is not a usable length of time. Write one such as "15min".'
        )
    return seconds


def to_start(value: object) -> pd.Timestamp | float:
    """A moment, or seconds since midnight. Here "8:30" is a time of day."""
    refusal = ScenarioError(
        f"start: {shown(value)} is not a start time. "
        'Write a date and time ("2025-03-03 08:00") or a time since midnight ("8:00", "8h").'
    )
    if isinstance(value, datetime.time):
        value = value.replace(tzinfo=None).isoformat()
    if isinstance(value, str) and _TWO_PARTS.fullmatch(value):
        value = f"{value.strip()}:00"
    is_moment = isinstance(value, datetime.date | np.datetime64)
    try:
        if is_moment or (isinstance(value, str) and _ISO_DATE.match(value)):
            start = pd.Timestamp(value)
        else:
            start = to_seconds(value, "start")
    except ValueError:
        raise refusal from None
    if start is pd.NaT or (isinstance(start, float) and not 0 <= start < _LONGEST_SPAN):
        raise refusal
    return start


def format_duration(seconds: float) -> str:
    """The shortest exact-looking text that `to_seconds` reads back: "90s", "4min", "2h"."""
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= size and seconds % size == 0:
            return f"{seconds / size:.12g}{unit}"
    return f"{seconds:.12g}s"


def _parse(text: str) -> float | None:
    if re.fullmatch(rf"-?{_NUMBER}|inf", text):
        return float(text)
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, bare_minutes, seconds = (float(part or 0) for part in clock.groups())
        return hours * 3600 + (minutes + bare_minutes) * 60 + seconds
    amounts = _AMOUNT.findall(text)
    if not amounts or _AMOUNT.sub("", text) or any(unit not in _UNITS for _, unit in amounts):
        return None
    # Rounded, so that "1.1h" is 3960 and not 3960.0000000000005.
    return round(sum(float(number) * _UNITS[unit] for number, unit in amounts), 9)
