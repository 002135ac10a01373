"""The integer program over people on shifts, which grows a row at a time."""

import copy
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Floats, Integers
from sbc_engine.staffing.highs_output import without_debugging_lines
from sbc_engine.staffing.roster import Roster

EXACTLY, CLOSELY = 1e-7, 1e-3  # Relative gaps at which the solver may stop.
_MANY_TOURS = 100  # With more, closing the solver's last gap takes longer than all the rest.
_DIVE = 12  # One in so many of those who are split is rounded at a time.
_OPTIMAL, _OUT_OF_TIME = 0, 1
# SciPy's status 2 also stands for a model that HiGHS refuses, and only its message tells which.
_INFEASIBLE = "The problem is infeasible"


@dataclass(frozen=True)
class Solution:
    people: Integers | None  # None if there is none, or none was found in time.
    bound: float  # No solution costs less.
    finished: bool


class Program:
    """Variables: the servers in each step, then the people on each tour, then any others."""

    def __init__(self, roster: Roster, high: Integers) -> None:
        steps, tours = roster.covers.shape
        self._people = slice(steps, steps + tours)
        self.is_large = tours > _MANY_TOURS
        self.gap = CLOSELY if self.is_large else EXACTLY
        # The solver's tolerances are absolute, so costs are brought near 1.
        self._scale = roster.costs.max() or 1.0
        self._cost = [0.0] * steps + (roster.costs / self._scale).tolist()
        self._low, self._high = [0.0] * (steps + tours), high.tolist() + [math.inf] * tours
        self._whole = [False] * steps + [True] * tours
        self.excess: list[list[int]] = []  # The variable of each (step, goal), after `pool`.
        self._rows: list[tuple[Mapping[int, float], float, float]] = []
        for step, covering in enumerate(roster.covers):
            terms = dict.fromkeys((steps + np.flatnonzero(covering)).tolist(), 1.0)
            self.require(terms | {step: -1.0}, 0, 0)
        for team, fewest, most in roster.teams:
            self.require({steps + tour: 1.0 for tour in team}, fewest, most)

    def pool(self, weights: Sequence[Floats], allowed: float) -> None:
        """Add a variable for the excess of each (step, goal), and bound its mean in each pool."""
        self.excess = [[self.variable(-1, math.inf) for _ in weights] for _ in weights[0].flat]
        for goal, pools in enumerate(weights):
            for pool, row in enumerate(pools.tolist()):
                terms = {self.excess[pool * len(row) + i][goal]: w for i, w in enumerate(row)}
                self.require(terms, -math.inf, allowed)

    def copy(self) -> Self:
        """One that can grow by itself."""
        other = copy.copy(self)
        vars(other).update({k: v.copy() for k, v in vars(self).items() if isinstance(v, list)})
        return other

    def variable(self, low: float, high: float, whole: bool = False, cost: float = 0.0) -> int:
        self._low.append(low)
        self._high.append(high)
        self._whole.append(whole)
        self._cost.append(cost)
        return len(self._cost) - 1

    def require(self, terms: Mapping[int, float], low: float, high: float = math.inf) -> None:
        self._rows.append((terms, low, high))

    def solve(self, fewest: Integers, seconds: float, gap: float) -> Solution:
        """The cheapest people with at least `fewest` servers in each step."""
        options = {"time_limit": max(seconds, 0.01), "mip_rel_gap": gap}
        result = self._optimised(self._matrix(), self._floors(fewest), self._whole, options)
        if result is None:
            return Solution(None, math.inf, finished=True)
        if result.x is None:
            return Solution(None, 0.0, finished=False)
        people = np.rint(result.x[self._people]).astype(np.int64)
        return Solution(people, max(result.mip_dual_bound, 0.0) * self._scale, result.success)

    def split(self, fewest: Integers) -> tuple[Integers, float] | None:
        """If people could be split, which is far quicker: the servers, rounded, and the cost."""
        result = self._optimised(self._matrix(), self._floors(fewest), 0, {})
        if result is None:
            return None
        return np.rint(result.x[: self._people.start]).astype(np.int64), result.fun * self._scale

    def dive(self, fewest: Integers, deadline: float) -> Integers | None:
        """Good people soon: split them, and round up the nearest to whole, a few at a time."""
        matrix, floors = self._matrix(), self._floors(fewest)
        while (result := self._optimised(matrix, floors, 0, {})) is not None:
            people = result.x[self._people]
            whole = np.ceil(people - 1e-6)
            split = np.flatnonzero(whole - people > 1e-6)
            if not split.size:
                return np.asarray(whole, np.int64)
            at_once = math.ceil(split.size / (_DIVE if time.monotonic() < deadline else 2))
            nearest = split[np.argsort((whole - people)[split], kind="stable")[:at_once]]
            floors[self._people][nearest] = whole[nearest]
        return None

    def cover(self, wanted: Integers, fewest: Integers, seconds: float) -> Solution:
        """The cheapest cover of `wanted` that is found in time, or what comes closest to one."""
        solution = self.solve(wanted, seconds, self.gap)
        if not solution.finished:
            found = [x for x in (solution.people, self.dive(wanted, 0)) if x is not None]
            people = min(found, key=lambda mix: mix @ self._cost[self._people], default=None)
            solution = replace(solution, people=people)
        return self._come_closest(wanted, fewest, seconds) if solution.people is None else solution

    def _floors(self, fewest: Integers) -> Floats:
        return np.array([*fewest, *self._low[len(fewest) :]], np.float64)

    def _matrix(self) -> Any:
        # Here, because it adds a third of a second to the start of every command.
        from scipy.optimize import LinearConstraint
        from scipy.sparse import csr_array

        terms, lows, highs = zip(*self._rows, strict=True)
        matrix = csr_array(
            (
                [value for row in terms for value in row.values()],
                [variable for row in terms for variable in row],
                np.cumsum([0, *map(len, terms)]),
            ),
            shape=(len(terms), len(self._cost)),
        )
        return LinearConstraint(matrix, lows, highs)

    def _optimised(self, matrix: Any, floors: Floats, whole: Any, options: dict[str, float]) -> Any:
        """SciPy's result, or None if there is no solution."""
        from scipy.optimize import Bounds, milp

        # HiGHS's presolve is where it fails numerically, or can't tell infeasible from unbounded.
        for presolve in (True, False):
            with without_debugging_lines():
                result = milp(
                    self._cost,
                    integrality=whole,
                    bounds=Bounds(floors, self._high),
                    constraints=matrix,
                    options=options | {"presolve": presolve},
                )
            if result.message.startswith(_INFEASIBLE):
                return None
            if result.status in (_OPTIMAL, _OUT_OF_TIME):
                return result
        raise ScenarioError(
            f"shifts: the integer solver failed: {result.message.strip()}. Look for costs, "
            "bounds or arrivals that are far larger than the others."
        )

    def _come_closest(self, wanted: Integers, fewest: Integers, seconds: float) -> Solution:
        """Leave as little of `wanted` uncovered as the bounds allow."""
        elastic = self.copy()
        for step, count in enumerate(wanted.tolist()):
            short = elastic.variable(0, math.inf, cost=100.0)
            elastic.require({step: 1.0, short: 1.0}, count)
        return elastic.solve(fewest, seconds, gap=1e-4)
