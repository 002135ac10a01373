"""Solving on the spot what a store lacks, within a bound on time and memory.

The bound is on the engine's estimate, never on a clock, so an answer doesn't depend on the load.
"""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pipeline.results.classes import variables_of, widened
from pipeline.results.dataset import by_method, methods_of, overall_names, relabelled, solved
from pipeline.results.margins import overall_errors
from pipeline.results.unrostered import ENDS, MEANS, unrostered_work, within_days
from pipeline.study import Study
from pipeline.study.checks import extremes
from pipeline.study.scenarios import ROW
from pipeline.study.solving import estimated_seconds, in_parts, solve_scenarios
from sbc_engine import ScenarioError, solve
from sbc_engine.internal import AUTO, Floats, Integers, Labelling, features_of, method_for

PATIENT_SECONDS = 20.0  # For what an answer rests on

_STEPS_AT_ONCE = 2**17  # Bounds the memory of one call to the engine.
_SECONDS_A_CALL = 0.02
_LEAST_SECONDS = 2e-5  # A scenario's labelling. It also bounds how many are remembered.


def automatic_method(study: Study) -> str:
    """What `auto` means for all of a study's scenarios."""
    corners = study.batches(extremes(study))
    return method_for(AUTO, dict(item for _, one in corners for item in features_of(one).items()))


def scenario_numbers(study: Study, results: xr.Dataset) -> xr.Variable:
    """The study's number for each scenario of a selection."""
    numbers = xr.Variable((), 0)
    for dim, known in study.labels.items():
        coord = results[dim].variable
        labels = np.ravel(coord.values)
        wanted = labels if labels.dtype.kind == "M" else labels.tolist()
        places = pd.Index(known).get_indexer(wanted).reshape(coord.shape)
        numbers = numbers * len(known) + xr.Variable(coord.dims, places)
    return numbers


def cost_of(study: Study, method: str, numbers: Integers) -> float:
    """The seconds to solve these scenarios, by a sample. Infinite if the method refuses one."""
    if not len(numbers):
        return 0.0
    try:
        seconds = estimated_seconds(study, method, numbers)
    except ScenarioError:
        return math.inf
    return _SECONDS_A_CALL + seconds + len(numbers) * _LEAST_SECONDS


