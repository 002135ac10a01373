"""The measures of an interval's reporting steps, from the state at its start."""

import math
from typing import NamedTuple

from sbc_engine.compiling import lane_inlined, lane_routine
from sbc_engine.methods.near_exact.chain import (
    Occupancy,
    Outcome,
    combine_stages,
    first_length,
    nobody,
    occupancy,
    solve_stages,
    take_step,
)
from sbc_engine.methods.near_exact.cohort import Cohort, sweep_joining, take_sweep
from sbc_engine.methods.near_exact.control import even_part, verdict
from sbc_engine.methods.near_exact.day import Day, departure_rate, leaving_at, rates_in
from sbc_engine.methods.near_exact.space import Space
from sbc_engine.methods.near_exact.stakes import allowed_error
from sbc_engine.methods.near_exact.thresholds import Stride, Thresholds, missed_in, thresholds_in
from sbc_engine.methods.near_exact.vectors import (
    Mask,
    Vector,
    any_of,
    each,
    exp,
    fma,
    greater,
    in_lane,
    lesser,
    where,
)
from sbc_engine.methods.near_exact.waiting import Watch, follow
from sbc_engine.methods.near_exact.window import Window, move, reach, send_off
from sbc_engine.methods.stepping import Wanted
from sbc_engine.model.batch import Floats, Integers
from sbc_engine.model.figures import FIGURE_COUNT, Figures

# What a step's estimate of error may be, which is several times the error itself.
_STATE_ERROR = 4e-3
_LEAST_STATE_ERROR = 5e-4  # Short steps are allowed less, since a long drift adds their errors up.
_EARLY_STATE_ERROR = 1.2e-3  # Where the service level needs the state early within the step.
_QUEUE_ERROR, _PRESENT_ERROR = 3e-2, 3e-3


class Carried(NamedTuple):
    """What one interval hands to the next, beside the state in the space."""

    window: Window
    off_duty: Vector  # The mean number being finished by servers whose shift is over.


class Passage(NamedTuple):
    """The outcome of a reporting step."""

    window: Window
    longest: Vector  # The implicit step to try next.
    mean: Occupancy
    missed: Vector  # As a share of its arrivals, like the next.
    gone: Vector  # Before their threshold, if those turned away had stayed to give up.
    wait: Vector


@lane_routine
def run_interval(
    space: Space,
    day: Day,
    now: int,
    before: Carried,
    wanted: Wanted,
    rows: Integers,
    out: Floats,
    first_step: int,
) -> Carried:
    """Fill the interval's steps of `out`, as (figure, scenario, step). `rows` are the lanes'."""
    (window, off_duty), rates, leaving = before, rates_in(day, now), leaving_at(day, now)
    if any_of(leaving > 0):
        window, taken = send_off(space, window, rates.servers, leaving)
        off_duty += taken
    length, thresholds = 1 / wanted.steps, thresholds_in(day, now)
    longest = first_length(space, window, rates, thresholds.steady < length / 2)
    remaining, mean_remaining = each(1.0), each(1.0)  # The share of those off duty, after a step.
    if any_of(off_duty != 0):
        turns = rates.service * length
        remaining = exp(0 - turns)
        mean_remaining = where(turns > 1e-2, (1 - remaining) / turns, 1 - turns / 2)
    for step in range(wanted.steps):
        passage = _run_step(space, day, now, step, thresholds, window, longest, wanted)
        window, longest, state = passage.window, passage.longest, passage.mean
        if not wanted.averages:
            state = occupancy(space, window, rates)[0]
        busy, queue = lesser(greater(state.busy, 0), rates.servers), greater(state.queue, 0)
        finishing = greater(off_duty, 0) * (mean_remaining if wanted.averages else remaining)
        off_duty *= remaining
        # Where all are turned away, a trace who never get served would make the wait infinite.
        wait = where(
            (passage.mean.blocked > 1 - 1e-5) & (passage.wait == math.inf),
            0,
            greater(passage.wait, 0),
        )
        figures = Figures(
            utilization=busy / greater(rates.servers, 1),
            queue_length=queue,
            in_system=busy + queue + finishing,
            delay_probability=_share(state.full),
            service_level=_share(1 - passage.missed),
            mean_wait=wait * day.interval,
            abandonment=_share(where(rates.abandonment > 0, wait * rates.abandonment, 0)),
            blocking=_share(passage.mean.blocked),
            early_abandonment=_share(passage.gone - passage.mean.blocked * thresholds.giving_up),
        )
        for figure in range(FIGURE_COUNT):
            for lane in range(len(rows)):
                out[figure, rows[lane], first_step + step] = in_lane(figures[figure], lane)
    return Carried(window, off_duty)


