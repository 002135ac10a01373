"""What every schedule that meets the goals must satisfy, which bounds the cost from below.

A step can do no better than with the shortest queue that it could inherit and the most servers
that could follow. The shortest queue is normally left by the most servers earlier. Where waiting
customers give up sooner than a service ends, the fewest servers leave it. Under the exhaustive
rule or SBC's extension, or where the first servers all start busy, neither is sure, so each step
is bounded from an empty system.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sbc_engine.methods.sbc import needs_extension
from sbc_engine.methods.table import METHODS
from sbc_engine.model.batch import Floats, Integers
from sbc_engine.staffing.judging import Judge
from sbc_engine.staffing.program import Program
from sbc_engine.staffing.search import crowd
from sbc_engine.staffing.walk import UNNOTICED, Walk

_RADII = (0, 1, 2, 4, 8, 16)
_LARGEST_POOL_TO_EXCLUDE = 16
_STEEPEST = 1e4  # A larger excess is cut to this, for the solver's sake.


class Relaxation:
    def __init__(self, judge: Judge, program: Program, low: Integers, high: Integers) -> None:
        self._judge, self._high = judge, high
        self.program = program.copy()
        self.fewest = low.copy()
        self.impossible: list[int] = []  # Steps that miss at their best.
        walk = judge.walk
        batch, is_exact = walk.batch, METHODS[walk.method].validates
        self._exhaustive = is_exact and batch.exhaustive
        self._from_empty = self._exhaustive or batch.starts_busy
        self._from_empty |= walk.method == "sbc" and bool(needs_extension(batch)[0])
        self._hasty = is_exact & (batch.patience[0] < batch.service_time[0])
        # Whether a coverage that misses shows that every smaller one does.
        self._monotone = walk.method != "sbc" and not (self._from_empty or self._hasty.any())
        self._best = Walk(batch._replace(exhaustive=False), walk.method, walk.goals, walk.finishes)
        self._best.unslowed = [True] * walk.count
        self._plenty = crowd(walk, high.tolist(), unstaffed=1)
        self._levels: dict[tuple[int, int], int] = {}
        # The program's variable for the excess of each (step, goal).
        self.excess = [[self.program.variable(-1, np.inf) for _ in walk.goals] for _ in low]
        for goal, weights in enumerate(judge.weights):
            for pool, row in enumerate(weights.tolist()):
                terms = {self.excess[pool * len(row) + i][goal]: w for i, w in enumerate(row)}
                self.program.require(terms, -np.inf, UNNOTICED)

    def bound_step(self, step: int, guess: int) -> None:
        """Find a step's fewest servers, and how its excess can fall from there. Call in order."""
        best = self._best
        if step == 0:
            best.start(self._most(self._plenty).tolist())
        shares = np.array([weights.flat[step] for weights in self._judge.weights])
        allowed = 1 / shares.clip(min=1e-300) - 1 + UNNOTICED  # If the pool's others are perfect.
        low, high, mark = int(self.fewest[step]), int(self._high[step]), best.mark()
        if not (self._at_best(step, low) <= allowed).all():
            if low < high:
                low = self.fewest[step] = best.fewest(step, low + 1, high, guess, allowed)
            if (best.excess[step] > allowed).any():
                self.impossible.append(step)
        if (shares < 1).any():
            self._bound_excess(step, _probes(low, high, guess), np.flatnonzero(shares < 1))
        best.undo(mark)
        if self._hasty[step]:
            best.stepper.servers[step] = low
        best.advance(step)
        if self._from_empty:
            best.states[step + 1] = best.empty()
        best.forget()

    def exclude(self, coverage: Integers, goal: int, pool: range) -> bool:
        """Rule out a coverage that misses, with all that are no better near the pool, if sound."""
        if not self._monotone or len(pool) > _LARGEST_POOL_TO_EXCLUDE:
            return False
        if self._best.goals[goal].name == "utilization":  # No number of servers is plenty for it.
            return False
        plenty = crowd(self._best, self._high.tolist(), 2 * _RADII[-1] + len(pool))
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

    def _at_best(self, step: int, count: int) -> Floats:
        best = self._best
        best.put(step, count or self._plenty)
        working = best.stepper.servers[step]
        if count == 0:  # But whoever stays on in its place, or after it, may be many.
            best.plan[step], best.stepper.servers[step] = 0, working * best.inherits[step]
        best.advance(step)
        best.plan[step], best.stepper.servers[step] = count or self._plenty, working
        return np.array(best.excess[step])

    def _bound_excess(self, step: int, probes: list[int], goals: Integers) -> None:
        """Keep the excess above a convex curve that lies under its best values."""
        values = np.array([self._at_best(step, count) for count in probes]).clip(max=_STEEPEST)
        # Between two probes the excess is at least that of the later one.
        counts = [probes[0], *(count + 1 for count in probes)]
        for goal in goals.tolist():
            falling = np.minimum.accumulate(values[:, goal]).tolist()
            tail = falling[-1] if probes[-1] == self._high[step] else -1.0
            hull = _lower_hull(list(zip(counts, [*falling, tail], strict=True)))
            for (left, above), (right, below) in pairwise(hull):
                slope = (above - below) / (right - left)
                terms = {self.excess[step][goal]: 1.0, step: slope}
                if slope < 1e-6:  # The solver would drop so small a term, but not its offset.
                    self.program.require({self.excess[step][goal]: 1.0}, hull[-1][1])
                else:
                    self.program.require(terms, above + slope * left)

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
