"""The search for a plan that meets every interval's targets and has no server to spare.

Taking the fewest servers for one interval after another would leave each the longest queue that
it can bear, for the next to pay for. So the search starts from a smooth plan and sweeps through
the horizon, trimming a little at a time and moving servers between neighbours. A sweep looks a
few intervals ahead, which makes its cost linear in the horizon. The last passes take no such
short cut, and assume nothing about more servers being better.

A slow method lets a quicker one, its scout, do the search, and runs only those last passes itself.
"""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain

from sbc_engine.model.batch import Batch, Integers
from sbc_engine.model.loads import capacity_of, offered_load
from sbc_engine.staffing.goals import LEFT_WAITING
from sbc_engine.staffing.walk import UNNOTICED, Walk

_LOOK_AHEAD = 3  # Intervals.
_ROUGHLY = 1e-2  # In a sweep, an effect on an earlier interval is followed until it is this small.
_TRADING_SWEEPS, _MOST_SWEEPS = 3, 30  # At each stride.
_TRADING_BUDGET = 40  # No sweep trades once each interval has been solved so often, on average.
_MOST_TRADED = 3  # Strides that one neighbour gives up in a trade.
_SUSPECTS = 6  # The latest misses, where the next trial is looked at first.
_SPARSEST = 32  # Intervals between those that are thinned together.


