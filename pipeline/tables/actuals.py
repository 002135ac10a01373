"""What happened, as a log or an interval report records it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sbc_engine.internal import MEASURES, Floats, Integers


class Tally(NamedTuple):
    """A measure as a total over a count, so that intervals add up. Both are 0 where unknown."""

    total: Floats
    among: Floats


class Calls(NamedTuple):
    """A log's calls that joined the queue."""

    cell: Integers  # The flat index of each one's scenario and interval
    wait: Floats  # NaN where the log doesn't say
    left: NDArray[np.bool_]  # Unserved


@dataclass(frozen=True, eq=False)
class Actuals:
    """Its arrays are (scenario, interval), with one scenario where the table isn't split."""

    arrivals: Floats  # Those who joined the queue
    recorded: dict[str, Tally]  # By measure, but for a log's service level
    calls: Calls | None = None  # They give a service level for any threshold.
    unqueued: float = 0  # How many hung up before they joined the queue
    answered_only: bool = False  # `mean_wait` is a speed of answer.
    threshold: float | None = None  # Of the recorded service level, where the file names it
    counts_in_time: bool = False  # The recorded service level is a count over the arrivals.
    notices: tuple[str, ...] = ()  # To be given wherever these figures are shown
    coords: dict[str, Any] = field(default_factory=dict)  # The split, if there is one

    def tallies(self, answer_within: float, abandons: str = "missed") -> dict[str, Tally]:
        """The measures that the table holds, under that definition of the service level."""
        found = dict(self.recorded)
        if self.calls is not None:
            found["service_level"] = self._logged_level(self.calls, answer_within, abandons)
        elif self.threshold not in (None, answer_within):
            found.pop("service_level", None)
        elif "service_level" in found and abandons == "ignored" and "abandonment" in found:
            total, among = found["service_level"]
            answered = np.maximum(among - found["abandonment"].total, 0)
            scale = 1 if self.counts_in_time else answered / np.where(among > 0, among, 1)
            found["service_level"] = Tally(total * scale, answered)
        return {name: found[name] for name in MEASURES if name in found}

    def by_interval(self, answer_within: float, abandons: str = "missed") -> xr.Dataset:
        """Those measures along the split, if any, and an unlabelled `time`. NaN where unknown."""
        return self._ratios(answer_within, abandons, [])

    def overall(
        self, answer_within: float, abandons: str = "missed", *, over_split: bool = False
    ) -> xr.Dataset:
        """The same over each scenario's whole horizon, or over the whole table."""
        return self._ratios(answer_within, abandons, ["time", *(self.coords if over_split else ())])

    def _ratios(self, answer_within: float, abandons: str, over: list[str]) -> xr.Dataset:
        figures = {}
        for name, tally in self.tallies(answer_within, abandons).items():
            total, among = (
                xr.DataArray(part if self.coords else part[0], self.coords, [*self.coords, "time"])
                for part in tally
            )
            total, among = total.sum(over), among.sum(over)
            # A report may count a call's arrival in one interval and its end in the next.
            most = 1 if MEASURES[name].units == "1" else None
            figures[name] = (total / among.where(among > 0)).clip(0, most)
            figures[name].attrs = MEASURES[name].attrs
        return xr.Dataset(figures)

    def _logged_level(self, calls: Calls, answer_within: float, abandons: str) -> Tally:
        early, unknown = calls.wait <= answer_within, np.isnan(calls.wait)
        met = (early & (~calls.left | (abandons == "met_if_early"))).astype(float)
        # A served call whose wait is unknown counts as the others do on average.
        met[unknown & ~calls.left] = met[~unknown & ~calls.left].mean()
        ignored = calls.left & (
            (abandons == "ignored") | (early & (abandons == "ignored_if_early"))
        )
        shape, size = self.arrivals.shape, self.arrivals.size
        total, among = (np.bincount(calls.cell, part, size) for part in (met, ~ignored))
        return Tally(total.reshape(shape).astype(float), among.reshape(shape).astype(float))
