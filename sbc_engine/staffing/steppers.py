"""The methods that can judge a plan, taken one interval at a time from a carried state."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from sbc_engine.erlang import stationary
from sbc_engine.errors import ScenarioError
from sbc_engine.methods import exact, sbc
from sbc_engine.methods.exact.cost import demands
from sbc_engine.methods.exact.steps import Wanted, run_interval
from sbc_engine.methods.sbc.period import LANE_RECORD, MAR
from sbc_engine.methods.unstaffed import fill_unstaffed
from sbc_engine.model.batch import Batch, Integers, Request
from sbc_engine.model.measures import MEASURE_COUNT, MEASURES

Measures = Sequence[float]  # In the registry's order.
REQUEST = Request(1, False, tuple(MEASURES), None, replications=2, seed=0)


class Stepper(Protocol):
    """A batch of one scenario under one method."""

    servers: Integers  # Those who work, then those after the horizon. The caller changes them.
    carries: bool  # Whether an interval depends on any other.

    def __init__(self, batch: Batch, with_waits: bool) -> None: ...

    def holding(self, customers: int) -> Any:
        """The state with so many in the system."""

    def step(self, now: int, state: Any) -> tuple[Any, Measures]:
        """The state after an interval, and its measures. `state` is left as it was."""


class Exact:
    carries = True

    def __init__(self, batch: Batch, with_waits: bool) -> None:
        events = demands(batch, 1)[2, 0]
        self._day = exact.day_of(batch, 0, exact.MOST_DROPPED / (40 * events + 1e4))
        self.servers = self._day.servers
        self._wanted = Wanted(steps=1, averages=True, service_level=True, waits=with_waits)
        self._out = np.empty((MEASURE_COUNT, 1))

    def holding(self, customers: int) -> Any:
        return exact.starting_with(customers)

    def step(self, now: int, state: Any) -> tuple[Any, Measures]:
        after = run_interval(self._day, now, state, self._wanted, self._out)
        if not after.dropped < exact.MOST_DROPPED:
            raise ScenarioError(
                f'method: "exact" lost a probability mass of {after.dropped:.1e} on this '
                'scenario. Staff it with the method "sbc".'
            )
        return after, self._out[:, 0].tolist()


class Backlog:
    carries = True

    def __init__(self, batch: Batch, with_waits: bool) -> None:
        self._batch = batch
        self.servers = np.append(batch.servers[0], batch.final_servers[0])
        self._extended = bool(sbc.needs_extension(batch)[0])
        self._rows, self._wanted = np.zeros(1, np.int64), np.ones(MEASURE_COUNT, bool)
        self._lanes, self._backlog = np.zeros(1, LANE_RECORD), np.empty((1, 1))
        self._out = np.empty((MEASURE_COUNT, 1, 1))

    def holding(self, customers: int) -> Any:
        return np.full((2, 1), float(customers))

    def step(self, now: int, state: Any) -> tuple[Any, Measures]:
        batch, after, here = self._batch, state.copy(), slice(now, now + 1)
        sbc.carry_over(
            self._rows,
            self._extended,
            MAR,
            batch.interval,
            batch.arrivals[:, here],
            self.servers[None, here],
            batch.service_time[:, here],
            batch.patience,
            batch.service_cv,
            batch.answer_within,
            after,
            0.0,
            1,
            False,
            self._wanted,
            self._lanes,
            self._backlog,
            self._out,
        )
        if self.servers[now] == 0:
            return after, self._unstaffed(now, state[0, 0])
        return after, self._out[:, 0, 0].tolist()

    def _unstaffed(self, now: int, backlog: float) -> Measures:
        """With nobody on duty, the measures depend on when servers return."""
        batch, opening = self._batch, now
        while opening < len(self.servers) - 2 and self.servers[opening] == 0:
            opening += 1
        ahead = slice(now, opening + 1)
        gap = replace(
            batch,
            arrivals=batch.arrivals[:, ahead],
            servers=self.servers[None, ahead],
            service_time=batch.service_time[:, ahead],
            final_servers=self.servers[-1:],
        )
        out = np.zeros((MEASURE_COUNT, *gap.arrivals.shape))
        fill_unstaffed(gap, REQUEST, np.full(gap.arrivals.shape, backlog), out)
        return out[:, 0, 0].tolist()


class Stationary:
    carries = False

    def __init__(self, batch: Batch, with_waits: bool) -> None:
        self.servers = np.append(batch.servers[0], batch.final_servers[0])
        self._load = (batch.arrivals[0] / batch.interval * batch.service_time[0]).tolist()
        self._service_time = batch.service_time[0].tolist()
        variability = (1 + batch.service_cv[0] ** 2) / 2
        self._customers = (batch.patience[0], batch.answer_within[0], variability)

    def holding(self, customers: int) -> Any:
        return None

    def step(self, now: int, state: Any) -> tuple[Any, Measures]:
        load, servers = self._load[now], float(self.servers[now])
        spare = 0.0 if math.isclose(servers, load) else max(servers - load, 0.0)
        return None, stationary(load, servers, spare, self._service_time[now], *self._customers)


STEPPERS: dict[str, type[Stepper]] = {"exact": Exact, "sbc": Backlog, "sipp": Stationary}
