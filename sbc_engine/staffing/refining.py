"""The search for a plan where only whole solves can judge: simulation, classes, redials, draws.

It starts from the plan for a plain stand-in, whose shape it keeps, and moves all intervals at
once to the level that the judge asks for. Then it adds servers where they are missing, and takes
away the spare ones. Intervals that are far apart are tried in the same solve, so the number of
solves doesn't grow with the horizon.
"""

import math
import time

import numpy as np
from numpy.typing import NDArray

from sbc_engine.model.batch import Integers
from sbc_engine.staffing.judging import Judge
from sbc_engine.staffing.search import crowd

_LEVELLING_ROUNDS = 8
_FAINTEST = 1e-3  # A smaller share of the harm allowed tells nothing of the slope.


class Refinement:
    def __init__(
        self, judge: Judge, low: Integers, high: Integers, deadline: float = math.inf
    ) -> None:
        self._judge, self._low, self._high, self._deadline = judge, low, high, deadline
        self._beyond_help: list[int] | None = None

    def run(self, guess: Integers, verify: bool = True) -> tuple[Integers, list[int]]:
        """The plan, and the intervals that the bounds leave short.

        One that the deadline cuts short may still miss, and serves only as a first guess.
        """
        final, plan = self._judge, guess.clip(self._low, self._high)
        self._judge = final.for_search(plan)
        plan, missed = self._mend(self._level(plan))
        if not missed:
            plan = self._trim(plan)
        if verify and self._judge is not final:
            self._judge, self._beyond_help = final, None
            plan, missed = self._mend(plan)
        return plan, missed

    def _level(self, plan: Integers) -> Integers:
        """Newton's steps on the logarithm of the harm, which falls about linearly with servers."""
        judge, plain = self._judge, self._judge.plain
        movable = (judge.arrivals > 0) & (self._low < self._high)
        # A server also works for those who come within about a service time.
        felt = np.ones(1 + int(min(plain.service_time.mean() / plain.interval, len(plan) - 1)))
        reach = 2 * np.sqrt(plan) + 1
        for _ in range(_LEVELLING_ROUNDS):
            stride = np.ceil(np.sqrt(plan + 1) / 4).astype(np.int64)
            trials = np.array([plan, plan + stride * movable])
            harm, eased = np.log((judge.excesses(trials).max(axis=2) + 1).clip(_FAINTEST, 1e3))
            slope = np.maximum((harm - eased) / stride, 0.3 / np.sqrt(plan + 1))
            wanted = (harm / slope).clip(-reach, reach) * movable
            total, count = (np.convolve(each, felt)[len(felt) - 1 :] for each in (wanted, movable))
            move = np.trunc(total / count.clip(min=1)).astype(np.int64) * movable
            plan, before = (plan + move).clip(self._low, self._high), plan
            if (abs(plan - before) < 2).all() or self._out_of_time(len(trials)):
                break
            reach = np.where(move > 0, reach, 0.6 * reach)
        return plan

    def _mend(self, plan: Integers) -> tuple[Integers, list[int]]:
        """Add ever more servers until nothing is missed, and further around a full interval."""
        # For each interval, the rounds in a row in which it has missed, and been stuck.
        misses, full = np.zeros((2, len(plan)), np.int64)
        while not self._out_of_time() and (missed := self._missed(plan)).any():
            misses = (misses + 1) * missed
            room = self._room(plan)
            stuck = missed & ((room == 0) | (misses > 12))
            full = (full + 1) * stuck
            if stuck.any() and (hopeless := self._hopeless()):
                return plan, hopeless
            more = (1 + misses**2 // 4) * missed
            for now in np.flatnonzero(stuck):
                radius = 2 ** min(full[now] - 1, 30)
                near = slice(max(now - radius, 0), now + radius + 1)
                more[near] = np.maximum(more[near], full[now])
            if not room.any():
                return plan, np.flatnonzero(missed).tolist()
            plan = plan + np.minimum(more, room)
        return plan, []

    def _room(self, plan: Integers) -> Integers:
        """One server in a closed interval would replace the whole staffing that stays on."""
        most = np.maximum(self._most(), plan)
        return np.where(self._judge.inherits & (plan == 0), 0, most - plan)

    def _most(self) -> Integers:
        """The bounds, or where there are none, more than could be of any use."""
        judge = self._judge
        busiest = judge.case.draws.rows("arrivals").max(axis=0, keepdims=True)
        plenty = crowd(judge.plain._replace(arrivals=busiest), self._high)
        limits = [goal.limit for goal in judge.goals if goal.name == "utilization"]
        return np.minimum(self._high, math.ceil(2 * plenty / min(limits, default=1)))

    def _hopeless(self) -> list[int]:
        """The intervals that miss even with every interval at its bound."""
        if self._beyond_help is None:
            fullest = self._low + self._room(self._low)
            self._beyond_help = np.flatnonzero(self._missed(fullest)).tolist()
        return self._beyond_help

    def _trim(self, plan: Integers) -> Integers:
        """Take a server from each interval in turn, until none can spare one."""
        judge, intervals = self._judge, np.arange(len(plan))
        spare = plan > self._low
        while spare.any():
            for first in range(min(judge.spacing, len(plan))):
                tried = spare & (intervals % judge.spacing == first)
                if self._out_of_time():
                    return plan
                spared = self._sparing(plan, tried)
                plan = plan - spared
                spare &= (spared | ~tried) & (plan > self._low)
        return plan

    def _sparing(self, plan: Integers, tried: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Those of the tried intervals that can give up a server together."""
        tried = tried.copy()
        while tried.any() and (missed := np.flatnonzero(self._missed(plan - tried))).size:
            # Each miss is put down to the last of them that it can feel.
            among = np.flatnonzero(tried)
            starts = [self._judge.window(range(now, now + 1)).start for now in among]
            tried[among[(np.searchsorted(starts, missed, "right") - 1).clip(min=0)]] = False
        return tried

    def _missed(self, plan: Integers) -> NDArray[np.bool_]:
        return np.asarray(self._judge.excess(plan).max(axis=1) > 0)

    def _out_of_time(self, verdicts: int = 1) -> bool:
        return time.monotonic() + verdicts * self._judge.pace > self._deadline
