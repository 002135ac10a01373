"""What the model says of a history, in the terms in which the history was recorded."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.calibration.history import History
from pipeline.tables.actuals import Tally
from pipeline.tables.table import LEAST_AVAILABILITY
from sbc_engine import Scenario, solve
from sbc_engine.internal import Floats

# Any of availability, patience and service_time_scale. The others are the history's own.
Point = Mapping[str, float]
Prediction = dict[str, Tally]

_REPLICATIONS = 100  # Where service times aren't exponential, and the method is simulation
_LONGEST_WAIT = 1e7  # Seconds that stand in for a wait with no end


class Corrections(NamedTuple):
    """They change slowly with the parameters, so a search finds them once a step."""

    noise: Prediction  # To be added
    answered: Floats | float  # The mean wait of those who are served, over that of all


class Model:
    """One method's view of a history."""

    def __init__(self, history: History, method: str) -> None:
        self.history, self.method = history, method
        if not history.expected:
            steadied = _steadied(history.inputs["service_time"], history.served)
            self.history = replace(history, inputs=history.inputs | {"service_time": steadied})
        self.measures = {*history.happened, *["abandonment"] * history.answered_only}

    def predict(self, points: Sequence[Point], corrections: Corrections) -> list[Prediction]:
        return [
            {
                name: Tally(*np.add(tally, corrections.noise.get(name, 0)))
                for name, tally in each.items()
            }
            for each in self._tallies(points, corrections.answered)
        ]

    def corrections(self, point: Point, pairs: int = 2) -> Corrections:
        answered = self._answered_share(point, self.history.arrivals[None])
        return Corrections(self._noise(point, pairs), answered)

    def _noise(self, point: Point, pairs: int) -> Prediction:
        """What undoes the double count of chance.

        A history's counts hold their chance already, and the model, which takes them for expected
        counts, adds it again. Shaking them by that much a third time shows what one dose does, and
        so what to take back: f(n) ≈ 2 g(n) - mean of g(n ± √n).
        """
        arrivals = self.history.arrivals
        if self.history.expected or not (chance := _chance_in_counts(arrivals)):
            return {}
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (pairs, *arrivals.shape))
        signs = np.concatenate([np.zeros_like(signs[:1]), signs, -signs])
        counts = arrivals + signs * np.sqrt(chance * arrivals)
        answered = self._answered_share(point, counts)
        plain, *shaken = self._tallies([point] * len(signs), answered, arrivals=counts)
        return {
            name: Tally(*np.subtract(tally, np.mean([each[name] for each in shaken], axis=0)))
            for name, tally in plain.items()
        }

    def _answered_share(self, point: Point, arrivals: Floats) -> Floats | float:
        """The speed of answer over the mean wait of all, for `arrivals` as (case, day, interval).

        If T(t) is the share who are served after more than t, those served wait ∫T dt in all. The
        trapezoid rule in log t gives that to a part in a thousand from a few thresholds.
        """
        patience = self._patience(point)
        if np.isinf(patience) or not self.history.answered_only:
            return 1.0
        first = self._solve(
            [point] * len(arrivals),
            ["abandonment", "mean_wait", "delay_probability"],
            arrivals=arrivals,
        )
        left, wait, delayed = (
            np.nan_to_num(first[name]) for name in ("abandonment", "mean_wait", "delay_probability")
        )
        if not wait.any():
            return 1.0
        if_delayed = (wait / np.maximum(delayed, 1e-9))[wait > 0.01 * wait.max()]
        longest = min(10 * if_delayed.max(), 6 * patience, _LONGEST_WAIT)
        doublings = np.clip(np.ceil(np.log2(4 * longest / if_delayed.min())), 5, 14)
        times = longest * 2 ** np.arange(-doublings, 1)
        thresholds = np.repeat([times[0] / 3, *times], len(arrivals))
        levels = self._solve(
            [point] * len(thresholds),
            ["service_level"],
            answer_within=xr.DataArray(thresholds, dims="point"),
            abandons="missed",
            arrivals=np.tile(arrivals, (1 + len(times), 1, 1)),
        )["service_level"]
        tail = 1 - left - np.nan_to_num(levels).reshape(-1, *arrivals.shape)
        tail[tail < 5e-4 * tail[0]] = 0  # The solver's own error, which a long time would magnify
        # The first threshold stands for all the shorter ones, whose weights add up to the next's.
        waited = np.log(2) * np.tensordot([times[0], *times], tail, 1)
        known = wait * (1 - left) > 1e-6
        return np.where(known, waited / np.where(known, wait * (1 - left), 1), 1.0)

    def _tallies(
        self, points: Sequence[Point], answered: Floats | float, **inputs: Any
    ) -> list[Prediction]:
        history = self.history
        figures = self._solve(points, self.measures, **inputs)
        arrivals = np.broadcast_to(
            inputs.get("arrivals", history.arrivals), (len(points), *history.arrivals.shape)
        )
        # Erlang C has no answer under overload: nobody is in time, and the wait has no end.
        figures = {
            name: np.nan_to_num(
                values, nan=_LONGEST_WAIT * (name == "mean_wait"), posinf=_LONGEST_WAIT
            )
            for name, values in figures.items()
        }
        among = {"service_level": figures.get("counted", arrivals)}
        if history.answered_only:
            among["mean_wait"] = arrivals * (1 - figures["abandonment"])
            figures["mean_wait"] = figures["mean_wait"] * answered
        found: list[Prediction] = [{} for _ in points]
        for name, recorded in history.happened.items():
            counts = among.get(name, arrivals) * (recorded.among > 0)
            for each, values, count in zip(found, figures[name], counts, strict=True):
                each[name] = Tally(values * count, count)
        return found

    def _solve(
        self, points: Sequence[Point], measures: Iterable[str], **changed: Any
    ) -> dict[str, Floats]:
        """Each measure as (point, day, interval)."""
        history, shape = self.history, (len(points), *self.history.arrivals.shape)
        inputs = {name: changed.pop(name, values) for name, values in history.inputs.items()}

        def each(name: str, otherwise: Any) -> Any:
            if name not in points[0]:
                return otherwise
            return np.array([point[name] for point in points])[:, None, None]

        inputs["service_time"] = inputs["service_time"] * each("service_time_scale", 1)
        availability = each("availability", inputs["availability"]) * inputs.pop("fraction")
        inputs["availability"] = np.maximum(availability, LEAST_AVAILABILITY)
        inputs["servers"] = inputs["servers"] * history.inside
        fields = history.constants | changed
        fields["patience"] = xr.DataArray([*map(self._patience, points)], dims="point")
        joined = history.round_the_clock
        for name, values in inputs.items():
            values = np.broadcast_to(values, shape)
            values = values[:, history.inside][:, None] if joined else values
            fields[name] = xr.DataArray(values, dims=("point", "day", "time"))
        result = solve(
            Scenario(**fields), self.method, measures=sorted(measures), replications=_REPLICATIONS
        )
        figures = {}
        for variable, solved in result.transpose("point", "day", "time").items():
            figures[str(variable)] = values = np.zeros(shape)
            values[:, history.inside] = solved.values[:, 0 if joined else history.inside]
        return figures

    def _patience(self, point: Point) -> float:
        given = point.get("patience", self.history.constants.get("patience"))
        return np.inf if given is None else float(given)


