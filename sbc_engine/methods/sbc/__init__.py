"""The stationary backlog-carryover method of Stolletz (2008), section 3.

Each period is a loss system whose blocked customers try again in the next, which gives the
utilization; a waiting model with that utilization gives the rest. Where the period l doesn't
divide the interval, the interval is cut into ceil(interval / l) equal pieces, and the backlog is
carried as a number of customers who come back at the rate backlog / l.

This file walks the pieces and the reporting steps; `sbc_period` holds the equations.
"""

from typing import Any

import numpy as np

from sbc_engine.compiling import kernel
from sbc_engine.errors import ScenarioError
from sbc_engine.methods.sbc.period import (
    LANE_RECORD,
    LANES,
    MAR,
    backlog_queues,
    extended_waiting_step,
    loss_step,
    waiting_step,
)
from sbc_engine.methods.unstaffed import fill_unstaffed, unserved
from sbc_engine.model.batch import Batch, Columns, Floats, Integers, Request
from sbc_engine.model.durations import format_duration
from sbc_engine.model.measures import MEASURE_COUNT, MEASURES, SERVICE_LEVEL

MOST_PIECES = 1_000_000  # In one interval.


def solve(variant: int, batch: Batch, request: Request) -> Columns:
    out = np.empty(
        (MEASURE_COUNT, len(batch), batch.arrivals.shape[1] * request.steps_per_interval)
    )
    backlog = np.empty_like(batch.arrivals)
    carried = np.array([batch.initial_in_system] * 2, np.float64)
    wanted = np.array([name in request.measures for name in MEASURES])
    extended = needs_extension(batch)
    # Apart, so that the paper's own model keeps its vector lanes.
    for is_extended in (False, True):
        carry_over(
            np.flatnonzero(extended == is_extended),
            is_extended,
            variant,
            batch.interval,
            batch.arrivals,
            batch.servers,
            batch.service_time,
            batch.patience,
            batch.service_cv,
            batch.answer_within,
            carried,
            request.period or 0.0,
            request.steps_per_interval,
            request.at_end,
            wanted,
            np.zeros(1, LANE_RECORD),
            backlog,
            out,
        )
    fill_unstaffed(batch, request, backlog, out)
    return dict(zip(MEASURES, out, strict=True))


def check(batch: Batch, request: Request) -> None:
    period = request.period or batch.service_time.min()
    if batch.interval / period > MOST_PIECES:
        raise ScenarioError(
            f"{'period' if request.period else 'service_time'}: {format_duration(period)} cuts an "
            f"interval into more than {MOST_PIECES:,} periods. Check the unit, or give a longer "
            "`period`."
        )


def estimate_seconds(batch: Batch, request: Request) -> float:
    pieces = np.ceil(batch.interval / (request.period or batch.service_time))
    terms = np.minimum(batch.servers, 14 * np.sqrt(batch.servers))
    one_by_one = 40e-9 + 1.5e-9 * terms + 200e-9 * np.isfinite(batch.patience)[:, None]
    each = np.where(needs_extension(batch)[:, None], one_by_one, 9e-9 + 0.22e-9 * terms)
    reported = batch.arrivals.size * request.steps_per_interval
    return float((pieces * each).sum() + 30e-9 * reported)


def needs_extension(batch: Batch) -> Any:
    return np.isfinite(batch.patience) | (batch.service_cv != 1)


