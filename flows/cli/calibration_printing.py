"""A calibration for reading: the values, the errors, and the lines to paste."""

import json
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from flows.cli.printing import aligned
from pipeline.calibration.fitting import CONFIDENCE
from pipeline.calibration.judging import measure_words
from pipeline.calibration.result import PREDICTORS, Calibration, day_name
from pipeline.text import counted
from sbc_engine.internal import FIELDS, format_duration

_VALUES = ("availability", "patience", "service_time", "service_time_scale", "arrival_cv")
_DRAWS = 200


def calibration_lines(found: Calibration) -> Iterator[str]:
    days = [day_name(day) for day in found.by_day["day"].values] if found.by_day else []
    fitted, held_out = days[: found.fitted_days], days[found.fitted_days :]
    yield f"Fitted on {_span(fitted)}" if fitted else "From the arrivals alone"
    rows = [["", "estimate", f"{CONFIDENCE:.0%} interval"]]
    for name in _VALUES:
        if (value := getattr(found, name)) is not None:
            ends = (_figure(name, end) for end in found.intervals.get(name, ()))
            rows.append([name, _figure(name, value), " to ".join(ends)])
    yield from _table(rows)
    if found.error:
        yield f"\nMean error of a day's figure, on the held-out {_span(held_out)}"
        rows = [["", *(name.replace("erlang", "Erlang") for name in PREDICTORS)]]
        for measure, errors in found.error.items():
            unit, factor = ("s", 1) if measure == "mean_wait" else ("points", 100)
            cells = (f"{factor * e:,.1f}" if math.isfinite(e) else "-" for e in errors.values())
            rows.append([f"{measure_words(measure, found.answered_only)} ({unit})", *cells])
        yield from _table(rows)
        if any("-" in row for row in rows):
            yield "  A dash is no answer, as where waits have no end."
    for sentences in (found.verdict, [f"Warning: {each}" for each in found.warnings]):
        if sentences:
            yield ""
            yield from (textwrap.fill(each, 100, subsequent_indent="  ") for each in sentences)
    yield from _closing_lines(found)


def _closing_lines(found: Calibration) -> Iterator[str]:
    fields = {name: _written(name, value) for name, value in found.fields.items()}
    sweep = {}
    flags = [f"--{name.replace('_', '-')} {value}" for name, value in fields.items()]
    if found.service_time_scale is not None:
        sweep["service_time_scale"] = f"[{found.service_time_scale:.4g}]"
        flags.append(f"--service-time-scale {found.service_time_scale:.4g}")
    flags += [f"--{name.replace('_', '-')}" for name in found.settings]
    if cv := round(found.arrival_cv or 0, 3):
        sweep["draw"] = f"{{ count = {_DRAWS}, cv = {cv} }}"
    sections = {
        "table": {name: json.dumps(value) for name, value in found.settings.items()},
        "scenario": {name: json.dumps(value) for name, value in fields.items()},
        "sweep": sweep,
    }
    if any(sections.values()):
        yield "\nIn a study"
    for section, entries in sections.items():
        if entries:
            yield f"  [{section}]"
            yield from (f"  {name} = {value}" for name, value in entries.items())
    if flags:
        yield "\nAs flags of sbc solve and sbc staff"
        yield f"  {' '.join(flags)}"


def _written(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return value
    rounded = float(f"{value:.4g}")
    if FIELDS[name].duration:
        return format_duration(value if name == "answer_within" else rounded)
    return int(value) if value == int(value) else rounded


def _figure(name: str, value: float) -> str:
    if name not in ("patience", "service_time"):
        return f"{value:.3f}"
    return "endless" if math.isinf(value) else f"{value:,.{int(value < 100)}f}s"


def _span(days: Sequence[str]) -> str:
    if len(days) == 1:
        return "1 day"
    return f"{counted(len(days), 'day')}, {days[0]} to {days[-1]}"


def _table(rows: list[list[str]]) -> Iterator[str]:
    names, *others = zip(*rows, strict=True)
    columns = [aligned(names, str.ljust), *(aligned(cells, str.rjust) for cells in others)]
    return (f"  {'  '.join(row)}".rstrip() for row in zip(*columns, strict=True))
