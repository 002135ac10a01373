"""What a method is handed: scenarios as plain arrays, and what to report about them."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# Measure (or `<measure>_se`) -> values of shape (scenario, step).
Columns = dict[str, Floats]


@dataclass(frozen=True)
class Batch:
    """Checked scenarios, one a row, in writable C-ordered arrays. Durations are seconds."""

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
    initial_in_system: Integers
    # The same for all
    service_distribution: str
    exhaustive: bool

    def __len__(self) -> int:
        return len(self.arrivals)

    @property
    def exponential(self) -> NDArray[np.bool_]:
        """Which scenarios have exponential service times."""
        return (self.service_cv == 1.0) & (self.service_distribution == "gamma")

    def take(self, rows: Any) -> Self:
        """The scenarios that a slice, a mask or an array of indices selects."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        taken: dict[str, Any] = {
            name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)
        }
        return replace(self, **taken)


@dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`."""

    steps_per_interval: int
    at_end: bool  # sample="end"
    measures: tuple[str, ...]
    period: float | None
    replications: int
    seed: int
