"""How two studies differ, in words."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeline.study.labels import describe_span, spelled
from pipeline.tables.table import Table


def setting_differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    if old["name"] != new["name"]:
        yield f"name was {_brief(old['name'])} and is {_brief(new['name'])}"
    for section in ("table", "scenario", "sweep", "solve", "validate"):
        before, after = old.get(section, {}), new.get(section, {})
        for key in before | after:
            was, now = before.get(key), after.get(key)
            place = f"[{section}] {key}"
            if isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
                pairs = enumerate(zip(was, now, strict=True), 1)
                item, was, now = next(((i, a, b) for i, (a, b) in pairs if a != b), (0, 0, 0))
                place += f", item {item},"
            if json.dumps(was) != json.dumps(now):
                yield f"{place} was {_brief(was)} and is {_brief(now)}"
    if old.get("arrays") != new.get("arrays"):
        yield "the values of its own cases, forecasts or plans have changed"
    if new.get("close_outside") and not old.get("close_outside"):
        yield "servers were on duty in the hour that a clock change adds to other days"
    if old["sweep"].keys() == new["sweep"].keys() and list(old["sweep"]) != list(new["sweep"]):
        yield f"[sweep] listed its keys in the order {', '.join(old['sweep'])}"


def table_differences(old: Table, new: Table) -> Iterator[str]:
    for name in ("interval", "start", "zone", "split", "classes"):
        was, now = getattr(old, name), getattr(new, name)
        if was != now:
            yield f"the table's {name} was {was} and is {now}"
    if old.split and old.labels is not None and new.labels is not None:  # noqa: SIM102
        if not np.array_equal(old.labels, new.labels):
            was, now = (
                f"{len(labels)} ({describe_span(old.split, labels)})"
                for labels in (old.labels, new.labels)
            )
            yield f"the table's labels along {old.split} were {was} and are {now}"
    for name in old.values | new.values:
        if name not in old.values or name not in new.values:
            yield f"the table {'now' if name in new.values else 'no longer'} gives {name}"
        elif old.values[name].shape != new.values[name].shape:
            was, now = old.values[name].size, new.values[name].size
            yield f"the table gave {was:,} values of {name} and gives {now:,}"
        elif not np.array_equal(old.values[name], new.values[name]):
            yield _changed_values(name, old, new)


def _changed_values(name: str, old: Table, new: Table) -> str:
    changed = np.argwhere(old.values[name] != new.values[name])
    first = tuple(changed[0])
    places = [f"interval {at + 1}" for at in first]
    if new.split and new.labels is not None:
        places[0] = f"{new.split}={spelled(new.split, new.labels[first[0]])}"
    where = f" at {', '.join(places)}" if places else ""
    others = f" (and {len(changed) - 1:,} more)" if len(changed) > 1 else ""
    was, now = old.values[name][first], new.values[name][first]
    return f"the table's {name}{where} was {was:.12g} and is {now:.12g}{others}"


def _brief(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 80 else f"{text[:77]}..."
