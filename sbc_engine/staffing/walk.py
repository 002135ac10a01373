"""A plan with the state before each interval, so that a trial costs a few intervals, not a day."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from sbc_engine.methods.steady import settles
from sbc_engine.methods.stepping import Stepper
from sbc_engine.methods.table import JUDGES, METHODS
from sbc_engine.model.batch import IGNORED, MISSED, Batch
from sbc_engine.model.capacity import places
from sbc_engine.model.figures import Figures
from sbc_engine.model.loads import at_usual_speed, capacity_of
from sbc_engine.staffing.deferral import WaitingShare, last_arrival
from sbc_engine.staffing.goals import HOPELESS, LEFT_WAITING, MOST_DOUBT, Goal

UNNOTICED = 1e-9  # A smaller change in an excess is within the solver's own error.


class Walk:
    """One scenario under a plan that changes. Nothing is solved until `advance` is called.

    The plan counts people, and the stepper the places that they offer. Every change is noted, so
    that `undo` can return to a `mark`.
    """

    def __init__(self, batch: Batch, method: str, goals: Sequence[Goal], finishes: bool) -> None:
        self.batch = batch = at_usual_speed(batch)
        self.method, self.goals, self.finishes = method, goals, finishes
        # Whether a goal feels changes beyond the threshold, for as long as anybody waits.
        self._follows_waits = any(goal.name in ("mean_wait", "abandonment") for goal in goals)
        self._follows_waits |= batch.abandons == IGNORED
        self.stepper = JUDGES[method](batch, self._follows_waits)
        self.arrivals: list[float] = batch.arrivals[0].tolist()
        self.count = len(self.arrivals)
        # Where, with nobody rostered, the last staffing stays on. The last entry is the aftermath.
        self.inherits = [finishes and count == 0 for count in self.arrivals] + [True]
        # How many later intervals begin within some arrival's threshold.
        self.reach = min(math.ceil(batch.answer_within[0] / batch.interval), self.count)
        self.plan = [0] * self.count
        self.stepper.servers[:] = 0
        self.capacity = capacity_of(batch)[0]
        self._speeds = _Speeds(batch, self.stepper) if batch.capacity.size else None
        # Where a bound has places rounded up without slowing them, which can only help.
        self.unslowed = [False] * self.count
        self.states = [self.empty()] * (self.count + 1)
        if not (batch.steady or batch.starts_busy):
            self.states[0] = self.stepper.starting(batch)
        self.excess = [[0.0] * len(goals)] * self.count
        self.in_system = [0.0] * self.count
        # For the goal `LEFT_WAITING`
        self._share = WaitingShare(batch, method) if LEFT_WAITING in goals else None
        self._last_arrival = last_arrival(batch.arrivals[0], min(goals, key=lambda g: g.closing))
        self._left = [math.inf] * (self.count + 1)  # The least share waiting since that arrival.
        self.doubts = [goal.doubt(batch.service_time.max()) for goal in goals]
        self.solved = 0  # Intervals, so far.
        self._journal: list[tuple[Any, int, Any]] = []

    def empty(self) -> Any:
        """The state with nobody in the system."""
        nobody = np.zeros(1, np.int64)
        return self.stepper.starting(self.batch._replace(initial_in_system=nobody, steady=False))

    def start(self, plan: Sequence[int]) -> None:
        """Take a whole new plan."""
        self.plan, last = [int(count) for count in plan], 0
        for now in range(self.count + 1):
            last = now if now < self.count and plan[now] else last
            self._update_stepper(now, last)
        self.forget()

    def afresh(self, plan: Sequence[int]) -> "Walk":
        """Another walk through the same scenario."""
        other = Walk(self.batch, self.method, self.goals, self.finishes)
        other.start(plan)
        return other

    def scout(self) -> "Walk | None":
        """The same walk by the method's quicker stand-in, if that is close enough for the goals."""
        method = METHODS[self.method].scout
        if method is None or max(self.doubts) > MOST_DOUBT:
            return None
        return Walk(self.batch, method, self.goals, self.finishes)

    def carrier(self) -> "Walk | None":
        """For work that may wait: a walk with the same states, whose one goal is at the end."""
        goals = [goal for goal in self.goals if goal == LEFT_WAITING]
        if not (goals and METHODS[self.method].validates):
            return None
        batch = self.batch._replace(answer_within=np.zeros(1), abandons=MISSED)
        return Walk(batch, self.method, goals, self.finishes)

    def put(self, now: int, count: int) -> list[int]:
        """Roster so many; returns the intervals whose working servers changed."""
        self._set(self.plan, now, count)
        last = next((past for past in range(now, -1, -1) if self.plan[past]), 0)
        changed = []
        for later in range(now, self.count + 1):
            if now < later < self.count and self.plan[later]:
                break
            if self._update_stepper(later, last):
                changed.append(later)
        return changed

    def _update_stepper(self, now: int, last: int) -> bool:
        """Tell the stepper who works, given the `last` staffed interval; whether that is news."""
        working, is_news = self.plan[last], False
        if speeds := self._speeds:
            working, slowdown = speeds.places(working, last)
            slowdown = 1.0 if self.unslowed[last] else slowdown
            if is_news := slowdown != speeds[now]:
                self._set(speeds, now, slowdown)
        if last != now and not self.inherits[now]:
            working = 0
        if working == self.stepper.servers[now]:
            return is_news
        self._set(self.stepper.servers, now, working)
        return True

    def advance(self, now: int) -> float:
        """Solve an interval from the state before it; returns its worst excess."""
        self.solved += 1
        before, startable = self._start() if now == 0 else (self.states[now], True)
        state, figures = self.stepper.step(now, before)
        arriving, staffed = self.arrivals[now] > 0, self.plan[now] > 0
        excess = [
            self._left_over(now, figures, state)
            if goal.name == LEFT_WAITING.name
            else goal.excess(getattr(figures, goal.name), arriving, staffed)
            for goal in self.goals
        ]
        if not startable:
            excess = [HOPELESS] * len(excess)
        self._set(self.states, now + 1, state)
        self._set(self.excess, now, excess)
        self._set(self.in_system, now, figures.in_system)
        return max(excess)

    def misses_from(self, now: int, state: Any) -> bool:
        """Whether an interval would miss from a carrier's state, by more than noise."""
        mark = self.mark()
        self._set(self.states, now, state)
        self.advance(now)
        excess, noise = self.excess[now], self.stepper.noise
        self.undo(mark)
        return any(
            goal != LEFT_WAITING and each > noise / goal.harm_allowed + UNNOTICED
            for goal, each in zip(self.goals, excess, strict=True)
        )

    def _left_over(self, now: int, figures: Figures, state: Any) -> float:
        """Those whom closing time interrupts were answered, so the shortest queue counts."""
        if self._share and now >= self._last_arrival:
            waiting = self._share.after(figures, state, self.stepper.servers[now])
            self._set(self._left, now + 1, min(self._left[now], waiting))
        return LEFT_WAITING.excess(self._left[-1], now == self.count - 1, True)

    def _start(self) -> tuple[Any, bool]:
        """The first state, which may depend on the first servers; and whether they allow one."""
        if not (self.batch.steady or self.batch.starts_busy):
            return self.states[0], True
        batch = self.batch.with_servers(np.array([self.plan]))
        batch = at_usual_speed(batch) if self.unslowed[0] else batch
        if batch.steady and not settles(batch)[0]:
            return self.states[0], False
        return self.stepper.starting(batch), True

    def solve(self) -> list[int]:
        """Solve the whole horizon; returns the intervals that miss."""
        missing = [now for now in range(self.count) if self.advance(now) > 0]
        self.forget()
        return missing

    def worst(self, now: int) -> float:
        return max(self.excess[now])

    def surely_misses(self, now: int) -> bool:
        """Whether a scout's miss is too large to be its own error."""
        return any(map(operator.gt, self.excess[now], self.doubts))

    def earlier(self, now: int, faded: float = UNNOTICED) -> Iterator[int]:
        """Solve again, latest first, the intervals whose arrivals may feel a change at `now`."""
        if not self.stepper.carries:
            return
        for past in range(now - 1, -1, -1):
            in_reach = now - past <= self.reach
            if not (in_reach or self._follows_waits):
                return
            if self.arrivals[past] > 0:
                before = self.excess[past]
                self.advance(past)
                yield past
                # First come, first served: if these have all begun by then, so have all before.
                if not in_reach and _distance(before, self.excess[past]) < self._felt(faded):
                    return

    def later(self, now: int, changed: list[int], faded: float) -> Iterator[int]:
        """Solve again from `now`, until the effect of a change is less than `faded`."""
        last = max(changed, default=now)
        closing = self._last_arrival if self._share else self.count
        for later in range(now, self.count if self.stepper.carries else now + 1):
            excess, in_system = self.excess[later], self.in_system[later]
            self.advance(later)
            yield later
            if (
                last < later < closing
                and _distance(excess, self.excess[later]) < self._felt(faded)
                and abs(in_system - self.in_system[later]) < self._felt(faded, 1 + in_system**0.5)
            ):
                return

    def _felt(self, faded: float, scale: float = 1.0) -> float:
        """No effect fades below the method's noise. With `faded` 0, none fades at all."""
        return faded and max(faded, self.stepper.noise * scale)

    def fewest(self, now: int, low: int, high: int, guess: int) -> None:
        """Roster the fewest from `low` to `high` who meet the goals, or `high`."""

        def enough(count: int) -> bool:
            self.put(now, count)
            return self.advance(now) <= 0

        enough(least(enough, low, high, guess))

    def close(self, now: int) -> None:
        """Roster nobody, but leave those who would stay on, here and later, as they are."""
        self._set(self.plan, now, 0)
        if not self.inherits[now]:
            self._set(self.stepper.servers, now, 0)

    def mark(self) -> int:
        return len(self._journal)

    def undo(self, mark: int) -> None:
        while len(self._journal) > mark:
            values, index, old = self._journal.pop()
            values[index] = old

    def forget(self) -> None:
        """Make the changes so far final."""
        self._journal.clear()

    def _set(self, values: Any, index: int, value: Any) -> None:
        self._journal.append((values, index, values[index]))
        values[index] = value


