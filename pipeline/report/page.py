"""Putting the report together."""

import re
from collections.abc import Sequence
from importlib.resources import files

import jinja2
import pandas as pd

from pipeline.report.answer import answer
from pipeline.report.comparison import comparisons
from pipeline.report.comparison_section import comparison_section, comparison_summary
from pipeline.report.day_section import day_section
from pipeline.report.findings import findings_for
from pipeline.report.given_section import given_section
from pipeline.report.sweep_section import sweep_sections
from pipeline.report.trust_section import breaches, census, trust_section
from pipeline.results.narrowing import selected_results
from pipeline.results.saving import Destination, checked_suffix, replacing
from pipeline.results.targets import Limit
from pipeline.results.wording import label_text
from pipeline.store.files import Location
from pipeline.text import counted, printable


def write_report(
    store: Location,
    out: Destination,
    *,
    method: str | None = None,
    select: Sequence[str] = (),
    **limits: Limit,
) -> str:
    """Write the page, and return its answer in a sentence. `limits` replace the study's target."""
    checked_suffix(out, (".html", ".htm"))
    results = selected_results(store, select)
    found = findings_for(results, method, **limits)
    top, counts = answer(found), census(found)
    sides = comparisons(found)
    summaries = list(map(comparison_summary, sides))
    finished = label_text("day", pd.Timestamp(results.attrs["finished"]).normalize())
    page = _template().render(
        name=printable(found.study.name),
        about=f"{counted(results['done'].size, 'scenario')}, solved on {finished}",
        answer=top,
        notes=[*summaries, *top.notes],
        warnings=[*top.warnings, *breaches(counts)],
        sections=[
            *map(comparison_section, sides),
            day_section(found),
            *sweep_sections(found, counts.met),
            trust_section(found, counts),
            given_section(found),
        ],
    )
    with replacing(out) as draft:
        draft.write_text(page, "utf-8")
    return " ".join([top.sentence, *summaries])


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        finalize=_with_units_kept,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")


def _with_units_kept(value: object) -> object:
    """A line must not break between a number and its unit. Markup from macros is left alone."""
    return (
        re.sub(r"(?<=\d) (?=(s|min|h)\b)", "\N{NO-BREAK SPACE}", value)
        if type(value) is str
        else value
    )
