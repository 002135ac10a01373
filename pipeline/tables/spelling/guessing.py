"""What a header probably means, going by its words, where it is no known name as a whole."""

import re
from functools import lru_cache
from typing import NamedTuple

from pipeline.tables.spelling import names
from pipeline.tables.spelling.headers import (
    COUNT_KINDS,
    DURATION_KINDS,
    TIME_KINDS,
    UNIT_OF,
    key,
    meaning,
    sums_up,
    words,
)

SHARES = frozenset(map(key, names.SHARES))
_COUNTS = frozenset(map(key, names.COUNTS))
_IDENTIFIERS = frozenset(map(key, names.IDENTIFIERS))
_OTHERWISE = frozenset(map(key, names.OTHERWISE))
_NEUTRAL = {*map(key, (*names.FILLERS, *names.MEANS, *names.TOTALS)), *_COUNTS, "in"}
_PHRASES = {
    key(phrase): kind
    for vocabulary in (names.HEADERS, names.KEYWORDS)
    for kind, phrases in vocabulary.items()
    for phrase in phrases
}
_MOMENTS = {moment: set(map(key, found)) for moment, found in names.MOMENTS.items()}
_PARTS = {part for part in (*_PHRASES, *_NEUTRAL, *UNIT_OF) if len(part) > 2}
_PARTS.update(*_MOMENTS.values())
# These qualify another word where there is one: "Agent talk time" is about talk. Where there is
# none the last decides, as in "Call duration", or with one of `_OF` the first: "Duration of call".
_GENERAL = (
    "duration",
    *TIME_KINDS,
    "minute",
    "week",
    "year",
    "month",
    "arrivals",
    "queue",
    "agent",
)
_OF = {"of", "per", "de", "du", "des"}
_ARRIVAL = {"arrival", "arrived"}
_TARGETS = ("concurrency", "patience", "threshold", "service_level", "shrinkage", "occupancy")
_BEFORE = {"q", "queue", "wait", "ivr", "vru", "triage"}  # The end of these isn't the visit's.
_LONGEST_PHRASE = 4
_LONGEST_WORD = 40


class Guess(NamedTuple):
    kind: str | None  # A key of `names.HEADERS` or `names.KEYWORDS`, or "abandoned_share".
    unknown: int = 0  # How many of the header's words say nothing that we know.


@lru_cache(maxsize=4096)
def guess(header: str) -> Guess:
    said = meaning(header)
    if said.kind:
        return Guess(said.kind)
    parts = _words(header)
    if parts in (["count"], ["counts"], ["cnt"], ["anzahl"]):
        return Guess("arrivals")
    kinds, rest = _phrases(parts)
    # The word of a unit is no phrase: "Calls per hour" is not about the hour. "Arrival day" is.
    unit = None if kinds[:1] == ["time"] and parts[-1] == "day" else said.unit
    if unit:
        kinds, rest = _phrases([p for p in parts if UNIT_OF.get(p) != unit])
        rest = [part for part in rest if not (said.per and part == "per")]
    if kinds == ["arrivals"] and rest and rest[-1] == parts[-1] in _IDENTIFIERS:
        return Guess("call", len(rest) - 1)
    unknown = set(rest) - _NEUTRAL
    if targets := [kind for kind in _TARGETS if kind in kinds]:
        is_threshold = targets[0] == "service_level" and said.unit and not re.search(r"\d", header)
        return Guess("threshold" if is_threshold else targets[0], len(unknown))
    specific = set(kinds) - set(_GENERAL)
    if len(specific) > 1 or unknown & _OTHERWISE:
        return Guess(None)
    counted = "arrivals" in kinds or not _COUNTS.isdisjoint(parts)
    if (
        counted
        and _phrases([p for p in parts if p not in _ARRIVAL])[0] in ([], ["arrivals"])
        and kinds
    ):
        kinds = ["arrivals"]  # "Arrival count", "Patients arrived"
    head = kinds[0 if _OF.intersection(parts) else -1] if kinds else None
    kind = specific.pop() if specific else head
    timed = bool(unit and not said.per) or not {"time", "duration"}.isdisjoint(kinds)
    if unknown & SHARES:
        if kind == "arrivals" and unknown & SHARES == {"rate"}:
            return Guess(kind, len(unknown) - 1)
        return Guess("abandoned_share" if kind == "abandoned" else None)
    if kind in COUNT_KINDS and timed:  # "Avg Aban Time", "Staff hours"
        return Guess(None)
    plural = any(_PHRASES.get(part) == "arrivals" and part.endswith("s") for part in parts)
    timed = timed or any(part in ("aht", "asa", "acw") or part.endswith("time") for part in parts)
    if kind in DURATION_KINDS and (plural or not _COUNTS.isdisjoint(parts)) and not timed:
        return Guess(None)  # "Calls waiting"
    return Guess(kind, len(unknown))


def moment(header: str) -> str | None:
    """Which moment of a visit a column of timestamps would hold: a key of `names.MOMENTS`."""
    parts = _words(header)
    if sums_up(header) or (_MOMENTS["end"].intersection(parts) and _BEFORE.intersection(parts)):
        return None
    return next((name for name, marks in _MOMENTS.items() if not marks.isdisjoint(parts)), None)


def _words(header: str) -> list[str]:
    found = words(header)
    return [part for word in found for part in _unglued(word) or [word]] if len(found) < 20 else []


@lru_cache(maxsize=4096)
def _unglued(word: str) -> tuple[str, ...]:
    """The known words of `totalcalls` or `qaht`; none unless they make up all of it."""
    if word in _PARTS:
        return (word,)
    if word[1:] in ("aht", "asa", "acw"):
        return word[0], word[1:]
    for cut in range(len(word) - 3, 2, -1) if len(word) <= _LONGEST_WORD else ():
        if word[:cut] in _PARTS and (rest := _unglued(word[cut:])):
            return word[:cut], *rest
    return ()


def _phrases(parts: list[str]) -> tuple[list[str], list[str]]:
    """The kinds of the known phrases among the words, longest first, and the other words."""
    kinds, rest, at = [], [], 0
    while at < len(parts):
        for stop in range(min(at + _LONGEST_PHRASE, len(parts)), at, -1):
            if kind := _PHRASES.get("".join(parts[at:stop])):
                kinds.append(kind)
                at = stop
                break
        else:
            rest.append(parts[at])
            at += 1
    return list(dict.fromkeys(kinds)), rest
