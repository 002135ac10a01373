"""The ways in: Prefect flows and the command line."""

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flows.evaluation import evaluate_study

__all__ = ["evaluate_study"]

# Prefect reads these when it is imported, and reports usage unless told not to.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")


def __getattr__(name: str) -> Any:
    """Import Prefect only for those who ask for the flow."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from flows import evaluation

    return getattr(evaluation, name)
