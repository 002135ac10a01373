"""The Markovian model by big implicit steps, with a group of scenarios in vector lanes.

`exact` pays for every arrival and service. An implicit step pays for a few tridiagonal solves,
however many events it spans, and its length is chosen from an estimate of its error.

`groups` → `steps` → `chain` (the state), `cohort` and `waiting` (the waits), `thresholds` (the
service level). `weights` holds the scheme, and `vectors` the lanes.
"""

import numpy as np

from sbc_engine.methods.near_exact.cost import demands
from sbc_engine.methods.near_exact.groups import Groups, starting
from sbc_engine.methods.stepping import wanted_by
from sbc_engine.model.batch import Batch, Columns, Request
from sbc_engine.model.figures import FIGURE_COUNT, columns_of

_AT_ONCE = 1024  # Scenarios whose tables are in memory.


def solve(batch: Batch, request: Request) -> Columns:
    intervals = batch.arrivals.shape[1]
    out = np.empty((FIGURE_COUNT, batch.size, intervals * request.steps_per_interval))
    _, work, room = demands(batch, request.steps_per_interval)
    order = np.argsort(work)  # A group costs what its dearest lane does.
    for first in range(0, batch.size, _AT_ONCE):
        groups = Groups(batch, order[first : first + _AT_ONCE], wanted_by(request), 2 * room.max())
        for group, rows in enumerate(groups.rows):
            groups.run(group, 0, intervals, starting(batch, rows), out)
    return columns_of(out)
