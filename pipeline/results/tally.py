"""Adding up how far a method lies from the validator, a part of the scenarios at a time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbc_engine.internal import Floats, Integers


@dataclass
class Tally:
    """The deviations of one method in one measure."""

    limit: float | None
    count: int = 0
    total: float = 0.0
    worst: float = -math.inf
    worst_number: int = 0
    past_limit: int = 0  # Those in `unanswered` included
    unanswered: int = 0  # Scenarios in which the method has no answer for some step

    def add(self, numbers: Integers, deviations: Floats, defined: NDArray[np.bool_]) -> None:
        """Take in these scenarios, except where the measure isn't `defined` at any step."""
        numbers, deviations = numbers[defined], deviations[defined].astype(np.float64)
        known = deviations[~np.isnan(deviations)]
        self.unanswered += len(deviations) - len(known)
        self.count += len(known)
        self.total += float(known.sum())
        if self.limit is not None:
            self.past_limit += int((~(deviations <= self.limit)).sum())
        if len(known) and known.max() > self.worst:
            place = np.nanargmax(deviations)
            self.worst, self.worst_number = float(deviations[place]), int(numbers[place])

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else math.nan


def where_defined(validators_deviations: Floats) -> NDArray[np.bool_]:
    """The validator's deviation from itself is 0, or NaN if a measure has no meaning all day."""
    return ~np.isnan(validators_deviations)
