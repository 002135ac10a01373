"""The arrivals of one implicit step who are not served within `answer_within`.

Those who meet no change of staffing before their threshold are followed together. The chance of
the others depends on when they come, and takes Simpson's rule, refined until it settles.
"""

from typing import NamedTuple

from sbc_engine.compiling import lane_inlined, lane_routine
from sbc_engine.methods.near_exact.cohort import Cohort, rows_of
from sbc_engine.methods.near_exact.day import Day, changes_at, leaving_at, rates_in
from sbc_engine.methods.near_exact.space import Space
from sbc_engine.methods.near_exact.vectors import (
    LANES,
    Mask,
    Rows,
    Vector,
    any_of,
    ceil,
    each,
    exp,
    floor,
    fma,
    greater,
    highest,
    in_lane,
    lesser,
    magnitude,
    numbers_of,
    registers,
    root,
    where,
)
from sbc_engine.methods.near_exact.waiting import Watch, follow
from sbc_engine.methods.near_exact.weights import STAGES, weights_at, weights_until
from sbc_engine.methods.near_exact.window import Window

# What the estimates of error may be, as shares of a reporting step's arrivals.
_FOLLOWING_ERROR, _QUADRATURE_ERROR, _WIDE_QUADRATURE_ERROR = 2e-3, 2e-3, 4e-4
# A stretch with more of a reporting step, or more events, can hide much between a few nodes.
_WIDE, _MANY_EVENTS = 0.05, 300
_HIDDEN = 0.02  # What may lie between two ends that agree.
_MOST_PANELS = 512


class Thresholds(NamedTuple):
    """Where the thresholds of an interval's arrivals fall. Times are from the interval's start."""

    edges: Vector  # How many later intervals begin within the first arrival's threshold.
    kink: Vector  # For arrivals after this time it is one more.
    steady: Vector  # Arrivals before this time meet no change.
    hopeful: Vector  # Nobody with more than so many ahead is served in time.
    allowed: Vector  # The error of each step in following them.
    giving_up: Vector  # The chance that patience ends within the threshold.


class Lost(NamedTuple):
    """Arrivals who are not served in time, and those of them who are gone by then."""

    missed: Vector
    gone: Vector


class Stride(NamedTuple):
    """An implicit step whose stages are in the space."""

    now: int
    begin: Vector
    length: Vector  # 0 in the lanes that take none.
    window: Window
    reported: float  # The length of the reporting step, of which errors are a share.


class Band(NamedTuple):
    """The rows of a stride's stages in which an arrival waits, but may be served in time."""

    top: Vector  # The number in system at the first.
    first: Vector
    stop: Vector
    hopeless: Rows  # Each stage's mass above them.
    giving_up: Vector  # The share of that mass which is gone by the threshold.


@lane_routine
def thresholds_in(day: Day, now: int) -> Thresholds:
    within, rates = day.answer_within, rates_in(day, now)
    edges = floor(within)
    kink, steady = 1 - (within - edges), each(1.0)
    servers, capacity, left = rates.servers, rates.servers * rates.service, each(0.0)
    fewest = servers
    for ahead in range(1, highest(lesser(edges + 1, day.intervals - now)) + 1):
        reached, later = ahead <= edges + 1, rates_in(day, now + ahead)
        changes = reached & changes_at(day.table, now + ahead)
        steady = where(changes, lesser(steady, where(ahead <= edges, 0, kink)), steady)
        left += where(reached, leaving_at(day, now + ahead), 0)
        servers = where(reached, greater(servers, later.servers + left), servers)
        fewest = where(reached, lesser(fewest, later.servers), fewest)
        capacity = where(reached, greater(capacity, later.servers * later.service), capacity)
    # Those ahead must be served or give up, and each stays throughout with the chance exp(-θτ).
    served = fma(capacity, within, servers - rates.servers)
    giving_up = lesser(rates.abandonment * within, 20)
    # Where fewer are on duty for a while, those who had a server may give up too.
    served = fma(rates.servers - fewest, lesser(giving_up, 1), served)
    hopeful = rates.servers + ceil(fma(4, root(served), served + 4) * exp(giving_up))
    # The errors of many steps add up.
    allowed = _FOLLOWING_ERROR / lesser(1 + served / _MANY_EVENTS, 6)
    hopeful = lesser(hopeful, rates.limit - 1)
    return Thresholds(edges, kink, steady, hopeful, allowed, 1 - exp(0 - giving_up))


