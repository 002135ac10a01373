"""Drawing many scenarios at once: a heat map, the frontier, and a fan over draws."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.results.choices import frontier
from pipeline.results.classes import is_level, parts_of
from pipeline.results.clock import local_times
from pipeline.results.dataset import solved, sweep_dims
from pipeline.results.limits import Target
from pipeline.results.plots import style
from pipeline.results.targets import meets
from pipeline.results.wording import (
    capital,
    dimension_name,
    figure_text,
    label_text,
    labels_text,
    units_of,
)
from sbc_engine.internal import MEASURES, Floats

MOST_CURVES = len(style.COLOURS)
_MOST_CELLS = 400  # Along one side; a picture has few more pixels.
_MOST_DOTS = 1000
_MOST_FAN_VALUES = 2_000_000


def draw_heatmap(ax: Axes, results: xr.Dataset, x: str, y: str, name: str, target: Target) -> None:
    """For one method. A line runs between the cells that meet the target and the rest."""
    results = results.isel({dim: _cell_order(results[dim].values) for dim in (x, y)})
    sizes = {dim: results.sizes[dim] for dim in (y, x)}
    values = results[name].variable.set_dims(sizes).values
    colours = colormaps["cividis" if is_level(name) else "cividis_r"]
    colours = colours.with_extremes(bad=style.PALE)
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    high = high if high > low else low + 1e-3 * max(abs(low), 1)
    image = ax.imshow(
        values, colours, origin="lower", aspect="auto", interpolation="nearest", rasterized=True
    )
    bar = ax.figure.colorbar(image, ax=ax, fraction=0.05, pad=0.02)
    size = style.measure_axis(bar.ax.yaxis, name, values)
    ticks = bar.ax.yaxis.get_major_formatter() if units_of(name) == "1" else None
    image.set_data(np.minimum(values, high) / size)
    image.set_clim(low / size, high / size)
    if ticks:
        bar.formatter = ticks
    bar.ax.set_ylabel(bar.ax.get_ylabel().replace("\n", " "))
    bar.ax.spines[:].set_visible(False)
    _label_axis(ax.xaxis, x, results[x].values, style.inches(ax) * 0.85)
    _label_axis(ax.yaxis, y, results[y].values, None)
    ax.spines[:].set_visible(False)
    if sizes[x] <= style.inches(ax) * 0.85 / 0.55 and sizes[y] <= 16:
        for (row, column), value in np.ndenumerate(values):
            shade = colours((min(value, high) - low) / (high - low))
            is_dark = not np.isnan(value) and np.dot(shade[:3], (0.3, 0.59, 0.11)) < 0.5
            text, ink = figure_text(name, value), "white" if is_dark else "black"
            ax.text(column, row, text, color=ink, ha="center", va="center", fontsize="small")
    if target:
        met, known = (
            mask.variable.set_dims(sizes).values
            for mask in (meets(results, target), solved(results))
        )
        _draw_border(ax, met, known)


def draw_frontier(
    ax: Axes, results: xr.Dataset, over: Sequence[str], name: str, limit: float | None
) -> float:
    """For one method, with at most one dimension beside `over`. Returns the unit's size."""
    best = frontier(results, over, name)
    others = [dim for dim in sweep_dims(results) if dim not in over]
    size = style.measure_axis(ax.yaxis, name, best[name].values)
    for number in range(results.sizes[others[0]] if others else 1):
        curve = best.isel(dict.fromkeys(others, number)).dropna("point", subset=[name])
        label = labels_text({dim: curve[dim].values[()] for dim in others}) or "best for its cost"
        ax.plot(
            curve["server_hours"].values,
            curve[name].values / size,
            color=style.COLOURS[number],
            linestyle=style.DASHES[number % len(style.DASHES)],
            marker="osD^vP"[number] if curve.sizes["point"] <= 60 else "",
            markersize=4.5,
            label=style.shortened(capital(label), 36),
        )
    if not others:
        _draw_beaten(ax, results, best, name, size)
        if len(over) == 1 and results.sizes[over[0]] <= style.inches(ax) * 2.6:
            _name_points(ax, results, over[0], name, size)
    if limit is not None:
        style.target_line(ax, limit / size)
    ax.set_xlabel("Server hours")
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.locator_params(axis="x", nbins=max(3, int(style.inches(ax) * 1.2)))
    ax.margins(x=0.08, y=0.12)
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, -0.02 * high), high)
    if units_of(name) == "1":
        ax.set_yticks([tick for tick in ax.get_yticks() if max(low, 0) <= tick <= min(high, 1.001)])
    style.tidy(ax)
    style.legend_above(ax)
    return size


