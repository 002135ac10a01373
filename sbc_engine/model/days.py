"""A choice of days, from the forms that people write, and the dates of a scenario's days."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sbc_engine.errors import ScenarioError
from sbc_engine.wording import shown

if TYPE_CHECKING:  # A scenario holds changes, which hold days.
    from sbc_engine.model.labelling import Labelling

DAY = 86_400
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_WEEKDAY_OF = {
    spelling: number
    for number, name in enumerate(map(str.lower, WEEKDAYS))
    for spelling in (f"{name}s", *(name[:length] for length in range(2, len(name) + 1)))
}
_GROUPS = {
    **dict.fromkeys(["weekday", "weekdays", "m-f"], "mon-fri"),
    **dict.fromkeys(["weekend", "weekends"], "sat-sun"),
    **dict.fromkeys(["daily", "all", "any", "every day", "everyday"], "mon-sun"),
}
_ONE = r"\d{4}-\d\d-\d\d|day -?\d{1,4}|[a-z]+"
_PART = re.compile(rf"({_ONE})\.?(?: ?(?:-|–|—|\.\.| to | through | thru ) ?({_ONE})\.?)?(?: |$)")
_LONGEST_RANGE = 3660

# Text such as "Mon-Fri", "Sat, Sun", "2023-03-07" or "day 2"; a date; or a list of these.
DaysGiven = str | datetime.date | np.datetime64 | Iterable[str | datetime.date | np.datetime64]


@dataclass(frozen=True)
class Days:
    weekdays: frozenset[int] = frozenset()  # From 0 for Monday.
    dates: frozenset[datetime.date] = frozenset()
    numbers: frozenset[int] = frozenset()  # From 1 for the day on which the horizon begins.

    @property
    def weekly(self) -> bool:
        return not (self.dates or self.numbers)

    @property
    def daily(self) -> bool:
        return len(self.weekdays) == len(WEEKDAYS)

    def includes(self, first: datetime.date | None, later: int, place: str = "days") -> bool:
        """Whether the day so many after the horizon's `first` is one of them."""
        if self.daily or later + 1 in self.numbers:
            return True
        if first is not None:
            day = first + datetime.timedelta(days=later)
            return day.weekday() in self.weekdays or day in self.dates
        if self.weekdays or self.dates:
            raise ScenarioError(
                f"{place}: {shown(str(self))} needs a calendar, and the scenario has no dates. "
                'Give its `start` a date, as in "2025-03-03 00:00", or count the days from its '
                'first, as in "day 1-day 5".'
            )
        return False

    def __str__(self) -> str:
        """Text that `to_days` reads back, such as "Fri-Tue"."""
        parts = []
        for first in sorted(self.weekdays):
            if (first - 1) % 7 not in self.weekdays:
                more = next(n for n in range(7) if (first + n + 1) % 7 not in self.weekdays)
                ends = dict.fromkeys(WEEKDAYS[day % 7][:3] for day in (first, first + more))
                parts.append("-".join(ends))
        parts += ["Mon-Sun"] * self.daily + [str(date) for date in sorted(self.dates)]
        for first in sorted(self.numbers - {number + 1 for number in self.numbers}):
            last = min(n for n in self.numbers if n >= first and n + 1 not in self.numbers)
            parts.append("-".join(dict.fromkeys([f"day {first}", f"day {last}"])))
        return ", ".join(parts)


def to_days(value: Days | DaysGiven, place: str) -> Days:
    """A range of weekdays may wrap round, as "Fri-Mon" does."""
    if isinstance(value, Days):
        return value
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    days = parse_days(", ".join(map(_as_text, items)))
    if days is None:
        raise ScenarioError(
            f"{place}: {shown(value)} is no choice of days. Write weekdays or dates, or lists or "
            'ranges of them: "Mon-Fri", "Sat, Sun" or "2025-03-03 to 2025-03-07".'
        )
    return days


def parse_days(text: str) -> Days | None:
    """None for text that isn't days."""
    text = " ".join(re.sub(r"[,;/&+|]|\band\b", " ", text.lower()).split())
    text = re.sub(r"every day|m-f|[a-z]+", lambda word: _GROUPS.get(word[0], word[0]), text)
    weekdays: set[int] = set()
    dates: set[datetime.date] = set()
    numbers: set[int] = set()
    if not text or _PART.sub("", text):
        return None
    for first, last in _PART.findall(text):
        ends = (first, last or first)
        if all(end in _WEEKDAY_OF for end in ends):
            low, high = (_WEEKDAY_OF[end] for end in ends)
            weekdays.update((low + later) % 7 for later in range((high - low) % 7 + 1))
            continue
        counted = all(end.startswith("day ") for end in ends)
        try:
            low, high = (
                int(end[4:]) if counted else datetime.date.fromisoformat(end).toordinal()
                for end in ends
            )
        except ValueError:
            return None
        if not 0 <= high - low <= _LONGEST_RANGE:
            return None
        if counted:
            numbers.update(range(low, high + 1))
        else:
            dates.update(map(datetime.date.fromordinal, range(low, high + 1)))
    return Days(frozenset(weekdays), frozenset(dates), frozenset(numbers))


def first_dates(labels: "Labelling") -> list[datetime.date | None]:
    """For each scenario, the date on which it begins: by `start`, or by its label in a batch."""
    if isinstance(start := labels.scenario.start, pd.Timestamp):
        return [start.date()] * labels.count
    for coord in labels.coords.values():
        if coord.dtype.kind == "M":
            dates = coord.set_dims(labels.sizes).values if labels.sizes else coord.values
            return list(np.ravel(dates).astype("datetime64[D]").tolist())
    return [None] * labels.count


def _as_text(item: object) -> str:
    if isinstance(item, datetime.date | np.datetime64):
        return str(pd.Timestamp(item).date())
    return item if isinstance(item, str) else "?"