def is_too_smooth(history: History, predicted: Prediction) -> bool:
    """Whether the outcomes stray less from a prediction than real customers could.

    Then they were computed from the arrivals. Differences between neighbours cancel any bias.
    """
    shares = [name for name in ("service_level", "abandonment") if name in history.happened]
    if not shares:
        return False
    (total, among), (expected, counted) = history.happened[shares[0]], predicted[shares[0]]
    known = (among >= 10) & (counted > 0)
    share = (expected[known] / counted[known]).clip(0, 1)
    misses, chance = total[known] / among[known] - share, share * (1 - share) / among[known]
    enough = (among[known] * share * (1 - share) > 1).sum() >= 20
    return bool(enough and (np.diff(misses) ** 2).sum() / 2 < 0.4 * chance.sum())


def has_no_end(wait: Tally) -> bool:
    """Whether some of these waits only stand in for endless ones."""
    return bool((wait.total >= 0.1 * _LONGEST_WAIT * np.maximum(wait.among, 1e-9)).any())


def _chance_in_counts(counts: Floats) -> float:
    """Their variance about a day's total times a profile, as a share of Poisson's, up to 1."""
    if (counts != np.rint(counts)).any():  # They are expected counts.
        return 0.0
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    share = _mean_square((counts - expected) / np.sqrt(expected + 1e-9), expected > 0)
    return 1.0 if share > 0.7 else round(share, 6)  # An estimate that near 1 is 1.


def _steadied(means: Floats, counts: Floats) -> Floats:
    """Mean service times without the chance that the model would add again.

    A day's mean stays. Of the pattern over the day, and of the rest, only so much stays as
    exponential services can't explain.
    """

    def real(deviations: Floats, mean_square: float) -> Floats:
        return deviations * (1 - 1 / max(mean_square, 1))

    daily = (means * counts).sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
    relative, known, total = means / daily - 1, counts > 0, counts.sum(axis=0)
    pattern = (relative * counts).sum(axis=0) / np.maximum(total, 1e-9)
    rest = np.where(known, relative - pattern, 0)
    scatter = _mean_square(np.sqrt(counts) * rest, known)
    # Days that agree more closely than chance would let them show that the pattern is real.
    strength = np.mean((total * pattern**2)[total > 0]) / np.clip(scatter, 1e-9, 1)
    return np.asarray(daily * np.maximum(1 + real(pattern, strength) + real(rest, scatter), 0.05))


def _mean_square(residuals: Floats, known: NDArray[np.bool_]) -> float:
    """Of what is left after a factor for each day and each interval. With nothing left it is 1."""
    freedom = known.sum() - known.any(axis=0).sum() - known.any(axis=1).sum() + 1
    return float((residuals[known] ** 2).sum() / freedom) if freedom > 0 else 1.0