def draw_fan(ax: Axes, results: xr.Dataset, name: str, step: float, limit: float | None) -> None:
    """For one method: the median over draws, and the bands that hold half and 90% of them."""
    times = local_times(results["time"])
    edges = style.step_edges(times, step)
    levels = _quantiles(results, name)
    size = style.measure_axis(ax.yaxis, name, levels)
    top = max(np.max(levels, where=np.isfinite(levels), initial=0), limit or 0) or 1
    endless = np.isinf(levels).any(axis=0)
    levels = np.repeat(np.minimum(levels, 2 * top) / size, 2, axis=1)
    x = np.repeat(edges, 2)[1:-1]
    area: Any = {
        "color": style.BLUE,
        "linewidth": 0,
        "rasterized": len(x) > style.MOST_VECTOR_POINTS,
    }
    ax.plot(x, levels[2], color=style.BLUE, linewidth=1.7, label="Median")
    ax.fill_between(x, levels[1], levels[3], alpha=0.35, label="Half of draws", **area)
    ax.fill_between(x, levels[0], levels[4], alpha=0.15, label="90% of draws", **area)
    if endless.any():
        ax.set_ylim(0, 1.2 * top / size)
        middles = (edges[:-1] + edges[1:]) / 2
        style.mark_steps(ax, middles[endless], "^", style.BLUE, "Without limit")
    if limit is not None:
        style.target_line(ax, limit / size)
    style.from_zero(ax, name)
    style.tidy(ax)
    style.clock_axis(ax, times, edges)
    style.legend_above(ax)


def draw_side_by_side(
    axes: Sequence[Axes],
    times: pd.Index,
    step: float,
    curves: Mapping[str, tuple[Floats, Floats]],
    name: str,
    limit: float | None,
) -> None:
    """For each title, the servers on the first axes and a measure on the second."""
    staffing, below = axes
    edges = style.step_edges(times, step)
    size = style.measure_axis(below.yaxis, name, np.array([pair[1] for pair in curves.values()]))
    for number, (title, (servers, values)) in enumerate(curves.items()):
        line: Any = {
            "color": style.COLOURS[number],
            "linestyle": style.DASHES[number % len(style.DASHES)],
            "linewidth": 1.7 if len(times) < 200 else 1,
        }
        label = style.shortened(f"“{title}”")
        staffing.step(edges, np.append(servers, servers[-1]), where="post", label=label, **line)
        middles, shown = (edges[:-1] + edges[1:]) / 2, np.where(np.isinf(values), np.nan, values)
        below.plot(middles, shown / size, marker="o" * (len(times) < 25), markersize=3, **line)
        style.mark_steps(below, middles[np.isinf(values)], "^", line["color"], "Waits for ever")
    if limit is not None:
        style.target_line(below, limit / size)
    staffing.set_ylabel("Servers")
    staffing.locator_params(axis="y", integer=True)
    for ax, variable in ((staffing, "servers"), (below, name)):
        style.from_zero(ax, variable)
        style.tidy(ax)
        style.clock_axis(ax, times, edges)
        style.legend_above(ax)
    staffing.set_xlabel("")
    staffing.figure.align_ylabels(list(axes))


