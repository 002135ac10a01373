"""The parameters at which the model's totals equal a history's, each with an interval.

This is the method of moments, with one equation for each parameter. Least squares over all the
measures would be more exact on a made-up history. But no real queue follows the model in all of
them at once, and it would then give up the service level, on which people act, for the waits.

The intervals come from how the equations' terms scatter from day to day (a clustered sandwich
estimate), so they take in whatever else differs by day.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear
from scipy.special import stdtrit

from pipeline.calibration.history import History
from pipeline.calibration.predicting import Corrections, Model, Point, Prediction
from sbc_engine.internal import Floats

CONFIDENCE = 0.95
FEWEST_DAYS = 5  # With fewer, parts of days stand in for days.

_LOADS = ("availability", "service_time_scale")
# An interval whose ends are further apart than this factor leaves a staffing decision open.
_WIDE = {"availability": 1.15, "service_time_scale": 1.15, "patience": 2.0}
_FEWEST_PARTS = 8
_MOST_STEPS = 20
_STEP_LENGTHS = (1.0, 0.5, 0.2)
_REACH = 5  # The longest step, in the steps by which slopes are taken
_LEAD = 3  # The weight of the first equation, where not all can be met
_EXACTNESS = 2e-4  # The solver's, relative to a measure
_SPEED_EXACTNESS = 4e-3  # That of a speed of answer, which is an integral over its results
_STRIDE = 0.1  # Of the first search, in the logarithm of the load
_PATIENT = 10  # A patience of many more service times than this is much like an endless one.


@dataclass(frozen=True)
class Fit:
    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    correlation: Floats  # Of the estimates, in the order of `values`
    cramped: list[str]  # Those that the history would push past their limits
    held: str | None = None  # One that was left where it began, since another makes up for it

    @property
    def wide(self) -> list[str]:
        return [name for name, (low, high) in self.intervals.items() if high > _WIDE[name] * low]


def fit(model: Model, names: Sequence[str], fixed: Point, trusted: str) -> Fit:
    """`names` are keys of a `Point`. The `fixed` point gives the rest, and a patience to try.

    Availability and service time act almost only through their ratio. Unless the history parts
    them, the `trusted` one stays as it is, and both intervals run the whole way along that ratio.
    """
    found = _solved(model, names, fixed)
    if not set(_LOADS) <= set(names) or not {*_LOADS} & {*found.wide, *found.cramped}:
        return found
    found = _solved(model, [name for name in names if name != trusted], fixed)
    values = found.values | {trusted: 1.0}
    slowness = values["service_time_scale"] / values["availability"]
    intervals = found.intervals | {
        "availability": (0.0, 1.0),
        "service_time_scale": (0.0, slowness),
    }
    return replace(found, values=values, intervals=intervals, held=trusted)


def _solved(model: Model, names: Sequence[str], fixed: Point) -> Fit:
    """Newton's method, within the parameters' limits; then the intervals about where it ends."""
    space, misses = _Space(model.history, names, fixed), _Equations(model.history, names)
    at = _first_guess(model, space)
    for steps_left in reversed(range(_MOST_STEPS)):
        corrections = model.corrections(space.point(at))
        terms, above, below = _slopes(model, space, misses, at, corrections)
        here, slopes = terms.sum(axis=0), (above + below) / 2
        weights = 1 / np.sqrt(np.diag(misses.covariance(terms)))  # Each miss in standard errors
        weights[0] *= _LEAD
        # A parameter at its limit gives up its equation, or the others would bend to meet it.
        wanted = at + np.linalg.lstsq(weights[:, None] * slopes, weights * here)[0]
        allowed = np.clip(wanted, space.least, space.most)
        stuck = (abs(allowed - at) < 1e-9) & (abs(wanted - at) > 1e-9)
        weights[stuck] = 0
        move = _best_move(space, at, stuck, weights[:, None] * slopes, weights * here)
        if (abs(move) < 0.005 * space.steps).all() or not steps_left:
            break
        # Capacity comes in whole places, so the figures jump, and a move may only work in part.
        moves = [move * length for length in _STEP_LENGTHS]
        moves += list(np.diag(move)) if len(move) > 1 else []
        tried = model.predict([space.point(at + each) for each in moves], corrections)
        gaps = [np.linalg.norm(weights * misses(each).sum(axis=0)) for each in tried]
        if min(gaps) > 0.995 * np.linalg.norm(weights * here):
            break
        at = at + moves[int(np.argmin(gaps))]

    # A jump makes a slope look steep, and an interval narrow. The flatter side is the safe one.
    slopes = np.where(abs(np.diag(above)) < abs(np.diag(below)), above, below)
    # Where the equations say nothing of a parameter, this makes its interval all that is possible.
    inverse = np.linalg.inv(slopes + 1e-9 * np.eye(len(at)))
    covariance = inverse @ misses.covariance(terms) @ inverse.T
    deviation = np.sqrt(np.diag(covariance))
    margin = stdtrit(misses.freedom, (1 + CONFIDENCE) / 2) * deviation
    ends = [space.point(np.clip(at + side * margin, space.least, space.most)) for side in (-1, 1)]
    beyond = (wanted - margin > space.most) | (wanted + margin < space.least)
    return Fit(
        values={name: space.point(at)[name] for name in names},
        intervals={
            name: (min(end[name] for end in ends), max(end[name] for end in ends)) for name in names
        },
        correlation=covariance / np.maximum(np.outer(deviation, deviation), 1e-300),
        cramped=[name for name, out in zip(names, beyond, strict=True) if out],
    )


class _Space:
    """Coordinates in which the figures are nearly linear.

    They are logarithms, but that of patience is log(1 + c / patience), where 0 is endless.
    """

    def __init__(self, history: History, names: Sequence[str], fixed: Point) -> None:
        self.names, self.fixed = list(names), fixed
        self.patient = _PATIENT * history.mean("service_time")
        # A large queue turns from calm to swamped within a few times 1 / √servers.
        load_step = min(
            0.05, 0.2 / np.sqrt(1 + history.mean("servers") * history.mean("concurrency"))
        )
        rows = {
            "availability": (np.log(0.02), 0.0, load_step),
            "service_time_scale": (np.log(0.1), np.log(10), load_step),
            "patience": (0.0, np.log1p(self.patient), 0.15),
        }
        self.least, self.most, self.steps = np.array([rows[name] for name in names]).T
        patience = np.log1p(self.patient / max(fixed["patience"], 1))
        self.start = np.array([patience * (name == "patience") for name in names])

    def point(self, at: Floats) -> dict[str, float]:
        point = dict(self.fixed)
        for name, value in zip(
            self.names, np.clip(at, self.least, self.most).tolist(), strict=True
        ):
            if name == "patience":
                point[name] = float(self.patient / np.expm1(value)) if value > 1e-6 else np.inf
            else:
                point[name] = float(np.exp(value))
        return point


class _Equations:
    """What happened less what is predicted, as (day, equation). Each column should add up to 0.

    - The load is set by the first measure at hand of service level, wait and abandonment.
    - Patience is set by the ratio of wait to abandonment, which hardly depends on the load.
    - Failing those come the other measures, and then the first again: in the intervals under most
      pressure, and in those with most servers.
    """

    def __init__(self, history: History, names: Sequence[str]) -> None:
        self.happened, arrivals = history.happened, history.arrivals
        # The terms are added up by `part`: a day, or in a short history a stretch of one.
        cuts = 1 if history.days >= FEWEST_DAYS else -(-_FEWEST_PARTS // history.days)
        passed = (arrivals.cumsum(axis=1) - arrivals / 2) / arrivals.sum(axis=1, keepdims=True)
        part = np.minimum(passed * cuts, cuts - 1).astype(int)
        self.part = (part + cuts * np.arange(history.days)[:, None]).ravel()
        self.share = self._add_up(arrivals) / arrivals.sum()
        self.freedom = max(1 / (self.share**2).sum() - 1, 1)

        # A measure that is 0 throughout only bounds the parameters, so it comes last.
        level = {name: history.overall(name) for name in self.happened}
        measures = sorted(level, key=lambda name: level[name] == 0)
        everywhere = np.ones(arrivals.shape, bool)
        places = history.inputs["servers"] * history.inputs["concurrency"]
        pressure = (
            arrivals * history.inputs["service_time"] / history.interval - places
        ) / np.sqrt(1 + places)
        # An equation is a weight for each of its measures, and the intervals that it covers.
        spare = [({name: 1 / (level[name] or 1)}, everywhere) for name in measures] + [
            ({measures[0]: 1 / (level[measures[0]] or 1)}, each > np.median(each[arrivals > 0]))
            for each in (pressure, places)
        ]
        self.equations = []
        self.exactness = np.full(len(names), _EXACTNESS)
        for name in names:
            if name == "patience" and level.get("mean_wait") and level.get("abandonment"):
                ratio = {
                    "mean_wait": 1 / level["mean_wait"],
                    "abandonment": -1 / level["abandonment"],
                }
                self.equations.append((ratio, everywhere))
                if history.answered_only:
                    self.exactness[names.index(name)] = _SPEED_EXACTNESS
                spare = [each for each in spare if "abandonment" not in each[0]]
            elif name == "patience" and len(names) == 1 and "abandonment" in level:
                self.equations.append(spare[measures.index("abandonment")])
            else:
                self.equations.append(spare.pop(0))

    def __call__(self, predicted: Prediction) -> Floats:
        def miss(measure: str, where: NDArray[np.bool_]) -> Floats:
            total, among = (self._add_up(part * where) for part in self.happened[measure])
            expected, counted = (self._add_up(part * where) for part in predicted[measure])
            gap = total - among * expected / np.where(counted > 0, counted, 1)
            return np.asarray(gap / max(among.sum(), 1))

        columns = [
            sum(weight * miss(measure, where) for measure, weight in weights.items())
            for weights, where in self.equations
        ]
        return np.stack(columns, axis=1)

    def covariance(self, terms: Floats) -> Floats:
        """Of the columns' sums. A large day pulls the fit its way, so its term is scaled up."""
        left = np.maximum(1 - self.share, 1e-6)[:, None]
        centred = (terms - np.outer(self.share, terms.sum(axis=0))) / np.sqrt(left)
        unknown = (self.share > 0).sum() < 3  # Too few to show any scatter
        return np.asarray(centred.T @ centred + np.diag(unknown + self.exactness**2))

    def _add_up(self, values: Floats) -> Floats:
        return np.bincount(self.part, values.ravel()).astype(float)


