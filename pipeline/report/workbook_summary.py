"""The report's answer, as the summary sheet of an export."""

import numpy as np
import xarray as xr

from pipeline.report.answer import answer
from pipeline.report.evidence import CHECKED
from pipeline.report.findings import Findings, findings_for
from pipeline.report.given_section import scenario_facts
from pipeline.results.classes import widened
from pipeline.results.clock import clock_texts
from pipeline.results.dataset import methods_of, outline_of, sweep_dims
from pipeline.results.export.summary import (
    UNITS,
    Chart,
    Figure,
    Summary,
    Table,
    by_whom,
    day_charts,
    margin_figure,
)
from pipeline.results.limits import within
from pipeline.results.targets import usable_target
from pipeline.results.wording import (
    capital,
    dimension_name,
    label_text,
    labels_text,
    measure_name,
    staffing_text,
)
from sbc_engine.internal import VALIDATORS

_MOST_MEMBERS = 62


def export_summary(store: xr.Dataset, written: xr.Dataset) -> Summary:
    """For the scenarios of the selection that is `written`, with all their methods and steps."""
    results = widened(store.sel({dim: written[dim].values for dim in sweep_dims(written)}))
    title = outline_of(results).name
    target = usable_target(results)
    about = [UNITS]
    if target:
        about.append("A figure is marked where it falls short of the target for the whole period.")
    if rough := [name for name in methods_of(written) if name not in VALIDATORS]:
        about.append(
            f"The rows whose method is {' or '.join(rough)} are an approximation’s, and unchecked: "
            "they can be many points off, and their marks with them."
        )
    if "finished" not in results.attrs or not results["done"].all():
        unfinished = "The run is unfinished, so there is no answer yet."
        return Summary(title, unfinished, about_data=about, target=target)
    found = findings_for(results)
    top, case = answer(found), labels_text(found.labels)
    facts = {"Target": top.target, "Case": top.case}
    return Summary(
        title,
        top.headline,
        details=[
            *filter(None, [top.lead]),
            *(f"{k}: {x}." for k, x in facts.items() if x),
            f"{top.source}.",
            *top.notes,
        ],
        warnings=top.warnings,
        tables=[_figures(found, case), *_members(found)],
        charts=_charts(found, case),
        assumptions=dict(scenario_facts(found)),
        about_data=about,
        target=target,
    )


def _figure(found: Findings, name: str, value: float) -> Figure:
    limit = found.target.get(name.removeprefix("overall_"))
    # In the store's own precision, as the verdict was reached.
    is_missed = limit is not None and not within(name, float(value), float(np.float32(limit)))
    return Figure(name, float(value), is_missed and not np.isnan(value))


def _figures(found: Findings, case: str) -> Table:
    figures, rows = found.figures_at(found.staffing), []
    if not found.day.impatient:
        figures.pop("overall_abandonment", None)
    for name, value in figures.items():
        row: list[str | Figure] = [capital(measure_name(name)), _figure(found, name, value)]
        if (error := found.errors.get(f"{name}_se")) is not None:
            row.append(margin_figure(name, error))
        rows.append(row)
    header = [capital(case) or "Overall", by_whom(found.method), *["± (95%)"] * bool(found.errors)]
    return Table(header, rows)


def _members(found: Findings) -> list[Table]:
    """Each day or queue with its own best option."""
    if found.members is None or len(found.members[1].best) > _MOST_MEMBERS:
        return []
    (view, ranking), dim = found.members, str(found.study.split)
    names = ["server_hours", *(f"overall_{name}" for name in found.target)][:3]
    columns = {name: ranking.of_best(view[name]) for name in (*names, CHECKED)}
    rows: list[list[str | Figure]] = []
    for at, label in enumerate(view[dim].values):
        option = capital(staffing_text(ranking.staffing(at)))
        option += " (the closest)" * (found.has_choice and not ranking.met[at])
        option += found.evidence.caveat(columns[CHECKED][at])
        figures = (_figure(found, name, columns[name][at]) for name in names)
        rows.append([label_text(dim, label), option, *figures])
    header = [dimension_name(dim), "staffing", *map(measure_name, names)]
    return [Table([capital(text) for text in header], rows)]


def _charts(found: Findings, case: str) -> list[Chart]:
    day = found.day
    own = day.results[found.method]
    curves = {
        "servers": ("Servers", {"On duty": day.servers, "Needed for the load alone": day.load})
    }
    for name in [*(found.target or day.variables(day.measures()[0]))][:2]:
        curves[name] = capital(measure_name(name)), {by_whom(found.method): own[name]}
    return day_charts(clock_texts(day.times), curves, found.target, case)
