"""The report's section on the other options, and on what happens if conditions change."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from pipeline.report.charts import chart
from pipeline.report.comparison import MOST_COMPARED
from pipeline.report.evidence import CHECKED
from pipeline.report.findings import Findings, Labels, as_floats, without
from pipeline.report.parts import Cell, Chart, Section, Table, figure_cell
from pipeline.report.phrases import checked_note, hours_text, noise_text, unchecked_text
from pipeline.results import choices
from pipeline.results.dataset import OVERALL, around, overall_figures, overall_names
from pipeline.results.plots import style
from pipeline.results.plots.sweep_plots import draw_fan, draw_frontier, draw_heatmap
from pipeline.results.targets import badness, meets
from pipeline.results.wording import (
    capital,
    dimension_name,
    figure_text,
    label_text,
    labels_text,
    measure_name,
    staffing_text,
)

MOST_OPTIONS, MOST_LABELS, MOST_DAYS = 9, 9, 31


def sweep_sections(found: Findings, met: int) -> Iterator[Section]:
    """`met` is the number of all scenarios that meet the target."""
    names = [f"overall_{name}" for name in found.target]
    names = names or overall_names(found.results)[:1]
    if not names:
        return
    varied = [dim for dim in found.base if found.results.sizes[dim] > 1 and dim != "what_if"]
    is_compared = found.over == ["plan"] and found.results.sizes["plan"] <= MOST_COMPARED
    if found.has_choice and not (is_compared and "plan" in found.study.swept):
        yield Section("What the options cost", list(_options(found, names)))
    if not varied:
        return
    section = Section("If conditions change")
    if found.check:
        section.parts.append(
            f"Except where a figure has its check beside it, this part is {unchecked_text(found)}: "
            "an approximation can be many points off."
        )
    if found.target:
        count = found.results["done"].size
        caveat = found.evidence.caveat(found.results[CHECKED])
        section.parts.append(f"The target is met in {met:,} of the {count:,} scenarios{caveat}.")
    section.parts.extend(_heatmap(found, names[0]))
    for dim in varied:
        if dim == "draw":
            section.parts.append(_fan(found, names[0]))
        elif dim in found.study.own_sizes and found.results.sizes[dim] > MOST_DAYS:
            table = _worst_to_best(found, dim, names[0])
            section.parts.append(Section(capital(dimension_name(dim)), [table]))
        else:
            section.parts.append(_condition(found, dim, names))
    yield section


def _options(found: Findings, names: list[str]) -> Iterator[Chart | Table | str]:
    lead, chosen = names[0], found.figures_at(found.staffing)
    best = choices.frontier(found.options, found.over, lead)
    if not best.sizes["point"]:
        yield f"No option has a finite {measure_name(lead)}."
        return

    def draw(axes: Sequence[Axes]) -> None:
        limit = found.target.get(lead.removeprefix("overall_"))
        size = draw_frontier(axes[0], found.options, found.over, lead, limit)
        if found.met:
            ring: Any = {"markersize": 11, "mew": 2, "mfc": "none", "color": style.VERMILION}
            axes[0].plot(
                chosen["server_hours"], chosen[lead] / size, "o", label="The answer", **ring
            )
            style.legend_above(axes[0])

    caveat = found.evidence.caveat(found.options[CHECKED])
    yield chart(f"What more server hours buy in {measure_name(lead)}{caveat}.", draw)
    figures, over = found.figures, found.over
    if figures["server_hours"].size <= MOST_OPTIONS:
        caption = "Every option"
        places = np.ndindex(*(figures.sizes[dim] for dim in over))
        options = [
            {d: figures[d].values[i] for d, i in zip(over, at, strict=True)} for at in places
        ]
    else:
        caption = "The best options near the answer"
        middle = int(np.searchsorted(best["server_hours"].values, chosen["server_hours"]))
        points = range(best.sizes["point"])[around(middle, MOST_OPTIONS, best.sizes["point"])]
        options = [{dim: best[dim].values[point] for dim in over} for point in points]
        options += [found.staffing] * (found.staffing not in options)
    options.sort(key=lambda option: found.figures_at(option)["server_hours"])
    shown = ["server_hours", *dict.fromkeys([*names, *(n for n in OVERALL[:2] if n in figures)])]
    cells = _rows(found, found.options, options, shown)
    rows = [
        [Cell(capital(staffing_text(option))), *row]
        for option, row in zip(options, cells, strict=True)
    ]
    header = ["Staffing", *(capital(measure_name(name)) for name in shown)]
    yield Table(caption, header, rows, options.index(found.staffing) if found.met else None)


def _rows(
    found: Findings, view: xr.Dataset, rows: Sequence[Labels], names: Sequence[str]
) -> Iterator[list[Cell]]:
    """The figures of some of a view's scenarios, each with a note on how far off it may be."""
    view = view.sel({dim: list(dict.fromkeys(row[dim] for row in rows)) for dim in rows[0]})
    table, check = found.evidence.with_errors(view), found.check
    if check:
        labels = {dim: view[dim].values[()] for dim in found.labels}
        checks = check.evidence.with_errors(check.evidence.view(labels))
    for row in rows:
        one = table.sel(row)
        figures, caveat = as_floats(one), found.evidence.caveat(one[CHECKED], "{}")
        if check is None:
            notes = [
                "; ".join(filter(None, [noise_text(found, x, figures), caveat])) for x in names
            ]
        elif (best := checks.sel(row))[CHECKED]:
            notes = [checked_note(check, name, as_floats(best)) for name in names]
        else:
            notes = [unchecked_text(found)] * len(names)
        yield [
            replace(figure_cell(x, figures[x], found.target), note=note * (x != "server_hours"))
            for x, note in zip(names, notes, strict=True)
        ]