def _first_guess(model: Model, space: _Space) -> Floats:
    """Stride along the load until one measure passes what happened. Far off, slopes are flat."""
    at, history = space.start, model.history
    loads = [index for index, name in enumerate(space.names) if name in _LOADS]
    if not loads:
        return at
    measure = next(iter(history.happened))
    heavier = _STRIDE * np.eye(len(at))[loads[0]]
    heavier *= -1 if space.names[loads[0]] == "availability" else 1

    def too_rosy(at: Floats) -> float:
        total, among = model.predict([space.point(at)], Corrections({}, 1.0))[0][measure]
        gap = float(total.sum() / max(among.sum(), 1e-9) - history.overall(measure))
        return gap if measure == "service_level" else -gap

    gap = too_rosy(at)
    while gap:
        further = np.clip(at + np.sign(gap) * heavier, space.least, space.most)
        if (further == at).all():
            break
        if (next_gap := too_rosy(further)) * gap <= 0:
            return np.asarray(at + (further - at) * gap / (gap - next_gap))
        at, gap = further, next_gap
    return at


def _slopes(
    model: Model, space: _Space, misses: _Equations, at: Floats, corrections: Corrections
) -> tuple[Floats, Floats, Floats]:
    """The equations' terms, and the slopes above and below as (equation, parameter)."""
    up = np.where(at + space.steps > space.most, -space.steps, space.steps)
    down = np.where(at - space.steps < space.least, space.steps, -space.steps)
    places = [at, *(at + np.diag(up)), *(at + np.diag(down))]
    here, *near = map(misses, model.predict([*map(space.point, places)], corrections))
    slopes = (here[..., None] - np.stack(near, axis=-1)).sum(axis=0) / np.concatenate([up, down])
    return here, slopes[..., : len(at)], slopes[..., len(at) :]


def _best_move(
    space: _Space, at: Floats, stuck: NDArray[np.bool_], slopes: Floats, misses: Floats
) -> Floats:
    """The move within reach that would be best if the slopes held."""
    move, reach, free = np.zeros(len(at)), _REACH * space.steps, ~stuck
    if free.any():
        low, high = np.maximum(space.least - at, -reach), np.minimum(space.most - at, reach)
        move[free] = lsq_linear(slopes[:, free], misses, (low[free], high[free]), method="bvls").x
    return move
