"""Which headers of an interval report record what happened, and which only plan it."""

import re
from functools import lru_cache
from typing import NamedTuple

from pipeline.tables.spelling import names
from pipeline.tables.spelling.guessing import SHARES, guess
from pipeline.tables.spelling.headers import SECONDS, UNIT_OF, key, meaning, words

_PLANNED, _ACTUAL, _ANSWERED, _WITHIN, _LIMITS, _GONE, _MENU = (
    frozenset(map(key, found))
    for found in (
        names.PLANNED,
        names.ACTUAL,
        names.ANSWERED,
        names.WITHIN,
        names.LIMITS,
        names.GONE,
        names.BEFORE_THE_QUEUE,
    )
)
# What a column of waits covers where its header says so. Any other is a speed of answer.
_ALL_WAITS = {"meanwait", "meanwaitall", "avgwaitall", "averagewaitall"}


class Record(NamedTuple):
    kind: str | None  # One of `spec.RECORDS`, or "answered". Values settle count or share.
    threshold: float | None = None  # The seconds in "Answered within 20s"
    unknown: int = 0  # How many of the header's words say nothing that we know


def is_planned(header: str) -> bool:
    return not _PLANNED.isdisjoint(words(header))


def without_actual(header: str) -> str:
    """Such as "calls" for "Actual calls"."""
    parts = words(header)
    return header if _ACTUAL.isdisjoint(parts) else " ".join(p for p in parts if p not in _ACTUAL)


def says_share(header: str) -> bool:
    return not SHARES.isdisjoint(words(header))


@lru_cache(maxsize=4096)
def record(header: str) -> Record:
    spaced = re.sub(
        r"(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)", " ", re.sub("[<≤]=?", " within ", header)
    )
    parts = words(without_actual(spaced))
    said, threshold = set(parts), _threshold(spaced)
    if said & _GONE and said & _MENU:
        return Record(None if says_share(header) or "time" in said else "unqueued")
    limited = bool(said & _WITHIN and (threshold is not None or said & _LIMITS))
    if limited and not said & _GONE:
        if said & _ANSWERED and not is_planned(" ".join(said - _LIMITS)):
            return Record("answered_in_time", threshold)
        if not is_planned(header) and (said & _LIMITS or len(said - SHARES) <= 3):
            return Record("answered_in_time", threshold, 1)  # "% within service level"
    if is_planned(header) or limited:
        return Record(None)
    if threshold is not None:
        parts = [part for part in parts if not part.isdecimal() and part not in UNIT_OF]
    kind, unknown = guess(" ".join(parts))
    if kind == "service_level":
        return Record("service_level", threshold, unknown)
    if threshold is not None or unknown > says_share(header):
        return Record(None)
    if kind == "wait":
        everyone = "".join(part for part in parts if part not in UNIT_OF) in _ALL_WAITS
        return Record("mean_wait" if everyone else "speed_of_answer", None, not said & _ANSWERED)
    if kind == "abandoned_share" or (kind == "abandoned" and parts == ["abandonment"]):
        return Record("abandonment")
    if kind == "handled" and not meaning(header).unit:
        return Record("answered")
    return Record("abandoned" if kind == "abandoned" else None)


def _threshold(header: str) -> float | None:
    """The seconds in "SL 20", "SL (80/20)", "80% in 20 s" or "within 4 hours"."""
    found = re.findall(r"(\d{1,6}(?:[.,]\d+)?)(?![\d.,]| ?[%/])[ _]?([^\W\d_]*)", header)
    if not found:
        return None
    number, unit = found[-1]
    return float(number.replace(",", ".")) * SECONDS[UNIT_OF.get(key(unit), "s")]
