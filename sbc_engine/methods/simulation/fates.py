"""What an attempt adds to its step's totals, by how it ends."""

from sbc_engine.compiling import subroutine
from sbc_engine.methods.simulation.tally import (
    ABANDONMENT,
    ATTEMPTS,
    BLOCKING,
    LEFT_OUT,
    MEAN_WAIT,
    SERVICE_LEVEL,
)
from sbc_engine.model.batch import IGNORED, IGNORED_IF_EARLY, MET_IF_EARLY, Floats

SERVED, GAVE_UP, BLOCKED = range(3)


@subroutine
def note_fate(
    totals: Floats, fate: int, wait: float, answer_within: float, abandons: int, weight: float
) -> None:
    """`totals` is the rows of one step."""
    early = wait <= answer_within
    totals[ATTEMPTS] += weight
    totals[MEAN_WAIT] += weight * wait
    if fate == SERVED:
        totals[SERVICE_LEVEL] += weight * early
    elif fate == BLOCKED:
        totals[BLOCKING] += weight
    else:
        totals[ABANDONMENT] += weight
        if abandons == IGNORED or (abandons == IGNORED_IF_EARLY and early):
            totals[LEFT_OUT] += weight
        elif abandons == MET_IF_EARLY and early:
            totals[SERVICE_LEVEL] += weight
