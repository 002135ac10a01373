"""A solved scenario for reading: the most exact figures first, and the others beside them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from flows.cli.printing import (
    NO_SPREAD,
    Block,
    aligned,
    error_text,
    figure,
    side_by_side,
    step_rows,
    table_lines,
    threshold,
)
from pipeline.results.classes import class_dims
from pipeline.results.clock import labelled_rows
from pipeline.results.totals import totals
from sbc_engine import Scenario
from sbc_engine.internal import CLASS_DIM, MEASURES

_COMPARED = ("service_level", "mean_wait")  # All measures twice would not fit a terminal.
_BY_CLASS = (*_COMPARED, "abandonment")
_INPUTS = ("arrivals", "servers", "server_hours", "unrostered_hours")


@dataclass(frozen=True)
class Side:
    """One set of figures: a method's, those without the changes, or what happened."""

    name: str
    title: str
    steps: xr.Dataset
    scenarios: xr.Dataset  # Each one's figures for its whole horizon
    pooled: xr.Dataset  # Those of all together
    compared: Collection[str] = _COMPARED  # What it shows in a table that another leads
    has_own_inputs: bool = False


def solved_side(data: xr.Dataset, step: float, *, unchanged: bool = False) -> Side:
    """From `step_data`."""
    figures = data, totals(data, step), totals(data, step, pooled=True)
    if unchanged:
        return Side("unchanged", "Unchanged", *figures, _COMPARED[:1], has_own_inputs=True)
    return Side(data.attrs["method"], f"By {data.attrs['method']}", *figures)


def table_of(sides: Sequence[Side], hidden: Collection[str]) -> list[str]:
    """A row a step, or in a batch a row a scenario; then the same for the classes."""
    dims = [str(dim) for dim in sides[0].scenarios.dims if dim not in class_dims(sides[0].steps)]

    def rows(data: xr.Dataset) -> pd.DataFrame:
        frame = labelled_rows(data, dims) if dims else step_rows(data)
        unseen = [*hidden, "service_time", "counted", *["unrostered_hours"] * (not dims)]
        return frame[[name for name in frame if _measure(name) not in unseen]]

    leading, *others = (side.scenarios if dims else side.steps for side in sides)
    frame, labels = rows(leading.drop_dims(class_dims(leading))), dims or ["time"]
    inputs = [name for name in frame if name in (*labels, *_INPUTS)]
    figures = frame.drop(columns=inputs)
    blocks = [("", frame[inputs]), (sides[0].title, figures)]
    for side, data in zip(sides[1:], others, strict=True):
        theirs = rows(data.drop_dims(class_dims(data)))
        wanted = {*side.compared} & {*map(_measure, theirs)} or [*map(_measure, figures)][:2]
        blocks.append((side.title, theirs[[name for name in theirs if _measure(name) in wanted]]))
    lines = _joined(blocks) if others else table_lines(frame[[*inputs, *figures]])
    if classes := _classes(leading, hidden):
        blocks = [(name, rows(data).drop(columns=labels)) for name, data in classes.items()]
        lines += ["", *_joined([("Class", frame[labels]), *blocks])]
    return lines


def total_lines(scenario: Scenario, sides: Sequence[Side], hidden: Collection[str]) -> list[str]:
    """The overall figures of the leading side, each with the other sides' beside it."""
    leading, *others = sides
    figures = _numbers(leading.pooled)
    names = [name for name in figures if _measure(name) not in hidden and not name.endswith("_se")]
    labels = aligned((_measure(name).replace("_", " ") for name in names), str.ljust)
    values = aligned((figure(name, figures[name]) for name in names), str.rjust)
    tails = (
        f" {error_text(name, figures.get(f'{name}_se', np.nan))}".rstrip()
        + f" {threshold(scenario)}" * (name == "overall_service_level")
        for name in names
    )
    besides = [aligned((_beside(side, name) for name in names), str.ljust) for side in others]
    rows = zip(labels, values, aligned(tails, str.ljust), *besides, strict=True)
    return [
        f"Overall, by {leading.name}" + _error_note(sides, hidden),
        *(f"  {label}  {''.join(rest)}".rstrip() for label, *rest in rows),
        *_class_lines(scenario, sides, hidden),
    ]


def _error_note(sides: Sequence[Side], hidden: Collection[str]) -> str:
    errors = [
        values
        for side in sides
        for name, values in side.steps.items()
        if str(name).endswith("_se") and _measure(str(name)).removeprefix("class_") not in hidden
    ]
    note = "± is the most that the standard error can be"
    if any((values == 0).any() for values in errors):
        note += f"; at {NO_SPREAD} no replication differed, so a rare event may be missing"
    return f" ({note})" if errors else ""


def _beside(side: Side, name: str) -> str:
    figures = _numbers(side.pooled)
    if name == "overall_mean_wait" and "overall_speed_of_answer" in figures:
        return f"  {side.name}: {figure(name, figures['overall_speed_of_answer'])} if answered"
    is_shown = name in figures and (side.has_own_inputs or name not in _INPUTS)
    return f"  {side.name}: {figure(name, figures[name])}" if is_shown else ""


def _class_lines(scenario: Scenario, sides: Sequence[Side], hidden: Collection[str]) -> list[str]:
    blocks = []
    for side in sides:
        if classes := _classes(side.pooled, hidden):
            blocks.append((side.title, pd.DataFrame(map(_numbers, classes.values()))))
    if not blocks:
        return []
    names = list(scenario.classes or ())
    about = {"class": names, "answered": [threshold(scenario, name) for name in names]}
    if (counts := sides[0].pooled.get("class_attempts")) is not None:
        about["attempts" if "attempts" in sides[0].pooled else "arrivals"] = counts.values.tolist()
    return ["", *_joined([("", pd.DataFrame(about)), *blocks])]


def _classes(data: xr.Dataset, hidden: Collection[str]) -> dict[str, xr.Dataset]:
    """Each class's own figures, under the names of the plain measures."""
    plain = {name: str(name).replace("class_", "") for name in data if "class_" in str(name)}
    shown = {
        name: own
        for name, own in plain.items()
        if _measure(own) in _BY_CLASS and _measure(own) not in hidden
    }
    if not shown:
        return {}
    own = data[list(shown)].rename(shown)
    return {str(name): own.sel({CLASS_DIM: name}, drop=True) for name in own[CLASS_DIM].values}


def _joined(blocks: list[tuple[str, pd.DataFrame]]) -> list[str]:
    return side_by_side(Block(title, part) for title, part in blocks if not part.empty)


def _numbers(figures: xr.Dataset) -> dict[str, float]:
    return {str(name): float(value) for name, value in figures.items() if not value.ndim}


def _measure(column: str) -> str:
    """What an overall figure or a standard error belongs to."""
    name = column.removeprefix("overall_")
    return name.removesuffix("_se") if name.removesuffix("_se") in MEASURES else name
