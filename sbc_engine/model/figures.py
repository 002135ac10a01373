"""The figures that kernels hand on. `solve` gives the standard ones unless asked for others.

A kernel returns a `Figures`, or writes a row for each into an array. The rows are found here by
name, so neither the order nor the length of the registry of measures matters to any kernel.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sbc_engine.model.batch import Columns, Floats
from sbc_engine.model.measures import MEASURES, weight_of


class Figures(NamedTuple):
    utilization: float
    queue_length: float
    in_system: float
    delay_probability: float
    service_level: float
    mean_wait: float
    abandonment: float
    blocking: float
    # Those who give up within the threshold. It is needed only where `abandons` singles them out.
    early_abandonment: float


FIGURE_NAMES = Figures._fields
FIGURE_COUNT = len(FIGURE_NAMES)
STANDARD_MEASURES = tuple(
    name for name in FIGURE_NAMES if name in MEASURES and not MEASURES[name].needs
)

UTILIZATION = FIGURE_NAMES.index("utilization")
QUEUE_LENGTH = FIGURE_NAMES.index("queue_length")
IN_SYSTEM = FIGURE_NAMES.index("in_system")
DELAY_PROBABILITY = FIGURE_NAMES.index("delay_probability")
SERVICE_LEVEL = FIGURE_NAMES.index("service_level")
MEAN_WAIT = FIGURE_NAMES.index("mean_wait")
ABANDONMENT = FIGURE_NAMES.index("abandonment")
BLOCKING = FIGURE_NAMES.index("blocking")
EARLY_ABANDONMENT = FIGURE_NAMES.index("early_abandonment")

# For each row, whether it describes the state, which `sample="end"` takes at a step's end.
OF_STATE = tuple(name in MEASURES and not MEASURES[name].per_customer for name in FIGURE_NAMES)


def columns_of(rows: Floats) -> Columns:
    """Name the rows of a (figure, scenario, step) array."""
    return dict(zip(FIGURE_NAMES, rows, strict=True))


def measures_for(
    features: Mapping[str, Any], asked: Iterable[str] | None = None
) -> tuple[str, ...]:
    """What a solve gives: those asked for, or all of the features in use; and their weights."""
    in_use = set(features)
    if not str(features.get("abandons")).startswith("ignored"):  # All attempts are counted.
        in_use.discard("abandons")
    usual = [*STANDARD_MEASURES]
    usual += [name for name, row in MEASURES.items() if row.needs and in_use.issuperset(row.needs)]
    names = usual if asked is None else list(asked)
    weights = [weight for name in names if (weight := weight_of(name, usual))]
    return tuple(dict.fromkeys([*names, *weights]))
