"""`Dataset.sbc`: the questions about a study's results that plain xarray makes awkward."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.results import choices, targets
from pipeline.results.classes import regrouped
from pipeline.results.dataset import (
    chosen_dims,
    fixed_labels,
    labels_of,
    narrowed,
    outline_of,
    overall_name,
    study_of,
    sweep_dims,
    variable_for,
)
from pipeline.results.day import stored_day
from pipeline.results.origin import own_study, traced
from pipeline.results.standing import standing
from pipeline.results.strays import strays
from pipeline.results.unstored import as_stored, is_unstored, unstored_day
from pipeline.results.wording import capital, joined, labels_text
from pipeline.study.labels import Label
from pipeline.study.schema import check_keys
from sbc_engine import Scenario
from sbc_engine.internal import Duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Dims = str | Sequence[str] | None


class Accessor:
    """Works on what `pipeline.open_results` returns, and on any selection from it.

    A target is any of `service_level` and `class_service_level` (at least), `mean_wait`,
    `abandonment` and `blocking` (at most), over the whole horizon. With none given it is the
    study's. `class_service_level` is one figure for every class, or a dictionary by name; a
    `measure` names its class as in "class_mean_wait[urgent]".

    `method` defaults to the most faithful one that solved every scenario: exact, near_exact,
    simulation, or else the first, with a warning. Name one of those three, or "auto", and what
    the store lacks is solved on the spot.
    `over` defaults to the staffing dimensions: plan, server_scale and extra_servers.

    The plots also work on what `solve` returns. That holds no inputs, so give them the
    `scenario` that was solved, for the staffing and the overall figures.
    """

    def __init__(self, results: xr.Dataset) -> None:
        self._results = results

    def cheapest(
        self,
        over: Dims = None,
        *,
        service_level: float | None = None,
        mean_wait: Duration | None = None,
        abandonment: float | None = None,
        blocking: float | None = None,
        class_service_level: float | Mapping[str, float] | None = None,
        risk: float | None = None,
        method: str | None = None,
    ) -> xr.Dataset:
        """The option along `over` with the fewest server hours that meets the target.

        There is an answer for each label of the other dimensions: the option's labels, its
        overall figures, and `met`, which is false where no option will do and the rest is NaN.
        Where options that weren't solved leave that open, `met` is a NaN that is neither true nor
        false, and raises an error if it is read so.
        With `risk`, an option may miss in at most that share of the draws.
        """
        results = standing(self._results, method)
        target = targets.target_from(
            results,
            service_level=service_level,
            mean_wait=mean_wait,
            abandonment=abandonment,
            blocking=blocking,
            class_service_level=class_service_level,
        )
        risk = None if risk is None else targets.share("risk", risk)
        best = choices.cheapest(results, chosen_dims(results, over), target, risk)
        return traced(regrouped(best), self._results)

    def frontier(
        self, over: Dims = None, *, measure: str = "service_level", method: str | None = None
    ) -> xr.Dataset:
        """The options along `over` that none beats for their cost, cheapest first along `point`.

        Each label of the other dimensions has its own frontier; shorter ones end in NaN.
        """
        results = standing(self._results, method)
        over, name = chosen_dims(results, over), overall_name(results, measure)
        return traced(regrouped(choices.frontier(results, over, name)), self._results)

    def chance_of_missing(
        self,
        *,
        service_level: float | None = None,
        mean_wait: Duration | None = None,
        abandonment: float | None = None,
        blocking: float | None = None,
        class_service_level: float | Mapping[str, float] | None = None,
        method: str | None = None,
    ) -> xr.DataArray:
        """The share of the draws in which the target is missed."""
        results = standing(self._results, method)
        target = targets.target_from(
            results,
            service_level=service_level,
            mean_wait=mean_wait,
            abandonment=abandonment,
            blocking=blocking,
            class_service_level=class_service_level,
        )
        return targets.chance_of_missing(results, target).assign_coords(method=results["method"])

    def strays(
        self, measure: str = "service_level", *, count: int = 10, method: str | None = None
    ) -> xr.Dataset:
        """The scenarios where a method is furthest from the validator, worst first along `rank`.

        `beyond_noise` is the mean over time of the gap less three standard errors. Scenarios
        with `unanswered_steps` come first, and those within the noise are left out. `method`
        defaults to the first.
        """
        return traced(strays(self._results, measure, method, count), self._results)

    def scenario(self, /, **labels: Label | Sequence[Label] | xr.DataArray) -> Scenario:
        """The scenario at these labels and those selected. Other dimensions make a batch."""
        study = own_study(self._results)
        return study.scenario(**labels_of(study, self._results, labels))

    def plot_day(
        self,
        measures: Dims = None,
        *,
        axes: "Sequence[Axes] | None" = None,
        scenario: Scenario | None = None,
    ) -> "Sequence[Axes]":
        """One scenario's load and staffing, and below them each measure by every method.

        `axes` has one for the staffing and one for each measure. The simulator's band is its
        95% confidence interval.
        """
        from pipeline.results.plots.day_plot import draw_day, figure_size

        results, is_plain = self._plotted(scenario), is_unstored(self._results)
        day = unstored_day(self._results, scenario) if is_plain else stored_day(results)
        names = day.measures(measures)
        wanted = ["the staffing"] * day.has_inputs + names
        if axes is None:
            axes = _new_axes(narrowed(results, (), ""), len(wanted), figure_size(wanted[1:]))
        panels = list(np.ravel(np.array(axes, dtype=object)))
        if len(panels) != len(wanted):
            raise StudyError(
                f"axes: got {len(panels)}, but {joined(wanted)} need "
                f"{len(wanted)}. Give that many, or name other measures."
            )
        draw_day(panels, day, names, {} if is_plain else targets.study_target(results))
        return axes

    def plot_heatmap(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        measure: str = "service_level",
        method: str | None = None,
        ax: "Axes | None" = None,
        scenario: Scenario | None = None,
    ) -> "Axes":
        """An overall figure over two dimensions, with the edge of the study's target."""
        from pipeline.results.plots.sweep_plots import draw_heatmap

        results = standing(self._plotted(scenario, needed=True), method)
        name, dims = overall_name(results, measure), sweep_dims(results)
        check_keys([dim for dim in (x, y) if dim], dims, "x and y")
        spare = [dim for dim in dims if dim not in (x, y)]
        spare.sort(key=lambda dim: results.sizes[dim] == 1)
        x, y = (dim or (spare.pop(0) if spare else None) for dim in (x, y))
        if x is None or y is None or x == y:
            raise StudyError(
                f"A heat map needs two dimensions, from these: {', '.join(dims) or 'none'}."
            )
        results = narrowed(results, (x, y), f"A heat map over {x} and {y}")
        ax = ax or _new_axes(results)[0]
        draw_heatmap(ax, results, x, y, name, targets.usable_target(results))
        return ax

    def plot_frontier(
        self,
        over: Dims = None,
        *,
        measure: str = "service_level",
        method: str | None = None,
        ax: "Axes | None" = None,
        scenario: Scenario | None = None,
    ) -> "Axes":
        """Server hours against an overall figure; a curve a label, for one other dimension."""
        from pipeline.results.plots.sweep_plots import MOST_CURVES, draw_frontier

        results = standing(self._plotted(scenario, needed=True), method)
        name, over = overall_name(results, measure), chosen_dims(results, over)
        others = [dim for dim in sweep_dims(results) if dim not in over]
        curves = [dim for dim in others if 1 < results.sizes[dim] <= MOST_CURVES][:1]
        results = narrowed(results, over + curves, "The plot of a frontier")
        ax = ax or _new_axes(results)[0]
        limit = targets.study_target(results).get(name.removeprefix("overall_"))
        draw_frontier(ax, results, over, name, limit)
        return ax

    def plot_fan(
        self,
        measure: str = "service_level",
        *,
        method: str | None = None,
        ax: "Axes | None" = None,
        scenario: Scenario | None = None,
    ) -> "Axes":
        """A measure through time: its median over the draws, and where half and 90% of them lie."""
        from pipeline.results.plots.sweep_plots import draw_fan

        results = standing(self._plotted(scenario), method, through_time=True)
        measure = variable_for(results, measure)
        targets.require_draws(results)
        results = narrowed(results, ["draw"], "A fan")
        step = outline_of(results).solving.step or study_of(results).step
        ax = ax or _new_axes(results)[0]
        draw_fan(ax, results, measure, step, targets.study_target(results).get(measure))
        return ax

    def _plotted(self, scenario: Scenario | None, needed: bool = False) -> xr.Dataset:
        if not is_unstored(self._results):
            if scenario is not None:
                raise StudyError("scenario: a store's results have their own. Leave it out.")
            return self._results
        if needed and scenario is None:
            raise StudyError(
                "This plot weighs steps by their arrivals, which what `solve` returns doesn't "
                "hold. Give what was solved, as in scenario=scenario."
            )
        return as_stored(self._results, scenario)


def _new_axes(
    results: xr.Dataset, rows: int = 1, size: tuple[float, float] = (8, 4.5)
) -> "Sequence[Axes]":
    """In a figure of pyplot's, so that a notebook shows it, titled with the selected labels."""
    from matplotlib import pyplot

    from pipeline.results.plots.style import shortened

    figure, axes = pyplot.subplots(
        rows, figsize=size, sharex=True, squeeze=False, layout="constrained"
    )
    if title := labels_text(fixed_labels(results)):
        figure.suptitle(shortened(capital(title), 100), fontsize="medium")
    return list(axes[:, 0])
