"""The search for the cheapest mix of shifts: the program proposes, and the judge decides.

1. Cover the servers that `staff` requires, adding to them until the cover is verified.
2. Solve the relaxation, whose cost no schedule can beat, and link its blocks where it misses.
3. Between the two, add a cut from the judge's slopes wherever a proposal misses. Such cuts
   find good schedules quickly, but prove nothing.
4. Where more servers can't hurt, rule out the relaxation's proposals one by one, which raises
   its bound until it meets the best schedule.

Only a mix whose whole horizon the judge has passed is ever kept. Where a quicker judge has
searched, the method itself checks the best mix, and step 1 mends it if need be.
"""

import math
import time
from itertools import pairwise

import numpy as np

from sbc_engine.model.batch import Floats, Integers
from sbc_engine.model.loads import capacity_of, offered_load
from sbc_engine.staffing.goals import LEFT_WAITING, STEEPEST
from sbc_engine.staffing.judging import Effect, Judge
from sbc_engine.staffing.program import CLOSELY, EXACTLY, Program, Solution
from sbc_engine.staffing.relaxation import Relaxation, easier_scenario
from sbc_engine.staffing.roster import Roster
from sbc_engine.staffing.walk import UNNOTICED

_COVER_ROUNDS, _LINK_ROUNDS, _SPLIT_ROUNDS, _CUT_ROUNDS, _PROOF_ROUNDS = 20, 6, 8, 30, 25
_LEAST_SECONDS_TO_COVER = 2.0
_NEARLY = -0.3  # An excess above this gets a cut too, since the next proposal would miss there.
_DIVES = 5
_NEAR_ENOUGH = 0.005  # Of the bound, for a large roster.


