"""The Markovian model by big implicit steps, with a group of scenarios in vector lanes.

`exact` pays for every arrival and service. An implicit step pays for a few tridiagonal solves,
however many events it spans, and its length is chosen from an estimate of its error.

`groups` → `steps` → `chain` (the state), `cohort` and `waiting` (the waits), `thresholds` (the
service level). `weights` holds the scheme, and `vectors` the lanes.
"""

import numpy as np

from sbc_engine.methods.near_exact.cost import demands
from sbc_engine.methods.near_exact.groups import Group, starting
from sbc_engine.methods.near_exact.vectors import LANES
from sbc_engine.methods.stepping import wanted_by
from sbc_engine.model.batch import Batch, Columns, Request
from sbc_engine.model.figures import FIGURE_COUNT, columns_of


def solve(batch: Batch, request: Request) -> Columns:
    intervals = batch.arrivals.shape[1]
    out = np.empty((FIGURE_COUNT, batch.size, intervals * request.steps_per_interval))
    _, work, room = demands(batch, request.steps_per_interval)
    order = np.argsort(work)  # A group costs what its dearest lane does.
    group = Group(batch, wanted_by(request), 2 * room.max())
    for first in range(0, batch.size, LANES):
        rows = order[first : first + LANES]
        group.load(rows)
        group.run(0, intervals, starting(batch, rows), out)
    return columns_of(out)
