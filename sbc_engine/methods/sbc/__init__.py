"""The stationary backlog-carryover method of Stolletz (2008), section 3.

Each period is a loss system whose blocked customers try again in the next, which gives the
utilization; a waiting model with that utilization gives the rest. Where the period l doesn't
divide the interval, the interval is cut into ceil(interval / l) equal pieces, and the backlog is
carried as a number of customers who come back at the rate backlog / l.

This file walks the pieces and the reporting steps; `period` holds the paper's equations, and
`extension` what this project adds to them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_engine.compiling import kernel, subroutine
from sbc_engine.erlang import places_to_expect, terms_to_expect
from sbc_engine.errors import ScenarioError
from sbc_engine.methods.sbc.extension import extended_piece, per_attempt
from sbc_engine.methods.sbc.period import (
    LANE_RECORD,
    LANES,
    MAR,
    PAPERS_ROWS,
    REDIAL_RATE,
    ROWS,
    Lanes,
    backlog_queues,
    loss_step,
    waiting_step,
)
from sbc_engine.methods.sbc.rest import resting_state
from sbc_engine.methods.unstaffed import fill_unstaffed
from sbc_engine.model.batch import MISSED, Batch, Columns, Floats, Integers, Request, Sampling
from sbc_engine.model.durations import format_duration
from sbc_engine.model.figures import (
    BLOCKING,
    EARLY_ABANDONMENT,
    FIGURE_COUNT,
    FIGURE_NAMES,
    OF_STATE,
    SERVICE_LEVEL,
    columns_of,
)

MOST_PIECES = 1_000_000  # In one interval.


# Seconds on one core. A piece is the part of an interval that one loss system stands for.
_PIECE_IN_LANES, _TERM_IN_LANES = 9e-9, 0.22e-9  # A piece, and each term of its Erlang sums.
_PIECE_ALONE, _TERM_ALONE = 40e-9, 1.5e-9  # The same under the extension, which has no lanes.
_ERLANG_A = 200e-9  # What patience adds to a piece.
_PLACE = 8e-9  # What each place of a waiting room adds.
_GUESSES = 6  # How many times as dear a piece is when it must search for its redials.
_REPORTED_STEP = 30e-9


class Variant(NamedTuple):
    """Which form of SBC to run."""

    queue_from: int  # MAR, A1 or A2
    period: float  # 0 for each interval's own service time.


class Workspace(NamedTuple):
    """The arrays that `carry_over` works in and fills."""

    lanes: np.ndarray  # One LANE_RECORD
    wanted: NDArray[np.bool_]  # Which rows to report.
    carried: Floats  # (4, scenario): backlog, fluid backlog, orbit, power; at the start, then end.
    backlog: Floats  # (scenario, interval): the backlog at the start of each.
    out: Floats  # (row, scenario, step)


def solve(queue_from: int, batch: Batch, request: Request) -> Columns:
    space, extended = new_workspace(batch, request), needs_extension(batch)
    variant = Variant(queue_from, request.period or 0.0)
    # Apart, so that the paper's own model keeps its vector lanes.
    for extension, rows in ((None, np.flatnonzero(~extended)), (True, np.flatnonzero(extended))):
        if len(rows):
            carry_over(batch, rows, variant, request.sampling, space, extension)
    figures, redial_rate = space.out[:FIGURE_COUNT], space.out[REDIAL_RATE]
    fill_unstaffed(batch, request, space.backlog, figures, redial_rate)
    columns = columns_of(figures)
    if batch.redial.any():
        steps = request.steps_per_interval
        attempts = batch.arrivals.repeat(steps, axis=1) + redial_rate * batch.interval
        columns["attempts"] = attempts / steps
    return columns


def new_workspace(batch: Batch, request: Request) -> Workspace:
    steps = batch.arrivals.shape[1] * request.steps_per_interval
    wanted = np.array([name in request.measures for name in FIGURE_NAMES] + [batch.redial.any()])
    wanted[BLOCKING] = np.isfinite(batch.waiting_room).any()
    wanted[EARLY_ABANDONMENT] = batch.abandons != MISSED
    return Workspace(
        lanes=np.zeros(1, LANE_RECORD),
        wanted=wanted,
        carried=starting_state(batch, request.period),
        backlog=np.empty_like(batch.arrivals),
        out=np.zeros((ROWS, batch.size, steps)),
    )


def starting_state(batch: Batch, period: float | None) -> Floats:
    """What `Workspace.carried` starts with. The first piece finds no server busy."""
    if batch.steady:
        return resting_state(batch, period or 0.0)
    present, nothing = batch.initial_in_system, np.zeros(batch.size)
    return np.array([present, present, nothing, nothing])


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
    terms = terms_to_expect(batch.servers)
    alone = _PIECE_ALONE + _TERM_ALONE * terms + _ERLANG_A * np.isfinite(batch.patience)[:, None]
    alone += _PLACE * places_to_expect(batch)[:, None]
    alone *= np.where(batch.redial > 0, _GUESSES, 1)[:, None]
    each = np.where(
        needs_extension(batch)[:, None], alone, _PIECE_IN_LANES + _TERM_IN_LANES * terms
    )
    reported = batch.arrivals.size * request.steps_per_interval
    return float((pieces * each).sum() + _REPORTED_STEP * reported)


def needs_extension(batch: Batch) -> NDArray[np.bool_]:
    """Redials need none by themselves, since nobody then has a reason to try again."""
    return np.isfinite(batch.patience) | np.isfinite(batch.waiting_room) | (batch.service_cv != 1)


@kernel
def carry_over(
    batch: Batch,
    rows: Integers,
    variant: Variant,
    sampling: Sampling,
    space: Workspace,
    extension: bool | None,
) -> None:
    """Take these rows through the horizon, a group of lanes at a time.

    `extension` is None for the paper's own model. numba then compiles none of the extension.
    """
    lanes, carried, backlog, out = space.lanes[0], space.carried, space.backlog, space.out
    row_of, steps = np.empty(LANES, np.int64), sampling.steps
    for first in range(0, len(rows), LANES):
        width = min(LANES, len(rows) - first)
        for i in range(LANES):
            row = row_of[i] = rows[first + min(i, width - 1)]  # Spare lanes repeat the last.
            lanes.patience[i] = batch.patience[row]
            lanes.answer_within[i] = batch.answer_within[row]
            lanes.next_backlog[i] = carried[0, row]
            if extension is not None:
                lanes.variability[i] = (1 + batch.service_cv[row] ** 2) / 2
                lanes.room[i] = batch.waiting_room[row]
                lanes.redial[i], lanes.redial_after[i] = batch.redial[row], batch.redial_after[row]
                lanes.next_fluid_backlog[i], lanes.next_orbit[i] = carried[1, row], carried[2, row]
                lanes.next_power[i] = carried[3, row]
        for now in range(batch.arrivals.shape[1]):
            for i in range(LANES):
                row = row_of[i]
                lanes.rate[i] = batch.arrivals[row, now]
                lanes.servers[i] = batch.servers[row, now]
                lanes.service_time[i] = batch.service_time[row, now]
                if extension is not None:
                    lanes.first_rate[i] = batch.arrivals[row, now] / batch.interval
                    lanes.is_open[i] = not batch.closed[row, now]
            for i in range(width):  # The extension leaves the spare lanes behind.
                backlog[row_of[i], now] = lanes.next_backlog[i]
            _begin_interval(lanes, batch.interval, variant.period)
            for step in range(now * steps, (now + 1) * steps):
                _run_step(lanes, steps, width, variant, space.wanted[SERVICE_LEVEL], extension)
                for measure in range(PAPERS_ROWS if extension is None else ROWS):
                    if space.wanted[measure]:
                        last = sampling.at_end and measure < FIGURE_COUNT and OF_STATE[measure]
                        values = lanes.value[measure] if last else lanes.total[measure]
                        for i in range(width):
                            out[measure, row_of[i], step] = values[i]
        for i in range(width):
            row = row_of[i]
            carried[0, row] = lanes.next_backlog[i]
            if extension is not None:
                carried[1, row], carried[2, row] = lanes.next_fluid_backlog[i], lanes.next_orbit[i]
                carried[3, row] = lanes.next_power[i]


@subroutine
def _begin_interval(lanes: Lanes, interval: float, given_period: float) -> None:
    for i in range(LANES):
        period = given_period if given_period > 0 else lanes.service_time[i]
        lanes.rate[i] /= interval
        lanes.per_servers[i] = 1 / lanes.servers[i]
        lanes.per_period[i] = 1 / period
        lanes.pieces[i] = np.ceil(interval * lanes.per_period[i] * (1 - 1e-12))
        lanes.piece[i] = interval / lanes.pieces[i]
        lanes.threshold[i] = lanes.answer_within[i] / lanes.service_time[i]
        lanes.staying[i] = 1 / (1 + period / lanes.patience[i])
        lanes.left_in_piece[i] = 0.0


@subroutine
def _run_step(
    lanes: Lanes,
    steps: int,
    width: int,
    variant: Variant,
    with_service_level: bool,
    extension: bool | None,
) -> None:
    """Average the pieces that one reporting step overlaps into `total`.

    Lengths count in 1 / (pieces * steps) of an interval, so both kinds of edge are whole numbers.
    A lane that is still inside its piece solves it again, to the same values.
    """
    rows = PAPERS_ROWS if extension is None else ROWS
    for i in range(LANES):
        lanes.left_in_step[i] = lanes.pieces[i]
    for measure in range(rows):
        for i in range(LANES):
            lanes.total[measure, i] = 0.0
    unfinished = 1
    while unfinished:
        starting = unfinished = 0
        for i in range(LANES):
            left_in_step, left_in_piece = lanes.left_in_step[i], lanes.left_in_piece[i]
            starts = (left_in_piece == 0) & (left_in_step > 0)
            backlog, next_backlog = lanes.backlog[i], lanes.next_backlog[i]
            lanes.backlog[i] = next_backlog if starts else backlog
            if extension is not None:  # noqa: SIM102  numba prunes only a test that stands alone.
                if starts:
                    lanes.fluid_backlog[i] = lanes.next_fluid_backlog[i]
                    lanes.orbit[i], lanes.power[i] = lanes.next_orbit[i], lanes.next_power[i]
            left_in_piece = float(steps) if starts else left_in_piece
            overlap = min(left_in_piece, left_in_step)
            lanes.weight[i] = overlap
            lanes.left_in_piece[i] = left_in_piece - overlap
            lanes.left_in_step[i] = left_in_step - overlap
            starting += starts
            unfinished += left_in_step > overlap
        if starting:
            if extension is None:
                loss_step(lanes)
                waiting_step(lanes, with_service_level)
                if variant.queue_from != MAR:
                    backlog_queues(lanes, variant.queue_from)
            else:
                extended_piece(lanes, width, variant.queue_from)
        for measure in range(rows):
            for i in range(LANES):
                lanes.total[measure, i] += lanes.weight[i] * lanes.value[measure, i]
    for measure in range(rows):
        for i in range(LANES):
            lanes.total[measure, i] /= lanes.pieces[i]
    if extension is not None:
        per_attempt(lanes, width)
