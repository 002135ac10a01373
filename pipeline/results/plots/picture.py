"""One solved scenario as a picture file."""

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


def save_day(
    scenario: Scenario, result: xr.Dataset, path: Destination, *, title: str | None = None
) -> None:
    """Draw the load, the staffing and the main measures of what `solve` returned."""
    suffix = checked_suffix(path, _SUFFIXES)
    layout = Labelling(scenario)
    if layout.count > 1:
        raise StudyError(
            f"A plot shows one scenario, and here are {layout.count:,}. "
            "Choose one with --first and --last, or with --where."
        )
    from matplotlib.figure import Figure

    from pipeline.results.plots.day_plot import draw_day, figure_size
    from pipeline.results.plots.style import shortened

    step = scenario.interval * layout.intervals / result.sizes["time"]
    day = day_of(scenario, {result.attrs["method"]: result}, step)
    measures = day.measures()
    figure = Figure(figure_size(measures), layout="constrained")
    draw_day(list(np.ravel(figure.subplots(1 + len(measures), sharex=True))), day, measures, {})
    if title:
        figure.suptitle(shortened(printable(title), 80))
    with replacing(path) as draft:
        figure.savefig(draft, format=suffix[1:], dpi=150)
