"""The approximations that solve Erlang C, or Erlang A, at some arrival rate and carry nothing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sbc_engine.erlang import places_to_expect, stationary_of_each, terms_to_expect
from sbc_engine.errors import ScenarioError
from sbc_engine.methods.stationary import arrival_rates
from sbc_engine.methods.stationary.arrival_rates import Points
from sbc_engine.model.batch import MISSED, Batch, Columns, Floats, Integers, Request
from sbc_engine.model.durations import format_duration
from sbc_engine.model.figures import FIGURE_NAMES, OF_STATE, columns_of

MOST_PERIODS = 10_000_000
_POINTS_AT_ONCE = 200_000

# Seconds on one core.
_POINT = 100e-9  # One stationary model, without its sums.
_TERM = 1.5e-9  # Each term of those sums.
_ERLANG_A = 250e-9  # What patience adds to a model.
_PLACE = 8e-9  # Each place of a waiting room.
# A rate that moves within an interval moves fastest just after it begins.
_GRADED_EDGES = (np.arange(16) / 16) ** 2
_SIMPSON = (np.array([0, 0.5, 1]), np.array([1, 4, 1]) / 6)
_MIDPOINT = (np.array([0.5]), np.array([1.0]))


@dataclass(frozen=True)
class Approximation:
    rate: Callable[[Batch, Points, float | None], Floats]
    continuous: bool = False  # The rate moves within a period, which is then no planning period.

    def solve(self, batch: Batch, request: Request) -> Columns:
        at, weights, first_points = self._points(batch, request)
        last_points = np.append(first_points[1:], len(weights)) - 1
        names = [name for name in FIGURE_NAMES if name in request.measures]
        names += ["early_abandonment"] * (batch.abandons != MISSED)
        columns = {name: np.empty((batch.size, len(first_points))) for name in names}
        at_once = max(_POINTS_AT_ONCE // len(weights), 1)
        for first in range(0, batch.size, at_once):
            rows = slice(first, first + at_once)
            for name, values in self._measures(batch.take(rows), at, request).items():
                if name not in columns:
                    continue
                if request.at_end and OF_STATE[FIGURE_NAMES.index(name)]:
                    columns[name][rows] = values[:, last_points]
                else:
                    sums = np.add.reduceat(values * weights, first_points, axis=1)
                    columns[name][rows] = sums / np.add.reduceat(weights, first_points)
        return columns

    def check(self, batch: Batch, request: Request) -> None:
        period = self._planning_period(request)
        if period and batch.interval * batch.arrivals.shape[1] / period > MOST_PERIODS:
            raise ScenarioError(
                f"period: {format_duration(period)} makes more than {MOST_PERIODS:,} planning "
                "periods. Choose a longer one."
            )

    def estimate_seconds(self, batch: Batch, request: Request) -> float:
        terms = terms_to_expect(batch.servers).mean(axis=1)
        each = _POINT + _TERM * terms + _ERLANG_A * np.isfinite(batch.patience)
        each += _PLACE * places_to_expect(batch)
        return float(each.sum() * len(self._points(batch, request)[1]))

    def _planning_period(self, request: Request) -> float | None:
        return None if self.continuous else request.period

    def _measures(self, batch: Batch, at: Points, request: Request) -> Columns:
        service_time = arrival_rates.service_time(batch, at, self._planning_period(request))
        load = self.rate(batch, at, request.period) * service_time
        servers = batch.servers[:, at.interval]
        values = stationary_of_each(batch, np.nan_to_num(load), servers, service_time)
        values[:, np.isnan(load)] = np.nan
        return columns_of(values)

    def _points(self, batch: Batch, request: Request) -> tuple[Points, Floats, Integers]:
        """Quadrature points in time order, their weights, and each step's first point."""
        intervals, steps = batch.arrivals.shape[1], request.steps_per_interval
        period = (self._planning_period(request) or batch.interval) / batch.interval
        if self.continuous:
            inner = (np.arange(intervals)[:, None] + _GRADED_EDGES).ravel()
        else:
            inner = np.arange(0, intervals, period)
        edges = np.union1d(np.arange(intervals * steps + 1) / steps, inner)
        edges = edges[np.append(True, np.diff(edges) > 1e-9)]
        nodes, weights = _SIMPSON if self.continuous else _MIDPOINT
        widths = np.diff(edges)[:, None]
        middle = (edges[:-1] + widths[:, 0] / 2).repeat(len(nodes))
        begin = np.floor(middle / period) * period
        at = Points(
            time=(edges[:-1, None] + widths * nodes).ravel() * batch.interval,
            interval=middle.astype(np.int64),
            begin=begin * batch.interval,
            end=np.minimum(begin + period, intervals) * batch.interval,
        )
        first_points = np.searchsorted(middle * steps, np.arange(intervals * steps))
        return at, (widths * weights).ravel(), first_points
