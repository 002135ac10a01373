"""The arrival rates that the stationary approximations hand to their model.

These methods, from section 2 of Stolletz (2008), differ in little else. Each function gives
the rate as (scenario, point). Nobody arrives before the start.
"""

from dataclasses import dataclass

import numpy as np

from sbc_engine.erlang import stationary_of_each
from sbc_engine.model.batch import Batch, Floats, Integers
from sbc_engine.model.figures import MEAN_WAIT


@dataclass(frozen=True)
class Points:
    """Moments at which the model is solved, and the planning period around each."""

    time: Floats
    interval: Integers
    begin: Floats
    end: Floats


def pointwise(batch: Batch, at: Points, period: float | None) -> Floats:
    """PSA: the rate of the moment."""
    return batch.arrivals[:, at.interval] / batch.interval


def whole_horizon(batch: Batch, at: Points, period: float | None) -> Floats:
    """SSA: the mean over the horizon."""
    return (batch.arrivals.mean(axis=1, keepdims=True) / batch.interval).repeat(len(at.time), 1)


def planning_period(batch: Batch, at: Points, period: float | None) -> Floats:
    """SIPP: the mean over the planning period (equation 8)."""
    if period is None:
        return pointwise(batch, at, period)
    return _mean(batch.arrivals / batch.interval, batch.interval, at.begin, at.end)


def lagged(batch: Batch, at: Points, period: float | None) -> Floats:
    """Lagged SIPP: the mean over the planning period, one service time earlier (equation 10)."""
    lag = service_time(batch, at, period)
    return _mean(batch.arrivals / batch.interval, batch.interval, at.begin - lag, at.end - lag)


def lagged_max(batch: Batch, at: Points, period: float | None) -> Floats:
    """The highest rate in that same earlier period."""
    lag = service_time(batch, at, period)
    first = np.floor((at.begin - lag) / batch.interval + 1e-9).astype(np.int64)
    last = np.ceil((at.end - lag) / batch.interval - 1e-9).astype(np.int64) - 1
    highest = np.zeros(lag.shape)
    for offset in range(max((last - first).max(), 0) + 1):
        index = np.minimum(first + offset, last)
        arrivals = np.take_along_axis(batch.arrivals, index.clip(min=0), axis=1)
        highest = np.maximum(highest, np.where(index < 0, 0, arrivals))
    return highest / batch.interval


def trailing_window(batch: Batch, at: Points, period: float | None) -> Floats:
    """ASA: the mean over a window that ends at the moment; by default one service time."""
    window = period or batch.service_time[:, at.interval]
    return _mean(batch.arrivals / batch.interval, batch.interval, at.time - window, at.time)


def effective(batch: Batch, at: Points, period: float | None) -> Floats:
    """EAR: all wait as long as SSA says, and then spread their work over a fixed service time."""
    arrivals = batch.arrivals.sum(axis=1, keepdims=True)
    work = (batch.arrivals * batch.service_time).sum(axis=1, keepdims=True)
    load = work / (batch.interval * batch.arrivals.shape[1])
    wait = stationary_of_each(
        batch,
        load,
        np.floor(batch.servers.mean(axis=1, keepdims=True) + 0.5),
        np.divide(work, arrivals, out=np.ones_like(work), where=arrivals > 0),
    )[MEAN_WAIT]
    service, shift = batch.service_time[:, at.interval], np.nan_to_num(wait)

    def area_until(time: Floats) -> Floats:
        return _area_under_arrivals(batch, time - shift) - _area_under_arrivals(
            batch, time - shift - service
        )

    rate = (area_until(at.end) - area_until(at.begin)) / ((at.end - at.begin) * service)
    return np.where(np.isnan(wait), np.nan, rate.clip(min=0))


def modified_offered_load(batch: Batch, at: Points, period: float | None) -> Floats:
    """MOL: the rate whose load is the mean number in an infinite-server queue."""
    settled = batch.arrivals * batch.service_time / batch.interval
    decay = np.exp(-batch.interval / batch.service_time)
    gap = np.empty_like(settled)
    present = settled[:, 0] if batch.steady else batch.initial_in_system.astype(np.float64)
    for now in range(settled.shape[1]):
        gap[:, now] = present - settled[:, now]
        present = settled[:, now] + gap[:, now] * decay[:, now]
    service = batch.service_time[:, at.interval]
    elapsed = (at.time - at.interval * batch.interval).clip(min=0)
    return (settled[:, at.interval] + gap[:, at.interval] * np.exp(-elapsed / service)) / service


def service_time(batch: Batch, at: Points, period: float | None) -> Floats:
    """The interval's own, or that of a planning period's mean service rate (equation 9)."""
    if period is None:
        return batch.service_time[:, at.interval]
    return 1 / _mean(1 / batch.service_time, batch.interval, at.begin, at.end)


def _mean(values: Floats, interval: float, begin: Floats, end: Floats) -> Floats:
    """The mean of a step function, which is 0 before the start, between two times."""
    totals = values.cumsum(axis=1) - values

    def integral(time: Floats) -> Floats:
        index, part = _locate(values, interval, time)
        return np.take_along_axis(totals, index, 1) + np.take_along_axis(values, index, 1) * part

    return ((integral(end) - integral(begin)) * interval / (end - begin)).clip(min=0)


def _area_under_arrivals(batch: Batch, time: Floats) -> Floats:
    """The integral of the cumulative arrivals, up to a time."""
    arrivals = batch.arrivals
    before = arrivals.cumsum(axis=1) - arrivals
    areas = before + arrivals / 2
    index, part = _locate(arrivals, batch.interval, time)
    area, count, added = (
        np.take_along_axis(values, index, 1)
        for values in (areas.cumsum(axis=1) - areas, before, arrivals)
    )
    return (area + count * part + added * part**2 / 2) * batch.interval


def _locate(values: Floats, interval: float, time: Floats) -> tuple[Integers, Floats]:
    """The interval that holds each time, and how far into it the time lies."""
    position = np.atleast_2d(time / interval).clip(0, values.shape[1])
    index = np.minimum(position.astype(np.int64), values.shape[1] - 1)
    return index, position - index
