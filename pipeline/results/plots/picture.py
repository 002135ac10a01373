"""One solved scenario as a picture file."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.results.day import day_of
from pipeline.results.saving import Destination, checked_suffix, replacing
from pipeline.text import printable
from sbc_engine import Scenario
from sbc_engine.internal import Labelling

_SUFFIXES = (".png", ".svg", ".pdf")


def check_picture_path(path: Destination) -> None:
    checked_suffix(path, _SUFFIXES)


def check_one_scenario(scenario: Scenario) -> None:
    if (count := Labelling(scenario).count) > 1:
        raise StudyError(
            f"A plot shows one scenario, and here are {count:,}. "
            "Choose one with --first and --last, or with --where."
        )


def save_day(
    scenario: Scenario,
    result: xr.Dataset,
    path: Destination,
    *,
    beside: Sequence[xr.Dataset] = (),
    title: str | None = None,
) -> None:
    """Draw the load, the staffing and the main measures of what `solve` returned.

    `beside` holds the same scenario by other methods.
    """
    suffix = checked_suffix(path, _SUFFIXES)
    check_one_scenario(scenario)
    from matplotlib.figure import Figure

    from pipeline.results.plots.day_plot import draw_day, figure_size
    from pipeline.results.plots.style import shortened

    step = scenario.interval * Labelling(scenario).intervals / result.sizes["time"]
    day = day_of(scenario, {each.attrs["method"]: each for each in (result, *beside)}, step)
    measures = day.measures()
    figure = Figure(figure_size(measures), layout="constrained")
    draw_day(list(np.ravel(figure.subplots(1 + len(measures), sharex=True))), day, measures, {})
    if title:
        figure.suptitle(shortened(printable(title), 80))
    with replacing(path) as draft:
        figure.savefig(draft, format=suffix[1:], dpi=150)
