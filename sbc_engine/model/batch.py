"""What a method is handed: scenarios as plain arrays, and what to report about them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_engine.model.capacity import places

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# Measure (or `<measure>_se`) -> values of shape (scenario, step), or (scenario, class, step).
Columns = dict[str, Floats]

MISSED, IGNORED, IGNORED_IF_EARLY, MET_IF_EARLY = range(4)  # The choices of `abandons`, in order.


class Batch(NamedTuple):
    """Checked scenarios, one a row, in writable C-ordered arrays. Durations are seconds.

    It is a named tuple so that a kernel can take it whole.
    """

    interval: float
    # (scenario, interval)
    arrivals: Floats
    servers: Integers  # The places that work: `when_closed` and `capacity` are already applied.
    service_time: Floats  # In one of those places.
    closed: NDArray[np.bool_]  # Nobody arrives and nobody is rostered, so a redial is lost.
    # The same, but with no intervals where the capacity is 1 throughout
    capacity: Floats  # Availability × concurrency.
    slowdown: Floats  # What the service times have been multiplied by.
    # (scenario,)
    final_servers: Integers  # They clear the queue after the last interval; 0 if nobody works.
    patience: Floats  # Infinite where customers wait for ever.
    service_cv: Floats
    answer_within: Floats
    initial_in_system: Integers  # 0 if `steady`.
    waiting_room: Floats  # Infinite where there is no limit.
    redial: Floats
    redial_after: Floats  # NaN where none is given.
    # (scenario, class, interval). Without `classes` there are none along that axis.
    class_share: Floats
    class_service_time: Floats
    # (scenario, class)
    class_patience: Floats
    class_answer_within: Floats
    # The same for all
    abandons: int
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

    def during(self, intervals: Any) -> "Batch":
        """The intervals that a slice or an array of indices selects."""
        parts: dict[str, Any] = {
            name: np.ascontiguousarray(part[..., intervals])
            for name in _BY_INTERVAL
            if (part := getattr(self, name)).shape[-1]
        }
        return self._replace(**parts)

    def with_servers(self, people: Integers) -> "Batch":
        """Other people at work, whom a busy start keeps busy too."""
        servers, batch = people, self
        if self.capacity.size:
            servers, slowdown = places(people, self.capacity)
            batch = self.slowed(slowdown)
        present = self.initial_in_system + self.starts_busy * (servers[:, 0] - self.servers[:, 0])
        closed = (self.arrivals == 0) & (people == 0)
        return batch._replace(servers=servers, closed=closed, initial_in_system=present)

    def slowed(self, slowdown: Floats) -> "Batch":
        """With that slowdown in place of the present one."""
        change = slowdown / self.slowdown if self.slowdown.size else slowdown
        return self._replace(
            slowdown=slowdown,
            service_time=self.service_time * change,
            class_service_time=self.class_service_time * change[:, None],
        )


_BY_INTERVAL = (
    "arrivals",
    "servers",
    "service_time",
    "closed",
    "capacity",
    "slowdown",
    "class_share",
    "class_service_time",
)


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