@lane_routine
def missed_in(space: Space, day: Day, stride: Stride, thresholds: Thresholds) -> Lost:
    """With one arrival a unit of time."""
    begin, end, missed, gone = stride.begin, stride.begin + stride.length, each(0.0), each(0.0)
    band = _band_of(space, stride, rates_in(day, stride.now).servers, thresholds, registers(STAGES))
    steady = lesser(greater(thresholds.steady, begin), end)
    if any_of(steady > begin):
        weights = registers(STAGES)
        weights_until((steady - begin) / stride.length, weights)
        watch = Watch(stride.now, begin, day.answer_within, each(0.0))
        allowed = thresholds.allowed * root(stride.reported / stride.length)
        share = _missed(space, day, band, weights, watch, steady > begin, allowed)
        missed += where(steady > begin, share.missed * stride.length, 0)
        gone += where(steady > begin, share.gone * stride.length, 0)
    kink = lesser(greater(thresholds.kink, steady), end)
    for part in range(2):
        low, high = (steady, kink) if part == 0 else (kink, end)
        if any_of(high > low):
            lost = _missed_between(
                space, day, stride, band, low, high, thresholds.edges + part, thresholds
            )
            missed, gone = missed + lost.missed, gone + lost.gone
    return Lost(missed, gone)


@lane_routine
def _missed_between(
    space: Space,
    day: Day,
    stride: Stride,
    band: Band,
    low: Vector,
    high: Vector,
    edges: Vector,
    thresholds: Thresholds,
) -> Lost:
    width, weights = high - low, registers(STAGES)
    allowed = thresholds.allowed * root(stride.reported / width)
    rates = rates_in(day, stride.now)
    events = width * fma(rates.servers, rates.service, rates.arrival)
    wide = (width > _WIDE * stride.reported) | (events > _MANY_EVENTS)
    settled = where(wide, _WIDE_QUADRATURE_ERROR, _QUADRATURE_ERROR) * stride.reported
    refining, panels = high > low, 0
    trapezoid = simpson = Lost(each(0.0), each(0.0))
    while any_of(refining) and panels <= _MOST_PANELS:
        missed, gone, gap = each(0.0), each(0.0), each(0.0)
        for node in range(panels or 2):  # First the two ends, then the middle of every panel.
            time = fma(width, (node + 0.5) / panels if panels else node, low)
            weights_at((time - stride.begin) / stride.length, weights)
            watch = Watch(stride.now, lesser(time, 1), day.answer_within, edges)
            value = _missed(space, day, band, weights, watch, refining, allowed)
            missed, gone, gap = missed + value.missed, gone + value.gone, value.missed - gap
        finer, better = _refined(trapezoid.missed, missed * width, panels)
        finer_gone, better_gone = _refined(trapezoid.gone, gone * width, panels)
        change = greater(magnitude(better - simpson.missed), magnitude(better_gone - simpson.gone))
        simpson = Lost(
            where(refining, better, simpson.missed), where(refining, better_gone, simpson.gone)
        )
        if not panels:  # A short stretch whose ends nearly agree needs no more.
            change = width * (magnitude(gap) + _HIDDEN)
        refining &= (change > settled) | (wide & (each(panels) < 2))
        trapezoid, panels = Lost(finer, finer_gone), 2 * panels or 1
    return simpson


@lane_inlined
def _refined(trapezoid: Vector, added: Vector, panels: int) -> tuple[Vector, Vector]:
    """The trapezoid rule and Simpson's, after so many panels have been halved."""
    finer = (trapezoid + added / max(panels, 1)) / 2
    return finer, finer + (finer - trapezoid) / 3 if panels else finer


@lane_routine
def _band_of(
    space: Space, stride: Stride, servers: Vector, thresholds: Thresholds, hopeless: Rows
) -> Band:
    top, size = stride.window
    stop = where(stride.length > 0, lesser(size, top - servers + 1), 0)
    first = lesser(greater(top - thresholds.hopeful, 0), stop)
    sums = registers(STAGES)
    for row in range(highest(first)):
        for stage in range(STAGES):
            sums[stage] += where(row < first, space.stages[stage * space.room + row], 0)
    for stage in range(STAGES):
        hopeless[stage] = sums[stage]
    return Band(top - first, first, stop, hopeless, thresholds.giving_up)


@lane_routine
def _missed(
    space: Space, day: Day, band: Band, weights: Rows, watch: Watch, among: Mask, allowed: Vector
) -> Lost:
    """Of arrivals who find that blend of the stages."""
    stop, hopeless, blend = where(among, band.stop, 0), each(0.0), registers(STAGES)
    for stage in range(STAGES):
        blend[stage] = weights[stage]
        hopeless = fma(weights[stage], band.hopeless[stage], hopeless)
    low, high = rows_of(band.first, stop)
    for row in range(low, high):
        mass = each(0.0)
        for stage in range(STAGES):
            mass = fma(blend[stage], space.stages[stage * space.room + row], mass)
        space.trial[row] = mass
    size = greater(stop - band.first, 0)
    blended, probe = numbers_of(space.trial), numbers_of(space.probe)
    for lane in range(LANES):  # Side by side, the lanes' bands take far fewer rows.
        first = int(in_lane(where(size > 0, band.first, 0), lane))
        for row in range(int(in_lane(size, lane))):
            probe[row * LANES + lane] = blended[(first + row) * LANES + lane]
    waiting, waited = follow(
        space, day, watch, Cohort(space.probe, band.top, each(0.0), size), allowed
    )
    gone = waited * rates_in(day, watch.now).abandonment
    return Lost(hopeless + waiting + gone, fma(hopeless, band.giving_up, gone))
