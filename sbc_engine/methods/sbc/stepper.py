"""SBC as a judge of staffing. Its state is what SBC carries from piece to piece."""

import numpy as np

from sbc_engine.methods.sbc import (
    Variant,
    carry_over,
    needs_extension,
    new_workspace,
    starting_state,
)
from sbc_engine.methods.sbc.period import MAR, REDIAL_RATE
from sbc_engine.methods.stepping import WHOLE_INTERVALS
from sbc_engine.methods.unstaffed import fill_unstaffed
from sbc_engine.model.abandons import counting
from sbc_engine.model.batch import Batch, Floats
from sbc_engine.model.figures import FIGURE_COUNT, Figures


class BacklogStepper:
    carries, noise = True, 0.0

    def __init__(self, batch: Batch, with_waits: bool) -> None:
        self._batch = batch._replace(service_time=batch.service_time.copy())
        self._only_row = np.zeros(1, np.int64)
        self.servers = np.append(batch.servers[0], batch.final_servers[0])
        self._variant = Variant(MAR, period=0.0)
        self._extension = True if needs_extension(batch)[0] else None
        self._space = new_workspace(self._part(0, 1)._replace(steady=False), WHOLE_INTERVALS)

    def set_service_time(self, now: int, seconds: float) -> None:
        if now < len(self.servers) - 1:
            self._batch.service_time[0, now] = seconds

    def starting(self, batch: Batch) -> Floats:
        return starting_state(batch, None)

    def step(self, now: int, state: Floats) -> tuple[Floats, Figures]:
        space, sampling = self._space, WHOLE_INTERVALS.sampling
        space.carried[:] = state
        part = self._part(now, now + 1)
        carry_over(part, self._only_row, self._variant, sampling, space, self._extension)
        out = space.out if self.servers[now] else self._unstaffed(now, state[0, 0])
        figures = Figures(*out[:FIGURE_COUNT, 0, 0].tolist())
        return space.carried.copy(), counting(part.abandons, figures)

    def _unstaffed(self, now: int, backlog: float) -> Floats:
        """With nobody on duty, the figures depend on when servers return."""
        opening = now
        while opening < len(self.servers) - 2 and self.servers[opening] == 0:
            opening += 1
        gap = self._part(now, opening + 1)
        out = np.zeros((FIGURE_COUNT, *gap.arrivals.shape))
        redial_rate = np.full(gap.arrivals.shape, self._space.out[REDIAL_RATE, 0, 0])
        fill_unstaffed(gap, WHOLE_INTERVALS, np.full(gap.arrivals.shape, backlog), out, redial_rate)
        return out

    def _part(self, first: int, stop: int) -> Batch:
        """Some of the intervals, under the present staffing."""
        arrivals, servers = self._batch.arrivals[:, first:stop], self.servers[None, first:stop]
        return self._batch._replace(
            arrivals=arrivals,
            servers=servers,
            closed=arrivals + servers == 0,
            service_time=self._batch.service_time[:, first:stop],
            final_servers=self.servers[-1:],
        )