class Completer:
    """One method's figures for a study's scenarios, with `changes` to their fields.

    It takes and gives results whose classes are `widened`.
    """

    def __init__(self, study: Study, method: str, changes: Mapping[str, Any] | None = None) -> None:
        self.study, self.method, self._changes = study, method, dict(changes or {})
        self._figures = pd.DataFrame(index=pd.Index([], dtype=np.int64))
        self._simulated: list[xr.Dataset] = []

    def solve(self, numbers: Integers, seconds: float) -> float:
        """Solve the new ones, if all of them fit into the time. Returns what that cost."""
        new = np.setdiff1d(numbers, self._figures.index)
        cost = cost_of(self.study, self.method, new)
        if cost > seconds or not len(new):
            return 0.0
        frames = [self._figures] if len(self._figures) else []
        for part in in_parts(self.study, new, _STEPS_AT_ONCE):
            if (result := self._solved(part)) is not None:
                columns = {name: result[name].values for name in overall_names(result)}
                counts = (name for name in ("attempts", "counted") if name in result)
                columns |= {name: result[name].sum("time").values for name in counts}
                if any(str(name).endswith("_se") for name in result):
                    self._simulated.append(result.assign_coords({ROW: part}))
                frames.append(pd.DataFrame(columns, part))
        self._figures = pd.concat(frames or [self._figures])
        return cost

    def figures(self, numbers: Integers) -> tuple[pd.DataFrame, NDArray[np.bool_]]:
        """These scenarios' overall figures and denominators, and which have been solved here."""
        return self._figures.reindex(numbers), np.isin(numbers, self._figures.index)

    def errors(self, results: xr.Dataset) -> dict[str, xr.Variable]:
        """The `overall_errors` of those of a selection's scenarios that were simulated here."""
        if not self._simulated:
            return {}
        numbers = scenario_numbers(self.study, results)
        flat = np.ravel(numbers.values)
        arrivals = results["arrivals"].variable.set_dims(
            {**numbers.sizes, "time": self.study.steps}
        )
        steps = xr.concat(self._simulated, ROW).reindex({ROW: flat})
        steps["arrivals"] = (ROW, "time"), arrivals.values.reshape(len(flat), -1)
        return {
            str(name): numbers.copy(data=error.values.reshape(numbers.shape))
            for name, error in widened(overall_errors(steps)).items()
        }

    def completed(self, results: xr.Dataset, seconds: float) -> xr.Dataset:
        """A selection's overall figures by this method. `solved` says which are there."""
        own, stored = self._stored(results, overall_names(results))
        numbers = scenario_numbers(self.study, results)
        sizes, flat = numbers.sizes, np.ravel(numbers.values)
        lacking = np.ravel((results["done"].variable & ~stored).set_dims(sizes).values)
        if not lacking.any() and self.method in methods_of(results):
            return own
        self.solve(flat[lacking], seconds)
        fresh, is_fresh = self.figures(flat)
        here = numbers.copy(data=(is_fresh & lacking).reshape(numbers.shape))
        figures = {}
        for name in overall_names(own):
            column = fresh.get(name, pd.Series(np.nan, fresh.index)).to_numpy(np.float32)
            new = numbers.copy(data=column.reshape(numbers.shape))
            values = new.where(here, own[name].variable.compute().where(stored))
            figures[name] = xr.Variable(values.dims, values.values, own[name].attrs)
        return own.assign(figures | dict.fromkeys(("done", "validated"), here | stored))

    def through_time(self, results: xr.Dataset, seconds: float) -> xr.Dataset | None:
        """A selection's measures by this method, or None if that would take too long."""
        own, stored = self._stored(results, variables_of(results, self.study.measures))
        if stored.all():
            return own
        numbers = scenario_numbers(self.study, results)
        flat = np.ravel(numbers.values)
        is_small = len(flat) == 1 or len(flat) * self.study.steps <= 4 * _STEPS_AT_ONCE
        is_quick = is_small and cost_of(self.study, self.method, flat) <= seconds
        result = self._solved(flat) if is_quick else None
        if result is None:
            return None
        steps = pd.Index(self.study.time.values).get_indexer(np.ravel(results["time"].values))
        series = {
            name: (
                (*numbers.dims, "time"),
                array.transpose(ROW, "time").values[:, steps].reshape(*numbers.shape, -1),
                array.attrs,
            )
            for name, array in result.items()
            if "time" in array.dims
        }
        everywhere = numbers.copy(data=np.ones(numbers.shape, bool))
        return own.assign(series | dict.fromkeys(("done", "validated"), everywhere))

    def _stored(self, results: xr.Dataset, names: Collection[str]) -> tuple[xr.Dataset, Any]:
        """These variables and the inputs under this method's name, and where they are its own."""
        kept = (*names, "arrivals", "servers", "server_hours", "done", "validated")
        errors = (f"{name}_se" for name in names if self.method == self.study.sampler)
        is_there = self.method in methods_of(results)
        own = by_method(results, self.method if is_there else methods_of(results)[0])
        own = own[[name for name in (*kept, *errors) if name in own]]
        if is_there:
            return own, solved(own).variable
        return relabelled(own, self.method), xr.Variable((), False)

    def _solved(self, numbers: Integers) -> xr.Dataset | None:
        try:
            result = solve_scenarios(self.study, self.method, numbers, **self._changes)
            return widened(result, self.study.class_names)
        except ScenarioError:  # One that the sample didn't show to be beyond the method
            return None


def unrostered_in_study(study: Study, method: str, numbers: Integers, seconds: float) -> Floats:
    """Each scenario's unrostered hours, solved now, since no store has the state at the end.

    They are all NaN if that is estimated to take longer than `seconds`.
    """
    hours, places_of = np.full(len(numbers), np.nan), pd.Index(numbers).get_indexer
    if 2 * cost_of(study, method, numbers) <= seconds:  # Each is solved for means and for ends.
        with suppress(ScenarioError):
            for part in in_parts(study, numbers, _STEPS_AT_ONCE):
                hours[places_of(part)] = _unrostered_hours(study, method, part)
    return hours


def _unrostered_hours(study: Study, method: str, numbers: Integers) -> Floats:
    horizons, days = study.horizons_of(numbers), study.count // study.horizon_count
    arguments: Any = study.solve_arguments(method) | {"measures": MEANS, "sample": "mean"}
    hours = np.empty((len(horizons), days))
    for rows, scenario in study.batches(numbers):
        means = solve(scenario, method, **arguments)
        ends = solve(scenario, method, **arguments | {"measures": ENDS, "sample": "end"})
        steps = unrostered_work(Labelling(scenario), means, ends)
        if study.carries:
            whole = xr.DataArray(within_days(study.timeline, steps), dims=(ROW, "time"))
            hours[rows] = study.timeline.cut(whole).sum("time", skipna=False).transpose(ROW, ...)
        else:
            hours[rows] = steps.sum(axis=1, keepdims=True)
    if not study.carries:
        return hours[:, 0]
    day, horizon = np.divmod(numbers, study.horizon_count)
    return np.asarray(hours[np.searchsorted(horizons, horizon), day])
