"""`near_exact` as a judge of staffing."""

import numpy as np

from sbc_engine.methods.near_exact.day import SERVERS, SERVICE_RATE
from sbc_engine.methods.near_exact.groups import Groups, starting
from sbc_engine.methods.near_exact.vectors import Vectors
from sbc_engine.methods.stepping import Wanted
from sbc_engine.model.abandons import counting
from sbc_engine.model.batch import IGNORED, Batch
from sbc_engine.model.figures import FIGURE_COUNT, Figures


class NearExactStepper:
    carries, noise = True, 1e-3

    def __init__(self, batch: Batch, with_waits: bool) -> None:
        self._abandons, waits = batch.abandons, with_waits or batch.abandons == IGNORED
        wanted = Wanted(steps=1, averages=True, service_level=True, waits=waits)
        self._groups = Groups(batch, np.zeros(1, np.int64), wanted, room=0)
        self._table, self._out = self._groups.tables[0], np.empty((FIGURE_COUNT, 1, 1))
        self.servers, self._interval = self._table[:, SERVERS, 0], batch.interval

    def starting(self, batch: Batch) -> Vectors:
        return starting(batch, self._groups.rows[0])

    def set_service_time(self, now: int, seconds: float) -> None:
        self._table[now, SERVICE_RATE, 0] = self._interval / seconds

    def step(self, now: int, state: Vectors) -> tuple[Vectors, Figures]:
        after = self._groups.run(0, now, now + 1, state, self._out)
        return after, counting(self._abandons, Figures(*self._out.ravel().tolist()))
