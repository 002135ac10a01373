"""What a schedule chooses from: every start of every shift on every day, and what it covers.

One start on one day is a turn. A person works a tour: one turn or, with `days_a_week`, the same
start on several days running. Where a shift or a break begins inside an interval, the intervals
are cut into equal steps, so that nothing is rounded.
"""

import copy
import datetime
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Integers
from sbc_engine.model.days import DAY, Days, first_dates
from sbc_engine.model.fields import MOST_SERVERS
from sbc_engine.model.labelling import Labelling
from sbc_engine.staffing.horizon import Horizon
from sbc_engine.staffing.shifts import Shift
from sbc_engine.staffing.wall_clock import clock_text

_MOST_CELLS = 50_000_000  # Steps times turns.


@dataclass(frozen=True)
class Turn:
    """One start of a shift, in seconds on the wall clock since the first midnight."""

    shift: Shift
    begin: int
    team: tuple[int, int]  # The shift's position and the day: its turns share the bounds.
    wraps: bool


class Roster:
    """`covers` says which tours are on duty in each step, and `costs` what each costs."""

    def __init__(
        self, labels: Labelling, shifts: Sequence[Shift], days_a_week: int | None, low: Integers
    ) -> None:
        """`low` is the fewest on duty, as (scenario, interval)."""
        self._labels, self.days_a_week = labels, days_a_week
        self._horizon, self._firsts = Horizon(labels), first_dates(labels)
        families = [list(self._turns(shift, number)) for number, shift in enumerate(shifts)]
        self.steps = self._horizon.steps_for(
            edge for family in families for turn in family for edge in self._changes(turn)
        )
        count = labels.intervals * self.steps
        if count * sum(map(len, families)) > _MOST_CELLS:
            raise ScenarioError(
                f"shifts: {sum(map(len, families)):,} starts over {count:,} steps are too many "
                "for one schedule. Schedule a week or a day at a time."
            )
        self._wall = self._horizon.clock(self.steps)
        self._open = ((labels.rows("arrivals") > 0) | (low > 0)).any(axis=0).repeat(self.steps)
        self.turns = [turn for family in families for turn in self._useful(family)]
        if not self.turns:
            on_days = any(shift.days for shift in shifts)
            raise ScenarioError(
                f"shifts: none is on duty between {clock_text(self._horizon.opens)} and "
                f"{clock_text(self._horizon.closes)}, which the scenario spans. Check its `start`"
                f"{', and their days' * on_days}."
            )
        self.tours = list(self._weeks()) if days_a_week else [[n] for n in range(len(self.turns))]
        on_duty = np.array([self._on_duty(turn) for turn in self.turns])
        self.covers = np.column_stack([on_duty[tour].any(axis=0) for tour in self.tours])
        prices = np.array([turn.shift.price for turn in self.turns])
        self.costs = np.array([prices[tour].sum() for tour in self.tours])
        self.teams = self._teams(np.ones(len(self.tours), bool))

    def for_scenario(self, row: int) -> Self:
        """In a batch of days, with nobody on the shifts that don't start on this one."""
        first, own = self._firsts[row], copy.copy(self)
        starts = [_starts(turn, first) for turn in self.turns]
        allowed = np.array([all(starts[turn] for turn in tour) for tour in self.tours])
        own.teams, own.covers = self._teams(allowed), self.covers & allowed
        return own

    def coverage(self, people: Integers) -> Integers:
        used = np.flatnonzero(people)
        return self.covers[:, used] @ people[used]

    def blocks(self) -> list[range]:
        """The runs of steps in which nobody can come or go."""
        edges = np.flatnonzero((self.covers[1:] != self.covers[:-1]).any(axis=1)) + 1
        return [range(*ends) for ends in pairwise([0, *edges.tolist(), len(self.covers)])]

    def most_on_duty(self) -> Integers:
        most = np.zeros(len(self.covers), np.int64)
        for team, _, high in self.teams:
            most += self.covers[:, team].any(axis=1) * high
        return np.minimum(most, MOST_SERVERS)

    def on_turns(self, people: Integers) -> Integers:
        """From people as (..., tour), those on each turn."""
        on_turns = np.zeros((*people.shape[:-1], len(self.turns)), np.int64)
        for tour, turns in enumerate(self.tours):
            on_turns[..., turns] += people[..., tour, None]
        return on_turns

    def coords(self) -> dict[str, xr.Variable]:
        """Labels along `shift`, and any `pattern`. `shift_start` is on the wall clock."""
        start, begins = self._labels.scenario.start, [turn.begin for turn in self.turns]
        starts: Any = pd.to_timedelta(begins, unit="s").as_unit("us")
        days = [f"day {begin // DAY + 1}" for begin in begins]
        if isinstance(start, pd.Timestamp):
            starts = start.tz_localize(None).normalize() + starts
            days = list(starts.strftime("%Y-%m-%d"))
        names = [*map(_name, self.turns)]
        recurs = len({turn.team for turn in self.turns}) > len({t.team[0] for t in self.turns})
        if recurs or (self._horizon.span > DAY and any(turn.shift.days for turn in self.turns)):
            names = [f"{day} {name}" for day, name in zip(days, names, strict=True)]
        lengths = [float(turn.shift.length) for turn in self.turns]
        coords = {
            "shift": _texts("shift", _distinct(names)),
            "shift_start": xr.Variable("shift", starts.to_numpy()),
            "shift_length": xr.Variable("shift", lengths, {"units": "s"}),
            "shift_breaks": _texts("shift", [*map(_breaks, self.turns)]),
            "shift_cost": xr.Variable("shift", [turn.shift.price for turn in self.turns]),
        }
        if any(turn.shift.days for turn in self.turns) or self.days_a_week:
            coords["shift_wraps"] = xr.Variable("shift", [turn.wraps for turn in self.turns])
        return coords | self._pattern_coords() if self.days_a_week else coords

    def _pattern_coords(self) -> dict[str, xr.Variable]:
        firsts = [self.turns[tour[0]] for tour in self.tours]
        worked = [{self.turns[turn].begin // DAY for turn in tour} for tour in self.tours]
        days = [self._days_named(days) for days in worked]
        free = [set(range(7)) - {day % 7 for day in days} for days in worked]
        names = [*map(_name, firsts)]
        labels = [f"{day} {name}" for day, name in zip(days, names, strict=True)]
        starts = pd.to_timedelta([turn.begin % DAY for turn in firsts], unit="s").as_unit("us")
        lengths = [float(turn.shift.length) for turn in firsts]
        return {
            "pattern": _texts("pattern", _distinct(labels)),
            "pattern_shift": _texts("pattern", names),
            "pattern_days": _texts("pattern", days),
            "pattern_days_off": _texts("pattern", [*map(self._days_named, free)]),
            "pattern_start": xr.Variable("pattern", starts.to_numpy()),
            "pattern_length": xr.Variable("pattern", lengths, {"units": "s"}),
            "pattern_breaks": _texts("pattern", [*map(_breaks, firsts)]),
            "pattern_cost": xr.Variable("pattern", self.costs),
            "pattern_shift_cost": xr.Variable("pattern", [turn.shift.price for turn in firsts]),
        }

    def _days_named(self, days: set[int]) -> str:
        if (first := self._firsts[0]) is None:
            return str(Days(numbers=frozenset(day + 1 for day in days)))
        return str(Days(weekdays=frozenset((first.weekday() + day) % 7 for day in days)))

    def _turns(self, shift: Shift, number: int) -> Iterator[Turn]:
        horizon = self._horizon
        first = horizon.opens % DAY if shift.start is None else shift.start
        if shift.every is None:
            spread = 0
        elif shift.last_start is not None:
            spread = (shift.last_start - first) % DAY
        else:
            spread = DAY - 1 - (shift.start or 0)
        wraps = horizon.wraps(shift, weekly=bool(self.days_a_week))
        earliest = horizon.opens - (0 if shift.start is None else shift.length - 1)
        for day in range(horizon.span // DAY) if wraps else horizon.days:
            for offset in range(0, spread + 1, shift.every or DAY):
                begin = day * DAY + first + offset
                if wraps:
                    begin = horizon.opens + (begin - horizon.opens) % horizon.span
                turn = Turn(shift, begin, (number, day), wraps)
                if earliest <= begin < horizon.closes and any(
                    _starts(turn, date) for date in set(self._firsts)
                ):
                    yield turn

    def _changes(self, turn: Turn) -> Iterator[int]:
        opens, span = self._horizon.opens, self._horizon.span
        for stretch in turn.shift.stretches:
            for edge in stretch:
                time = turn.begin + edge
                yield opens + (time - opens) % span if turn.wraps else time

    def _useful(self, family: list[Turn]) -> list[Turn]:
        """Where a rule leaves the starts open, not those that only add hours after closing."""
        family = [turn for turn in family if self._on_duty(turn).any()]
        if not family or family[0].shift.every is None or family[0].shift.last_start is not None:
            return family
        spans = [self._within(turn, 0, turn.shift.length) & self._open for turn in family]
        kept = []
        for index, span in enumerate(spans):
            following = spans[index + 1 : index + 2]
            longer = [
                other for other in spans[max(index - 1, 0) : index] if other.sum() > span.sum()
            ]
            if span.any() and not any((span <= other).all() for other in following + longer):
                kept.append(family[index])
        if self.days_a_week:  # Whoever has a start that is useful on one day has it on the others.
            starts = {turn.begin % DAY for turn in kept}
            kept = [turn for turn in family if turn.begin % DAY in starts]
        return kept or family

    def _weeks(self) -> Iterator[list[int]]:
        """The turns of each start on each run of weekdays, which may wrap round the week."""
        worked = self.days_a_week or 7
        if len(set(self._firsts)) > 1 or self._horizon.span <= (worked - 1) * DAY:
            raise ScenarioError(
                f"days_a_week: {worked} days need a week's forecast in one piece, and this one "
                f"spans {-(-self._horizon.span // DAY)}. Give it a week, and don't split it by day."
            )
        for turn in self.turns:
            if (named := turn.shift.days) and not named.weekly and self._firsts[0] is not None:
                raise ScenarioError(
                    f"days_a_week: shift {turn.team[0] + 1} ({named}) has dates, but a pattern "
                    'recurs each week. Give it weekdays, such as "Mon-Fri".'
                )
        starts: dict[tuple[int, int], dict[int, list[int]]] = {}
        for index, turn in enumerate(self.turns):
            by_weekday = starts.setdefault((turn.team[0], turn.begin % DAY), {})
            by_weekday.setdefault(turn.begin // DAY % 7, []).append(index)
        unworked = {turn.team[0]: turn.shift for turn in self.turns}
        for (number, _), by_weekday in starts.items():
            for first in range(7 if worked < 7 else 1):
                days = [(first + later) % 7 for later in range(worked)]
                if all(day in by_weekday for day in days):
                    unworked.pop(number, None)
                    yield [turn for day in days for turn in by_weekday[day]]
        for number, shift in unworked.items():
            raise ScenarioError(
                f"days_a_week: shift {number + 1}{f' ({shift.days})' * bool(shift.days)} doesn't "
                f"start on {worked} days running in this scenario, so nobody could work it. Give "
                "it more days, or leave it or days_a_week out."
            )

    def _teams(self, allowed: NDArray[np.bool_]) -> list[tuple[list[int], int, int]]:
        """The tours that share bounds, and the fewest and most people on them together."""
        teams: dict[tuple[int, int], list[int]] = {}
        shifts = {turn.team: turn.shift for turn in self.turns}
        for tour in np.flatnonzero(allowed).tolist():
            for team in {self.turns[turn].team for turn in self.tours[tour]}:
                teams.setdefault(team, []).append(tour)
        barred = [] if allowed.all() else [(np.flatnonzero(~allowed).tolist(), 0, 0)]
        return [(tours, *_bounds(shifts[team])) for team, tours in teams.items()] + barred

    def _on_duty(self, turn: Turn) -> NDArray[np.bool_]:
        on_duty = self._within(turn, 0, turn.shift.length)
        for after, length in turn.shift.breaks:
            on_duty &= ~self._within(turn, after, length)
        return on_duty

    def _within(self, turn: Turn, after: int, length: int) -> NDArray[np.bool_]:
        since = self._wall - turn.begin - after
        if turn.wraps:
            since %= self._horizon.span
        return (since >= 0) & (since < length)


def _starts(turn: Turn, first: datetime.date | None) -> bool:
    return turn.shift.days is None or turn.shift.days.includes(first, turn.begin // DAY)


def _bounds(shift: Shift) -> tuple[int, int]:
    return shift.min_people, MOST_SERVERS if shift.max_people is None else shift.max_people


def _name(turn: Turn) -> str:
    shift = turn.shift
    if not shift.name:
        return f"{clock_text(turn.begin)}-{clock_text(turn.begin + shift.length)}"
    return f"{shift.name} {clock_text(turn.begin)}" if shift.every else str(shift.name)


def _breaks(turn: Turn) -> str:
    return "; ".join(
        f"{clock_text(turn.begin + after)}-{clock_text(turn.begin + after + length)}"
        for after, length in turn.shift.breaks
    )


def _distinct(labels: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return distinct


def _texts(dim: str, texts: list[str]) -> xr.Variable:
    return xr.Variable(dim, np.array(texts, object))
