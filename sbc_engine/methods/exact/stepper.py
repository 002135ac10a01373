"""`exact` as a judge of staffing."""

import numpy as np

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.exact import MOST_DROPPED, day_of, run_intervals, starting
from sbc_engine.methods.exact.cost import demands
from sbc_engine.methods.exact.steps import Carried
from sbc_engine.methods.stepping import Wanted
from sbc_engine.model.abandons import counting
from sbc_engine.model.batch import IGNORED, Batch
from sbc_engine.model.figures import FIGURE_COUNT, Figures


class ExactStepper:
    carries, noise = True, 0.0

    def __init__(self, batch: Batch, with_waits: bool) -> None:
        events = demands(batch, 1)[2, 0]
        self._day = day_of(batch, 0, MOST_DROPPED / (40 * events + 1e4))
        self.servers = self._day.servers
        self._abandons, waits = batch.abandons, with_waits or batch.abandons == IGNORED
        self._wanted = Wanted(steps=1, averages=True, service_level=True, waits=waits)
        self._out = np.empty((1, FIGURE_COUNT, 1))

    def starting(self, batch: Batch) -> Carried:
        return starting(batch, 0)

    def set_service_time(self, now: int, seconds: float) -> None:
        self._day.service_rate[now] = 1 / seconds

    def step(self, now: int, state: Carried) -> tuple[Carried, Figures]:
        after = run_intervals(self._day, now, state, self._wanted, self._out)
        if not after.dropped < MOST_DROPPED:
            raise ScenarioError(
                f'method: "exact" lost a probability mass of {after.dropped:.1e} on this '
                'scenario. Staff it with the method "near_exact".'
            )
        return after, counting(self._abandons, Figures(*self._out.ravel().tolist()))
