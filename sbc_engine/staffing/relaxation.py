"""What every schedule that meets the goals must satisfy, which bounds the cost from below.

A block of steps in which nobody comes or goes can do no better than with the shortest queue that
it could inherit and the most servers that could follow. The shortest queue is normally left by the
most servers earlier. Where waiting customers give up sooner than a service ends, the fewest servers
leave it. Under the exhaustive rule or SBC's extension, with a limited room, or where the first
servers all start busy, neither is sure, so each block is bounded from an empty system.

Where more servers can't hurt, two blocks in a row are bounded together too: the fewer servers the
first has, the more the second needs.
"""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from sbc_engine.methods.sbc import needs_extension
from sbc_engine.methods.table import JUDGES, METHODS
from sbc_engine.model.batch import IGNORED, IGNORED_IF_EARLY, Batch, Floats, Integers
from sbc_engine.model.scenario import arrays_of
from sbc_engine.staffing.brief import DRAW
from sbc_engine.staffing.goals import STEEPEST, Goal
from sbc_engine.staffing.judging import Judge
from sbc_engine.staffing.program import Program
from sbc_engine.staffing.search import crowd
from sbc_engine.staffing.walk import UNNOTICED, Walk, least

_RADII = (0, 1, 2, 4, 8, 16)  # The steps on each side of a miss that `exclude` may hold fixed.
_LARGEST_POOL_TO_EXCLUDE = 16


def easier_scenario(judge: Judge, guess: Integers) -> Batch | None:
    """One that a stepper can take, and whose goals every plan for the judge's case meets."""
    case, draws = judge.case, judge.case.draws
    if case.method not in JUDGES or draws.scenario.classes or np.any(draws.scenario.redial):
        return None
    batch = draws.batch(np.tile(guess, (draws.count, 1)))
    if draws.count == 1:
        return batch
    varying = {name for name, values in arrays_of(draws.scenario).items() if DRAW in values.dims}
    if varying != {"arrivals"} or any(goal.overall for goal in case.goals):
        return None
    # In every interval at least one of these draws passes, and fewer arrivals can't hurt.
    busiest = np.argsort(-batch.arrivals.sum(axis=1))[: case.may_miss + 1]
    return batch.take([0])._replace(arrivals=batch.arrivals[busiest].min(axis=0, keepdims=True))


