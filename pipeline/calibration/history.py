"""A history as plain arrays, with a row a day."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.tables.actuals import Actuals, Tally
from pipeline.tables.table import Table
from sbc_engine import Scenario
from sbc_engine.internal import DAY, Floats

_BY_INTERVAL = ("arrivals", "servers", "service_time", "availability", "concurrency")


@dataclass(frozen=True, eq=False)
class History:
    """Its arrays are (day, interval)."""

    inputs: dict[str, Floats]  # The fields that change by interval, and the servers' `fraction`
    constants: dict[str, Any]  # The scenario's other fields
    happened: dict[str, Tally]  # By measure
    answered_only: bool  # The recorded `mean_wait` is a speed of answer.
    inside: NDArray[np.bool_]  # False in the hour that a clock change adds to other days
    labels: NDArray[Any]
    expected: bool = False  # Its figures are a model's expected values, and hold no chance.

    @classmethod
    def of(cls, table: Table, actuals: Actuals, given: Mapping[str, Any]) -> Self:
        """The days of a table on which something was recorded."""
        # A log's own patience comes from outcomes, which held-out days must not give away.
        read = {name: array for name, array in table.arrays.items() if name in _BY_INTERVAL}
        scenario = Scenario(interval=table.interval, **read | dict(given))
        shape = actuals.arrivals.shape

        def by_day(value: Any) -> Floats:
            sizes = dict(zip((table.split or "day", "time"), shape, strict=True))
            return xr.as_variable(value).set_dims(sizes).values.astype(float)

        inputs = {name: by_day(getattr(scenario, name)) for name in _BY_INTERVAL}
        inputs["fraction"] = by_day(table.arrays.get("fraction", 1.0))
        inputs["arrivals"] = actuals.arrivals
        constants = {name: getattr(scenario, name) for name in given if name not in _BY_INTERVAL}
        whole = cls(
            inputs=inputs,
            constants=constants | {"interval": table.interval},
            happened=actuals.tallies(float(scenario.answer_within), scenario.abandons),
            answered_only=actuals.answered_only,
            inside=np.ones(shape, bool) if table.outside is None else ~table.outside.values,
            labels=np.array([1]) if table.labels is None else table.labels,
        )
        recorded = sum(
            (among.sum(axis=1) for _, among in whole.happened.values()), np.zeros(shape[0])
        )
        return whole.take(recorded > 0)

    def take(self, days: slice | NDArray[np.bool_]) -> Self:
        return replace(
            self,
            inputs={name: values[days] for name, values in self.inputs.items()},
            happened={
                name: Tally(total[days], among[days])
                for name, (total, among) in self.happened.items()
            },
            inside=self.inside[days],
            labels=self.labels[days],
        )

    def among_answered(self, patience: float) -> Self:
        """With each speed of answer weighted by the calls that this patience leaves to be answered.

        It is for a report that doesn't count them. All arrivals would give bad intervals too much
        weight.
        """
        total, among = self.happened["mean_wait"]
        stay = np.exp(-total / np.maximum(among, 1e-9) / patience)
        return replace(
            self, happened=self.happened | {"mean_wait": Tally(total * stay, among * stay)}
        )

    @property
    def served(self) -> Floats:
        """As far as the history tells, and never quite nobody."""
        served = self.arrivals
        if "abandonment" in self.happened:
            served = served - self.happened["abandonment"].total
        elif self.answered_only:
            answered = self.happened["mean_wait"].among
            served = np.where(answered > 0, answered, served)
        return np.maximum(served, 0.01 * self.arrivals)

    @property
    def days(self) -> int:
        return len(self.labels)

    @property
    def arrivals(self) -> Floats:
        return self.inputs["arrivals"]

    @property
    def interval(self) -> float:
        return float(self.constants["interval"])

    @property
    def round_the_clock(self) -> bool:
        """Whether each day takes over the queue of the day before."""
        return bool(self.arrivals.shape[1] * self.interval >= DAY)

    def mean(self, name: str) -> float:
        """An input over all arrivals."""
        return float(np.average(self.inputs[name], weights=self.arrivals))

    def overall(self, measure: str) -> float:
        return float(ratio(self.happened[measure], None))


def ratio(tally: Tally, axis: int | None) -> Floats:
    """The figure over an axis. It is NaN where nothing was counted."""
    total, among = (np.sum(part, axis) for part in tally)
    return np.asarray(np.maximum(total, 0) / np.where(among > 0, among, np.nan))
