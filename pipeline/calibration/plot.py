"""Predicted against actual, by day and by time of day."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipeline.calibration.result import Calibration, day_name
from pipeline.errors import StudyError
from pipeline.results.plots import style
from pipeline.results.plots.picture import check_picture_path
from pipeline.results.saving import Destination, replacing
from pipeline.text import printable

_LINES = {
    "actual": {"label": "Actual", "color": style.INK, "marker": "o", "linewidth": 0.8},
    "fitted": {"label": "Fitted", "color": style.BLUE, "marker": "."},
    "unfitted": {"label": "Unfitted", "color": style.VERMILION, "linestyle": ":"},
}


def save_plot(calibration: Calibration, path: Destination) -> None:
    """A row of two charts for each measure, as PNG, SVG or PDF."""
    check_picture_path(path)
    by_day, by_time = calibration.by_day, calibration.by_time
    if not by_day:
        raise StudyError("Nothing was fitted, so there is no prediction to plot. Leave out --plot.")
    figure = Figure((11, 1 + 2.3 * len(by_day)), layout="constrained")
    axes = figure.subplots(len(by_day), 2, sharex="col", squeeze=False)
    days, hours = np.arange(by_day.sizes["day"]), by_time["hour"].values
    half = np.diff(hours[:2]).sum() / 2 or 0.5
    for (left, right), measure in zip(axes, by_day, strict=True):
        is_speed = calibration.answered_only and measure == "mean_wait"
        _draw(left, days, by_day[measure], is_speed)
        _draw(right, hours + half, by_time[measure], is_speed)
        if calibration.held_out_days:
            first = calibration.fitted_days - 0.5
            left.axvspan(first, days[-1] + 0.5, color=style.PALE, zorder=0, label="Held out")

    left, right = axes[-1]
    names = [style.shortened(printable(day_name(day)), 10) for day in by_day["day"].values]
    left.set_xlim(-0.5, days[-1] + 0.5)
    left.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    left.xaxis.set_major_formatter(lambda at, _: names[int(at)] if 0 <= at < len(names) else "")
    left.set_xlabel("Day")
    edges = np.append(hours, hours[-1] + 2 * half)
    style.clock_axis(right, pd.to_timedelta(hours, "h"), edges)
    right.set_xlabel(
        f"Time of day, over {'the held-out' if calibration.held_out_days else 'all'} days"
    )
    style.legend_above(axes[0, 0])
    figure.suptitle(style.shortened(printable(f"{calibration.source}: predicted and actual"), 90))
    with replacing(path) as draft:
        figure.savefig(draft, format=str(path).rpartition(".")[2].lower(), dpi=150)


def _draw(ax: Axes, x: np.ndarray, figures: xr.DataArray, is_speed: bool) -> None:
    measure, scaled = str(figures.name), figures.sel(source=["actual", "fitted"]).values
    size = style.measure_axis(ax.yaxis, measure, scaled)
    if is_speed:
        ax.set_ylabel(ax.get_ylabel().replace("Mean wait", "Speed of answer"))
    for source, line in _LINES.items():
        # An unfitted queue may grow without end, and must not set the scale.
        ax.plot(x, figures.sel(source=source) / size, markersize=3, **line)  # type: ignore[arg-type]
    top = np.max(scaled, where=np.isfinite(scaled), initial=0) / size
    ax.set_ylim(0, min(ax.get_ylim()[1], 2 * top) or 1)
    style.tidy(ax)
    style.from_zero(ax, measure)