class Relaxation:
    def __init__(
        self, judge: Judge, batch: Batch, program: Program, low: Integers, high: Integers
    ) -> None:
        """`program` has the variables for the excess; `batch` is from `easier_scenario`."""
        self._judge, self._high, case = judge, high, judge.case
        self.program = program.copy()
        self.fewest = low.copy()
        self.impossible: list[int] = []  # Steps that miss at their best.
        is_exact = METHODS[case.method].validates
        self._exhaustive = is_exact and batch.exhaustive
        # Where waiting customers give up sooner than a service ends.
        self._hasty = is_exact & (batch.patience[0] < batch.service_time[0])
        self._from_empty = self._exhaustive or batch.starts_busy or batch.waiting_room[0] < np.inf
        self._from_empty |= case.method == "sbc" and bool(needs_extension(batch)[0])
        self._from_empty |= bool(self._hasty.any() and batch.capacity.size)
        # Whether a coverage that misses shows that every smaller one does.
        self._monotone = case.method != "sbc" and not (self._from_empty or self._hasty.any())
        # The best case: every step has the servers that help the block in question most.
        self._best = Walk(batch._replace(exhaustive=False), case.method, case.goals, case.finishes)
        self._best.unslowed = [True] * len(low)
        # The goals for which that is the best case indeed. The others bound nothing.
        self._sound = np.array([_worsens_with_the_queue(g, batch, case.steps) for g in case.goals])
        self._plenty = crowd(self._best.batch, high, unstaffed=1)
        self._levels: dict[tuple[int, int], int] = {}
        self._linked: set[range] = set()

    def bound(self, block: range, guess: int) -> None:
        """Find a block's fewest servers, and how its excess can fall from there. Call in order."""
        best, judge = self._best, self._judge
        if block.start == 0:
            best.start(self._most(self._plenty).tolist())
        low, high = int(self.fewest[block].max()), int(self._high[block].min())
        if not self._passes({block: low}):
            low = least(lambda count: self._passes({block: count}), min(low + 1, high), high, guess)
            if low == high:
                self.impossible += np.flatnonzero(
                    judge.to_blame(self._at_best({block: low}))
                ).tolist()
        self.fewest[block] = np.maximum(self.fewest[block], low)
        if shared := [goal for goal, weights in enumerate(judge.weights) if weights.shape[1] > 1]:
            self._bound_excess(block, _probes(low, max(low, high), guess), shared)
        for step in block:
            if self._hasty[step] and not self._from_empty:
                best.stepper.servers[step] = low
            best.advance(step)
        if self._from_empty:
            best.states[block.stop] = best.empty()
        best.forget()

    def link(self, first: range, second: range) -> bool:
        """Bound two blocks in a row together, if that is sound and new; whether it was."""
        low, floor = int(self.fewest[first.start]), int(self.fewest[second.start])
        if not (self._monotone and low and floor) or first in self._linked:
            return False
        self._linked.add(first)
        most = min(int(self._high[first].min()), max(self._plenty, low))
        needed = min(int(self._high[second].min()), max(self._plenty, floor))
        # Between two probes the second block needs at least what it does at the later one.
        points: list[tuple[int, float]] = []
        left = low
        for count in _ladder(low, most):
            guess = needed - 1 if points else floor + 1
            passes = partial(self._pass_together, first, count, second)
            needed = least(passes, floor, needed, guess)
            points.append((left, float(needed)))
            left = count + 1
            if (needed <= floor + 1 and count - low > np.sqrt(low)) or needed == floor:
                break
        hull = _lower_hull([*points, (left, float(floor))])
        for (left, above), (right, below) in pairwise(hull):
            if above > below:
                slope = (above - below) / (right - left)
                self.program.require({second.start: 1.0, first.start: slope}, above + slope * left)
        return True

    def _pass_together(self, first: range, count: int, second: range, other: int) -> bool:
        return self._passes({first: count, second: other})

    def exclude(self, coverage: Integers, goal: int, pool: range) -> bool:
        """Rule out a coverage that misses, with all that are no better near the pool, if sound."""
        if not self._monotone or len(pool) > _LARGEST_POOL_TO_EXCLUDE:
            return False
        # No number of servers is plenty for utilization.
        if self._best.goals[goal].name == "utilization" or not self._sound[goal]:
            return False
        plenty = crowd(self._best.batch, self._high, 2 * _RADII[-1] + len(pool))
        best, most, unsure = self._best, self._most(plenty), self._unsure()
        if best.plan != most.tolist():
            best.start(most.tolist())
            best.solve()
        for radius in _RADII:
            window = range(max(pool.start - radius, 0), min(pool.stop + radius, best.count))
            held = {step: int(coverage[step]) for step in window if not unsure[step]}
            if self._misses(held, goal, pool):
                break
        else:
            return False
        # The fewer steps the cut names, and the higher their levels, the more it rules out.
        for step in sorted(held, key=lambda step: (step in pool, self.fewest[step] - held[step])):
            if self._misses(held | {step: int(most[step])}, goal, pool):
                del held[step]
        for step in held:
            while self._misses(held | {step: held[step] + 1}, goal, pool):
                held[step] += 1
        self.program.require({self._reaches(step, held[step] + 1): 1.0 for step in held}, 1)
        return True

    def _most(self, plenty: int) -> Integers:
        """Servers that no coverage can beat, where `plenty` can take everybody at once."""
        return np.where(self._unsure() | self._exhaustive, plenty, self._high.clip(max=plenty))

    def _unsure(self) -> NDArray[np.bool_]:
        """The steps that, left empty, would pass on an earlier and perhaps larger staffing."""
        inherits = np.array(self._best.inherits)
        passes_on = inherits[:-1] | inherits[1:] | np.append(self._high[1:] == 0, False)
        return passes_on & (self.fewest == 0) & (self._high > 0)

    def _passes(self, counts: Mapping[range, int]) -> bool:
        pooled = self._judge.pooled(self._at_best(counts))
        return all(pools.max() <= UNNOTICED for pools in pooled)

    def _at_best(self, counts: Mapping[range, int]) -> Floats:
        """The excess as (step, goal), with these servers in blocks in a row; elsewhere perfect."""
        best, mark = self._best, self._best.mark()
        steps = {step: count for block, count in counts.items() for step in block}
        last = [*counts][-1]
        best.unslowed[last.start : last.stop] = [False] * len(last)
        for step, count in steps.items():  # Whoever stays on in place of nobody may be many.
            best.put(step, count or self._plenty)
        for step in (step for step, count in steps.items() if count == 0):
            best.close(step)
        excess = np.full((best.count, len(best.goals)), -1.0)
        for step in steps:
            best.advance(step)
            excess[step] = best.excess[step]
        excess[:, ~self._sound] = -1.0
        best.unslowed[last.start : last.stop] = [True] * len(last)
        best.undo(mark)
        return excess

    def _bound_excess(self, block: range, probes: list[int], goals: list[int]) -> None:
        """Keep each step's excess above a convex curve that lies under its best values."""
        values = np.array([self._at_best({block: count})[block] for count in probes])
        # Between two probes the excess is at least that of the later one.
        counts = [probes[0], *(count + 1 for count in probes)]
        for step, goal in product(block, goals):
            own = values[:, step - block.start, goal].clip(max=STEEPEST)
            falling, excess = np.minimum.accumulate(own).tolist(), self.program.excess[step][goal]
            tail = falling[-1] if probes[-1] >= self._high[step] else -1.0
            hull = _lower_hull(list(zip(counts, [*falling, tail], strict=True)))
            for (left, above), (right, below) in pairwise(hull):
                slope = (above - below) / (right - left)
                if slope < 1e-6:  # The solver would drop so small a term, but not its offset.
                    self.program.require({excess: 1.0}, hull[-1][1])
                else:
                    self.program.require({excess: 1.0, step: slope}, above + slope * left)

    def _misses(self, held: dict[int, int], goal: int, pool: range) -> bool:
        """Whether a pool misses with these servers, and the most in every other step."""
        best, mark = self._best, self._best.mark()
        for step, count in held.items():
            best.put(step, count)
        for step in range(min([pool.start, *held]), pool.stop):
            best.advance(step)
        weights = self._judge.weights[goal].flat
        excess = sum(weights[step] * best.excess[step][goal] for step in pool)
        best.undo(mark)
        return bool(excess > UNNOTICED)

    def _reaches(self, step: int, level: int) -> int:
        """A variable that can be 1 only where a step has so many servers."""
        if (step, level) not in self._levels:
            switch = self._levels[step, level] = self.program.variable(0, 1, whole=True)
            fewest = int(self.fewest[step])
            self.program.require({step: 1.0, switch: fewest - level}, fewest)
        return self._levels[step, level]


