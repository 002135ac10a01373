"""The memory that a group of lanes works in.

Every plane holds a vector a row. Row 0 is a lane's highest state, and the rows go down from there,
so lanes with different windows share their loops. Outside a lane's own rows a plane holds anything.
"""

from typing import NamedTuple

from sbc_engine.compiling import lane_inlined
from sbc_engine.methods.near_exact.vectors import Rows, Vectors, new_vectors, rows_at
from sbc_engine.methods.near_exact.weights import STAGES


class OutOfRoom(Exception):
    """A window has outgrown the planes. The work must be done again in larger ones."""


class Space(NamedTuple):
    room: int  # The rows of each plane.
    state: Rows  # The distribution of the number in system.
    cohort: Rows  # A reporting step's arrivals who still wait, by the number ahead.
    probe: Rows  # The same for arrivals who are followed to their threshold.
    trial: Rows  # The outcome of a step that may yet be rejected.
    pivots: Rows  # The reciprocals of the factorisation's pivots.
    falls: Rows  # Its multipliers, from each row to the next.
    stages: Rows  # STAGES planes in a row.


def new_planes(rows: float) -> Vectors:
    # An odd length keeps the same row of each plane out of the same cache set.
    return new_vectors(6 + STAGES, (int(rows) + 1000) | 1)


@lane_inlined
def space_of(planes: Vectors) -> Space:
    room = planes.shape[1]
    return Space(
        room,
        rows_at(planes, 0),
        rows_at(planes, room),
        rows_at(planes, 2 * room),
        rows_at(planes, 3 * room),
        rows_at(planes, 4 * room),
        rows_at(planes, 5 * room),
        rows_at(planes, 6 * room),
    )


@lane_inlined
def require(space: Space, rows: int) -> None:
    if rows > space.room:
        raise OutOfRoom
