"""A class of customers, for queues that serve by urgency."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

MOST_CLASSES = 8
CLASS_DIM = "customer_class"


@dataclass(frozen=True, eq=False)
class CustomerClass:
    """One entry of `Scenario.classes`. What is None is taken from the scenario.

    Attributes:
        share: Of the arrivals: one value, or one an interval. The classes' shares add up to 1.
        service_time: Mean: one value, or one an interval.
        patience: Mean time that one of them waits before giving up; "inf" for ever.
        answer_within: The threshold of their service level.
    """

    share: Any
    service_time: Any = None
    patience: Any = None
    answer_within: Any = None


def served_alike(classes: Mapping[str, CustomerClass]) -> bool:
    """Whether they differ only in share and threshold, so that their total is a plain queue."""
    return all(each.service_time is None and each.patience is None for each in classes.values())
