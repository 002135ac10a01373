"""The case that a report is about, and the staffing that it recommends for it."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pipeline.report.evidence import CHECKED, Evidence
from pipeline.report.ranking import Ranking
from pipeline.results.classes import parts_of, widened
from pipeline.results.completing import PATIENT_SECONDS, scenario_numbers, unrostered_in_study
from pipeline.results.dataset import STAFFING, UNCHANGED, overall_figures, study_of, sweep_dims
from pipeline.results.day import Day, day_of, stored_day
from pipeline.results.limits import Target
from pipeline.results.margins import overall_errors
from pipeline.results.targets import Limit, stated_target, target_from, usable_target
from pipeline.study import Study
from sbc_engine import Scenario
from sbc_engine.internal import FIELDS, MEASURES, VALIDATORS, Floats, Integers, checked

Labels = dict[str, Any]

_UNROSTERED_SECONDS = 10.0
# A page takes dozens of selections. Reading a small store once is quicker than Dask for each.
_MOST_STEPS_IN_MEMORY = 2**16
_MOST_FIGURE_BYTES_IN_MEMORY = 2**26


class Findings:
    """A store's dimensions are staffing options, which are chosen, or else conditions.

    Attributes:
        everything: The selection from the store, with all its methods.
        results: The same by one method: the deciding one, where `CHECKED`.
        over: The dimensions of the options.
        base: The base case, which has one label for each condition.
        options: The results of every option in the base case; `figures` are their overall ones.
        staffing: The recommended option; `met` says whether it meets the target.
        labels: The base case with that staffing: the scenario at the top of the page.
        method: Whose figures that scenario has.
        contenders: Whether it and the option that comes nearest to it are checked.
    """

    def __init__(
        self,
        everything: xr.Dataset,
        target: Target,
        method: str | None,
        is_target_assumed: bool = False,
    ) -> None:
        self.study = study_of(everything)
        self.everything = everything = widened(_in_memory(everything, self.study))
        self.target, self.is_target_assumed = target, is_target_assumed
        self.evidence = evidence = Evidence(everything, self.study, method)
        self.results = evidence.view({})  # All checked where that is quick, as it often is
        dims = sweep_dims(everything)
        self.over = [dim for dim in dims if dim in STAFFING]
        self.base = {dim: self._usual(dim) for dim in dims if dim not in STAFFING}
        if target:
            _, ranking = evidence.ranked(self.base, self.over, target, patient=True)
            self.staffing, self.met = ranking.staffing(0), bool(ranking.met[0])
        else:
            self.staffing, self.met = {dim: self._usual(dim) for dim in self.over}, False
        self.labels = self.base | self.staffing
        if not target:
            evidence.view(self.labels, PATIENT_SECONDS)
        self.options = evidence.view(self.base, 0)
        self.figures = overall_figures(self.options)
        self.has_choice = self.figures["server_hours"].size > 1
        self.method = evidence.method if self.is_checked(self.staffing) else evidence.stand_in
        self.contenders = (
            ranking.of_contenders(self.options[CHECKED])
            if target
            else self.is_checked(self.staffing)
        )

    @cached_property
    def scenario(self) -> Scenario:
        """To look at, not to solve: a day that is carried over would start empty."""
        return self.study.inputs(**self.labels)

    @cached_property
    def day(self) -> Day:
        """With the deciding method first, solved here if the store lacks it."""
        day = stored_day(self.everything.sel(self.labels))
        results = dict(day.results)
        if self.method not in results:
            fresh = self.evidence.through_time(self.labels, np.inf)
            fresh = fresh[[name for name in fresh if parts_of(name)[0] in MEASURES]]
            results |= day_of(self.scenario, {self.method: fresh}, day.step).results
        return dataclasses.replace(day, results={self.method: results[self.method], **results})

    @cached_property
    def errors(self) -> dict[str, float]:
        """Bounds on the standard errors of that scenario's overall figures, if it is simulated."""
        steps = {"arrivals": self.day.arrivals, **self.day.results[self.method]}
        errors = overall_errors(xr.Dataset({name: ("time", x) for name, x in steps.items()}))
        return {str(name): float(error) for name, error in widened(errors).items()}

    @cached_property
    def check(self) -> "Findings | None":
        """What the best method finds, where an approximation was asked for."""
        if self.evidence.method in VALIDATORS:
            return None
        return Findings(self.everything, self.target, None)

    @cached_property
    def members(self) -> tuple[xr.Dataset, Ranking] | None:
        """All the days or queues, each with its own best option, where there are several."""
        dim = self.study.split
        if not self.target or dim is None or self.results.sizes[dim] == 1:
            return None
        return self.evidence.ranked(without(self.base, dim), self.over, self.target, patient=True)

    def recommended(self) -> tuple[Integers, Floats]:
        """The numbers of the scenarios that the headline is about, and the arrivals of each."""
        if self.members is None:
            number = scenario_numbers(self.study, self.results.sel(self.labels))
            return np.ravel(number.values), np.array([self.day.arrivals.sum()])
        view, ranking = self.members
        numbers = xr.DataArray(scenario_numbers(self.study, view))
        return ranking.of_best(numbers), ranking.of_best(view["arrivals"].sum("time"))

    @cached_property
    def unrostered(self) -> Floats:
        """The hours of each `recommended` scenario; NaN if finding them would take long."""
        return unrostered_in_study(
            self.study, self.method, self.recommended()[0], _UNROSTERED_SECONDS
        )

    @property
    def as_planned(self) -> Labels | None:
        """The option that leaves the study's own staffing as it is, if there is one."""
        labels = {dim: UNCHANGED.get(dim) for dim in self.over}
        is_there = all(label in self.results.indexes[dim] for dim, label in labels.items())
        return labels if is_there else None

    @property
    def own_dims(self) -> list[str]:
        """The dimensions of a batch that was built in Python, where they have several cases."""
        own = (dim for dim in self.study.own_sizes if dim in self.base and dim != "draw")
        return [dim for dim in own if self.results.sizes[dim] > 1]

    @property
    def has_own_draws(self) -> bool:
        """Whether the draws are a user's forecasts, and not random."""
        return bool(self.study.draws and self.study.draws.column)

    def threshold(self, class_name: str | None = None) -> float | None:
        """A class's `answer_within`, or everybody's: None where the classes differ in it."""
        usual, classes = self.scenario.answer_within, self.scenario.classes or {}
        own = [each.answer_within for name, each in classes.items() if class_name in (None, name)]
        limits = {float(usual if seconds is None else seconds) for seconds in own or [None]}
        return limits.pop() if len(limits) == 1 else None

    def figures_at(self, staffing: Labels) -> dict[str, float]:
        return as_floats(self.figures.sel(staffing))

    def is_checked(self, staffing: Labels) -> bool:
        return bool(self.figures.sel(staffing)[CHECKED])

    def _usual(self, dim: str) -> Any:
        """The busiest day, the forecast itself, the study's own setting, or else the middle.

        Of a user's own cases none is more usual than another, so it is the first.
        """
        labels = self.results[dim].values
        if dim == self.study.split:
            arrivals = self.study.base["arrivals"]
            totals = arrivals.sum("time").values if dim in getattr(arrivals, "dims", ()) else 0
            known = xr.DataArray(totals, {dim: self.study.labels[dim]}, dim)
            return labels[known.sel({dim: labels.astype(known[dim].dtype)}).values.argmax()]
        if dim in self.study.own_sizes:
            return labels[0]
        if dim == "what_if":
            return next((name for name in labels if not self.study.what_ifs[name]), labels[0])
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


def findings_for(results: xr.Dataset, method: str | None = None, **limits: Limit) -> Findings:
    """By the `limits` that are given, or else by the study's target."""
    results = widened(results)
    if any(limit is not None for limit in limits.values()):
        return Findings(results, target_from(results, **limits), method)
    target = usable_target(results)
    return Findings(results, target, method, bool(target) and not stated_target(results))


def as_floats(figures: xr.Dataset) -> dict[str, float]:
    """One scenario's."""
    return {str(name): float(value) for name, value in figures.items()}


def without(labels: Labels, *dims: str | None) -> Labels:
    """As a selection, it leaves those dimensions whole."""
    return {dim: label for dim, label in labels.items() if dim not in dims}


def _in_memory(results: xr.Dataset, study: Study) -> xr.Dataset:
    """All of a small study; of a larger one, the figures for the whole horizon, if they fit."""
    if study.count * study.steps <= _MOST_STEPS_IN_MEMORY:
        return results.compute()
    results = results.copy()
    figures = [x for x in results.variables.values() if not {"time", "measure"} & {*x.dims}]
    if sum(figure.nbytes for figure in figures) <= _MOST_FIGURE_BYTES_IN_MEMORY:
        for figure in figures:
            figure.load()
    return results
