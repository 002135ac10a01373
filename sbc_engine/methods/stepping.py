"""What a method must offer to judge staffing: one interval at a time, from a carried state."""

from typing import Any, Protocol

from sbc_engine.model.batch import Batch, Integers, Request
from sbc_engine.model.figures import STANDARD_MEASURES, Figures

WHOLE_INTERVALS = Request(1, False, STANDARD_MEASURES, None, replications=2, seed=0)


class Stepper(Protocol):
    """A batch of one scenario under one method."""

    servers: Integers  # Those who work, then those after the horizon. The caller changes them.
    carries: bool  # Whether an interval depends on any other.

    def __init__(self, batch: Batch, with_waits: bool) -> None: ...

    def holding(self, customers: int) -> Any:
        """The state with so many in the system."""

    def step(self, now: int, state: Any) -> tuple[Any, Figures]:
        """The state after an interval, and its figures. `state` is left as it was."""
