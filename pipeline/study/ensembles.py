"""`draw = { column = … }`: the user's own forecasts, one for each value of a column."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.study.labels import describe_intervals, describe_span
from pipeline.tables.messages import quoted
from pipeline.tables.reading import load_members
from pipeline.tables.spec import TableSpec
from pipeline.tables.table import Table

_STAFFING = ("servers", "fraction")
_MOST_NOTICES = 12


@dataclasses.dataclass(frozen=True)
class Ensemble:
    mean: Table
    stacks: dict[str, NDArray[Any]]  # The values that differ between members, by member
    settings: dict[str, Any]  # For `[sweep] draw`


def read_ensemble(spec: TableSpec, column: str, folder: Path, given: Mapping[str, Any]) -> Ensemble:
    if (spec.split or "").casefold() == column.casefold():
        raise StudyError(
            f"[sweep] draw: {quoted(column)} is the table's `split` too, which would staff each "
            "forecast with hindsight. Leave out `split`."
        )
    members = load_members(spec, column, folder, given)
    _check_alike(members, column)
    first = next(iter(members.values()))
    stacks = {key: np.stack([one.values[key] for one in members.values()]) for key in first.values}
    varied = {key: stack for key, stack in stacks.items() if (stack != stack[0]).any()}
    arrivals = stacks.get("arrivals", np.ones(len(members)))
    notices = list(dict.fromkeys(notice for one in members.values() for notice in one.notices))
    if notices[_MOST_NOTICES:]:
        notices[_MOST_NOTICES:] = [f"There are {len(notices) - _MOST_NOTICES:,} more such notes."]
    mean = dataclasses.replace(
        first,
        rows=sum(one.rows for one in members.values()),
        values=first.values | {key: _mean(key, stack, arrivals) for key, stack in varied.items()},
        notices=tuple(notices),
        actuals=None,
    )
    factors = draw_factors(arrivals.reshape(len(members), -1).sum(axis=1))
    labels: list[Any] = list(members)
    if all(text.isascii() and text.isdigit() and text == str(int(text[:18])) for text in labels):
        labels = list(map(int, labels))
    return Ensemble(
        mean,
        varied,
        {"column": column, "count": len(members), "cv": float(factors.std())}
        | {"labels": labels, "factors": factors.tolist()},
    )


def draw_factors(totals: NDArray[Any]) -> NDArray[np.float64]:
    return totals / totals.mean() if totals.any() else np.ones(len(totals))


def _mean(key: str, stack: Any, arrivals: Any) -> Any:
    """Weighted by the arrivals, so that the mean forecast has the members' mean load."""
    if key == "arrivals" or stack.shape != arrivals.shape:
        return stack.mean(axis=0)
    return np.average(stack, axis=0, weights=np.where(arrivals.any(axis=0), arrivals, 1))


def _check_alike(members: Mapping[str, Table], column: str) -> None:
    (name, first), *others = members.items()
    for other, table in others:
        place = f"[sweep] draw: in {table.source}, {column} {quoted(other)}"
        if _axes(table) != _axes(first) or not np.array_equal(
            np.asarray(table.labels), np.asarray(first.labels)
        ):
            raise StudyError(
                f"{place} has {_axes(table)}, but {quoted(name)} has {_axes(first)}. Give every "
                "forecast the same times, or choose those that all have with `first` and `last`."
            )
        for key in sorted(table.values.keys() ^ first.values.keys()):
            raise StudyError(
                f"{place} and {quoted(name)} don't both give {key}. Give it under [scenario]."
            )
        for key in _STAFFING:
            if not np.array_equal(table.values.get(key, 0), first.values.get(key, 0)):
                raise StudyError(
                    f"{place} has other servers than {quoted(name)}, but one plan serves all "
                    "draws. Give them the same servers, or give `servers` under [scenario]."
                )


def _axes(table: Table) -> str:
    count = max((np.shape(values)[-1:] for values in table.values.values()), default=())
    text = f"{max(count, default=1):,} {describe_intervals(table.interval, table.start)}"
    if table.split and table.labels is not None:
        text += f" for {len(table.labels):,} ({describe_span(table.split, table.labels)})"
    return text
