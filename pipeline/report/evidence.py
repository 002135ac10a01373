"""The figures that a report's claims rest on: the best method's, as far as time allows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pipeline.report.ranking import Ranking
from pipeline.results.classes import widened
from pipeline.results.completing import (
    PATIENT_SECONDS,
    Completer,
    automatic_method,
    scenario_numbers,
)
from pipeline.results.dataset import by_method, methods_of, overall_figures, overall_names, solved
from pipeline.results.limits import Target
from pipeline.results.margins import overall_errors
from pipeline.results.standing import named_method
from pipeline.results.wording import source_name
from pipeline.study import Study
from sbc_engine.internal import VALIDATORS

CHECKED = "_checked"  # A coordinate of every view. No dimension's name begins like this.
BRIEF_SECONDS = 3.0  # For each table or chart

_MOST_IN_ONE_VIEW = 2**17  # More could never be solved in the time.
_MOST_ROUNDS = 24


class Evidence:
    """`method` decides. Where the store lacks it and it takes too long, `stand_in` fills in."""

    def __init__(self, everything: xr.Dataset, study: Study, method: str | None) -> None:
        self._everything, self._study = everything, study
        (whole,) = methods_of(by_method(everything, None))
        if method is not None:
            self.method = named_method(everything, method)
        else:
            self.method = whole if whole in VALIDATORS else automatic_method(study)
        is_stored = self.method in methods_of(everything)
        self.is_whole = is_stored and bool(solved(by_method(everything, self.method)).all())
        self.stand_in = self.method if self.is_whole else whole
        self.stored = by_method(everything, self.stand_in)
        self._completer = Completer(study, self.method)

    def view(self, labels: Mapping[str, Any], seconds: float | None = None) -> xr.Dataset:
        """A selection, whose overall figures are the deciding method's where `CHECKED`."""
        plain = self.stored.sel(labels)
        if self.is_whole or plain["done"].size > _MOST_IN_ONE_VIEW:
            return plain.assign_coords({CHECKED: self.is_whole})
        seconds = BRIEF_SECONDS if seconds is None else seconds
        own = self._completer.completed(self._everything.sel(labels), seconds)
        known = solved(own).variable
        figures = {
            name: own[name].variable.where(known, plain[name].variable).compute()
            for name in overall_names(plain)
        }
        return plain.assign(figures).assign_coords({CHECKED: known})

    def with_errors(self, view: xr.Dataset) -> xr.Dataset:
        """A view's overall figures, and `<figure>_se` for those that are simulated."""
        figures, sampler = overall_figures(view), self._study.sampler
        checked = figures[CHECKED].variable
        errors = {name: x.where(checked) for name, x in self._completer.errors(view).items()}
        if sampler in (self.method, self.stand_in):
            labels = {dim: view[dim].values[()] for dim in self._study.labels}
            stored = by_method(self._everything, sampler).sel(labels)
            is_shown = (checked if sampler == self.method else ~checked) & solved(stored).variable
            for name, error in widened(overall_errors(stored)).compute().items():
                errors[str(name)] = error.variable.where(is_shown, errors.get(str(name), np.nan))
        return figures.assign(errors)

    def uniform(self, labels: Mapping[str, Any]) -> xr.Dataset:
        """By one method throughout, for a chart in which a mixture would show as a pattern."""
        view = self.view(labels)
        is_checked = view[CHECKED].all()
        return view if is_checked else self.stored.sel(labels).assign_coords({CHECKED: False})

    def through_time(self, labels: Mapping[str, Any], seconds: float | None = None) -> xr.Dataset:
        """The measures of every step, by one method throughout."""
        seconds = BRIEF_SECONDS if seconds is None else seconds
        own = self._completer.through_time(self._everything.sel(labels), seconds)
        result = self.stored.sel(labels) if own is None else own
        return result.assign_coords({CHECKED: own is not None})

    def ranked(
        self, labels: Mapping[str, Any], over: Sequence[str], target: Target, patient: bool = False
    ) -> tuple[xr.Dataset, Ranking]:
        """A view and its best options. Where it can't all be solved, the contenders are."""
        seconds = PATIENT_SECONDS if patient else BRIEF_SECONDS
        view = self.view(labels)
        ranking = Ranking(view, over, target)
        for _ in range(_MOST_ROUNDS):
            unchecked = ~ranking.of_contenders(view[CHECKED])
            if not unchecked.any() or (not view[CHECKED].ndim and view["done"].ndim):
                break
            numbers = ranking.of_contenders(xr.DataArray(scenario_numbers(self._study, view)))
            if not (spent := self._completer.solve(numbers[unchecked], seconds)):
                break
            seconds -= spent
            view = self.view(labels, 0)
            ranking = Ranking(view, over, target)
        return view, ranking

    def caveat(self, checked: ArrayLike, form: str = " ({})") -> str:
        """What to put beside figures, given which of them are checked. Nothing, if all are."""
        if np.all(checked):
            return ""
        name = source_name(self.stand_in) + ", unchecked" * (self.stand_in not in VALIDATORS)
        return form.format(f"{'partly ' * bool(np.any(checked))}by {name}")
