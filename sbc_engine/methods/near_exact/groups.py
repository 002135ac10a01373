"""The one kernel that Python calls: it takes a group of lanes through some intervals.

Solving and staffing share it, so that only one is compiled.
"""

import numpy as np

from sbc_engine.compiling import lane_kernel
from sbc_engine.methods.near_exact.day import day_of, tables_of
from sbc_engine.methods.near_exact.space import OutOfRoom, new_planes, require, space_of
from sbc_engine.methods.near_exact.steps import Carried, run_interval
from sbc_engine.methods.near_exact.vectors import LANES, Vectors, each, highest, numbers_of
from sbc_engine.methods.near_exact.window import Window
from sbc_engine.methods.steady import starting_masses
from sbc_engine.methods.stepping import Wanted
from sbc_engine.model.batch import Batch, Floats, Integers

# A saved state is (entry, scenario): these three, and then the masses from the top down.
_TOP, _SIZE, _OFF_DUTY, _MASSES = range(4)


def starting(batch: Batch, rows: Integers) -> Vectors:
    """The saved state in which these scenarios start."""
    if not batch.steady:
        saved = np.ones((_MASSES + 1, len(rows)), np.float32)
        saved[_TOP], saved[_OFF_DUTY] = batch.initial_in_system[rows], 0
        return saved
    starts = [starting_masses(batch, row, 1e-8) for row in rows]
    saved = np.zeros((_MASSES + max(len(masses) for _, masses in starts), len(rows)), np.float32)
    for lane, (first, masses) in enumerate(starts):
        saved[_TOP, lane], saved[_SIZE, lane] = first + len(masses) - 1, len(masses)
        saved[_MASSES : _MASSES + len(masses), lane] = masses[::-1]
    return saved


class Groups:
    """A batch's scenarios in groups of LANES, and the memory to solve them in."""

    def __init__(self, batch: Batch, order: Integers, wanted: Wanted, room: float) -> None:
        self.rows = [order[first : first + LANES] for first in range(0, len(order), LANES)]
        self.tables, self._planes = tables_of(batch, order), new_planes(room)
        # numba is slow to recognise a named tuple, and staffing runs every interval by itself.
        self._day = (batch.interval, batch.exhaustive)
        self._wanted = (wanted.steps, wanted.averages, wanted.service_level, wanted.waits)

    def run(self, group: int, first: int, stop: int, before: Vectors, out: Floats) -> Vectors:
        """Fill `out`, as (figure, scenario, step from the first); returns the state after."""
        task, table, rows = (*self._day, first, stop), self.tables[group], self.rows[group]
        while True:
            try:
                return _run(task, self._wanted, table, self._planes, before, rows, out)
            except OutOfRoom:
                self._planes = new_planes(4 * self._planes.shape[1])


@lane_kernel
def _run(
    task: tuple[float, bool, int, int],
    wishes: tuple[int, bool, bool, bool],
    table: Vectors,
    planes: Vectors,
    before: Vectors,
    rows: Integers,
    out: Floats,
) -> Vectors:
    interval, exhaustive, first, stop = task
    space, day, wanted = space_of(planes), day_of(table, interval, exhaustive), Wanted(*wishes)
    require(space, len(before) + 8)
    heading, masses = numbers_of(space.trial), numbers_of(space.state)
    for entry in range(_MASSES):  # Spare lanes are empty systems.
        space.trial[entry] = each(1.0 if entry == _SIZE else 0.0)
    space.state[0] = each(1.0)
    for entry in range(len(before)):
        numbers, row = (heading, entry) if entry < _MASSES else (masses, entry - _MASSES)
        for lane in range(len(rows)):
            numbers[row * LANES + lane] = before[entry, lane]
    carried = Carried(Window(space.trial[_TOP], space.trial[_SIZE]), space.trial[_OFF_DUTY])

    for now in range(first, stop):
        step = (now - first) * wanted.steps
        carried = run_interval(space, day, now, carried, wanted, rows, out, step)

    after = np.empty((_MASSES + highest(carried.window.size), len(rows)), np.float32)
    space.trial[_TOP], space.trial[_SIZE] = carried.window
    space.trial[_OFF_DUTY] = carried.off_duty
    for entry in range(len(after)):
        numbers, row = (heading, entry) if entry < _MASSES else (masses, entry - _MASSES)
        for lane in range(len(rows)):
            after[entry, lane] = numbers[row * LANES + lane]
    return after
