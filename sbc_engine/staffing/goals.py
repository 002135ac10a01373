"""The targets that a plan must meet, and by how much an interval misses them."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Floats
from sbc_engine.model.durations import Duration, format_duration, to_seconds
from sbc_engine.model.measures import MEASURES
from sbc_engine.wording import shown

# 17 erlangs on 20 servers meet a utilization of 0.85, whichever way the division rounds.
_ROUNDING = 1e-12
HOPELESS = 1e30  # In place of an infinite excess, so that differences stay numbers.
STEEPEST = 1e4  # In the integer program a larger excess is cut to this, for the solver's sake.
_SHARE_DOUBT, _WAIT_DOUBT = 0.005, 0.02  # Beyond the errors measured for `near_exact`.
MOST_DOUBT = 0.3  # A target so strict that a scout's excess is less sure gets no scout.


@dataclass(frozen=True)
class Goal:
    name: str  # Of the measure.
    limit: float
    overall: bool = False  # For the mean over all arrivals, not for each interval.
    # For `LEFT_WAITING`: the share of the horizon after which nobody can be on duty.
    closing: float = field(default=1.0, compare=False)
    customers: str | None = None  # The class that it is for, if any.
    position: int = field(default=0, compare=False)  # Of that class.

    @property
    def for_all(self) -> "Goal":
        """The same limit for all customers together."""
        return replace(self, name=self.name.removeprefix("class_"), customers=None)

    @property
    def is_floor(self) -> bool:
        return self.name.endswith("service_level")

    @property
    def harm_allowed(self) -> float:
        """As a share; for a wait, 1."""
        return 1 - self.limit if self.is_floor else 1.0 if self.name == "mean_wait" else self.limit

    def __str__(self) -> str:
        if self == LEFT_WAITING:
            return f"at most {self.limit:.0%} of the work still waiting at the end"
        side = "at least" if self.is_floor else "at most"
        is_wait = self.name == "mean_wait"
        limit = format_duration(self.limit) if is_wait else f"{self.limit * 100:.10g}%"
        whose = "" if self.customers is None else f" of {shown(self.customers)}"
        measure = MEASURES[self.for_all.name].long_name
        return f"{'overall ' * self.overall}{measure}{whose} {side} {limit}"

    def own(self, values: Floats) -> Floats:
        """Its own class's, if it has one: then `values` are (scenario, class, step)."""
        return values if self.customers is None else values[:, self.position]

    def worsened(self, values: Floats, by: Floats) -> Floats:
        return values - by if self.is_floor else values + by

    def excess(self, value: float, arriving: bool, staffed: bool) -> float:
        """The harm done over the harm allowed, less 1: -1 is perfect, and above 0 is a miss.

        It is linear in the measure, so the excess of a mean is the mean of the excesses.
        """
        if self.name == "utilization" and not staffed:
            value = 1.0 if arriving else 0.0
        elif self.name != "utilization" and not arriving:
            return -1.0
        if math.isnan(value):  # A stationary model in overload.
            value = {"service_level": 0.0, "mean_wait": math.inf}.get(self.name, 1.0)
        if self.name == "service_level":
            return (self.limit - value) / (1 - self.limit) - _ROUNDING
        return min(value / self.limit - 1 - _ROUNDING, HOPELESS)

    def excesses(
        self, values: Floats, arriving: NDArray[np.bool_], staffed: NDArray[np.bool_]
    ) -> Floats:
        """`excess` for arrays. A walk needs the other, which is far quicker for one number."""
        if self.is_floor:
            excess = (self.limit - np.nan_to_num(values)) / (1 - self.limit)
        else:
            if self.name == "utilization":
                values, arriving = np.where(staffed, values, arriving), np.ones_like(arriving)
            worst = math.inf if self.name == "mean_wait" else 1.0
            excess = np.where(np.isnan(values), worst, values) / self.limit - 1
        return np.where(arriving, np.minimum(excess - _ROUNDING, HOPELESS), -1.0)

    def doubt(self, service_time: float) -> float:
        """How far a scout's excess may lie from the true one."""
        if self.name == "mean_wait":
            return _WAIT_DOUBT * (1 + service_time / 100 / self.limit)
        return _SHARE_DOUBT / self.harm_allowed


LEFT_WAITING = Goal("left_waiting", 0.02)  # No measure: it holds once, after the last step.


def goals_of(
    service_level: float | Mapping[str, float] | None = None,
    mean_wait: Duration | None = None,
    abandonment: float | None = None,
    utilization: float | None = None,
    blocking: float | None = None,
    class_service_level: Mapping[str, float] | None = None,
    overall: bool = False,
    floor: float | None = None,
) -> tuple[Goal, ...]:
    """The checked targets. Utilization and the floor always hold interval by interval."""
    goals = []
    if not isinstance(by_class := class_service_level or {}, Mapping):
        raise ScenarioError(
            f"class_service_level: {shown(by_class)} can't be used. Give a share for each of some "
            'classes, as in {"urgent": 0.95}.'
        )
    if isinstance(service_level, Mapping):
        by_class = {**service_level, **by_class}
    elif service_level is not None:
        goals.append(Goal("service_level", _share("service_level", service_level, 0.8), overall))
    for name, level in by_class.items():
        limit = _share(f"service_level of {shown(name)}", level, 0.8)
        goals.append(Goal("class_service_level", limit, overall, customers=name))
    if mean_wait is not None:
        seconds = to_seconds(mean_wait, "mean_wait")
        if not 0 < seconds < math.inf:
            raise ScenarioError(
                f"mean_wait: {shown(mean_wait)} can't be a target. "
                'Give a positive duration, such as "30s".'
            )
        goals.append(Goal("mean_wait", seconds, overall))
    if abandonment is not None:
        goals.append(Goal("abandonment", _share("abandonment", abandonment, 0.03), overall))
    if utilization is not None:
        goals.append(Goal("utilization", _share("utilization", utilization, 0.85)))
    if blocking is not None:
        goals.append(Goal("blocking", _share("blocking", blocking, 0.01), overall))
    if floor is not None:
        if not overall:
            raise ScenarioError(
                "floor: it keeps each interval above a level while the targets hold overall. "
                "Ask for `overall` too, or leave it out."
            )
        goals.append(Goal("service_level", _share("floor", floor, 0.5)))
    if not goals:
        raise ScenarioError(
            "There is no target. Give service_level, mean_wait, abandonment, blocking or "
            "utilization."
        )
    return tuple(goals)


def described(goals: Sequence[Goal]) -> str:
    return ", ".join(map(str, goals))


def pooling_weights(goal: Goal, arrivals: Floats, steps_per_interval: int) -> Floats:
    """As (pool, step of the pool): the weights of the steps that meet a goal together."""
    if goal == LEFT_WAITING:
        return np.ones((len(arrivals), 1))
    if not goal.overall:
        return np.full(arrivals.shape, 1 / steps_per_interval).reshape(-1, steps_per_interval)
    return (arrivals / (arrivals.sum() or 1.0))[None]


def _share(place: str, value: Any, example: float) -> float:
    # Nearer to 0 or 1 than this, the solvers' own rounding would decide.
    if not (isinstance(value, numbers.Real) and 1e-6 <= float(value) <= 1 - 1e-6):
        raise ScenarioError(
            f"{place}: {shown(value)} can't be a target. "
            f"Give one share above 0 and below 1, such as {example}."
        )
    return float(value)
