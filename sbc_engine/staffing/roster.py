"""Shifts laid on a scenario's horizon: every start on every day, and the steps that it covers.

Shifts follow the clock on the wall. A horizon of whole days wraps round, so that the last night's
shift also covers the first morning and is paid once. Where a shift or a break begins inside an
interval, the intervals are cut into equal steps, so that nothing is rounded.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Integers
from sbc_engine.model.durations import format_duration
from sbc_engine.model.fields import MOST_SERVERS
from sbc_engine.model.labelling import Labelling
from sbc_engine.staffing.shifts import Shift
from sbc_engine.staffing.wall_clock import DAY, clock_text, wall_clock

MOST_CELLS = 50_000_000  # Steps times turns.
_SHORTEST_STEP = 60


@dataclass(frozen=True)
class Turn:
    """One start of a shift, in seconds on the wall clock since the first midnight."""

    shift: Shift
    begin: int
    team: tuple[int, int]  # The shift's position and the day: its turns share the bounds.


class Roster:
    def __init__(self, labels: Labelling, shifts: Sequence[Shift]) -> None:
        self._labels = labels
        interval = labels.scenario.interval
        edges = wall_clock(labels, np.arange(labels.intervals + 1) * interval)
        self._opens, self._closes = int(edges[0]), int(edges[-1])
        self._wraps = (self._closes - self._opens) % DAY == 0 and self._closes > self._opens
        families = [list(self._turns(shift, number)) for number, shift in enumerate(shifts)]
        self.steps = self._steps([turn for family in families for turn in family], edges)
        count = labels.intervals * self.steps
        if count * sum(map(len, families)) > MOST_CELLS:
            raise ScenarioError(
                f"shifts: {sum(map(len, families)):,} starts over {count:,} steps are too many "
                "for one schedule. Schedule a week or a day at a time."
            )
        self._wall = wall_clock(labels, np.arange(count) * interval / self.steps)
        self._open = (labels.rows("arrivals") > 0).any(axis=0).repeat(self.steps)
        self.turns = [turn for family in families for turn in self._useful(family)]
        if not self.turns:
            raise ScenarioError(
                f"shifts: none is on duty between {clock_text(self._opens)} and "
                f"{clock_text(self._closes)}, which the scenario spans. Check its `start`."
            )
        self.covers = np.column_stack([self._on_duty(turn) for turn in self.turns])  # (step, turn)
        self.costs = np.array([_cost(turn.shift) for turn in self.turns])
        teams: dict[tuple[int, int], list[int]] = {}
        for index, turn in enumerate(self.turns):
            teams.setdefault(turn.team, []).append(index)
        # Each team's turns, and the fewest and most people on them together.
        self.teams = [(team, *_bounds(self.turns[team[0]].shift)) for team in teams.values()]

    def coverage(self, people: Integers) -> Integers:
        used = np.flatnonzero(people)
        return self.covers[:, used] @ people[used]

    def most_on_duty(self) -> Integers:
        most = sum(self.covers[:, team].any(axis=1) * high for team, _, high in self.teams)
        return np.minimum(most, MOST_SERVERS)

    def coords(self) -> dict[str, xr.Variable]:
        """Labels along `shift`. `shift_start` is on the wall clock, with no zone."""
        start, begins = self._labels.scenario.start, [turn.begin for turn in self.turns]
        starts: Any = pd.to_timedelta(begins, unit="s").as_unit("us")
        days = [f"day {begin // DAY + 1}" for begin in begins]
        if isinstance(start, pd.Timestamp):
            starts = start.tz_localize(None).normalize() + starts
            days = list(starts.strftime("%Y-%m-%d"))
        recurs = len({turn.team for turn in self.turns}) > len({t.team[0] for t in self.turns})
        seen: Counter[str] = Counter()
        labels = []
        for turn, day in zip(self.turns, days, strict=True):
            label = f"{day} {_name(turn)}" if recurs else _name(turn)
            seen[label] += 1
            labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
        lengths = [float(turn.shift.length) for turn in self.turns]
        return {
            "shift": xr.Variable("shift", np.array(labels, object)),
            "shift_start": xr.Variable("shift", starts.to_numpy()),
            "shift_length": xr.Variable("shift", lengths, {"units": "s"}),
            "shift_breaks": xr.Variable("shift", np.array([*map(_breaks, self.turns)], object)),
            "shift_cost": xr.Variable("shift", self.costs),
        }

    def _turns(self, shift: Shift, number: int) -> Iterator[Turn]:
        first = self._opens % DAY if shift.start is None else shift.start
        if shift.every is None:
            spread = 0
        elif shift.last_start is not None:
            spread = (shift.last_start - first) % DAY
        else:
            spread = DAY - 1 - (shift.start or 0)
        period = self._closes - self._opens
        earliest = self._opens - (0 if shift.start is None else shift.length - 1)
        days = range(self._opens // DAY - 2, self._closes // DAY + 1)
        for day in range(period // DAY) if self._wraps else days:
            for offset in range(0, spread + 1, shift.every or DAY):
                begin = day * DAY + first + offset
                if self._wraps:
                    yield Turn(shift, self._opens + (begin - self._opens) % period, (number, day))
                elif earliest <= begin < self._closes:
                    yield Turn(shift, begin, (number, day))

    def _steps(self, turns: list[Turn], edges: Integers) -> int:
        interval = self._labels.scenario.interval
        step = math.gcd(round(interval), *np.diff(edges).tolist())
        for turn in turns:
            pauses = [
                edge for after, length in turn.shift.breaks for edge in (after, after + length)
            ]
            for edge in (0, *pauses, turn.shift.length):
                since = turn.begin + edge - self._opens
                if self._wraps or 0 < since < self._closes - self._opens:
                    step = math.gcd(step, since)
        if interval % 1 or step < min(_SHORTEST_STEP, interval):
            raise ScenarioError(
                f"shifts: they don't fit intervals of {format_duration(interval)} from "
                f"{clock_text(self._opens)}. Let the intervals begin on whole minutes."
            )
        return round(interval) // step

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
        return kept or family

    def _on_duty(self, turn: Turn) -> NDArray[np.bool_]:
        on_duty = self._within(turn, 0, turn.shift.length)
        for after, length in turn.shift.breaks:
            on_duty &= ~self._within(turn, after, length)
        return on_duty

    def _within(self, turn: Turn, after: int, length: int) -> NDArray[np.bool_]:
        since = self._wall - turn.begin - after
        if self._wraps:
            since %= self._closes - self._opens
        return (since >= 0) & (since < length)


def _cost(shift: Shift) -> float:
    return shift.length / 3600 if shift.cost is None else shift.cost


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
