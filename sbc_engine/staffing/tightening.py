"""The search for the cheapest mix of shifts: the program proposes, and the evaluator decides.

1. Cover the servers that `staff` requires, adding to them until the cover is verified.
2. Solve the relaxation, whose cost no schedule can beat.
3. Between the two, add a cut from the evaluator's slopes wherever a proposal misses. Such cuts
   find good schedules quickly, but prove nothing.
4. Where more servers can't hurt, rule out the relaxation's proposals one by one, which raises
   its bound until it meets the best schedule.

Only a mix whose whole horizon the evaluator has passed is ever kept.
"""

import math
import time

import numpy as np

from sbc_engine.model.batch import Floats, Integers
from sbc_engine.staffing.goals import LEFT_WAITING
from sbc_engine.staffing.judging import Judge
from sbc_engine.staffing.program import Program, Solution
from sbc_engine.staffing.relaxation import Relaxation
from sbc_engine.staffing.roster import Roster

_COVER_ROUNDS, _CUT_ROUNDS, _PROOF_ROUNDS = 20, 30, 25
_LEAST_SECONDS_TO_COVER = 2.0
_EXACTLY, _CLOSELY = 1e-7, 1e-3  # Relative gaps at which the solver may stop.
_STEEPEST = 1e4

Effects = dict[int, dict[int, Floats]]  # The step with one more server -> `Judge.effect`.