@lane_inlined
def _state_excess(outcome: Outcome, length: Vector, early: Mask) -> Vector:
    """The means have limits of their own, for what a long queue leaves behind as it drains."""
    allowed = greater(_STATE_ERROR * lesser(2 * length, 1), _LEAST_STATE_ERROR)
    of_chances = outcome.error / where(early, lesser(allowed, _EARLY_STATE_ERROR), allowed)
    of_means = greater(outcome.queue_error / _QUEUE_ERROR, outcome.present_error / _PRESENT_ERROR)
    return greater(of_chances, of_means)


@lane_inlined
def _share(value: Vector) -> Vector:
    return lesser(greater(value, 0), 1)


@lane_routine
def _run_step(
    space: Space,
    day: Day,
    now: int,
    step: int,
    thresholds: Thresholds,
    window: Window,
    longest: Vector,
    wanted: Wanted,
) -> Passage:
    """Each lane takes implicit steps of its own, and those that are through wait for the rest."""
    rates, reported = rates_in(day, now), 1 / wanted.steps
    end, left, arriving = (step + 1) * reported, each(reported), rates.arrival > 0
    mean, missed, gone, waited = nobody(), each(0.0), each(0.0), each(0.0)
    # A wait that counts as none: for the mean wait, and for the abandonment that it stands for.
    short_wait = reported / greater(100 * rates.service, 10 * rates.abandonment)
    cohort_rows = each(0.0)
    following_error = each(1.0)
    while any_of(left > 0):
        moving = left > 0
        length = where(moving, even_part(left, longest), 0)
        window, old = reach(space, window, rates, length, moving), window
        move(space, space.state, old, window)
        held = where(cohort_rows > 0, greater(cohort_rows + window.top - old.top, 0), 0)
        move(space, space.cohort, Window(old.top, cohort_rows), Window(window.top, held))
        cohort = Cohort(space.cohort, window.top, each(0.0), held)

        stepping = Window(window.top, where(moving, window.size, 0))
        solve_stages(space, stepping, rates, length)
        outcome = combine_stages(space, stepping, rates)
        sums = outcome.mean
        sweep = sweep_joining(space, cohort, rates, where(arriving, length, 0), stepping.size)
        ahead = (rates.servers + greater(sums.queue, 0) / greater(sums.full, 1e-6), window.top)
        so_far = greater(waited + sweep.waited, 0) + short_wait
        rest = greater(1 - end + left - length, 0)
        cohort_error = allowed_error(day, now, rest, sweep.mass, ahead, so_far)
        following_error = where(moving, cohort_error, following_error)
        early = thresholds.steady < end - left + length / 2
        excess = greater(_state_excess(outcome, length, early), sweep.error / cohort_error)
        taking, next_try = verdict(
            length, excess, rates.arrival + departure_rate(rates, window.top + 1)
        )
        longest = where(moving, next_try, longest)

        taken = where(taking, length, 0)
        cohort_rows = take_sweep(space, cohort, sweep.stop, taking, cohort_error).stop
        waited += where(taking, sweep.waited, 0)
        share = taken / reported
        mean = Occupancy(
            fma(share, sums.busy, mean.busy),
            fma(share, sums.queue, mean.queue),
            fma(share, sums.full, mean.full),
            fma(share, sums.blocked, mean.blocked),
        )
        if wanted.service_level:
            stride = Stride(now, end - left, where(arriving, taken, 0), window, reported)
            lost = missed_in(space, day, stride, thresholds)
            missed, gone = missed + lost.missed, gone + lost.gone
        take_step(space, window, outcome.total, taking)
        left -= taken
    if wanted.waits:
        cohort = Cohort(space.cohort, window.top, each(0.0), cohort_rows)
        watch = Watch(now, each(min(end, 1.0)), each(math.inf), each(math.inf))
        waited += follow(space, day, watch, cohort, following_error)[1]
    return Passage(window, longest, mean, missed / reported, gone / reported, waited / reported)
