"""What a method is handed: scenarios as plain arrays, and what to report about them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# Measure (or `<measure>_se`) -> values of shape (scenario, step).
Columns = dict[str, Floats]


class Batch(NamedTuple):
    """Checked scenarios, one a row, in writable C-ordered arrays. Durations are seconds.

    It is a named tuple so that a kernel can take it whole.
    """

    interval: float
    # (scenario, interval)
    arrivals: Floats
    servers: Integers  # Those who work: `when_closed` is already applied.
    service_time: Floats
    # (scenario,)
    final_servers: Integers  # They clear the queue after the last interval; 0 if nobody works.
    patience: Floats  # Infinite where customers wait for ever.
    service_cv: Floats
    answer_within: Floats
    initial_in_system: Integers  # 0 if `steady`.
    # The same for all
    lognormal: bool
    exhaustive: bool
    steady: bool  # The start is the first interval's stationary distribution.
    starts_busy: bool  # `initial_in_system` is the first servers and `initial_waiting` together.

    @property
    def size(self) -> int:
        return len(self.arrivals)

    @property
    def exponential(self) -> NDArray[np.bool_]:
        """Which scenarios have exponential service times."""
        return (self.service_cv == 1.0) & (not self.lognormal)

    def take(self, rows: Any) -> "Batch":
        """The scenarios that a slice, a mask or an array of indices selects."""
        taken: list[Any] = [part[rows] if isinstance(part, np.ndarray) else part for part in self]
        return Batch(*taken)

    def with_servers(self, servers: Integers) -> "Batch":
        """Other servers, whom a busy start keeps busy too."""
        present = self.initial_in_system + self.starts_busy * (servers[:, 0] - self.servers[:, 0])
        return self._replace(servers=servers, initial_in_system=present)


class Sampling(NamedTuple):
    """How a kernel reports."""

    steps: int  # In one interval.
    at_end: bool  # Whether the state is taken at each step's end, and not averaged over it.


@dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`."""

    steps_per_interval: int
    at_end: bool  # sample="end"
    measures: tuple[str, ...]
    period: float | None
    replications: int
    seed: int

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.steps_per_interval, self.at_end)
