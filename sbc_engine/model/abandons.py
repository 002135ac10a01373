"""How those who give up count in the service level. Methods count them all as misses."""

from typing import Any

import numpy as np

from sbc_engine.model.batch import IGNORED, IGNORED_IF_EARLY, MET_IF_EARLY, MISSED
from sbc_engine.model.figures import Figures

# With a smaller share of the attempts counted, the service level is a ratio of two errors.
_NOBODY = 0.01


def by_rule(rule: int, level: Any, abandonment: Any, early: Any) -> tuple[Any, Any]:
    """The service level under the rule, and the share of attempts in its denominator.

    The arguments are shares of all attempts, as numbers or arrays. Only those that the rule names
    are read.
    """
    if rule == MET_IF_EARLY:
        return np.minimum(level + early, 1.0), 1.0
    if rule not in (IGNORED, IGNORED_IF_EARLY):
        return level, 1.0
    kept = 1 - (abandonment if rule == IGNORED else early)
    some = np.logical_not(kept < _NOBODY)
    return np.minimum(level / np.maximum(kept, _NOBODY), 1.0) * some, kept * some


def counting(rule: int, figures: Figures) -> Figures:
    """One step's figures with the service level under the rule."""
    if rule == MISSED:  # The usual case, in a search's innermost loop.
        return figures
    level = by_rule(rule, figures.service_level, figures.abandonment, figures.early_abandonment)[0]
    return figures._replace(service_level=float(level))