class Tightening:
    def __init__(
        self, roster: Roster, judge: Judge, low: Integers, high: Integers, deadline: float
    ) -> None:
        self.roster, self.judge, self.low, self.high = roster, judge, low, high
        self._deadline, self._program = deadline, Program(roster, high)
        self._limit, self._blocks = deadline - time.monotonic(), roster.blocks()
        self._is_large, self._gap = self._program.is_large, self._program.gap
        self.people: Integers | None = None
        self._thinned: Integers | None = None  # A mix of which nobody can be sent home.
        self.cost, self.cover_cost, self.lower_bound = math.inf, math.nan, 0.0
        self.timed_out = False
        self.unmet: list[int] = []  # The steps that stand in the way, while there is no schedule.
        self._excess = np.zeros(0)  # Of the best schedule.

    @property
    def optimal(self) -> bool:
        return self.people is not None and math.isclose(self.cost, self.lower_bound, rel_tol=1e-6)

    def run(self, required: Integers) -> None:
        final, deadline = self.judge, self._deadline
        self.judge = final.for_search(required)
        if math.isfinite(deadline):  # Leave time to check the best mix, and for its figures.
            self._deadline -= min(4 * final.seconds(required) + self._limit / 20, self._limit)
        self._search(required)
        if self.people is not None and LEFT_WAITING in self.judge.goals:
            self._even_out(self.people)
        if self.judge is not final and (found := self.people) is not None:
            self.judge, self._deadline, self.people, self.cost = final, deadline, None, math.inf
            if (blamed := final.to_blame(self._try(found))).any():
                cover_cost = self.cover_cost
                self._cover(self.roster.coverage(found) + blamed)
                self.cover_cost = max(cover_cost, self.cost)
        if self.optimal:
            self.lower_bound = self.cost

    def _search(self, required: Integers) -> None:
        self._cover(required)
        program, fewest, relaxation, proposal = self._program.copy(), self.low, None, None
        program.pool(self.judge.weights, UNNOTICED)
        if (batch := easier_scenario(self.judge, required)) is not None:
            relaxation = Relaxation(self.judge, batch, program, self.low, self.high)
            for block in self._blocks:
                if self._out_of_time():
                    return
                relaxation.bound(block, int(required[block].max()))
            if relaxation.impossible and self.people is None:
                gaps = [step for step in self.unmet if self.high[step] == 0]
                self.unmet, self.lower_bound = relaxation.impossible + gaps, math.inf
                return
            self._link(relaxation)
            program, fewest = relaxation.program.copy(), relaxation.fewest
        if self._is_large:
            self._dive(program, fewest, required)
            if self.cost <= self.lower_bound * (1 + 2 * _NEAR_ENOUGH):
                return
        if relaxation:
            proposal = self._relax(relaxation)
        if not self.optimal:
            self._cut(program, fewest.copy(), required)
        self._send_home()
        if relaxation:
            self._prove(relaxation, proposal)

    def _cover(self, required: Integers) -> None:
        """Step 1. It runs whatever the time limit, since there is no answer before it."""
        wanted = required.clip(self.low, self.high)
        for attempt in range(_COVER_ROUNDS):
            seconds = max(self._seconds() / 2, _LEAST_SECONDS_TO_COVER)
            people = self._program.dive(wanted, self._deadline) if self._is_large else None
            if people is None:
                people = self._noted(self._program.cover(wanted, self.low, seconds)).people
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
            if attempt > 2 and (wanted == before).all():
                return

    def _link(self, relaxation: Relaxation) -> None:
        """Bound neighbouring blocks together where it misses, for a third of the time."""
        until = time.monotonic() + (self._deadline - time.monotonic()) / 3
        for _ in range(_LINK_ROUNDS):
            if (split := relaxation.program.split(relaxation.fewest)) is None:
                return
            self._raise_bound(split[1])
            blamed, linked = self.judge.to_blame(self.judge.excess(split[0])), False
            for first, second in pairwise(self._blocks):
                if time.monotonic() > until:
                    self.timed_out = True
                    break
                if blamed[first.stop - 1 : second.stop].any():
                    linked |= relaxation.link(first, second)
            if not linked:
                return

    def _relax(self, relaxation: Relaxation) -> Integers | None:
        """Raise the bound; returns the relaxation's proposal."""
        solution = relaxation.program.solve(relaxation.fewest, self._seconds(), self._gap)
        self._raise_bound(self._noted(solution).bound)
        if solution.people is not None:
            self._try(solution.people)
        return solution.people

    def _raise_bound(self, bound: float) -> None:
        self.lower_bound = max(self.lower_bound, _rounded_up(bound, self.roster.costs))

    def _dive(self, program: Program, fewest: Integers, required: Integers) -> None:
        """As `_cut`, but with proposals that are rounded, where the best would take too long."""
        for _ in range(_SPLIT_ROUNDS):
            if self._out_of_time() or not (split := program.split(self._trusted(fewest, required))):
                return
            self._add_cuts(program, split[0], excess := self.judge.excess(split[0]))
            if max(pools.max() for pools in self.judge.pooled(excess)) < -_NEARLY / 2:
                break
        for _ in range(_DIVES):
            if self._out_of_time() or self.cost <= self.lower_bound * (1 + _NEAR_ENOUGH):
                return
            people = program.dive(self._trusted(fewest, required), self._deadline)
            if people is None:
                return
            excess = self._try(people)
            effects = self._add_cuts(program, self.roster.coverage(people), excess)
            self._top_up(people, excess, effects)
            self._send_home()

    def _cut(self, program: Program, fewest: Integers, required: Integers) -> None:
        """Step 3: propose, judge and cut, while a proposal is cheaper than the best schedule."""
        seen = set()
        for _ in range(_CUT_ROUNDS):
            if self.optimal or self._out_of_time():
                return
            solution = program.solve(self._trusted(fewest, required), self._seconds(), CLOSELY)
            people, worth_it = self._noted(solution).people, self.cost * (1 - self._gap)
            if people is None or self.roster.costs @ people >= worth_it:
                return
            coverage, excess = self.roster.coverage(people), self._try(people)
            if coverage.tobytes() in seen:  # Its cuts were too weak to move the solver.
                blamed = self.judge.to_blame(excess)
                fewest[blamed] = np.minimum(coverage + 1, self.high)[blamed]
            seen.add(coverage.tobytes())
            if self.judge.shortfall(excess) and not self._out_of_time():
                self._top_up(people, excess, self._add_cuts(program, coverage, excess))

    def _trusted(self, fewest: Integers, required: Integers) -> Integers:
        """The fewest servers to propose: slopes mislead far below a staffing that works."""
        if self.people is None:
            return fewest
        works = np.minimum(self.roster.coverage(self.people), required)
        return np.maximum(fewest, works - np.ceil(np.sqrt(required) / 2).astype(np.int64) - 1)

    def _add_cuts(self, program: Program, coverage: Integers, excess: Floats) -> list[Effect]:
        """Cut where a coverage misses; returns the effects that it took."""
        effects = self.judge.effects(coverage, excess, self._blocks, self._deadline)
        if effects is None:  # The search can't go on without them.
            self._deadline, self.timed_out = time.monotonic(), True
            return []
        changes: list[dict[int, Floats]] = [{} for _ in coverage]
        for steps, window, change in effects:
            for step, each in enumerate(change, window.start):
                changes[step][steps.start] = each
        best = None if self.people is None else self.roster.coverage(self.people)
        for goal, pool in self.judge.missed_pools(excess, _NEARLY * self._is_large):
            for step in pool:
                gains = {
                    other: min(max(-change[goal], -STEEPEST), STEEPEST)
                    for other, change in changes[step].items()
                    if abs(change[goal]) > 1e-4
                }
                value = min(excess[step, goal], STEEPEST)
                if best is not None:
                    gains, value = _fitted(gains, value, best - coverage, self._excess[step, goal])
                least = value + sum(gain * coverage[other] for other, gain in gains.items())
                program.require(gains | {program.excess[step][goal]: 1.0}, least)
        return effects

    def _top_up(self, people: Integers, excess: Floats, effects: list[Effect]) -> None:
        """Add to a proposal the people who mend the most for their cost, while that pays."""
        roster, people = self.roster, people.copy()
        by_tour = np.zeros((len(people), *excess.shape), np.float32)
        for steps, window, change in effects:
            by_tour[roster.covers[steps.start], window] += change.clip(-STEEPEST, STEEPEST)
        while (shortfall := self.judge.shortfall(excess)) and not self._out_of_time():
            room = ~roster.covers[roster.coverage(people) >= self.high].any(axis=0)
            room &= roster.costs @ people + roster.costs < self.cost * (1 - EXACTLY)
            for team, _, most in roster.teams:
                room[team] &= people[team].sum() < most
            gains = (shortfall - self.judge.shortfall(excess + by_tour)) * room
            if gains.max() <= 0:
                return
            people[np.argmax(gains / (roster.costs + EXACTLY))] += 1
            excess = self._try(people)
            if self.judge.shortfall(excess) >= shortfall:
                return

    def _prove(self, relaxation: Relaxation, proposal: Integers | None) -> None:
        """Step 4. It gets a small share of the time, since it seldom finds a better schedule."""
        timed_out, deadline = self.timed_out, self._deadline
        if self.people is not None:
            self._deadline = min(self._deadline, time.monotonic() + self._limit / 6)
        for _ in range(_PROOF_ROUNDS):
            if proposal is None or self.optimal or self.cost <= self.lower_bound * (1 + CLOSELY):
                break
            coverage, excluded = self.roster.coverage(proposal), False
            for goal, pool in self.judge.missed_pools(self.judge.excess(coverage)):
                excluded |= not self._out_of_time() and relaxation.exclude(coverage, goal, pool)
            proposal = self._relax(relaxation) if excluded else None
        if self.people is not None:
            self.timed_out, self._deadline = timed_out and not self.optimal, deadline

    def _send_home(self) -> None:
        """Try the best schedule with one person fewer on each tour, the dearest first."""
        if self.people is None or self.people is self._thinned:
            return
        waiting = np.argsort(-self.roster.costs, kind="stable").tolist()
        while waiting := [tour for tour in waiting if self._may_spare(tour)]:
            if self._out_of_time():
                return
            tours = waiting[: self.judge.at_once]
            mixes = [self.people - (np.arange(len(self.people)) == tour) for tour in tours]
            excesses = self.judge.excesses(np.array([*map(self.roster.coverage, mixes)]))
            passing = np.flatnonzero(self.judge.shortfall(excesses) == 0).tolist()
            for first in passing[:1]:
                self._keep(mixes[first], excesses[first])
            waiting = [tours[each] for each in passing] + waiting[len(tours) :]
        self._thinned = self.people

    def _may_spare(self, tour: int) -> bool:
        roster, people = self.roster, self.people
        if people is None or not people[tour] or (self.optimal and roster.costs[tour] > 0):
            return False
        bound = (
            team for team, fewest, _ in roster.teams if fewest and people[team].sum() <= fewest
        )
        if any(tour in team for team in bound):
            return False
        return not self.low.any() or all(
            roster.coverage(people) - roster.covers[:, tour] >= self.low
        )

    def _even_out(self, people: Integers) -> None:
        """Work that may wait is as cheap late as early, so move people to where it arrives."""
        roster, batch = self.roster, self.judge.plain
        load = (offered_load(batch) / capacity_of(batch))[0].repeat(roster.steps)
        tours, moved = np.arange(len(people)), True
        while moved and not self._out_of_time():
            moved = False
            for tour in np.flatnonzero(people):
                gap = roster.coverage(people) - load
                # For each tour that one of this tour's people could take: the squared gaps.
                gaps = ((gap - roster.covers[:, tour])[:, None] + roster.covers) ** 2
                gaps = np.where(roster.costs <= roster.costs[tour], gaps.sum(axis=0), np.inf)
                mix = people - (tours == tour) + (tours == gaps.argmin())
                coverage = roster.coverage(mix)
                if (
                    gaps.min() < gaps[tour] - EXACTLY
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
            self._keep(people, excess)
        return excess

    def _keep(self, people: Integers, excess: Floats) -> None:
        self.people, self._excess = people.copy(), excess
        self.cost = float(self.roster.costs @ people)

    def _seconds(self) -> float:
        """For one solve, which leaves time for those after it."""
        return (self._deadline - time.monotonic()) / 4

    def _noted(self, solution: Solution) -> Solution:
        self.timed_out |= not solution.finished
        return solution

    def _out_of_time(self) -> bool:
        """Whether one more verdict would end too late."""
        late = time.monotonic() + self.judge.pace > self._deadline
        self.timed_out |= late
        return late


def _fitted(
    gains: dict[int, float], value: float, to_best: Integers, at_best: float
) -> tuple[dict[int, float], float]:
    """A cut that the best schedule breaks is wrong. Tilt it, or else lower it, to fit."""
    foreseen, actual = sum(gain * to_best[step] for step, gain in gains.items()), value - at_best
    if actual > foreseen > actual / 100 > 0:
        return {step: gain * actual / foreseen for step, gain in gains.items()}, value
    return gains, value - max(actual - foreseen, 0)


def _rounded_up(bound: float, costs: Floats) -> float:
    """Where all costs are multiples of one amount, so is any total."""
    cents = np.rint(costs * 600)  # Whole for money, and for hours in whole minutes.
    if math.isinf(bound) or not np.allclose(cents, costs * 600, rtol=1e-12, atol=0) or not bound:
        return bound
    unit = math.gcd(*map(int, cents)) / 600
    return math.ceil(bound / unit * (1 - 10 * EXACTLY)) * unit