def _heatmap(found: Findings, name: str) -> Iterator[Chart]:
    sizes = found.results.sizes
    conditions, options = (
        sorted((d for d in dims if d != "draw" and sizes[d] > 1), key=lambda d: -sizes[d])
        for dims in (found.base, found.over)
    )
    dims = [*conditions[:1], *options[:1], *conditions[1:]][:2]
    if len(dims) < 2:
        return
    x, y = dims
    held = without(found.labels, *dims)
    plane = found.evidence.uniform(held)
    caption = f"{capital(measure_name(name))} by {dimension_name(x)} and {dimension_name(y)}"
    if named := labels_text(without(held, "draw")):
        caption += f" ({named})"
    gaps = " Pale grey has no figure." if plane[name].isnull().any() else ""
    yield chart(
        f"{caption}{found.evidence.caveat(plane[CHECKED], ', {}')}. Yellow is better.{gaps}",
        lambda axes: draw_heatmap(axes[0], plane, x, y, name, found.target),
        height=4.2,
    )


def _fan(found: Findings, name: str) -> Section:
    measure = name.partition("_")[2]
    drawn = found.evidence.through_time(without(found.labels, "draw"))
    caption = (
        f"{capital(measure_name(measure))} with the same staffing, over {drawn.sizes['draw']:,} "
        f"{'forecasts' if found.has_own_draws else 'draws of how far the forecast is off'}"
        f"{found.evidence.caveat(drawn[CHECKED])}."
    )
    limit = found.target.get(measure)
    plot = chart(
        caption, lambda axes: draw_fan(axes[0], drawn, measure, found.day.step, limit), 3.4
    )
    if found.has_own_draws:
        return Section("The forecasts", [plot, _worst_to_best(found, "draw", name)])
    return Section("Forecast error", [plot])


