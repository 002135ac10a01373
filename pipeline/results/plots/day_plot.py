"""Drawing one scenario through time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pipeline.results.classes import parts_of
from pipeline.results.day import Day
from pipeline.results.margins import Z_95
from pipeline.results.plots import style
from pipeline.results.wording import capital, method_name
from pipeline.text import printable
from sbc_engine.internal import MEASURES, VALIDATORS, Floats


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
        _draw_measure(ax, day, measure, edges, limits)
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


def _curves(day: Day, name: str) -> list[tuple[str, str, Mapping[str, Floats], int]]:
    """Each with its title, its variable, that variable's results, and its place among the styles.

    A measure has one for each method; a measure by class, one for each class by the best method.
    """
    if not MEASURES[parts_of(name)[0]].by_class:
        titled = [(capital(method_name(method)), one) for method, one in day.results.items()]
        return [(title, name, one, at) for at, (title, one) in enumerate(titled)]
    best = next((day.results[m] for m in (*VALIDATORS, *day.results) if m in day.results), {})
    classes = day.variables(parts_of(name)[0])
    return [
        (style.shortened(f"“{printable(str(parts_of(own)[1]))}”"), own, best, len(day.results) + at)
        for at, own in enumerate(classes)
        if own in day.variables(name)
    ]


def _draw_measure(
    ax: Axes, day: Day, name: str, edges: Floats, limits: Mapping[str, float]
) -> None:
    measure, curves = MEASURES[parts_of(name)[0]], _curves(day, name)
    at_end = day.at_end and not (measure.per_customer or measure.is_count)
    x = edges[1:] if at_end else (edges[:-1] + edges[1:]) / 2
    size = style.measure_axis(ax.yaxis, name, np.array([one[own] for _, own, one, _ in curves]))
    has_meaning = day.arrivals > 0 if measure.per_customer else day.servers > 0
    for title, own, result, number in curves:
        values, colour = result[own] / size, style.COLOURS[number % len(style.COLOURS)]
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
        if (error := result.get(f"{own}_se")) is not None:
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
        unstable = np.isnan(values) & has_meaning & (not measure.by_class)
        style.mark_steps(ax, x[np.isinf(values)], "^", colour, "Waits for ever")
        style.mark_steps(ax, x[unstable], "x", colour, f"{title}: no answer")
        if measure.by_class and own in limits:
            style.target_line(ax, limits[own] / size, colour)
    if name in limits and not measure.by_class:
        style.target_line(ax, limits[name] / size)
    style.from_zero(ax, name)
