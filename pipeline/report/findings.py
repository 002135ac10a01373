"""The case that a report is about, and the staffing that it recommends for it."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.results import choices
from pipeline.results.dataset import (
    STAFFING,
    UNCHANGED,
    by_method,
    methods_of,
    overall_figures,
    study_of,
    sweep_dims,
)
from pipeline.results.day import Day, day_of, stored_day
from pipeline.results.targets import Target, meets, within
from sbc_engine import Scenario, solve
from sbc_engine.internal import (
    FIELDS,
    VALIDATORS,
    checked,
    estimate_seconds,
    inputs_by_step,
    overall,
)

Labels = dict[str, Any]

CHECK_SECONDS = 3.0  # For all the scenarios that a report solves itself.
MOST_CHECKS = 8


@dataclass(frozen=True)
class Check:
    """The validator's word on one staffing option in the base case."""

    staffing: Labels
    result: xr.Dataset
    figures: dict[str, float]
    met: bool
    from_store: bool


class Findings:
    """Dimensions are staffing options or conditions. The base case fixes the conditions."""

    def __init__(self, everything: xr.Dataset, target: Target, method: str | None) -> None:
        self.everything, self.target = everything, target
        self.study = study_of(everything)
        self.results = by_method(everything, method)
        (self.method,) = methods_of(self.results)
        if self.method == self.study.validator and not self.results["validated"].all():
            raise StudyError(
                f"--method: {self.method} has solved only a sample of these scenarios, which "
                f"can't show the cheapest. Choose {' or '.join(self.study.methods[:-1])}."
            )
        dims = sweep_dims(everything)
        self.over = [dim for dim in dims if dim in STAFFING]
        self.base = {dim: self._usual(dim) for dim in dims if dim not in STAFFING}
        self.options = self.results.sel(self.base)
        self.figures = overall_figures(self.options)
        self.has_choice = self.figures["server_hours"].size > 1
        self.staffing, self.met = self._choose()
        self.labels = self.base | self.staffing

    @cached_property
    def scenario(self) -> Scenario:
        return self.study.scenario(**self.labels)

    @cached_property
    def day(self) -> Day:
        """With the deciding method first, and the report's own check if the store has none."""
        day = stored_day(self.everything.sel(self.labels))
        results = {self.method: day.results[self.method], **day.results}
        if self.checks and not self.checks[0].from_store:
            fresh = {str(self.study.validator): self.checks[0].result}
            results |= day_of(self.scenario, fresh, day.step).results
        return dataclasses.replace(day, results=results)

    @cached_property
    def checks(self) -> list[Check]:
        """Of the answer; and if that fails, of dearer options until one passes."""
        validator = self.study.validator
        if validator is None or self.method in VALIDATORS:
            return []
        arguments, seconds_left, checks = self.study.solve_arguments(validator), CHECK_SECONDS, []
        for staffing in [self.staffing, *self._runners_up()]:
            stored = self.everything.sel(self.base | staffing | {"method": validator})
            scenario = self.study.scenario(**self.base | staffing)
            if from_store := bool(stored["validated"]):
                result = stored[list(self.study.measures)].compute()
            elif (cost := estimate_seconds(scenario, validator, **arguments)) > seconds_left:
                break
            else:
                result, seconds_left = solve(scenario, validator, **arguments), seconds_left - cost
            arrivals = inputs_by_step(scenario, arguments["step"])["arrivals"].variable
            figures = {str(k): float(v) for k, v in overall(result, xr.DataArray(arrivals)).items()}
            met = not arrivals.any() or all(
                within(name, figures[f"overall_{name}"], limit)
                for name, limit in self.target.items()
            )
            checks.append(Check(staffing, result, figures, met, from_store))
            if met or not self.met:
                break
        return checks

    @property
    def as_planned(self) -> Labels | None:
        """The option that leaves the study's own staffing as it is, if there is one."""
        labels = {dim: UNCHANGED.get(dim) for dim in self.over}
        is_there = all(label in self.results.indexes[dim] for dim, label in labels.items())
        return labels if is_there else None

    def figures_at(self, staffing: Labels) -> dict[str, float]:
        return {str(name): float(value) for name, value in self.figures.sel(staffing).items()}

    def _usual(self, dim: str) -> Any:
        """The busiest day, the forecast itself, the study's own setting, or else the middle."""
        labels = self.results[dim].values
        if dim == self.study.split:
            arrivals = self.study.base["arrivals"]
            totals = arrivals.sum("time").values if dim in getattr(arrivals, "dims", ()) else 0
            known = xr.DataArray(totals, {dim: self.study.labels[dim]}, dim)
            return labels[known.sel({dim: labels.astype(known[dim].dtype)}).values.argmax()]
        if dim == "draw":
            return labels[abs(self.results["draw_factor"].values - 1).argmin()]
        if dim in UNCHANGED:
            return labels[abs(labels - UNCHANGED[dim]).argmin()]
        own = 0 if dim == "shrinkage" else self._own_value(dim)
        if own in labels.tolist():
            return labels[labels.tolist().index(own)]
        return np.sort(labels)[len(labels) // 2]

    def _own_value(self, name: str) -> Any:
        """What a swept field would be without the sweep, where that is a single setting."""
        if name not in FIELDS:
            return None
        field, given = FIELDS[name], self.study.settings["scenario"]
        if name not in self.study.base and field.default is not None:
            return checked(name, field.default)
        return field.none_means if given.get(name) is None else given[name]

    def _choose(self) -> tuple[Labels, bool]:
        if not self.target:
            return {dim: self._usual(dim) for dim in self.over}, False
        best = choices.cheapest(self.options, self.over, self.target)
        if best["met"]:
            return {dim: best[dim].values[()] for dim in self.over}, True
        shortfall = xr.zeros_like(self.figures["server_hours"])
        for name, limit in self.target.items():
            figure = self.figures[f"overall_{name}"].astype(float).fillna(np.inf)
            gap = (abs(figure - limit) / (limit or 1e-3)).clip(max=1e30)
            shortfall = shortfall + gap.where(~(within(name, figure, limit) & (figure < np.inf)), 0)
        hours, gaps = self._flat(self.figures["server_hours"]), self._flat(shortfall)
        # The smallest shortfall, then the cheapest. If none has an answer, the most server hours.
        return self._option(np.lexsort((np.where(gaps < 1e30, hours, -hours), gaps))[0]), False

    def _runners_up(self) -> list[Labels]:
        if not self.met:
            return []
        hours = self._flat(self.figures["server_hours"])
        dearer = hours > self.figures_at(self.staffing)["server_hours"]
        (numbers,) = np.nonzero(self._flat(meets(self.options, self.target)) & dearer)
        _, firsts = np.unique(hours[numbers], return_index=True)
        return [self._option(number) for number in numbers[firsts[:MOST_CHECKS]]]

    def _flat(self, array: xr.DataArray) -> Any:
        return array.variable.set_dims({d: self.results.sizes[d] for d in self.over}).values.ravel()

    def _option(self, number: int) -> Labels:
        shape = [self.results.sizes[dim] for dim in self.over]
        places = np.unravel_index(number, shape) if shape else ()
        return {d: self.results[d].values[at] for d, at in zip(self.over, places, strict=True)}
