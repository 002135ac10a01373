"""The integer program over people on shifts, which grows a row at a time."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Integers
from sbc_engine.staffing.highs_output import without_debugging_lines
from sbc_engine.staffing.roster import Roster

_OPTIMAL, _OUT_OF_TIME = 0, 1
# SciPy's status 2 also stands for a model that HiGHS refuses, and only its message tells which.
_INFEASIBLE = "The problem is infeasible"


@dataclass(frozen=True)
class Solution:
    people: Integers | None  # None if there is none, or none was found in time.
    bound: float  # No solution costs less.
    finished: bool


class Program:
    """Variables: the servers in each step, then the people on each turn, then any others."""

    def __init__(self, roster: Roster, high: Integers) -> None:
        steps, turns = roster.covers.shape
        self._people = slice(steps, steps + turns)
        # The solver's tolerances are absolute, so costs are brought near 1.
        self._scale = roster.costs.max() or 1.0
        self._cost = [0.0] * steps + (roster.costs / self._scale).tolist()
        self._low, self._high = [0.0] * (steps + turns), high.tolist() + [math.inf] * turns
        self._whole = [False] * steps + [True] * turns
        self._rows: list[tuple[Mapping[int, float], float, float]] = []
        for step, covering in enumerate(roster.covers):
            terms = dict.fromkeys((steps + np.flatnonzero(covering)).tolist(), 1.0)
            self.require(terms | {step: -1.0}, 0, 0)
        for team, fewest, most in roster.teams:
            self.require({steps + turn: 1.0 for turn in team}, fewest, most)

    def copy(self) -> Self:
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
        # Here, because it adds a third of a second to the start of every command.
        from scipy.optimize import Bounds, LinearConstraint, milp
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
        # HiGHS's presolve is where it fails numerically, or can't tell infeasible from unbounded.
        for presolve in (True, False):
            options = {"time_limit": max(seconds, 0.01), "mip_rel_gap": gap, "presolve": presolve}
            with without_debugging_lines():
                result = milp(
                    self._cost,
                    integrality=self._whole,
                    bounds=Bounds([*fewest, *self._low[len(fewest) :]], self._high),
                    constraints=LinearConstraint(matrix, lows, highs),
                    options=options,
                )
            if result.message.startswith(_INFEASIBLE):
                return Solution(None, math.inf, finished=True)
            if result.status in (_OPTIMAL, _OUT_OF_TIME):
                break
        else:
            raise ScenarioError(
                f"shifts: the integer solver failed: {result.message.strip()}. Look for costs, "
                "bounds or arrivals that are far larger than the others."
            )
        if result.x is None:
            return Solution(None, 0.0, finished=False)
        people = np.rint(result.x[self._people]).astype(np.int64)
        return Solution(people, max(result.mip_dual_bound, 0.0) * self._scale, result.success)

    def come_closest(self, wanted: Integers, fewest: Integers, seconds: float) -> Solution:
        """Leave as little of `wanted` uncovered as the bounds allow."""
        elastic = self.copy()
        for step, count in enumerate(wanted.tolist()):
            short = elastic.variable(0, math.inf, cost=100.0)
            elastic.require({step: 1.0, short: 1.0}, count)
        return elastic.solve(fewest, seconds, gap=1e-4)
