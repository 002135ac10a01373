"""Going one interval at a time from a carried state, as a judge of staffing must."""

from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from sbc_engine.model.batch import Batch, Request
from sbc_engine.model.figures import STANDARD_MEASURES, Figures

WHOLE_INTERVALS = Request(1, False, STANDARD_MEASURES, None, replications=2, seed=0)


class Wanted(NamedTuple):
    """What to compute; each part that is left out saves time."""

    steps: int  # In one interval.
    averages: bool  # The state's mean over each step, and not its value at the end.
    service_level: bool
    waits: bool  # The mean wait and abandonment.


def wanted_by(request: Request) -> Wanted:
    return Wanted(
        steps=request.steps_per_interval,
        averages=not request.at_end,
        service_level="service_level" in request.measures,
        waits=not {"mean_wait", "abandonment"}.isdisjoint(request.measures),
    )


class Stepper(Protocol):
    """A batch of one scenario under one method."""

    servers: NDArray[Any]  # Those who work, then those after the horizon. The caller changes them.
    carries: bool  # Whether an interval depends on any other.
    noise: float  # A change in a figure that any change of input, however small, may cause.

    def __init__(self, batch: Batch, with_waits: bool) -> None: ...

    def set_service_time(self, now: int, seconds: float) -> None:
        """In an interval, or after the last: with `capacity` it depends on the servers."""

    def starting(self, batch: Batch) -> Any:
        """The state in which this variation of the scenario starts."""

    def step(self, now: int, state: Any) -> tuple[Any, Figures]:
        """The state after an interval, and its figures. `state` is left as it was."""
