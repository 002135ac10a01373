"""A method's columns, completed with what is the same for every method."""

from dataclasses import replace

import numpy as np

from sbc_engine.methods.table import METHODS
from sbc_engine.model.abandons import by_rule
from sbc_engine.model.batch import IGNORED, MISSED, Batch, Columns, Request
from sbc_engine.model.measures import MEASURES

_SHARES = ("service_level", "abandonment", "early_abandonment")


def solve_batch(method: str, batch: Batch, request: Request) -> Columns:
    """At least the measures requested, with the service level under the rule for abandons."""
    row, asked = METHODS[method], request.measures
    if batch.abandons == MISSED and not any(MEASURES[name].needs for name in asked):
        return row.solve(batch, request)
    levels = [
        prefix
        for prefix in ("", "class_")
        if {f"{prefix}service_level", f"{prefix}counted"} & {*asked}
    ]
    parts = ("service_level", "abandonment")[: 1 + (batch.abandons == IGNORED)]
    needed = [prefix + part for prefix in levels for part in parts]
    columns = row.solve(batch, replace(request, measures=tuple(dict.fromkeys([*asked, *needed]))))
    _add_counts(columns, batch, request)
    for prefix in levels:
        # A method with standard errors applies the rule itself, since they depend on it.
        kept = 1.0
        if not row.standard_errors:
            shares = [columns.get(prefix + name) for name in _SHARES]
            columns[f"{prefix}service_level"], kept = by_rule(batch.abandons, *shares)
        attempts = columns[f"{prefix}attempts"]
        columns.setdefault(f"{prefix}counted", np.where(attempts > 0, attempts * kept, attempts))
    for name in asked if row.standard_errors else ():
        columns.setdefault(f"{name}_se", np.zeros_like(columns[name]))
    return columns


def _add_counts(columns: Columns, batch: Batch, request: Request) -> None:
    """What a method may leave out, since the input gives it where a feature isn't in use."""
    steps = request.steps_per_interval
    arrivals = batch.arrivals.repeat(steps, axis=1) / steps
    columns.setdefault("attempts", arrivals)
    columns.setdefault("class_attempts", batch.class_share.repeat(steps, -1) * arrivals[:, None])
    if np.isinf(batch.waiting_room).all():
        columns["blocking"] = np.zeros_like(arrivals)
