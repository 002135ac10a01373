"""Work that may wait an interval or longer, which a plan could leave to hours it doesn't pay for.

So such work waits for the next opening at closing, and little of it may be left at the end.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from sbc_engine.methods.table import JUDGES, METHODS
from sbc_engine.model.batch import Batch, Floats, Integers
from sbc_engine.model.figures import Figures
from sbc_engine.model.scenario import Scenario
from sbc_engine.staffing.goals import LEFT_WAITING, Goal

_INSTANT = 1e-5  # Service times.
_TRICKLE = 1e-9  # The share who arrive in it: with no event at all, `exact` has no clock.


def defers(scenario: Scenario) -> bool:
    """Whether every scenario of a batch has such work."""
    own = [each.answer_within for each in (scenario.classes or {}).values()] or [None]
    thresholds = (scenario.answer_within if within is None else within for within in own)
    return bool(np.min(reduce(np.maximum, thresholds)) >= scenario.interval)


def longest_threshold(batch: Batch) -> Floats:
    by_class = batch.class_answer_within
    return np.asarray(by_class.max(axis=1)) if by_class.size else batch.answer_within


def last_arrival(arrivals: Floats, goal: Goal) -> int:
    """The last step with arrivals before nobody can be on duty any more."""
    closing = math.ceil(goal.closing * len(arrivals) - 1e-9)
    return int(max(np.flatnonzero(arrivals[:closing]), default=0))


def as_planned(scenario: Scenario) -> Scenario:
    """Under the closing rule by which its plan is judged."""
    return replace(scenario, when_closed="wait") if defers(scenario) else scenario


def carries(method: str) -> bool:
    """Whether an interval leaves a queue to the next."""
    return method not in JUDGES or JUDGES[method].carries


def terms_for(
    batch: Batch, method: str, goals: Sequence[Goal], finishes: bool, most: Integers
) -> tuple[Sequence[Goal], bool]:
    """For a batch of one: the goals, and whether the last staff stay on after closing.

    `most` can be on duty in each step. Work that arrives after the last of them is no plan's fault.
    """
    if longest_threshold(batch)[0] < batch.interval:
        return goals, finishes
    if carries(method):
        closing = max(np.flatnonzero(most) + 1, default=len(most)) / len(most)
        goals = [*goals, replace(LEFT_WAITING, closing=closing)]
    return goals, False


def customers_of(batch: Batch) -> Floats:
    """All the work of each scenario, without what depends on its plan; 1 where there is none."""
    present = batch.initial_in_system - batch.starts_busy * batch.servers[:, 0]
    customers = batch.arrivals.sum(axis=1) + present
    return np.where(customers > 0, customers, 1.0)


class WaitingShare:
    """The share of all customers who wait at the end of a step.

    A stepper gives means, so this takes the mean over the next instant. An approximation has no
    state from one instant to the next, and keeps the step's own mean.
    """

    def __init__(self, batch: Batch, method: str) -> None:
        self._customers = float(customers_of(batch)[0])
        instant = batch.during([-1])._replace(
            interval=_INSTANT * float(batch.service_time.min()),
            arrivals=np.full((1, 1), _TRICKLE * self._customers),
            answer_within=np.zeros(1),
            steady=False,
        )
        self._stepper = JUDGES[method](instant, False) if METHODS[method].validates else None

    def after(self, figures: Figures, state: Any, servers: int) -> float:
        if self._stepper:
            self._stepper.servers[:] = servers
            figures = self._stepper.step(0, state)[1]
        return figures.queue_length / self._customers
