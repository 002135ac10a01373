"""Drawing one scenario through time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pipeline.results.day import Z_95, Day
from pipeline.results.plots import style
from pipeline.results.wording import capital, method_name
from sbc_engine.internal import MEASURES, Floats


def figure_size(measures: Sequence[str], width: float = 8.5) -> tuple[float, float]:
    return width, 0.6 + 1.65 * (1 + len(measures))


def draw_day(
    axes: Sequence[Axes], day: Day, measures: Sequence[str], limits: Mapping[str, float]
) -> None:
    """Load and staffing on the first axes, if known, and a measure on each of the others."""
    edges = style.step_edges(day.times, day.step)
    if day.has_inputs:
        _draw_staffing(axes[0], day, edges)
    named: set[str] = set()
    for ax, measure in zip(axes[int(day.has_inputs) :], measures, strict=True):
        _draw_measure(ax, day, measure, edges, limits.get(measure))
        for artist, label in zip(*ax.get_legend_handles_labels(), strict=True):
            if label in named:
                artist.set_label(f"_{label}")
            named.add(label)
    for ax in axes:
        style.tidy(ax)
        style.clock_axis(ax, day.times, edges)
        style.legend_above(ax)
        if ax is not axes[-1] and ax.get_shared_x_axes().joined(ax, axes[-1]):
            ax.set_xlabel("")
    axes[0].figure.align_ylabels(list(axes))


def _draw_staffing(ax: Axes, day: Day, edges: Floats) -> None:
    load, servers = (np.append(values, values[-1]) for values in (day.load, day.servers))
    area: Any = {"step": "post", "linewidth": 0, "rasterized": len(load) > style.MOST_VECTOR_POINTS}
    carried = np.minimum(load, servers)
    ax.fill_between(edges, carried, color=style.SKY, alpha=0.45, label="Workload", **area)
    if (load > servers).any():
        ax.fill_between(edges, carried, load, color=style.ORANGE, label="Overload", **area)
    width = 1.5 if len(load) < 200 else 0.7
    ax.step(edges, servers, where="post", color=style.INK, linewidth=width, label="On duty")
    ax.set_ylabel("Servers")
    ax.locator_params(axis="y", integer=True)
    style.from_zero(ax, "servers")


def _draw_measure(ax: Axes, day: Day, name: str, edges: Floats, limit: float | None) -> None:
    measure = MEASURES[name]
    at_end = day.at_end and not measure.per_customer
    x = edges[1:] if at_end else (edges[:-1] + edges[1:]) / 2
    size = style.measure_axis(ax.yaxis, name, np.array([r[name] for r in day.results.values()]))
    has_meaning = day.arrivals > 0 if measure.per_customer else day.servers > 0
    for number, (method, result) in enumerate(day.results.items()):
        values, title = result[name] / size, capital(method_name(method))
        colour = style.COLOURS[number % len(style.COLOURS)]
        finite = np.isfinite(values)
        shown = np.where(finite, values, np.nan)
        neighbours = np.pad(finite, 1)
        alone = finite & ~neighbours[:-2] & ~neighbours[2:]
        ax.plot(
            x,
            shown,
            color=colour,
            linestyle=style.DASHES[number % len(style.DASHES)],
            linewidth=1.7 if len(x) < 200 else 0.8,
            marker="o" if alone.any() else "",
            markersize=3.5,
            markevery=alone.tolist(),
            label=title,
        )
        if (error := result.get(f"{name}_se")) is not None:
            margin = Z_95 * np.where(finite, error, np.nan) / size
            top = np.minimum(shown + margin, 1 if measure.units == "1" else np.inf)
            ax.fill_between(
                x,
                np.maximum(shown - margin, 0),
                top,
                color=colour,
                alpha=0.25,
                linewidth=0,
                label="95% confidence",
                rasterized=len(x) > style.MOST_VECTOR_POINTS,
            )
        unstable = np.isnan(values) & has_meaning
        style.mark_steps(ax, x[np.isinf(values)], "^", colour, "Waits for ever")
        style.mark_steps(ax, x[unstable], "x", colour, f"{title}: no answer")
    if limit is not None:
        style.target_line(ax, limit / size)
    style.from_zero(ax, name)
