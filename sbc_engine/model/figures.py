"""The standard measures, as kernels hand them on. `solve` gives these unless asked for others.

A kernel returns a `Figures`, or writes a row for each into an array. The rows are found here by
name, so neither the order nor the length of the registry of measures matters to any kernel.
"""

from typing import NamedTuple

from sbc_engine.model.batch import Columns, Floats
from sbc_engine.model.measures import MEASURES


class Figures(NamedTuple):
    utilization: float
    queue_length: float
    in_system: float
    delay_probability: float
    service_level: float
    mean_wait: float
    abandonment: float


STANDARD_MEASURES = Figures._fields
FIGURE_COUNT = len(STANDARD_MEASURES)

UTILIZATION = STANDARD_MEASURES.index("utilization")
QUEUE_LENGTH = STANDARD_MEASURES.index("queue_length")
IN_SYSTEM = STANDARD_MEASURES.index("in_system")
DELAY_PROBABILITY = STANDARD_MEASURES.index("delay_probability")
SERVICE_LEVEL = STANDARD_MEASURES.index("service_level")
MEAN_WAIT = STANDARD_MEASURES.index("mean_wait")
ABANDONMENT = STANDARD_MEASURES.index("abandonment")

# For each row, whether it describes the state, which `sample="end"` takes at a step's end.
OF_STATE = tuple(not MEASURES[name].per_customer for name in STANDARD_MEASURES)


def columns_of(rows: Floats) -> Columns:
    """Name the rows of a (figure, scenario, step) array."""
    return dict(zip(STANDARD_MEASURES, rows, strict=True))
