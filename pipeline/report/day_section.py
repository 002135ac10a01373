"""The report's section on how the answer's day runs."""

import numpy as np

from pipeline.report.charts import chart
from pipeline.report.findings import Findings
from pipeline.report.parts import Cell, Section, Table, figure_cell
from pipeline.results.clock import clock_texts
from pipeline.results.plots.day_plot import draw_day, figure_size
from pipeline.results.targets import within
from pipeline.results.wording import (
    capital,
    duration_text,
    figure_text,
    labels_text,
    measure_name,
    source_name,
    staffing_text,
)
from pipeline.text import counted

MOST_ROWS = 400
MOST_PLOTTED = 1500  # Steps; a year of hours would be a blur.
EXCERPT = 336


def day_section(found: Findings) -> Section:
    day = found.day
    measures = list(dict.fromkeys([*found.target, *day.measures()]))[:3]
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
    if len(clocks) <= MOST_ROWS:
        result = day.results[found.method]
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
        worst = np.nanargmin(values) if name == "service_level" else np.nanargmax(values)
        figure = figure_cell(name, values[worst], found.target).text
        text += f" The worst ({figure}) begins at {clocks[worst]}."
    return text
