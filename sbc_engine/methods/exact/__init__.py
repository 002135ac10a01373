"""The exact solution of the Markovian model, on a window of states that follows the mass."""

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.errors import ScenarioError
from sbc_engine.methods.exact.cost import demands
from sbc_engine.methods.exact.steps import Carried, run_interval
from sbc_engine.methods.exact.waiting import NO_LIMIT, Day
from sbc_engine.methods.steady import starting_masses
from sbc_engine.methods.stepping import Wanted, wanted_by
from sbc_engine.model.batch import Batch, Columns, Floats, Request
from sbc_engine.model.figures import FIGURE_COUNT, columns_of

MOST_DROPPED = 1e-9


def solve(batch: Batch, request: Request) -> Columns:
    steps, wanted = request.steps_per_interval, wanted_by(request)
    out = np.empty((FIGURE_COUNT, batch.size, batch.arrivals.shape[1] * steps))
    cells = np.empty((batch.arrivals.shape[1], FIGURE_COUNT, steps))
    for row, events in enumerate(demands(batch, steps)[2]):
        # An event widens the window by two states at most, so it drops two at most.
        day = day_of(batch, row, negligible=MOST_DROPPED / (20 * events + 1e4))
        dropped = run_intervals(day, 0, starting(batch, row), wanted, cells).dropped
        if not dropped < MOST_DROPPED:
            raise ScenarioError(
                f'method: "exact" lost a probability mass of {dropped:.1e} on this scenario, and '
                f'it allows {MOST_DROPPED:.0e}. Use the method "near_exact".'
            )
        out[:, row] = cells.transpose(1, 0, 2).reshape(FIGURE_COUNT, -1)
    return columns_of(out)


def day_of(batch: Batch, row: int, negligible: float) -> Day:
    return Day(
        interval=batch.interval,
        arrival_rate=np.append(batch.arrivals[row] / batch.interval, 0.0),
        servers=np.append(batch.servers[row], batch.final_servers[row]),
        service_rate=1 / np.append(batch.service_time[row], batch.service_time[row, -1]),
        abandonment_rate=float(1 / batch.patience[row]),
        answer_within=float(batch.answer_within[row]),
        waiting_room=int(min(batch.waiting_room[row], NO_LIMIT)),
        exhaustive=batch.exhaustive,
        negligible=float(negligible),
    )


def starting(batch: Batch, row: int) -> Carried:
    return Carried(state=starting_masses(batch, row, 1e-16), off_duty=0.0, dropped=0.0)


@kernel
def run_intervals(day: Day, first: int, carried: Carried, wanted: Wanted, cells: Floats) -> Carried:
    """Fill `cells`, as (interval from the first, figure, step). Staffing shares this kernel."""
    for later in range(len(cells)):
        carried = run_interval(day, first + later, carried, wanted, cells[later])
    return carried
