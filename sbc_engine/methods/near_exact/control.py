"""The choice of each lane's next step, from the error of its last."""

from sbc_engine.compiling import lane_inlined
from sbc_engine.methods.near_exact.vectors import Mask, Vector, ceil, greater, lesser, root

_CAUTION, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 4.0
_FEW_EVENTS = 0.5  # A step of so few has no error but rounding, which a shorter one would keep.


@lane_inlined
def even_part(left: Vector, longest: Vector) -> Vector:
    """The first of the fewest equal steps into which the time left can be cut."""
    return left / greater(ceil(left / longest), 1)


@lane_inlined
def verdict(length: Vector, excess: Vector, pace: Vector) -> tuple[Mask, Vector]:
    """Whether a step stands, and the longest to try next.

    `excess` is its error over that allowed, and `pace` the highest rate of events.
    """
    shortest = _FEW_EVENTS / pace
    factor = lesser(greater(_CAUTION / root(root(excess)), _LEAST_FACTOR), _MOST_FACTOR)
    stands = (length > 0) & ((excess <= 1) | (length < 1.01 * shortest))
    return stands, greater(length * factor, shortest)
