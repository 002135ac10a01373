"""The report's section on how the answer's day runs."""

from collections.abc import Iterator

import numpy as np

from pipeline.report.charts import EXCERPT, chart
from pipeline.report.findings import Findings
from pipeline.report.parts import Cell, Section, Table, figure_cell
from pipeline.report.phrases import threshold_text
from pipeline.results.classes import for_class, is_level
from pipeline.results.clock import clock_texts
from pipeline.results.limits import within
from pipeline.results.plots.day_plot import draw_day, figure_size
from pipeline.results.wording import (
    capital,
    duration_text,
    figure_text,
    labels_text,
    measure_name,
    source_name,
    staffing_text,
)
from pipeline.text import counted, printable

MOST_ROWS = 400
MOST_PLOTTED = 1500  # Steps; a year of hours would be a blur.


def day_section(found: Findings) -> Section:
    day = found.day
    targeted, usual = [name.partition("[")[0] for name in found.target], day.measures()
    measures = list(dict.fromkeys([*targeted, *usual]))[: len(usual)]
    clocks = clock_texts(day.times)
    staffing = f"With {staffing_text(found.staffing)}. " if found.has_choice else ""
    if split := found.study.split:
        staffing = f"{capital(labels_text({split: found.base[split]}))}. {staffing}"
    caption = (
        f"{staffing}Workload is the number of servers that the arrivals alone would keep busy. "
        "Where it passes the number on duty, a queue builds up and spills into later steps."
    )
    if len(day.results) > 1:
        caption += f" The solid line is {source_name(found.method)}, on which the answer rests."
    shown = day
    if len(clocks) > MOST_PLOTTED:
        shown = day.around_peak(EXCERPT)
        caption = f"The {EXCERPT} steps around the peak, out of {len(clocks):,}. {caption}"
    plot = chart(
        caption,
        lambda axes: draw_day(axes, shown, measures, found.target),
        figure_size(measures)[1],
        1 + len(measures),
    )
    is_day = len(clocks) * day.step <= 25 * 3600
    section = Section(
        "Through the day" if is_day else "Through time", [_story(found, clocks), plot]
    )
    section.parts.extend(_by_class(found))
    if len(clocks) <= MOST_ROWS:
        result = day.results[found.method]
        measures = [name for measure in measures for name in day.variables(measure)]
        rows = [
            [
                Cell(clock),
                Cell(figure_text("arrivals", day.arrivals[step])),
                Cell(f"{day.servers[step]:,}"),
                *(figure_cell(name, result[name][step], found.target) for name in measures),
            ]
            for step, clock in enumerate(clocks)
        ]
        header = ["From", "Arrivals", "On duty", *(capital(measure_name(m)) for m in measures)]
        title = f"The figures for each step, by {source_name(found.method)}"
        section.parts.append(Table(title, header, rows, folded=True))
    return section


def _by_class(found: Findings) -> Iterator[Table]:
    figures, classes = found.figures_at(found.staffing), found.scenario.classes or {}
    names = ["service_level", "mean_wait", *["abandonment"] * found.day.impatient]
    names = [f"overall_class_{name}" for name in names]
    names = [name for name in names if any(key.startswith(f"{name}[") for key in figures)]
    if not names:
        return
    rows = []
    for name, each in classes.items():
        shares = np.ravel(each.share)  # One in all, or one for each interval
        arrivals = found.day.arrivals.reshape(len(shares), -1).sum(axis=1) @ shares
        own = [for_class(variable, name) for variable in names]
        about = printable(name), figure_text("arrivals", arrivals), threshold_text(found, name)
        rows.append([*map(Cell, about), *(figure_cell(v, figures[v], found.target) for v in own)])
    titles = (capital(measure_name(name.replace("class_", ""))) for name in names)
    caption = f"Each class over the whole period, by {source_name(found.method)}"
    yield Table(caption, ["Class", "Arrivals", "Time to answer", *titles], rows)


def _story(found: Findings, clocks: list[str]) -> str:
    day = found.day
    busy = day.arrivals > 0
    if not busy.any():
        return "Nobody is expected to arrive."
    text = (
        f"Expected arrivals are {day.arrivals.sum():,.0f}. The workload "
        f"peaks at {clocks[day.load.argmax()]}."
    )
    if not found.target:
        return text
    name, limit = next(iter(found.target.items()))
    values = day.results[found.method][name]
    missed = int((busy & ~within(name, values, limit)).sum())
    steps = f"{counted(int(busy.sum()), 'step')} of {duration_text(day.step)}"
    count = "each" if missed == busy.sum() else f"{missed:,}" if missed else "none"
    text += (
        f" The target is for the period as a whole. Taken singly, {count} of the {steps} "
        f"{'misses' if count in ('each', 'none', '1') else 'miss'} it on {measure_name(name)}."
    )
    if not np.isnan(values[busy]).any():
        worst = np.nanargmin(values) if is_level(name) else np.nanargmax(values)
        figure = figure_cell(name, values[worst], found.target).text
        text += f" The worst ({figure}) begins at {clocks[worst]}."
    return text
