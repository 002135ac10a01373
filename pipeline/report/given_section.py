"""The report's last section: what the study was given."""

from collections.abc import Iterator

import pandas as pd

from pipeline.report.findings import Findings
from pipeline.report.parts import Section
from pipeline.results.clock import clock_texts
from pipeline.results.dataset import sweep_dims
from pipeline.results.facts import field_facts, span
from pipeline.results.wording import (
    capital,
    dimension_name,
    duration_text,
    label_text,
    method_name,
)
from pipeline.text import counted, printable
from sbc_engine.internal import METHODS

_RULES = {
    "erlang_c": "By Erlang C, for a service level of {:.4g}% in each interval",
    "occupancy": "For servers to be busy at most {:.4g}% of each interval",
    "service_level": "For a service level of {:.4g}% in each interval, with the queue carried over",
}
_MOST_LISTED = 8


def given_section(found: Findings) -> Section:
    section = Section("The inputs", [dict(scenario_facts(found))])
    if swept := dict(_sweep(found)):
        section.parts.insert(0, "For the scenario at the top of the page.")
        section.parts.append(Section("What was varied", [swept]))
    section.parts.append(Section("The run", [dict(_run(found))]))
    return section


def scenario_facts(found: Findings) -> Iterator[tuple[str, str]]:
    study, scenario, day = found.study, found.scenario, found.day
    if study.table:
        yield "Forecast", f"{printable(study.table.source)}, {counted(study.table.rows, 'row')}"
    intervals = round(len(day.times) * day.step / scenario.interval)
    start = clock_texts(day.times[:1])[0]
    if isinstance(first := day.times[0], pd.Timestamp):
        start += f" on {label_text('day', first)}" + (f" ({first.tz})" if first.tz else "")
    length = duration_text(scenario.interval)
    yield "Period", f"{counted(intervals, 'interval')} of {length}, from {start}"
    if study.carries:
        yield "From day to day", "Each day starts from what the day before leaves"
    if study.rule and "plan" not in study.sizes:
        yield "The plan", _RULES[study.rule.kind].format(study.rule.level * 100)
    yield "Servers on duty", span(day.servers, "{:,}".format)
    yield from field_facts(scenario)


def _sweep(found: Findings) -> Iterator[tuple[str, str]]:
    for dim in sweep_dims(found.everything):
        labels = found.everything[dim].values
        if dim == "draw" and found.study.draws:
            if column := found.study.draws.column:
                yield "Forecasts", f"{len(labels):,}, from the column “{printable(column)}”"
            else:
                yield "Forecast error", counted(len(labels), "random draw")
            continue
        if len(labels) <= _MOST_LISTED:
            text = ", ".join(label_text(dim, label) for label in labels)
        else:
            ends = (label_text(dim, label) for label in labels[[0, -1]])
            text = f"{len(labels):,} values, from {' to '.join(ends)}"
        if len(labels) < found.study.sizes[dim]:
            text += f" (selected from {found.study.sizes[dim]:,})"
        if dim == "extra_servers":
            text += ", in every interval that is staffed"
        yield capital(dimension_name(dim)), text
        for label in labels[:_MOST_LISTED] if dim == "plan" else ():
            source = found.study.plan_sources.get(label, {})
            for kind in source.keys() & {"column", "roster"}:
                yield (
                    f"Plan “{printable(label)}”",
                    f"From the {kind} {printable(str(source[kind]))}",
                )


def _run(found: Findings) -> Iterator[tuple[str, str]]:
    study, attrs = found.study, found.everything.attrs
    solving = [name for name in study.methods if name != study.validator]
    yield "Solved by", capital(", ".join(map(method_name, solving)))
    if study.validator:
        runs = f", {study.validation.replications:,} runs each"
        text = f"{counted(study.validated_count, 'scenario')} by {method_name(study.validator)}"
        yield "Validated", text + runs * METHODS[study.validator].standard_errors
    yield "Finished", f"{pd.Timestamp(attrs['finished']):%Y-%m-%d %H:%M} UTC"
    yield "Program", f"sbc-pipeline {attrs['package_version']}"
    yield "Study’s fingerprint", attrs["fingerprint"][:16]
