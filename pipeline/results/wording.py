"""Names, labels and figures as a planner would say them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipeline.results.classes import parts_of
from pipeline.results.dataset import STAFFING, UNCHANGED
from pipeline.study.sweep import KEYS, UNBATCHED
from pipeline.text import counted, long_time, printable
from sbc_engine.internal import MEASURES, METHODS, Change

NO_FIGURE = "–"
DURATIONS = tuple(name for name, key in KEYS.items() if key.units == "s")
SHARES = ("shrinkage", "availability", "redial")
_SCALES = ("arrival_scale", "service_time_scale", "server_scale")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def joined(parts: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def dimension_name(dim: str) -> str:
    return (KEYS[dim].plain_name or KEYS[dim].long_name) if dim in KEYS else printable(dim)


def method_name(method: str) -> str:
    return METHODS[method].title


def source_name(method: str) -> str:
    """A method's name where a sentence needs a noun."""
    return METHODS[method].noun or METHODS[method].title


def measure_name(variable: str) -> str:
    """For a measure, or a figure for the whole horizon."""
    measure, name = parts_of(variable)
    if name is not None:
        return f"“{printable(name)}” {MEASURES[measure.removeprefix('class_')].long_name}"
    is_known = measure in MEASURES and not variable.startswith("peak_")
    return MEASURES[measure].long_name if is_known else variable.replace("_", " ")


def units_of(variable: str) -> str:
    measure = MEASURES.get(parts_of(variable)[0])
    return measure.units if measure else ""


def label_text(dim: str, label: Any) -> str:
    """A label without its dimension: "+10%", "4 min", "Mon 6 Mar 2023"."""
    if isinstance(label, np.datetime64 | pd.Timestamp):
        day = pd.Timestamp(label)
        return f"{day:%a} {day.day} {day:%b %Y}" + f" {day:%H:%M}" * (day != day.normalize())
    if isinstance(label, np.timedelta64):
        return duration_text(label / np.timedelta64(1, "s"))
    if isinstance(label, str | bool | np.bool_):
        return printable(str(label))
    if dim in _SCALES:
        return f"{_signed(round((label - 1) * 100, 8))}%"
    if dim == "extra_servers":
        return _signed(label)
    if dim in SHARES:
        return f"{label * 100:.8g}%"
    return duration_text(label) if dim in DURATIONS or math.isinf(label) else f"{label:.10g}"


def labels_text(labels: Mapping[str, Any]) -> str:
    """Such as "demand +10%, 2 extra servers"."""
    return ", ".join(_phrase(dim, label) for dim, label in labels.items())


def staffing_text(labels: Mapping[str, Any]) -> str:
    """Only what differs from the plan, in the order in which it is applied."""
    changed = [dim for dim in STAFFING if labels.get(dim, UNCHANGED.get(dim)) != UNCHANGED.get(dim)]
    return joined([_phrase(dim, labels[dim]) for dim in changed]) or "the plan as it stands"


def change_text(change: Change) -> str:
    """Such as "3 fewer servers from 10:00 to 14:00"."""
    parts = []
    for effect, value in change.effects.items():
        amount = float(value)
        if effect == "extra_arrivals":
            parts.append(f"{abs(amount):,.10g} {'fewer' if amount < 0 else 'extra'} arrivals")
        elif effect == "servers":
            parts.append(f"{counted(int(amount), 'server')} on duty")
        else:
            parts.append(_phrase(effect, amount))
    return f"{joined(parts)} {str(change.window) or 'throughout'}"


def duration_text(seconds: float) -> str:
    """A setting, unrounded: "20 s", "4 min", "3 min 5 s"."""
    if math.isinf(seconds):
        return "unlimited"
    if seconds < 120 and seconds != 60:
        return f"{seconds:.4g} s"
    minutes, rest = divmod(round(seconds, 1), 60)
    hours, minutes = divmod(minutes, 60) if minutes >= 120 or minutes == 60 else (0, minutes)
    parts = ((hours, "h"), (minutes, "min"), (rest, "s"))
    return " ".join(f"{amount:.6g} {unit}" for amount, unit in parts if amount)


def figure_text(variable: str, value: float) -> str:
    """A result, rounded for reading."""
    if math.isnan(value):
        return NO_FIGURE
    if math.isinf(value):
        return "for ever"
    units = units_of(variable)
    if units == "1":
        return f"{value:.1%}"
    if units == "s" and value >= 3600:
        return long_time(value)
    if units == "s":
        unit, size = time_unit(value)
        return f"{value / size:,.{0 if unit == 's' and value >= 9.95 else 1}f} {unit}"
    return f"{value:,.1f}" if abs(value) < 1000 or variable == "server_hours" else f"{value:,.0f}"


def gap_text(variable: str, gap: float) -> str:
    """The size of a difference. That of two shares is in points."""
    if math.isinf(gap):
        return "unlimited"
    if units_of(variable) == "1":
        return f"{gap * 100:.1f} points"
    return figure_text(variable, gap) + " customers" * (units_of(variable) == "customers")


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit in which to show waits of up to this length, and its seconds."""
    return ("s", 1) if seconds < 120 else ("min", 60) if seconds < 3 * 3600 else ("h", 3600)


def _signed(number: float) -> str:
    return f"{number:+.8g}".replace("-", "−") if number else "0"


def _phrase(dim: str, label: Any) -> str:
    text = label_text(dim, label)
    if dim == "day":
        return text
    if isinstance(label, str) and dim not in UNBATCHED:
        return f"{dimension_name(dim)} “{text}”"
    if dim == "extra_servers":
        noun = "fewer server" if label < 0 else "extra server"
        return counted(int(abs(label)), noun) if label else "no extra servers"
    if dim in _SCALES:
        subject, _, base = dimension_name(dim).partition(" against ")
        unchanged = "as planned" if base == "plan" else "as forecast"
        return f"{subject} {unchanged if label == 1 else text}"
    return f"{dimension_name(dim)} {text}"