class Search:
    def __init__(
        self, walk: Walk, low: Sequence[int], high: Sequence[int], deadline: float = math.inf
    ) -> None:
        self.walk, self.low, self.high = walk, low, high
        self._deadline = deadline  # After it no more servers are given up.
        self._excused: set[int] = set()  # No staffing within the bounds was found to meet these.
        self._fullest: tuple[list[int], set[int]] | None = None
        self._scout, self._carrier = walk.scout(), walk.carrier()
        self._suspects: deque[int] = deque(maxlen=_SUSPECTS)
        self._stale = False  # Whether a pass has changed what it had solved already.

    def run(self, guess: Sequence[int]) -> list[int]:
        """Leave the plan in the walk; returns the intervals that it misses for the bounds' sake."""
        walk = self.walk
        if self._scout:
            Search(self._scout, self.low, self.high, self._deadline).run(guess)
            walk.start(self._scout.plan)
        elif LEFT_WAITING in walk.goals:
            self._thin_out(guess)
        else:
            self._sweep_down(guess)
        self._settle()
        return [now for now in range(walk.count) if walk.worst(now) > 0]

    def _sweep_down(self, guess: Sequence[int]) -> None:
        """Sweep in strides of several servers, and halve the stride whenever that stops paying."""
        walk = self.walk
        walk.start(guess)
        stride = 2 ** int(math.log2(max(math.sqrt(max(guess)) / 4, 1)))
        while stride:
            due = [True] * walk.count
            for sweep in range(_MOST_SWEEPS):
                trading = sweep < _TRADING_SWEEPS and walk.solved < _TRADING_BUDGET * walk.count
                before = walk.plan.copy()
                due = self._sweep(stride, due, trading)
                saved = sum(before) - sum(walk.plan)
                if sweep and saved < 0:  # Intervals beyond its sight paid more than it saved.
                    walk.start(before)
                    break
                if not any(due) or not (trading or saved > walk.count / 20):
                    break
            stride //= 2

    def _thin_out(self, guess: Sequence[int]) -> None:
        """Evenly, since a sweep can't see the end and would pile work there.

        A change may be felt to the horizon's end, so many intervals give up a server in one trial,
        and then ever fewer.
        """
        walk, spacing = self.walk, 1
        walk.start(guess)
        self._mend()
        while spacing <= min(walk.count, _SPARSEST):
            firsts = range(spacing)
            if not sum(self._thin(range(first, walk.count, spacing)) for first in firsts):
                spacing *= 2

    def _thin(self, intervals: Sequence[int]) -> bool:
        """Take a server from each, or from those beyond the last miss; whether from any."""
        walk = self.walk
        counts = {now: self._smaller(now, 1)[-1:] for now in intervals}
        group = [now for now in intervals if counts[now]]
        while group:
            change = {now: counts[now][0] for now in group}
            if (missed := self._foreseen_miss(change)) is None:
                changed = [later for now in group for later in walk.put(now, change[now])]
                felt = chain(walk.earlier(group[0]), walk.later(group[0], changed, _ROUGHLY))
                if (missed := self._first_miss(felt)) is None:
                    walk.forget()
                    return True
                walk.undo(0)
            group = [now for now in group[1:] if now > missed + walk.reach]
        return False

    def _settle(self) -> None:
        """The last passes: mend every miss, and remove every spare server."""
        faded = 100 * UNNOTICED
        self._mend()
        while self._prune(faded):
            if self._mend():  # A faded effect mattered after all, so follow each to the end.
                faded = 0.0

    def _sweep(self, stride: int, due: list[bool], trading: bool) -> list[bool]:
        """Improve the intervals that are due; returns those near a change."""
        walk = self.walk
        before = walk.plan.copy()
        for front in range(walk.count + _LOOK_AHEAD):
            if front < walk.count:
                self._meet(front)
            now, until = front - _LOOK_AHEAD, min(front, walk.count - 1)
            if now >= 0 and due[now] and not self._drop(now, stride, until) and trading:
                self._trade(now, stride, until)
            walk.forget()
        moved = [old != new for old, new in zip(before, walk.plan, strict=True)]
        return [any(moved[max(now - 2, 0) : now + 3]) for now in range(walk.count)]

    def _drop(self, now: int, stride: int, until: int) -> int:
        """Give up servers if the intervals up to `until` allow it; returns how many."""
        walk, held = self.walk, self.walk.plan[now]
        for count in self._smaller(now, stride):
            mark = walk.mark()
            walk.put(now, count)
            ahead = (later for later in range(now, until + 1) if walk.advance(later) > 0)
            behind = walk.earlier(now, _ROUGHLY)
            if self._excused.issuperset(ahead) and not any(map(self._misses, behind)):
                return held - count
            walk.undo(mark)
        return 0

    def _trade(self, now: int, stride: int, until: int) -> None:
        """Add servers if the neighbours can then give up more, or as many for better service."""
        walk = self.walk
        if walk.plan[now] + stride > self.high[now] or (walk.inherits[now] and not walk.plan[now]):
            return
        if time.monotonic() > self._deadline:
            return
        mark, before = walk.mark(), self._harm(now, until)
        walk.put(now, walk.plan[now] + stride)
        for later in range(now, until + 1):
            walk.advance(later)
        list(walk.earlier(now, _ROUGHLY))
        saved = -stride
        for other in (now + 1, now + 2, now - 1):
            for _ in range(_MOST_TRADED if 0 <= other <= until else 0):
                dropped = self._drop(other, stride, until)
                saved += dropped
                if not dropped:
                    break
        better = saved > 0 or (saved == 0 and self._harm(now, until) < before)
        if not better or any(map(self._misses, range(now, until + 1))):
            walk.undo(mark)

    def _harm(self, now: int, until: int) -> float:
        nearby = range(max(now - 2, 0), until + 1)
        return sum(self.walk.arrivals[near] * self.walk.worst(near) for near in nearby)

    def _prune(self, faded: float) -> bool:
        """Try each interval with one server fewer, until a miss shows; whether any could go."""
        walk, pruned = self.walk, False
        if self._scout:
            self._scout.start(walk.plan)
            self._scout.solve()
        for now in range(walk.count):
            while any(self._spares(now, count, faded) for count in self._smaller(now, 1)):
                pruned = True
            walk.forget()
        return pruned

    def _spares(self, now: int, count: int, faded: float) -> bool:
        """Roster so many if nothing then misses; whether it did. The cheapest tests come first."""
        if self._foreseen_miss({now: count}) is not None:
            return False
        if scout := self._scout:
            felt = _effects(scout, now, count, faded or UNNOTICED)
            needed = any(scout.surely_misses(other) for other in felt if other not in self._excused)
            scout.undo(0)
            if needed:
                return False
        mark = self.walk.mark()
        if self._first_miss(_effects(self.walk, now, count, faded)) is not None:
            self.walk.undo(mark)
            return False
        return True

    def _foreseen_miss(self, counts: dict[int, int]) -> int | None:
        """Where a change surely misses, of the end and the places where the last ones did.

        Long waits are dear to follow, so the queue alone is carried that far.
        """
        walk, carrier, first = self.walk, self._carrier, min(counts)
        if carrier is None or self._excused:
            return None
        if carrier.plan != walk.plan or not carrier.solved:
            carrier.start(walk.plan)
            carrier.solve()
        mark, missed = walk.mark(), None
        for now, count in counts.items():
            carrier.put(now, count)
            walk.put(now, count)
        for now in range(first, walk.count):
            is_suspect = now in self._suspects and walk.misses_from(now, carrier.states[now])
            if is_suspect or carrier.advance(now) > 10 * carrier.stepper.noise + UNNOTICED:
                missed = now
                break
        carrier.undo(0)
        walk.undo(mark)
        return missed

    def _first_miss(self, felt: Iterator[int]) -> int | None:
        if (missed := next(filter(self._misses, felt), None)) is not None:
            self._suspects.append(missed)
        return missed

    def _smaller(self, now: int, stride: int) -> list[int]:
        """The smaller counts to try in an interval."""
        held = self.walk.plan[now]
        if held == self.low[now] or now in self._excused or time.monotonic() > self._deadline:
            return []
        count = max(held - stride, self.low[now])
        # With nobody rostered the last staffing may stay on, which can be better than a few.
        inherits = self.walk.inherits[now] or now == self.walk.count - 1
        return [0, count] if inherits and self.low[now] == 0 and count else [count]

    def _misses(self, now: int) -> bool:
        return self.walk.worst(now) > 0 and now not in self._excused

    def _mend(self) -> bool:
        """Add servers until nothing is missed; whether any were needed."""
        intervals, needed = range(self.walk.count), False
        while True:
            self._stale = False
            needed |= bool(sum(map(self._meet, intervals)))
            if not (self._stale or any(map(self._misses, intervals))):
                return needed

    def _meet(self, now: int) -> bool:
        """Solve an interval, and add servers if it misses; whether it did."""
        walk = self.walk
        walk.advance(now)
        missed = self._misses(now)
        if missed:
            held = walk.plan[now]
            low = min(held + 1, self.high[now])
            walk.fewest(now, low, self.high[now], low)
            if self._misses(now):
                self._call_on_neighbours(now)
                self._stale = True
            list(walk.earlier(now))
            self._stale |= bool(walk.stepper.noise)  # It follows that effect only so far.
        walk.forget()
        return missed

    def _call_on_neighbours(self, now: int) -> None:
        """For an interval at its bound, move ever more of the plan towards the fullest one."""
        walk, radius = self.walk, 1
        if self._fullest is None:
            self._fullest = _fullest_plan(walk, self.high)
        fullest, hopeless = self._fullest
        while now not in hopeless and walk.worst(now) > 0:
            near = range(max(now - radius, 0), min(now + radius + 1, walk.count))
            short = [other for other in near if walk.plan[other] < fullest[other]]
            if not short and len(near) == walk.count:
                break
            for other in short:
                walk.put(other, min(walk.plan[other] + radius, fullest[other]))
            for other in range(near.start, now + 1):
                walk.advance(other)
            radius *= 2
        if walk.worst(now) > 0:
            self._excused.add(now)


