"""One scenario as the simulation kernels take it, with the reporting step as the unit of time.

What varies by interval has one more row, for the endless interval that clears the queue.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from sbc_engine.compiling import subroutine
from sbc_engine.methods.simulation.draws import Quantiles, exponential_quantiles, service_quantiles
from sbc_engine.model.batch import Batch, Floats, Integers, Request

NO_LIMIT = 2**31 - 1  # Of the waiting room.

# In a kernel `int` leaves an unsigned number unsigned, and that with a signed one makes a float.
signed = cast(Callable[[Any], int], np.int64)


class Model(NamedTuple):
    """What every kernel needs. With classes, the rates and the threshold are `Population`'s."""

    arrival_rate: Floats
    servers: Integers
    service_rate: Floats

    quitting_rate: float  # 0 where customers wait for ever.
    answer_within: float
    abandons: int
    waiting_room: int
    initial_in_system: int
    exhaustive: bool
    steps_per_interval: int
    at_end: bool


class Population(NamedTuple):
    """What it takes to follow customers one by one. Without classes, there is one."""

    # (interval, class)
    share: Floats
    mean_service: Floats  # Of one that starts in the interval.
    slowness: Floats  # What is left of a service grows and shrinks with this.
    # (class,)
    patience: Floats
    answer_within: Floats

    redial: float
    redial_after: float
    closed: NDArray[np.bool_]  # The intervals in which a redial is lost.

    service: Quantiles
    exponential: Quantiles
    fixed: bool  # Whether every service takes just its mean.
    first_step: int  # Below 0 in a warm-up, so that its length doesn't shift the day's draws.


def model_of(batch: Batch, row: int, request: Request) -> Model:
    step = batch.interval / request.steps_per_interval
    return Model(
        arrival_rate=np.append(batch.arrivals[row] / request.steps_per_interval, 0.0),
        servers=np.append(batch.servers[row], batch.final_servers[row]),
        service_rate=step / _with_overtime(batch.service_time[row]),
        quitting_rate=float(step / batch.patience[row]),
        answer_within=float(batch.answer_within[row] / step),
        abandons=int(batch.abandons),
        waiting_room=int(min(batch.waiting_room[row], NO_LIMIT)),
        initial_in_system=int(batch.initial_in_system[row]),
        exhaustive=bool(batch.exhaustive),
        steps_per_interval=int(request.steps_per_interval),
        at_end=bool(request.at_end),
    )


def population_of(batch: Batch, row: int, request: Request, warm_up: int) -> Population:
    step, cv = batch.interval / request.steps_per_interval, float(batch.service_cv[row])
    one = with_classes(batch.take([row]))
    mean_service = _with_overtime(one.class_service_time[0].T / step)
    # An exponential service goes at the rate of the moment. Any other keeps the length drawn at
    # its start, except that it shares in the slowing of its place.
    slowness, service = mean_service, exponential_quantiles()
    if not one.exponential[0]:
        slowdown = _with_overtime(one.slowdown[0])[:, None] if one.slowdown.size else 1.0
        slowness = np.ones_like(mean_service) * slowdown
        service = service_quantiles(cv if cv > 1e-12 else 0.0, bool(batch.lognormal))
    return Population(
        share=_with_overtime(one.class_share[0].T),
        mean_service=mean_service,
        slowness=slowness,
        patience=one.class_patience[0] / step,
        answer_within=one.class_answer_within[0] / step,
        redial=float(one.redial[0]),
        redial_after=float(one.redial_after[0] / step),
        closed=np.append(one.closed[0], True),
        service=service,
        exponential=exponential_quantiles(),
        fixed=cv <= 1e-12,
        first_step=-int(warm_up * request.steps_per_interval),
    )


def with_classes(batch: Batch) -> Batch:
    """The same batch, with one class for everybody if it has none."""
    if batch.class_share.shape[1]:
        return batch
    return batch._replace(
        class_share=np.ones_like(batch.arrivals)[:, None],
        class_service_time=batch.service_time[:, None],
        class_patience=batch.patience[:, None],
        class_answer_within=batch.answer_within[:, None],
    )


def pooled(batch: Batch) -> Batch:
    """The batch with its classes' mean service time, and their longest patience and threshold.

    With one class that is the same model. With more it serves to judge the size.
    """
    if not batch.class_share.shape[1]:
        return batch
    return batch._replace(
        service_time=(batch.class_share * batch.class_service_time).sum(axis=1),
        patience=batch.class_patience.max(axis=1),
        answer_within=batch.class_answer_within.max(axis=1),
    )


@subroutine
def snapped(time: float) -> float:
    """Fixed services that add up to a step's end must end there, whatever the rounding."""
    nearest = np.rint(time)
    return nearest if abs(time - nearest) < 1e-12 * nearest else time


def _with_overtime(rows: Floats) -> Floats:
    return np.ascontiguousarray(np.concatenate([rows, rows[-1:]]))
