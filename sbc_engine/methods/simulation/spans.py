"""The state measures, added up from spans of time that may be noted in any order."""

import numpy as np
from numpy import uint64

from sbc_engine.compiling import subroutine
from sbc_engine.methods.simulation.model import Model
from sbc_engine.methods.simulation.tally import (
    DELAY_PROBABILITY,
    IN_SYSTEM,
    QUEUE_LENGTH,
    UTILIZATION,
)
from sbc_engine.model.batch import Floats

# What a span is spent on. `FULL` is time in which no server is free.
WAITING, ON_DUTY, OFF_DUTY, FULL = (uint64(kind) for kind in range(4))
KINDS = uint64(4)

# For a step and a kind: the change in the number of spans, and what its mean has beyond its end.
SPAN_RECORD = np.dtype([("change", np.float64), ("surplus", np.float64)])
Spans = np.ndarray  # Of SPAN_RECORD, at step × KINDS + kind. One more step takes what lies beyond.


def new_spans(steps: int) -> Spans:
    return np.zeros((steps + 1) * int(KINDS), SPAN_RECORD)


@subroutine
def add_span(spans: Spans, kind: uint64, begin: float, end: float) -> None:
    """Note a span at its two ends alone, however many steps it covers."""
    horizon = float(len(spans) // 4 - 1)
    begin, end = min(begin, horizon), min(max(begin, end), horizon)
    first, last = np.uint32(begin), np.uint32(end)
    opening, closing = spans[first * KINDS + kind], spans[last * KINDS + kind]
    opening.change += 1
    opening.surplus -= begin - first
    closing.change -= 1
    closing.surplus += end - last


@subroutine
def add_within(spans: Spans, kind: uint64, step: uint64, length: float) -> None:
    """The quick way for a span that begins and ends in one step."""
    spans[step * KINDS + kind].surplus += length


@subroutine
def take_state(model: Model, spans: Spans, totals: Floats) -> None:
    """Write the state's rows of `totals`, and leave the spans empty."""
    for kind in range(4):
        at_end = 0.0
        for place in range(kind, len(spans), 4):
            at_end += spans[place].change
            spans[place].surplus = at_end + (0 if model.at_end else spans[place].surplus)
    for step in range(len(totals)):
        counts = spans[4 * step :]
        waiting, busy = counts[WAITING].surplus, counts[ON_DUTY].surplus
        totals[step, 0, UTILIZATION] = busy / max(
            model.servers[step // model.steps_per_interval], 1
        )
        totals[step, 0, QUEUE_LENGTH] = waiting
        totals[step, 0, IN_SYSTEM] = waiting + busy + counts[OFF_DUTY].surplus
        totals[step, 0, DELAY_PROBABILITY] = counts[FULL].surplus
    for place in range(len(spans)):
        spans[place].change = spans[place].surplus = 0
