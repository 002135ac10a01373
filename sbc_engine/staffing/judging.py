"""Whether plans meet the goals, and what a server changes, by solving the whole horizon.

Unlike a walk, this needs no state between intervals, so it serves for every method and feature.
A goal holds for a pool of steps together: an interval's steps, or all of them.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_engine.errors import ScenarioError
from sbc_engine.methods import simulation, steady
from sbc_engine.methods.completing import solve_batch
from sbc_engine.methods.near_exact.vectors import LANES
from sbc_engine.methods.table import METHODS
from sbc_engine.model.batch import Batch, Columns, Floats, Integers, Request
from sbc_engine.model.figures import measures_for
from sbc_engine.model.loads import as_one_class, at_usual_speed
from sbc_engine.model.measures import weight_of
from sbc_engine.model.scenario import features_of
from sbc_engine.staffing.brief import Case
from sbc_engine.staffing.deferral import customers_of, last_arrival, longest_threshold
from sbc_engine.staffing.goals import HOPELESS, LEFT_WAITING, MOST_DOUBT, Goal, pooling_weights

_STANDARD_ERRORS = 2  # By which a simulated figure must clear its target.
_MEMORY = 5  # Service times after which a server's effect is too small to steer by.
_SEARCH_SHARE = 4  # A search has one in so many of the replications.
_QUICK = 0.02  # The estimated seconds for one solve up to which a method does its own searching.
_MOST_CELLS = 1 << 20  # Scenarios times steps in one batch.


class Effect(NamedTuple):
    """What one more server in some steps adds to the excess nearby."""

    steps: range
    window: slice
    change: Floats  # (step of the window, goal)


class Judge:
    def __init__(self, case: Case, searching: bool = False) -> None:
        """One that is `searching` is quicker, and a little stricter, than the case's own."""
        self.case, self.goals, self._searching = case, case.goals, searching
        self._method, labels = case.method, case.draws
        self.count = labels.intervals
        self.arrivals = labels.rows("arrivals").mean(axis=0)
        self.weights = [pooling_weights(goal, self.arrivals, case.steps) for goal in self.goals]
        # Where, with nobody rostered, the last staffing stays on.
        self.inherits = (self.arrivals == 0) & case.finishes
        self.plain = plain = as_one_class(at_usual_speed(case.forecast))
        step, service_time = plain.interval / case.steps, float(plain.service_time.max())
        # The steps before and after a server that feel it: by looking ahead, and by the queue.
        self._ahead = max(math.ceil(longest_threshold(case.forecast)[0] / step), 1)
        lasting = _MEMORY * (service_time + plain.redial[0] * np.nan_to_num(plain.redial_after[0]))
        deferred = 4 * self._ahead if LEFT_WAITING in self.goals else 0
        self._memory = max(math.ceil(lasting / step), 3, deferred)
        self._doubts = np.array([goal.doubt(service_time) for goal in self.goals])
        self._margin = np.zeros(len(self.goals))
        self.pace = 0.0  # The seconds that the latest verdicts took, for each `at_once` of them.

        names = [goal.name for goal in self.goals if goal != LEFT_WAITING]
        names += ["class_attempts" for goal in self.goals if goal.customers is not None]
        measures = measures_for(features_of(labels.scenario), names)
        self._request = Request(1, False, measures, None, case.replications, case.seed)
        if searching and METHODS[case.method].standard_errors:
            fewer = max(case.replications // _SEARCH_SHARE, 2)
            self._request = replace(self._request, replications=fewer, seed=case.seed ^ 1)
        elif searching:
            self._method, self._margin = str(METHODS[case.method].scout), self._doubts / 10

    @property
    def at_once(self) -> int:
        """How many plans cost little more to judge than one."""
        return LANES if self._method == "near_exact" and self.case.draws.count == 1 else 1

    def for_search(self, plan: Integers) -> "Judge":
        """A judge whose favourite this one must check; or itself, if it is quick near this plan."""
        method = METHODS[self._method]
        scouts = method.scout and self._doubts.max() <= MOST_DOUBT and self.seconds(plan) > _QUICK
        return Judge(self.case, searching=True) if scouts or method.standard_errors else self

    def seconds(self, plan: Integers) -> float:
        """Roughly what one verdict costs."""
        batch = self._batch(plan[None])
        batch = batch._replace(steady=batch.steady and bool(steady.settles(batch).all()))
        return METHODS[self._method].estimate_seconds(batch, self._request)

    @cached_property
    def spacing(self) -> int:
        """Steps so far apart hardly feel the same server."""
        return self._ahead + self._memory + 1

    def window(self, steps: range) -> slice:
        """The steps that feel a server in these."""
        return slice(max(steps.start - self._ahead, 0), min(steps.stop + self._memory, self.count))

    def excess(self, plan: Integers) -> Floats:
        """As (step, goal)."""
        return np.asarray(self.excesses(plan[None])[0])

    def excesses(self, plans: Integers) -> Floats:
        """As (plan, step, goal). Among draws, those of the one that decides each pool."""
        most = max(_MOST_CELLS // (self.count * self.case.draws.count), 1)
        parts = (plans[first : first + most] for first in range(0, len(plans), most))
        began = time.monotonic()
        excess = np.concatenate([self._deciding(self._by_draw(part)) for part in parts])
        self.pace = (time.monotonic() - began) / math.ceil(len(plans) / self.at_once)
        return excess

    def _by_draw(self, plans: Integers) -> Floats:
        """As (plan, draw, step, goal)."""
        batch, draws = self._batch(plans), self.case.draws.count
        excess = np.full((batch.size, self.count, len(self.goals)), -1.0)
        startable = self._startable(batch)
        excess[~startable, 0] = HOPELESS
        if startable.any():
            staffed = (plans > 0).repeat(draws, axis=0)[startable]
            excess[startable] = self._solved(batch.take(startable), staffed)
        return excess.reshape(len(plans), draws, self.count, -1)

    def effects(
        self, plan: Integers, excess: Floats, runs: Sequence[range], deadline: float
    ) -> list[Effect] | None:
        """For each run of steps, in order; None if they wouldn't be ready by the deadline.

        Runs that are far apart share one solve.
        """
        trials: list[Integers] = []
        free_from: list[int] = []
        placed = []
        # A server there would replace the whole staffing that stays on.
        helps = ~(self.inherits & (plan == 0))
        for run in runs:
            window = self.window(run)
            trial = next((n for n, free in enumerate(free_from) if free <= window.start), None)
            if trial is None:
                trial = len(trials)
                trials.append(plan.copy())
                free_from.append(0)
            trials[trial][run] += helps[run]
            free_from[trial] = window.stop
            placed.append((run, window, trial))
        if time.monotonic() + self.pace * math.ceil(len(trials) / self.at_once) > deadline:
            return None
        changes = self.excesses(np.array(trials)) - excess
        return [Effect(run, window, changes[trial, window]) for run, window, trial in placed]

    def pooled(self, excess: Floats) -> list[Floats]:
        """For each goal, the excess of each pool. `excess` may have more dimensions in front."""
        return [
            (weights * excess[..., goal].reshape(*excess.shape[:-2], *weights.shape)).sum(axis=-1)
            for goal, weights in enumerate(self.weights)
        ]

    def shortfall(self, excess: Floats) -> Any:
        """The sum of the misses: 0 for a plan that meets every goal."""
        return sum(pools.clip(min=0).sum(axis=-1) for pools in self.pooled(excess))

    def missed_pools(self, excess: Floats, above: float = 0.0) -> Iterator[tuple[int, range]]:
        """Each as its goal and its steps."""
        for goal, pools in enumerate(self.pooled(excess)):
            size = self.weights[goal].shape[1]
            for pool in np.flatnonzero(pools > above).tolist():
                yield goal, range(pool * size, (pool + 1) * size)

    def to_blame(self, excess: Floats) -> NDArray[np.bool_]:
        """The steps that fall short in a pool that does."""
        blamed = np.zeros(len(excess), bool)
        for goal, steps in self.missed_pools(excess):
            blamed[steps] |= excess[steps, goal] > 0
        return blamed

    def _batch(self, plans: Integers) -> Batch:
        """A row for each plan and draw."""
        draws = self.case.draws
        batches = [draws.batch(np.tile(plan, (draws.count, 1))) for plan in plans]
        parts: list[Any] = [
            np.concatenate(part) if isinstance(part[0], np.ndarray) else part[0]
            for part in zip(*batches, strict=True)
        ]
        return Batch(*parts)

    def _startable(self, batch: Batch) -> NDArray[np.bool_]:
        """A steady start needs enough servers in the first step."""
        if not batch.steady:
            return np.ones(batch.size, bool)
        startable, check = steady.settles(as_one_class(batch)), METHODS[self._method].check
        if check is None:
            return startable
        for row in np.flatnonzero(startable):
            try:
                check(batch.take([row]), self._request)
            except ScenarioError:
                startable[row] = False
        return startable

    def _columns(self, batch: Batch, request: Request) -> Columns:
        if self._searching and METHODS[self._method].standard_errors:
            return simulation.simulate(batch, request, same_customers=True)
        return solve_batch(self._method, batch, request)

    def _solved(self, batch: Batch, staffed: NDArray[np.bool_]) -> Floats:
        """As (scenario, step, goal)."""
        columns, excesses = self._columns(batch, self._request), []
        for goal, weights in zip(self.goals, self.weights, strict=True):
            if goal == LEFT_WAITING:
                excesses.append(self._left_over(goal, batch))
                continue
            values, counts = goal.own(columns[goal.name]), batch.arrivals
            if (errors := columns.get(f"{goal.name}_se")) is not None:
                # The errors of steps that are far apart cancel in their mean.
                apart = max(weights.shape[1] / (2 * self._memory), 1)
                values = goal.worsened(
                    values, _STANDARD_ERRORS * goal.own(errors) / math.sqrt(apart)
                )
            arriving = batch.arrivals > 0
            if goal.customers is not None:
                arriving &= goal.own(columns["class_attempts"]) > 0
            if weight := weight_of(goal.name, self._request.measures):
                counts = goal.own(columns[weight])
            if goal.name == "utilization" or (not weight and self.case.draws.count == 1):
                excesses.append(goal.excesses(values, arriving, staffed))
            else:
                excess = goal.excesses(values, arriving | (counts > 0), staffed)
                excesses.append(_reweighted(excess, counts, arriving, weights))
        return np.asarray(np.stack(excesses, axis=-1) + self._margin)

    def _left_over(self, goal: Goal, batch: Batch) -> Floats:
        """As `Walk` has it: the shortest queue from the last arrivals on, in the last step."""
        at_end = METHODS[self._method].validates
        request = replace(self._request, at_end=at_end, measures=("queue_length",))
        waiting = self._columns(batch, request)["queue_length"]
        share = waiting[:, last_arrival(self.arrivals, goal) :].min(axis=1) / customers_of(batch)
        excess = np.full(waiting.shape, -1.0)
        excess[:, -1] = share / goal.limit - 1
        return excess

    def _deciding(self, excess: Floats) -> Floats:
        """In each pool the worst draws may miss, so the next one decides."""
        if excess.shape[1] == 1:
            return excess[:, 0]
        pooled, decided = self.pooled(excess), np.empty_like(excess[:, 0])
        for size in {weights.shape[1] for weights in self.weights}:
            goals = [goal for goal, weights in enumerate(self.weights) if weights.shape[1] == size]
            worst = np.max([pooled[goal] for goal in goals], axis=0)
            draw = np.argsort(-worst, axis=1)[:, self.case.may_miss].repeat(size, axis=1)
            chosen = np.take_along_axis(excess, draw[:, None, :, None], axis=1)[:, 0]
            decided[..., goals] = chosen[..., goals]
        return decided


def _reweighted(
    excess: Floats, counts: Floats, arriving: NDArray[np.bool_], weights: Floats
) -> Floats:
    """Excesses whose mean by the fixed `weights` is that by each scenario's own `counts`."""
    shape = (len(excess), *weights.shape)
    excess, counts = excess.reshape(shape), np.nan_to_num(counts).reshape(shape)
    totals = counts.sum(axis=-1, keepdims=True)
    # Where nobody is counted, as when all give up and are ignored, the steps stand as they are.
    parts = excess * np.where(totals > 0, counts / np.where(totals > 0, totals, 1), weights)
    parts = np.where(arriving.reshape(shape).any(axis=-1, keepdims=True), parts, -weights)
    # Redials in a step with no first attempts, and so no weight, are shared by the others.
    strays = (parts * (weights == 0)).sum(axis=-1, keepdims=True)
    excess = np.where(weights > 0, parts / np.where(weights > 0, weights, 1) + strays, -1.0)
    return excess.reshape(len(excess), -1)
