"""The evaluator of a schedule: whether a coverage meets the goals, and what a server changes."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from sbc_engine.model.batch import Floats, Integers
from sbc_engine.staffing.goals import pooling_weights
from sbc_engine.staffing.walk import Walk

_MEMORY = 5  # Service times after which a server's effect is too small to steer by.
_FADED = 1e-4


class Judge:
    """A goal holds for a pool of steps together: an interval's steps, or all of them."""

    def __init__(self, walk: Walk, steps_per_interval: int) -> None:
        self.walk, self.steps_per_interval = walk, steps_per_interval
        self._scout = walk.scout()
        arrivals = walk.batch.arrivals[0]
        self.weights = [pooling_weights(goal, arrivals, steps_per_interval) for goal in walk.goals]
        memory = _MEMORY * walk.batch.service_time.max() / walk.batch.interval
        self._memory = max(math.ceil(memory), 3) if walk.stepper.carries else 0

    def excess(self, coverage: Integers) -> Floats:
        """As (step, goal), from a solve of the whole horizon. A scout may only tell of a miss."""
        if self._scout:
            excess = _solved(self._scout, coverage)
            pools = zip(self.pooled(excess), self._scout.doubts, strict=True)
            if any(pooled.max() > doubt for pooled, doubt in pools):
                return excess
        return _solved(self.walk, coverage)

    def pooled(self, excess: Floats) -> list[Floats]:
        """For each goal, the excess of each pool."""
        return [
            (weights * excess[:, goal].reshape(weights.shape)).sum(axis=1)
            for goal, weights in enumerate(self.weights)
        ]

    def shortfall(self, excess: Floats) -> float:
        """The sum of the misses: 0 for a coverage that meets every goal."""
        return float(sum(pools.clip(min=0).sum() for pools in self.pooled(excess)))

    def missed_pools(self, excess: Floats) -> Iterator[tuple[int, range]]:
        """Each as its goal and its steps."""
        for goal, pools in enumerate(self.pooled(excess)):
            size = self.weights[goal].shape[1]
            for pool in np.flatnonzero(pools > 0).tolist():
                yield goal, range(pool * size, (pool + 1) * size)

    def to_blame(self, excess: Floats) -> NDArray[np.bool_]:
        """The steps that fall short in a pool that does."""
        blamed = np.zeros(len(excess), bool)
        for goal, steps in self.missed_pools(excess):
            blamed[steps] |= excess[steps, goal] > 0
        return blamed

    def near(self, pools: Iterable[range]) -> list[int]:
        """The steps whose servers bear on these pools."""
        near = np.zeros(self.walk.count, bool)
        for steps in pools:
            near[max(steps.start - self._memory, 0) : steps.stop + max(self.walk.reach, 1)] = True
        return np.flatnonzero(near).tolist()

    def effect(self, step: int) -> dict[int, Floats]:
        """What one more server here adds to each step's excess, at the coverage last solved."""
        walk = self._scout or self.walk
        if walk.inherits[step] and not walk.plan[step]:
            return {}  # That server would replace the whole staffing that stays on.
        mark = walk.mark()
        ahead = walk.later(step, walk.put(step, walk.plan[step] + 1), _FADED)
        felt = chain(islice(ahead, self._memory + 1), walk.earlier(step))
        after = {other: walk.excess[other] for other in felt}
        walk.undo(mark)
        return {other: np.subtract(new, walk.excess[other]) for other, new in after.items()}


def _solved(walk: Walk, coverage: Integers) -> Floats:
    walk.start(coverage.tolist())
    walk.solve()
    return np.array(walk.excess)