def _worsens_with_the_queue(goal: Goal, batch: Batch, steps: int) -> bool:
    """Not so where those who are turned away wait 0, or those who give up aren't counted."""
    if goal.name in ("mean_wait", "abandonment"):
        return bool(batch.waiting_room[0] == np.inf)
    is_pooled = goal.overall or steps > 1
    uncounted = batch.abandons == IGNORED or (batch.abandons == IGNORED_IF_EARLY and is_pooled)
    return not (goal.is_floor and uncounted)


def _ladder(low: int, high: int) -> list[int]:
    """Server counts from `low` up, ever further apart."""
    offsets = np.rint(1.3 ** np.arange(-3, 60)).astype(int)
    return np.unique((low + offsets).clip(max=high)).tolist()


def _probes(low: int, high: int, centre: int) -> list[int]:
    """Server counts from `low` up: close together near `centre`, ever further apart away."""
    offsets = np.unique(np.rint(1.35 ** np.arange(-3, 50)))
    above = offsets[offsets <= 4 * np.sqrt(centre) + 4]
    counts = np.concatenate([[low], centre - offsets, centre + above])
    return np.unique(counts.clip(low, high)).astype(int).tolist()


def _lower_hull(points: list[tuple[int, float]]) -> list[tuple[int, float]]:
    hull: list[tuple[int, float]] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull
