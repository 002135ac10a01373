"""A shift, or a rule for many, from the forms that people write."""

import datetime
import math
import numbers
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sbc_engine.errors import ScenarioError
from sbc_engine.model.days import DAY, Days, DaysGiven, parse_days, to_days
from sbc_engine.model.durations import Duration, format_duration, to_length, to_start
from sbc_engine.model.fields import MOST_SERVERS
from sbc_engine.staffing.wall_clock import clock_text
from sbc_engine.wording import shown

_MOST_COST = 1e9
_MOST_WORDS = 40
_CLOCK = r"\d\d?:\d\d(?::\d\d)?"
_SPAN = re.compile(rf"({_CLOCK})\s*(?:-|–|to)\s*({_CLOCK})")
_BREAK = re.compile(r"(.+?) after (.+)")
_RULE = re.compile(
    rf"(?P<length>[^,]+?),? (?:starting )?every (?P<every>[^,]+?)"
    rf"(?:,? from (?P<start>{_CLOCK})(?: to (?P<last_start>{_CLOCK}))?)?"
)

TimeOfDay = Duration | datetime.time
Breaks = str | Iterable[str | tuple[Duration, Duration]] | None


@dataclass(frozen=True, kw_only=True, init=False)
class Shift:
    """A shift, or with `every` a family of them. It may cross midnight.

    Attributes:
        start: A time of day, such as "08:00". With `every`, the first start; by default any.
        length: A duration, breaks included.
        end: A time of day, in place of `length`.
        breaks: Each as "30min after 4h" or, for one start, as "12:00-12:30".
        every: The time between starts.
        last_start: With `every`, the last start.
        cost: Of one person for one shift; by default its length in hours.
        min_people: The fewest on this shift in a day, over all its starts.
        max_people: The most, likewise.
        name: Its label in the result.
        days: Those on which it starts, such as "Mon-Fri", "Sat, Sun" or dates; by default all.
    """

    # Times are held as seconds, and `end` as part of `length`.
    start: int | None = None
    length: int = 0
    end: None = None
    breaks: tuple[tuple[int, int], ...] = ()
    every: int | None = None
    last_start: int | None = None
    cost: float | None = None
    min_people: int = 0
    max_people: int | None = None
    name: str | None = None
    days: Days | None = None

    def __init__(
        self,
        *,
        start: TimeOfDay | None = None,
        length: Duration | None = None,
        end: TimeOfDay | None = None,
        breaks: Breaks = (),
        every: Duration | None = None,
        last_start: TimeOfDay | None = None,
        cost: float | None = None,
        min_people: int | None = 0,
        max_people: int | None = None,
        name: str | None = None,
        days: Days | DaysGiven | None = None,
    ) -> None:
        hold = partial(object.__setattr__, self)
        hold("start", _optional(_time_of_day, start, "start"))
        ends = _optional(_time_of_day, end, "end")
        hold("last_start", _optional(_time_of_day, last_start, "last_start"))
        lasts = _optional(_span, length, "length")
        hold("every", _optional(_span, every, "every"))
        hold("min_people", _optional(_people, min_people, "min_people") or 0)
        hold("max_people", _optional(_people, max_people, "max_people"))
        hold("cost", _optional(_cost, cost, "cost"))
        hold("name", name)
        chosen = _optional(to_days, days, "days")
        hold("days", None if chosen is None or chosen.daily else chosen)
        self._check_starts()
        hold("length", self._length(lasts, ends))
        hold("breaks", self._breaks(breaks))
        if self.max_people is not None and self.min_people > self.max_people:
            raise ScenarioError(
                f"min_people is {self.min_people}, and max_people only {self.max_people}. "
                "Change one of them."
            )

    @property
    def price(self) -> float:
        """Of one person for one shift."""
        return self.length / 3600 if self.cost is None else self.cost

    @property
    def stretches(self) -> list[tuple[int, int]]:
        """The times since the start between which its people are on duty."""
        pauses = (edge for after, length in self.breaks for edge in (after, after + length))
        edges = [0, *pauses, self.length]
        return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]

    def on(self, days: Days | DaysGiven) -> "Shift":
        """The same shift on other days."""
        return replace(self, days=to_days(days, "days"))

    def _check_starts(self) -> None:
        if self.start is None and self.every is None:
            raise ScenarioError(
                'start: none given. Give a time of day, such as "08:00", or `every`, such as '
                '"30min", for a shift that may start at any time.'
            )
        if self.last_start is not None and (self.start is None or self.every is None):
            raise ScenarioError("last_start: it needs a first `start` and `every`. Give both.")

    def _length(self, given: int | None, end: int | None) -> int:
        if end is None:
            if given is None:
                raise ScenarioError('length: none given. Give one such as "8h", or an `end`.')
            return given
        if self.every is not None or self.start is None:
            raise ScenarioError(
                "end: with `every` each start has its own end. Give `length`, and `last_start` "
                "for the latest start."
            )
        length = (end - self.start) % DAY or DAY
        if given is not None and given != length:
            raise ScenarioError(
                f"length: {format_duration(given)} doesn't match {clock_text(self.start)} "
                f"to {clock_text(end)}. Breaks count in the length; or give only the end."
            )
        return length

    def _breaks(self, breaks: Breaks) -> tuple[tuple[int, int], ...]:
        """As (time since the start, length), in order."""
        given = breaks or ()
        if isinstance(given, str):
            given = [part for part in re.split(r"[;,]| and ", given) if part.strip()]
        free_from, pauses = 0, []
        for after, length in sorted(
            map(self._break, given if isinstance(given, Iterable) else [given])
        ):
            if after < free_from or after + length > self.length or length == self.length:
                raise ScenarioError(
                    f"breaks: {format_duration(length)} after {format_duration(after)} "
                    f"overlaps another or doesn't lie within the shift's "
                    f"{format_duration(self.length)}. Move it."
                )
            free_from = after + length
            pauses.append((after, length))
        return tuple(pauses)

    def _break(self, given: Any) -> tuple[int, int]:
        text = given.strip().lower() if isinstance(given, str) else ""
        if (span := _SPAN.fullmatch(text)) and self.every is None and self.start is not None:
            begin, end = (_time_of_day(edge, "breaks") for edge in span.groups())
            return (begin - self.start) % DAY, _span((end - begin) % DAY, "breaks")
        if words := _BREAK.fullmatch(text):
            return _span(words[2], "breaks"), _span(words[1], "breaks")
        if isinstance(given, tuple | list) and len(given) == 2:
            return 0 if given[0] == 0 else _span(given[0], "breaks"), _span(given[1], "breaks")
        raise ScenarioError(
            f'breaks: {shown(given)} is not a break. Write "30min after 4h" or, for a shift with '
            'one start, "12:00-12:30".'
        )


# One shift or several, each a Shift, a mapping of its fields or text.
Shifts = Shift | str | dict[str, Any] | Iterable[Shift | str | dict[str, Any]]


def parse_shift(text: str) -> Shift | None:
    """From "Mon-Fri 22:00-06:00" or "8 hours, starting every 30 minutes"; None for other text."""
    words = text.lower().split()
    for cut in range(1, min(len(words), _MOST_WORDS)):
        head, tail = " ".join(words[:cut]), " ".join(words[cut:])
        for days, times in ((head, tail), (tail, head)):
            chosen = parse_days(days.strip("(),:").removeprefix("on "))
            if chosen and (shift := _parse_times(times.strip(","))):
                return shift.on(chosen)
    return _parse_times(" ".join(words))


def _parse_times(text: str) -> Shift | None:
    if span := _SPAN.fullmatch(text):
        return Shift(start=span[1], end=span[2])
    if rule := _RULE.fullmatch(re.sub(r"every (half )?hour", _spell_hour, text)):
        fields: dict[str, Any] = rule.groupdict()
        return Shift(**fields)
    return None


def shifts_of(given: Any) -> tuple[Shift, ...]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | dict)
    shifts = []
    for number, item in enumerate(given if is_many else [given], 1):
        try:
            shifts.append(_shift(item))
        except ScenarioError as error:
            raise ScenarioError(f"shift {number}, {error}") from None
    if not shifts:
        raise ScenarioError("shifts: there are none. Give at least one.")
    return tuple(shifts)


def _shift(item: Any) -> Shift:
    if isinstance(item, dict):
        for key in item.keys() - Shift.__annotations__.keys():
            raise ScenarioError(
                f"{shown(key)} is not known. Choose from {', '.join(Shift.__annotations__)}."
            )
        return Shift(**item)
    shift = parse_shift(item) if isinstance(item, str) else item
    if not isinstance(shift, Shift):
        raise ScenarioError(
            f'{shown(item)} is not a shift. Write Shift(start="08:00", length="8h"), '
            '"Mon-Fri 22:00-06:00" or "8 hours, starting every 30 minutes".'
        )
    return shift


def _optional(convert: Callable[[Any, str], Any], value: object, place: str) -> Any:
    return None if value is None else convert(value, place)


def _spell_hour(match: re.Match[str]) -> str:
    return "every 30min" if match[1] else "every 1h"


def _time_of_day(value: Any, place: str) -> int:
    try:
        seconds = to_start(value)
    except ScenarioError:
        seconds = None
    # A bare 8 would be eight seconds past midnight.
    if not isinstance(seconds, float) or seconds > 2 * DAY or seconds % 60:
        raise ScenarioError(
            f'{place}: {shown(value)} is not a time of day. Write one like "08:30".'
        )
    return int(seconds) % DAY


def _span(value: Any, place: str) -> int:
    seconds = to_length(value, place)
    if seconds > DAY or seconds % 60:
        raise ScenarioError(
            f"{place}: {shown(value)} is {format_duration(seconds)}. Give whole minutes, "
            'up to 24 hours, with a unit, as in "8h" or "30min".'
        )
    return int(seconds)


def _people(value: Any, place: str) -> int:
    if not (_is_number(value) and 0 <= value <= MOST_SERVERS and value % 1 == 0):
        raise ScenarioError(
            f"{place}: {shown(value)} can't be used. "
            f"Give a whole number from 0 to {MOST_SERVERS:,}."
        )
    return int(value)


def _cost(value: Any, place: str) -> float:
    if not (_is_number(value) and 0 <= value <= _MOST_COST):
        raise ScenarioError(
            f"{place}: {shown(value)} can't be used. Give a number from 0 to {_MOST_COST:,.0f}."
        )
    return float(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
