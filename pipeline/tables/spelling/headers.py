"""What a header says: which quantity, in which unit, and whether as a total."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from pipeline.tables.spelling import names

SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
TIME_KINDS = ("time", "period", "end", "date", "day")
DURATION_KINDS = ("service_time", "duration", "talk", "hold", "wrap", "wait")
COUNT_KINDS = ("arrivals", "handled", "abandoned", "servers")
_LONGEST_HEADER = 200


def folded(text: str) -> str:
    """Lower case with no accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(text: str) -> list[str]:
    """The folded words of `HandleTime`, `handle_time` or `Handle time`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[^\W_]+|%", folded(spaced))


def key(text: str) -> str:
    """What is left of a name when case, accents, spaces and punctuation don't count."""
    return "".join(words(text))


_MEANS = set(map(key, names.MEANS))
_TOTALS = set(map(key, names.TOTALS))
_SUMMARIES = set(map(key, names.SUMMARIES))
_IGNORED = set(map(key, names.FILLERS)) | _MEANS | _TOTALS
UNIT_OF = {key(word): unit for unit, spellings in names.UNITS.items() for word in spellings}


def _essence(parts: list[str]) -> str:
    return "".join([part for part in parts if part not in _IGNORED] or parts)


_KINDS = {
    spelling: kind
    for kind, headers in names.HEADERS.items()
    for header in headers
    for spelling in (_essence(words(header)), key(header))
}


@dataclass(frozen=True)
class Meaning:
    kind: str | None  # A key of `names.HEADERS`.
    unit: str | None = None  # A key of SECONDS.
    per: bool = False  # The unit is that of a rate: "calls per hour".
    total: bool = False


@lru_cache(maxsize=4096)
def meaning(header: str) -> Meaning:
    if len(header) > _LONGEST_HEADER:
        return Meaning(None)
    header = re.sub(r"(?i)(?<=UTC|GMT) ?[-+−]\d[\d:]*", "", header)
    total = bool(_TOTALS.intersection(words(header)))
    name, unit, per = _without_unit(header)
    whole = _KINDS.get(_essence(words(header)))
    kind: str | None
    if whole and (unit is None or whole in TIME_KINDS):  # "date heure" has no unit.
        kind, unit, per = whole, None, False
    elif per:
        kind = "arrivals" if _KINDS.get(_essence(name)) == "arrivals" else None
    else:
        kind = _KINDS.get(_essence(name))
        if unit and kind not in (*DURATION_KINDS, "time"):  # "Agents min" is no count of agents.
            kind = whole
    if kind in TIME_KINDS and (total or _MEANS.intersection(name)):
        kind = None
    if kind == "time" and words(header)[1:] in (["count"], ["day"]):  # "Arrival count"
        kind = None
    return Meaning(kind, unit, per, total)


def recognised_count(cells: Iterable[str]) -> int:
    """How many different things the cells would name, were they a header."""
    return len({meaning(cell).kind for cell in cells if cell} - {None})


def sums_up(text: str) -> bool:
    """Whether a label says "Total", "Average" or the like."""
    return not text[:1].isdigit() and not _SUMMARIES.isdisjoint(words(text))


def _without_unit(header: str) -> tuple[list[str], str | None, bool]:
    if clock := re.search(r"(?<![a-z])(h{1,2}:mm(:ss)?|m{1,2}:ss)\b", header, re.IGNORECASE):
        in_hours = clock[0][0] in "hH" and not clock[2]
        return words(header.replace(clock[0], " ")), "h" if in_hours else None, False
    parts = words(header)
    if rate := re.search(r"(?:/|[ _(](?:per|pro|par|por)[ _]) ?([^\W_]+)\W*$", header, re.I):
        if unit := UNIT_OF.get(key(rate[1])):
            return words(header[: rate.start()]), unit, True
        if key(rate[1]) in ("call", "contact", "interval"):
            return _without_unit(header[: rate.start()])
    if len(parts) > 1 and parts[-1] in UNIT_OF:
        joined = len(parts) > 2 and parts[-2] in ("in", "en", "em")
        return parts[: -2 if joined else -1], UNIT_OF[parts[-1]], False
    # "Minutes of handling", "AHT (min) forecast". Single letters are too often something else.
    for part in parts:
        if len(part) > 2 and UNIT_OF.get(part) in ("s", "min") and parts[0] != "min":
            return [other for other in parts if other != part], UNIT_OF[part], False
    return parts, None, False