class _Speeds:
    """The slowdown of each interval's places, which it passes on to a stepper."""

    def __init__(self, batch: Batch, stepper: Stepper) -> None:
        self._stepper, self._capacity = stepper, batch.capacity[0].tolist()
        self._service_times = [*batch.service_time[0].tolist(), batch.service_time[0, -1]]
        self._slowdowns = [1.0] * len(self._service_times)

    def places(self, people: int, now: int) -> tuple[int, float]:
        return _places(people, self._capacity[now])

    def __getitem__(self, now: int) -> float:
        return self._slowdowns[now]

    def __setitem__(self, now: int, slowdown: float) -> None:
        self._slowdowns[now] = slowdown
        self._stepper.set_service_time(now, self._service_times[now] * slowdown)


@lru_cache(maxsize=1 << 16)
def _places(people: int, capacity: float) -> tuple[int, float]:
    count, slowdown = places(np.float64(people), capacity)
    return int(count), float(slowdown)


def least(enough: Callable[[int], bool], low: int, high: int, guess: int) -> int:
    """The least count from `low` that is enough, or else `high`: by strides from a guess."""
    too_few, sufficient, stride = low - 1, high, 1
    count = min(max(guess, low), high)
    while sufficient - too_few > 1:
        if enough(count):
            sufficient, count = count, count - stride
        else:
            too_few, count = count, count + stride
        stride *= 2
        if not too_few < count < sufficient:
            count = (too_few + sufficient) // 2
    return sufficient


def _distance(one: Sequence[float], other: Sequence[float]) -> float:
    return max(abs(a - b) for a, b in zip(one, other, strict=True))