@kernel
def carry_over(
    rows: Integers,
    extended: bool,
    variant: int,
    interval: float,
    arrivals: Floats,
    servers: Integers,
    service_time: Floats,
    patience: Floats,
    service_cv: Floats,
    answer_within: Floats,
    carried: Floats,
    period: float,
    steps: int,
    at_end: bool,
    wanted: Any,
    record: Any,
    backlog: Floats,
    out: Floats,
) -> None:
    """`carried` holds each row's backlog and fluid backlog: first at the start, then at the end."""
    lanes = record[0]
    row_of = np.empty(LANES, np.int64)
    for first in range(0, len(rows), LANES):
        width = min(LANES, len(rows) - first)
        for i in range(LANES):
            row = row_of[i] = rows[first + min(i, width - 1)]  # Spare lanes repeat the last.
            lanes.patience[i] = patience[row]
            lanes.answer_within[i] = answer_within[row]
            lanes.variability[i] = (1 + service_cv[row] ** 2) / 2
            lanes.next_backlog[i], lanes.next_fluid_backlog[i] = carried[0, row], carried[1, row]
        for now in range(arrivals.shape[1]):
            for i in range(LANES):
                row = row_of[i]
                lanes.rate[i] = arrivals[row, now]
                lanes.servers[i] = servers[row, now]
                lanes.service_time[i] = service_time[row, now]
                backlog[row, now] = lanes.next_backlog[i]
            _begin_interval(lanes, interval, period)
            for step in range(now * steps, (now + 1) * steps):
                _run_step(lanes, steps, width, extended, variant, wanted[SERVICE_LEVEL])
                for measure in range(MEASURE_COUNT):
                    if wanted[measure]:
                        last = at_end and measure < SERVICE_LEVEL
                        values = lanes.value[measure] if last else lanes.total[measure]
                        for i in range(width):
                            out[measure, row_of[i], step] = values[i]
            if extended:  # With no servers nobody retries, and the queue is known exactly.
                for i in range(width):
                    if lanes.servers[i] == 0:
                        lanes.next_backlog[i] = lanes.next_fluid_backlog[i] = unserved(
                            backlog[row_of[i], now], lanes.rate[i], lanes.patience[i], interval
                        )
        for i in range(width):
            carried[0, row_of[i]] = lanes.next_backlog[i]
            carried[1, row_of[i]] = lanes.next_fluid_backlog[i]


@kernel
def _begin_interval(lanes: Any, interval: float, given_period: float) -> None:
    for i in range(LANES):
        period = given_period if given_period > 0 else lanes.service_time[i]
        lanes.rate[i] /= interval
        lanes.per_servers[i] = 1 / lanes.servers[i]
        lanes.per_period[i] = 1 / period
        lanes.pieces[i] = np.ceil(interval * lanes.per_period[i] * (1 - 1e-12))
        lanes.piece[i] = interval / lanes.pieces[i]
        lanes.threshold[i] = lanes.answer_within[i] / lanes.service_time[i]
        # The share of the blocked whose patience outlasts their time to try again.
        lanes.staying[i] = 1 / (1 + period / lanes.patience[i])
        lanes.left_in_piece[i] = 0.0


@kernel
def _run_step(
    lanes: Any, steps: int, width: int, extended: bool, variant: int, with_service_level: bool
) -> None:
    """Average the pieces that one reporting step overlaps into `total`.

    Lengths count in 1 / (pieces * steps) of an interval, so both kinds of edge are whole numbers.
    A lane that is still inside its piece solves it again, to the same values.
    """
    for i in range(LANES):
        lanes.left_in_step[i] = lanes.pieces[i]
    for measure in range(MEASURE_COUNT):
        for i in range(LANES):
            lanes.total[measure, i] = 0.0
    unfinished = 1
    while unfinished:
        starting = unfinished = 0
        for i in range(LANES):
            left_in_step, left_in_piece = lanes.left_in_step[i], lanes.left_in_piece[i]
            starts = (left_in_piece == 0) & (left_in_step > 0)
            backlog, next_backlog = lanes.backlog[i], lanes.next_backlog[i]
            fluid, next_fluid = lanes.fluid_backlog[i], lanes.next_fluid_backlog[i]
            lanes.backlog[i] = next_backlog if starts else backlog
            lanes.fluid_backlog[i] = next_fluid if starts else fluid
            left_in_piece = float(steps) if starts else left_in_piece
            overlap = min(left_in_piece, left_in_step)
            lanes.weight[i] = overlap
            lanes.left_in_piece[i] = left_in_piece - overlap
            lanes.left_in_step[i] = left_in_step - overlap
            starting += starts
            unfinished += left_in_step > overlap
        if starting:
            loss_step(lanes)
            if extended:
                extended_waiting_step(lanes, width, variant)
            else:
                waiting_step(lanes, with_service_level)
                if variant != MAR:
                    backlog_queues(lanes, variant)
        for measure in range(MEASURE_COUNT):
            for i in range(LANES):
                lanes.total[measure, i] += lanes.weight[i] * lanes.value[measure, i]
    for measure in range(MEASURE_COUNT):
        for i in range(LANES):
            lanes.total[measure, i] /= lanes.pieces[i]
