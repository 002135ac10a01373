"""A study in words: how its inputs were read, and what a user should know about them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeline.study import sweep
from pipeline.study.carrying import midnight_notice
from pipeline.study.labels import describe_intervals, describe_span, spelled
from pipeline.study.scenarios import Scenarios
from pipeline.tables.plausibility import load_warning
from pipeline.text import counted
from sbc_engine.internal import METHODS, format_duration

_RULES = {
    "erlang_c": "Erlang C for a service level of {level:g}",
    "occupancy": "for an occupancy of at most {level:g}",
    "service_level": "for a service level of {level:g} under {method}, found in the run",
}


def notices(study: Scenarios) -> list[str]:
    found = [*(study.table.notices if study.table else ()), *study.remarks]
    is_staffed = all(study.base.get(name) is not None for name in ("servers", "service_time"))
    warning = load_warning(study.forecast()) if is_staffed and not study.rule else None
    if warning and not any(warning in notice for notice in found):
        found.append(warning)
    if not study.carries:
        rules = (study.base["arrivals"], study.base["when_closed"])
        remedy = "carry_over = true under [table]"
        found += filter(None, [midnight_notice(study.table, *rules, remedy)])
    return found


def lines(study: Scenarios) -> Iterator[str]:
    if table := study.table:
        yield f"Table: {table.source}, {table.rows:,} rows"
        yield from (f"  {reading}" for reading in table.readings)
    yield from _scenario_lines(study)
    yield f"Sweep: {counted(study.count, 'scenario')}"
    for dim, labels in study.labels.items():
        if len(labels) <= 6:
            yield f"  {dim}: {', '.join(spelled(dim, label) for label in labels)}"
        else:
            yield f"  {dim}: {len(labels):,} values, {describe_span(dim, labels)}"
    for name, changes in study.what_ifs.items():
        for change in changes:
            effects = ", ".join(f"{effect} {amount:g}" for effect, amount in change.effects.items())
            yield f"    {name}: {effects} {change.window}".rstrip()
    step = format_duration(study.step)
    yield f"Solve: {', '.join(study.solving.methods)}; {study.steps:,} steps of {step}"
    if study.validator is None:
        yield "Validate: none"
    else:
        is_sampled = METHODS[study.validator].standard_errors
        effort = f", {study.validation.replications:,} replications" if is_sampled else ""
        yield f"Validate: {study.validated_count:,} of {study.count:,} by {study.validator}{effort}"
    yield from (f"Note: {notice}" for notice in notices(study))


def _scenario_lines(study: Scenarios) -> Iterator[str]:
    base, replaced = study.base, {sweep.KEYS[name].replaces for name in study.swept}
    yield f"Scenario: {describe_intervals(base['interval'], base['start'])}"
    if study.carries:
        yield "  carry_over: each day starts from what the day before leaves"
    for name, value in base.items():
        is_unused = value is None or (name in replaced and not study.rule)
        if is_unused or name in ("interval", "start", "classes"):
            continue
        text = _span(name, value) + ", for the staffing rule alone" * (name in replaced)
        if name == "arrivals" and np.size(value) > 1:
            text += f" an interval, {value.values.sum():,.1f} in all"
            text += " on average" * ("arrivals" in study.arrays and "draw" in study.swept)
        if name == "servers" and study.rule:
            rule = _RULES[study.rule.kind].format(level=study.rule.level, method=study.rule.method)
            text = rule if study.provisional else f"{text}, {rule}"
        yield f"  {name}: {text}"
    for name, parts in base.get("classes", {}).items():
        yield f"  class {name}: {', '.join(f'{key} {_span(key, x)}' for key, x in parts.items())}"


def _span(name: str, value: Any) -> str:
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "if":
        return str(value)
    ends = np.unique([numbers.min(), numbers.max()]).astype(float)
    rounded = (round(end, 2) if end >= 1 else float(f"{end:.3g}") for end in ends)
    return " to ".join(spelled(name, end) for end in rounded)
