"""Erlang C or A as a judge of staffing, for each interval by itself."""

import math

import numpy as np

from sbc_engine.erlang import stationary_in_room
from sbc_engine.model.abandons import counting
from sbc_engine.model.batch import Batch
from sbc_engine.model.figures import Figures


class StationaryStepper:
    carries, noise = False, 0.0

    def __init__(self, batch: Batch, with_waits: bool) -> None:
        self.servers = np.append(batch.servers[0], batch.final_servers[0])
        self._load = (batch.arrivals[0] / batch.interval * batch.service_time[0]).tolist()
        self._service_time = batch.service_time[0].tolist()
        variability = (1 + batch.service_cv[0] ** 2) / 2
        self._customers = (batch.patience[0], batch.answer_within[0], variability)
        self._room, self._abandons = batch.waiting_room[0], batch.abandons

    def set_service_time(self, now: int, seconds: float) -> None:
        if now < len(self._load):
            self._load[now] *= seconds / self._service_time[now]
            self._service_time[now] = seconds

    def starting(self, batch: Batch) -> None:
        return None

    def step(self, now: int, state: None) -> tuple[None, Figures]:
        load, servers = self._load[now], float(self.servers[now])
        spare = 0.0 if math.isclose(servers, load) else max(servers - load, 0.0)
        figures = stationary_in_room(
            load, servers, spare, self._service_time[now], *self._customers, self._room
        )
        return None, counting(self._abandons, figures)