def _worst_to_best(found: Findings, dim: str, name: str) -> Table:
    """For labels that have no order of their own: a user's forecasts or cases."""
    view = found.evidence.view(without(found.labels, dim))
    figures, count = overall_figures(view), view.sizes[dim]
    order = np.argsort(-np.nan_to_num(badness(figures[name]).values, nan=np.inf), kind="stable")
    ranks = np.unique(np.linspace(0, count - 1, MOST_LABELS).round().astype(int))
    shown, rows = [{dim: label} for label in view[dim].values[order[ranks]]], []
    for rank, cells in zip(ranks, _rows(found, view, shown, [name]), strict=True):
        one = view.isel({dim: order[rank]})
        arrivals = figure_text("arrivals", float(one["arrivals"].sum()))
        about = label_text(dim, one[dim].values[()]), f"{rank + 1:,}", arrivals
        rows.append([*map(Cell, about), *cells])
    caption = "From worst to best" + f"; {len(rows)} of {count:,} are shown" * (len(rows) < count)
    title = "Forecast" if dim == "draw" else capital(dimension_name(dim))
    return Table(caption, [title, "Rank", "Arrivals", capital(measure_name(name))], rows)


def _condition(found: Findings, dim: str, names: list[str]) -> Section:
    """One condition changes, and the others stay as in the answer."""
    evidence, labels = found.evidence, found.results[dim].values
    labels = np.sort(labels) if labels.dtype.kind in "if" else labels
    here = labels.tolist().index(np.asarray(found.base[dim], labels.dtype).tolist())
    most = MOST_DAYS if dim in (found.study.split, *found.study.own_sizes) else MOST_LABELS
    strides = (size * 10**power for power in range(7) for size in (1, 2, 5))
    stride = next(stride for stride in strides if len(labels) <= stride * most)
    places = list(range(here % stride, len(labels), stride))
    shown = {dim: labels[places]}
    figures = _rows(
        found, evidence.view(found.labels | shown), [{dim: x} for x in shown[dim]], names
    )
    header = [capital(dimension_name(dim)), *(capital(measure_name(name)) for name in names)]
    rows = [
        [Cell(label_text(dim, labels[place])), *cells]
        for place, cells in zip(places, figures, strict=True)
    ]
    wordy: tuple[int, ...] = (0,)
    if found.has_choice and found.target:
        line, ranking = evidence.ranked(found.base | shown, found.over, found.target)
        costs, checked = ranking.of_best(line["server_hours"]), ranking.of_contenders(line[CHECKED])
        wordy += (len(header),)
        header += ["Cheapest way to meet the target"]
        for row, cells in enumerate(rows):
            if ranking.met[row]:
                note = hours_text(float(costs[row])) + evidence.caveat(checked[row], ", {}")
                cells.append(Cell(capital(staffing_text(ranking.staffing(row))), note=note))
            else:
                cells.append(Cell("None of those tried", note=evidence.caveat(checked[row], "{}")))
    caption = f"With {staffing_text(found.staffing)}" if found.has_choice else "With the same plan"
    if len(places) < len(labels):
        caption += f"; {len(places)} of {len(labels):,} values are shown"
    table = Table(caption, header, rows, places.index(here), wordy=wordy)
    title = "Day by day" if dim == "day" else capital(dimension_name(dim))
    return Section(title, [*_reach(found, dim, labels, here), table])


def _reach(found: Findings, dim: str, labels: NDArray[Any], here: int) -> Iterator[str]:
    """How far a numeric condition may move before the answer fails."""
    if not found.met or labels.dtype.kind not in "if" or dim in found.study.own_sizes:
        return
    line = found.evidence.view(found.labels | {dim: labels})
    (missed,) = np.nonzero(~meets(line, found.target).values)
    first = missed[missed < here].max(initial=-1) + 1
    last = missed[missed > here].min(initial=len(labels)) - 1
    low, high = label_text(dim, labels[first]), label_text(dim, labels[last])
    beyond = [label_text(dim, labels[at]) for at in (first - 1, last + 1) if 0 <= at < len(labels)]
    span = f"from {low} to {high}" if first < last else f"at {low}"
    if beyond:
        text = f"{span}, and misses it at {' and '.join(beyond)}"
    else:
        text = f"for every value tried, {span}"
    yield f"This staffing meets the target {text}{found.evidence.caveat(line[CHECKED])}."