class Tightening:
    def __init__(
        self, roster: Roster, judge: Judge, low: Integers, high: Integers, deadline: float
    ) -> None:
        self.roster, self.judge, self.low, self.high = roster, judge, low, high
        self._deadline, self._program = deadline, Program(roster, high)
        self._limit = deadline - time.monotonic()
        self.people: Integers | None = None
        self.cost, self.cover_cost, self.lower_bound = math.inf, math.nan, 0.0
        self.timed_out = False
        self.unmet: list[int] = []  # The steps that stand in the way, while there is no schedule.
        self._excess = np.zeros(0)  # Of the best schedule.

    @property
    def optimal(self) -> bool:
        return self.people is not None and math.isclose(self.cost, self.lower_bound, rel_tol=1e-6)

    def run(self, required: Integers) -> None:
        self.cover(required)
        relaxation = Relaxation(self.judge, self._program, self.low, self.high)
        for step, guess in enumerate(required.tolist()):
            if self._out_of_time():
                return
            relaxation.bound_step(step, guess)
        if relaxation.impossible and self.people is None:
            gaps = [step for step in self.unmet if self.high[step] == 0]
            self.unmet, self.lower_bound = relaxation.impossible + gaps, math.inf
            return
        proposal = self._relax(relaxation)
        if not self.optimal:
            self._cut(relaxation, required)
        self._send_home()
        self._prove(relaxation, proposal)
        if self.people is not None and LEFT_WAITING in self.judge.walk.goals:
            self._even_out(self.people)
        if self.optimal:
            self.lower_bound = self.cost

    def cover(self, required: Integers) -> None:
        """Whatever the time limit, since there is no answer before it."""
        wanted = required.clip(self.low, self.high)
        for attempt in range(_COVER_ROUNDS):
            seconds = max(self._seconds(), _LEAST_SECONDS_TO_COVER)
            people = self._noted(self._program.solve(wanted, seconds, _EXACTLY)).people
            if people is None:
                people = self._noted(self._program.come_closest(wanted, self.low, seconds)).people
            if people is None:
                return
            blamed = self.judge.to_blame(self._try(people))
            if not blamed.any():
                self.cover_cost = self.cost
                return
            self.unmet = np.flatnonzero(blamed).tolist()
            # Ask for more where it missed, and further around each time in case that is full.
            around = np.convolve(blamed, np.ones(2 * attempt + 1))[attempt:][: len(blamed)] > 0
            more = np.maximum(wanted, self.roster.coverage(people) + 1 + attempt**2 // 4)
            wanted, before = np.where(around, more, wanted).clip(max=self.high), wanted
            if (attempt > 2 and (wanted == before).all()) or self._out_of_time():
                return

    def _relax(self, relaxation: Relaxation) -> Integers | None:
        """Raise the bound; returns the relaxation's proposal."""
        solution = relaxation.program.solve(relaxation.fewest, self._seconds(), _EXACTLY)
        self.lower_bound = max(
            self.lower_bound, _rounded_up(self._noted(solution).bound, self.roster.costs)
        )
        if solution.people is not None:
            self._try(solution.people)
        return solution.people

    def _cut(self, relaxation: Relaxation, required: Integers) -> None:
        program, fewest, seen = relaxation.program.copy(), relaxation.fewest.copy(), set()
        for _ in range(_CUT_ROUNDS):
            if self.optimal or self._out_of_time():
                return
            trusted = fewest
            if self.people is not None:  # Slopes mislead far below a staffing that works.
                works = np.minimum(self.roster.coverage(self.people), required)
                trusted = np.maximum(fewest, works - np.ceil(np.sqrt(required) / 2) - 1)
            people = self._noted(program.solve(trusted, self._seconds(), _CLOSELY)).people
            if people is None or self.roster.costs @ people >= self.cost * (1 - _EXACTLY):
                return
            coverage, excess = self.roster.coverage(people), self._try(people)
            missed = list(self.judge.missed_pools(excess))
            if coverage.tobytes() in seen:  # Its cuts were too weak to move the solver.
                blamed = self.judge.to_blame(excess)
                fewest[blamed] = np.minimum(coverage + 1, self.high)[blamed]
            seen.add(coverage.tobytes())
            effects: Effects = {}
            for step in self.judge.near(pool for _, pool in missed):
                if self._out_of_time():
                    return
                effects[step] = self.judge.effect(step)
            for goal, pool in missed:
                for step in pool:
                    terms, least = self._tangent(coverage, excess, effects, step, goal)
                    program.require(terms | {relaxation.excess[step][goal]: 1.0}, least)
            self._top_up(people, excess, effects)

    def _tangent(
        self, coverage: Integers, excess: Floats, effects: Effects, step: int, goal: int
    ) -> tuple[dict[int, float], float]:
        """The cut "excess + Σ gain × servers ≥ constant" for one step, as gains and constant."""
        value = min(excess[step, goal], _STEEPEST)
        gains = {
            other: float(np.clip(-effect[step][goal], -_STEEPEST, _STEEPEST))
            for other, effect in effects.items()
            if step in effect and abs(effect[step][goal]) > 1e-4
        }
        if self.people is not None:
            # A cut that the best schedule breaks is wrong. Tilt it, or else lower it, to fit.
            best = self.roster.coverage(self.people)
            foreseen = sum(gain * (best[other] - coverage[other]) for other, gain in gains.items())
            actual = value - self._excess[step, goal]
            if actual > foreseen > actual / 100 > 0:
                gains = {other: gain * actual / foreseen for other, gain in gains.items()}
            elif actual > foreseen:
                value -= actual - foreseen
        return gains, value + sum(gain * coverage[other] for other, gain in gains.items())

    def _top_up(self, people: Integers, excess: Floats, effects: Effects) -> None:
        """Add to a proposal the people who mend the most for their cost, while that pays."""
        roster, people = self.roster, people.copy()
        by_turn = np.zeros((len(people), *excess.shape), np.float32)
        for step, effect in effects.items():
            for other, change in effect.items():
                by_turn[roster.covers[step], other] += change.clip(-_STEEPEST, _STEEPEST)
        while (shortfall := self.judge.shortfall(excess)) and not self._out_of_time():
            room = ~roster.covers[roster.coverage(people) >= self.high].any(axis=0)
            room &= roster.costs @ people + roster.costs < self.cost * (1 - _EXACTLY)
            for team, _, most in roster.teams:
                room[team] &= people[team].sum() < most
            gains = np.zeros(len(people))
            for turn in np.flatnonzero(room):
                gains[turn] = shortfall - self.judge.shortfall(excess + by_turn[turn])
            if gains.max() <= 0:
                return
            people[np.argmax(gains / (roster.costs + _EXACTLY))] += 1
            excess = self._try(people)
            if self.judge.shortfall(excess) >= shortfall:
                return

    def _prove(self, relaxation: Relaxation, proposal: Integers | None) -> None:
        """It gets a small share of the time, since it seldom finds a better schedule."""
        timed_out = self.timed_out
        if self.people is not None:
            self._deadline = min(self._deadline, time.monotonic() + self._limit / 6)
        for _ in range(_PROOF_ROUNDS):
            if proposal is None or self.optimal or self.cost <= self.lower_bound * (1 + _CLOSELY):
                break
            coverage, excluded = self.roster.coverage(proposal), False
            for goal, pool in self.judge.missed_pools(self.judge.excess(coverage)):
                excluded |= not self._out_of_time() and relaxation.exclude(coverage, goal, pool)
            proposal = self._relax(relaxation) if excluded else None
        if self.people is not None:
            self.timed_out = timed_out and not self.optimal

    def _send_home(self) -> None:
        """Try the best schedule with one person fewer on each turn, the dearest first."""
        roster = self.roster
        teams = {turn: (team, fewest) for team, fewest, _ in roster.teams for turn in team}
        for turn in np.argsort(-roster.costs, kind="stable").tolist():
            team, fewest = teams[turn]
            while (
                self.people is not None and self.people[turn] and self.people[team].sum() > fewest
            ):
                if self.optimal and roster.costs[turn] > 0:
                    break
                people = self.people - (np.arange(len(self.people)) == turn)
                if (roster.coverage(people) < self.low).any() or self._out_of_time():
                    break
                if self.judge.shortfall(self._try(people)):
                    break

    def _even_out(self, people: Integers) -> None:
        """Work that may wait is as cheap late as early, so move people to where it arrives."""
        roster, batch = self.roster, self.judge.walk.batch
        load = batch.arrivals[0] * batch.service_time[0] / batch.interval
        load /= self.judge.walk.capacity
        turns, moved = np.arange(len(people)), True
        while moved and not self._out_of_time():
            moved = False
            for turn in np.flatnonzero(people):
                gap = roster.coverage(people) - load
                # For each turn that one of this turn's people could take: the squared gaps.
                gaps = ((gap - roster.covers[:, turn])[:, None] + roster.covers) ** 2
                gaps = np.where(roster.costs <= roster.costs[turn], gaps.sum(axis=0), np.inf)
                mix = people - (turns == turn) + (turns == gaps.argmin())
                coverage = roster.coverage(mix)
                if (
                    gaps.min() < gaps[turn] - _EXACTLY
                    and ((self.low <= coverage) & (coverage <= self.high)).all()
                    and all(low <= mix[team].sum() <= high for team, low, high in roster.teams)
                    and not self._out_of_time()
                    and not self.judge.shortfall(self.judge.excess(coverage))
                ):
                    people, moved = mix, True
        self.people, self.cost = people, float(roster.costs @ people)

    def _try(self, people: Integers) -> Floats:
        """Solve a mix, and keep it if it meets every goal and is the best so far."""
        excess = self.judge.excess(self.roster.coverage(people))
        cost = float(self.roster.costs @ people)
        kept = (self.cost, math.inf if self.people is None else self.people.sum())
        if (cost, people.sum()) < kept and not self.judge.shortfall(excess):
            self.people, self.cost, self._excess = people.copy(), cost, excess
        return excess

    def _seconds(self) -> float:
        """For one solve, which leaves time for those after it."""
        return (self._deadline - time.monotonic()) / 4

    def _noted(self, solution: Solution) -> Solution:
        self.timed_out |= not solution.finished
        return solution

    def _out_of_time(self) -> bool:
        late = time.monotonic() > self._deadline
        self.timed_out |= late
        return late


def _rounded_up(bound: float, costs: Floats) -> float:
    """Where all costs are multiples of one amount, so is any total."""
    cents = np.rint(costs * 600)  # Whole for money, and for hours in whole minutes.
    if math.isinf(bound) or not np.allclose(cents, costs * 600, rtol=1e-12, atol=0) or not bound:
        return bound
    unit = math.gcd(*map(int, cents)) / 600
    return math.ceil(bound / unit * (1 - 10 * _EXACTLY)) * unit
