"""One scenario as the simulation kernels take it, with the reporting step as the unit of time."""

from typing import NamedTuple

import numpy as np

from sbc_engine.model.batch import Batch, Floats, Integers, Request


class Model(NamedTuple):
    # One an interval, and one more for the endless interval that clears the queue.
    arrival_rate: Floats
    servers: Integers
    service_rate: Floats

    quitting_rate: float  # 0 where customers wait for ever.
    answer_within: float
    initial_in_system: int
    exhaustive: bool
    steps_per_interval: int
    at_end: bool


def model_of(batch: Batch, row: int, request: Request) -> Model:
    step = batch.interval / request.steps_per_interval
    service_time = batch.service_time[row]
    return Model(
        arrival_rate=np.append(batch.arrivals[row] / request.steps_per_interval, 0.0),
        servers=np.append(batch.servers[row], batch.final_servers[row]),
        service_rate=step / np.append(service_time, service_time[-1]),
        quitting_rate=float(step / batch.patience[row]),
        answer_within=float(batch.answer_within[row] / step),
        initial_in_system=int(batch.initial_in_system[row]),
        exhaustive=bool(batch.exhaustive),
        steps_per_interval=int(request.steps_per_interval),
        at_end=bool(request.at_end),
    )