def _effects(walk: Walk, now: int, count: int, faded: float) -> Iterator[int]:
    """Roster so many, and solve the intervals that feel it: first where a miss is likeliest."""
    ahead = walk.later(now, walk.put(now, count), faded)
    return chain([next(ahead)], walk.earlier(now), ahead)


def crowd(batch: Batch, high: Sequence[int] | Integers, unstaffed: int = 0) -> int:
    """People for more than will be in the system at the bounds, even with some intervals empty."""
    capacity = capacity_of(batch)[0]
    load = offered_load(batch)[0]
    unserved = ((load - capacity * high).clip(min=0) * batch.interval / batch.service_time[0]).sum()
    mean = load.max() + unserved + batch.initial_in_system[0]
    mean += sum(sorted(batch.arrivals[0], reverse=True)[:unstaffed])
    return math.ceil(int(mean + 8 * math.sqrt(mean) + 8) / capacity.min())


def _fullest_plan(walk: Walk, high: Sequence[int]) -> tuple[list[int], set[int]]:
    """The plan with every interval at its bound, and the intervals that even it misses."""
    plenty = crowd(walk.batch, high)
    plan, last = [min(bound, plenty) for bound in high], 0
    for now, count in enumerate(plan):
        if walk.inherits[now] and count <= last and not walk.plan[now]:
            plan[now] = 0
        last = plan[now] or last
    trial = walk.afresh(plan)
    return plan, set(trial.solve())
