"""A scenario's assumptions, each as a heading and a sentence."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pipeline.results.wording import duration_text
from pipeline.text import counted, printable
from sbc_engine import CustomerClass, Scenario
from sbc_engine.internal import FIELDS, Field, features_of


def field_facts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    times = np.asarray(scenario.service_time)
    service = f"{span(np.where(times < 10, times, times.round()), duration_text)} on average"
    yield (
        "Service time",
        f"{service}, with a standard deviation of {scenario.service_cv:.0%} of that",
    )
    features = features_of(scenario)
    for name, field in FIELDS.items():
        if field.parts and scenario.classes:
            yield field.heading, "Served in this order, and none interrupts another’s service"
            for key, each in scenario.classes.items():
                yield f"“{printable(key)}”", _class_text(each)
        elif field.heading and name in features:
            yield field.heading, _sentence(field, getattr(scenario, name))
        elif field.when_default:
            yield field.heading, field.when_default


def _sentence(field: Field, value: Any) -> str:
    if field.choices:
        return field.choices[value]
    if field.words and isinstance(value, str):
        return field.words[value]
    if not field.numeric:
        return field.sentence.format(printable(str(value)))
    if field.duration:
        return field.sentence.format(span(value, duration_text))
    if field.units == "customers":
        return field.sentence.format(counted(int(value), "customer"))
    return field.sentence.format(span(value, _percent if field.units == "1" else "{:.4g}".format))


def _class_text(each: CustomerClass) -> str:
    parts = [f"{span(each.share, _percent)} of arrivals"]
    for name, value in vars(each).items():
        if name != "share" and value is not None:
            field = FIELDS[name]
            rounded = np.where(np.less(value, 10), value, np.round(value))
            parts.append(f"{field.plain_name or field.long_name} {span(rounded, duration_text)}")
    return "; ".join(parts)


def _percent(share: float) -> str:
    return f"{share * 100:.3g}%"


def span(values: Any, spell: Callable[[Any], str]) -> str:
    """From the least to the most, or one value if they read the same."""
    return " to ".join(dict.fromkeys(spell(end(np.asarray(values))) for end in (np.min, np.max)))