def _quantiles(results: xr.Dataset, name: str) -> Floats:
    (draws,) = np.nonzero(solved(results).variable.set_dims({"draw": results.sizes["draw"]}).values)
    if not len(draws):
        raise StudyError("This method has solved none of these draws. Choose another method.")
    # Draws are independent, so the first of them are a fair sample.
    results = results.isel(draw=draws[: max(100, _MOST_FAN_VALUES // results.sizes["time"])])
    measure = MEASURES[parts_of(name)[0]]
    values = results[name].transpose("draw", "time").values
    # No answer means overload, so such a draw counts as the worst and is not left out.
    worst = 0 if is_level(name) else 1 if measure.units == "1" else np.inf
    values = np.where(np.isnan(values), worst, values)
    levels = np.quantile(values, (0.05, 0.25, 0.5, 0.75, 0.95), axis=0, method="inverted_cdf")
    if measure.per_customer or name == "utilization":
        given = results.get("arrivals" if measure.per_customer else "servers")
        given = None if measure.by_class else given
        present = results[name].notnull() if given is None else given > 0
        levels[:, ~present.any([dim for dim in present.dims if dim != "time"]).values] = np.nan
    return levels


def _cell_order(labels: NDArray[Any]) -> NDArray[np.intp]:
    order = np.argsort(labels) if labels.dtype.kind in "ifM" else np.arange(len(labels))
    return order[np.linspace(0, len(order) - 1, min(len(order), _MOST_CELLS)).round().astype(int)]


def _label_axis(axis: Any, dim: str, labels: NDArray[Any], inches: float | None) -> None:
    """`inches` is the room along a horizontal axis."""
    texts = [label_text(dim, label) for label in labels]
    if labels.dtype.kind == "M":
        texts = [re.sub(r" \d{4}\b", "", text) for text in texts]  # The year takes too much room.
    texts = [style.shortened(text, 16) for text in texts]
    fit = 16 if inches is None else max(2, int(inches / (0.16 + 0.085 * max(map(len, texts)))))
    slanted = inches is not None and labels.dtype.kind in "OTU" and len(texts) > fit
    fit = int((inches or 0) / 0.25) if slanted else fit
    stride = next(n for n in (1, 2, 4, 5, 10, 20, 25, 50, 100, 200) if len(texts) <= n * fit)
    zero = next((place for place, text in enumerate(texts) if text in ("0", "0%")), 0)
    places = range(zero % stride, len(texts), stride)
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(places, [texts[place] for place in places], **slant)
    axis.set_label_text(style.shortened(capital(dimension_name(dim)), 40))


def _draw_border(ax: Axes, met: NDArray[np.bool_], known: NDArray[np.bool_]) -> None:
    across = (met[1:] != met[:-1]) & known[1:] & known[:-1]
    upright = (met[:, 1:] != met[:, :-1]) & known[:, 1:] & known[:, :-1]
    pieces = [[(x - 0.5, y + 0.5), (x + 0.5, y + 0.5)] for y, x in np.argwhere(across)]
    pieces += [[(x + 0.5, y - 0.5), (x + 0.5, y + 0.5)] for y, x in np.argwhere(upright)]
    if pieces:
        crowded = len(pieces) > style.MOST_VECTOR_POINTS
        for colour, width in (("white", 4), (style.VERMILION, 2)):
            lines = LineCollection(pieces, colors=colour, linewidths=width, capstyle="projecting")
            ax.add_collection(lines, autolim=False).set_rasterized(crowded)
        ax.add_line(Line2D([], [], color=style.VERMILION, linewidth=2, label="Edge of the target"))
        style.legend_above(ax)


def _draw_beaten(ax: Axes, results: xr.Dataset, best: xr.Dataset, name: str, size: float) -> None:
    hours, values = (x.values.ravel() for x in xr.broadcast(results["server_hours"], results[name]))
    is_best = np.isin(hours, best["server_hours"].values) & np.isin(values, best[name].values)
    (beaten,) = np.nonzero(np.isfinite(values) & ~is_best)
    if len(beaten):
        beaten = np.random.default_rng(0).permutation(beaten)[:_MOST_DOTS]
        dots: Any = {"color": style.GREY, "markersize": 3.5, "alpha": 0.6, "zorder": 1}
        ax.plot(hours[beaten], values[beaten] / size, "o", label="Other options", mew=0, **dots)


def _name_points(ax: Axes, results: xr.Dataset, dim: str, name: str, size: float) -> None:
    columns = (results[key].values for key in (dim, "server_hours", name))
    for label, hours, value in zip(*columns, strict=True):
        if np.isfinite(value):
            text = style.shortened(label_text(dim, label), 16)
            above: Any = {"xytext": (0, 8), "textcoords": "offset points", "ha": "center"}
            ax.annotate(text, (hours, value / size), fontsize="small", **above)
