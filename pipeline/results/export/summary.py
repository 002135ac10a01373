"""What a workbook tells a manager beside its data. All text is plain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from pipeline.results.limits import Target
from pipeline.results.margins import Z_95
from pipeline.results.wording import source_name
from sbc_engine.internal import VALIDATORS

UNITS = "Shares are stored from 0 to 1, and durations in seconds."

_MOST_POINTS = 700  # A week of quarter hours


class Figure(NamedTuple):
    name: str  # A column's, which gives the units
    value: float
    is_missed: bool = False


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str | Figure]]


@dataclass(frozen=True)
class Chart:
    title: str
    name: str  # As a figure's
    points: pd.DataFrame  # A column for each series, and a row for each label of the axis
    limit: float | None = None


@dataclass(frozen=True)
class Summary:
    title: str
    answer: str
    details: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    assumptions: Mapping[str, str] = field(default_factory=dict)
    about_data: Sequence[str] = ()
    target: Target = field(default_factory=dict)  # Figures beyond it are marked among the data.


def by_whom(method: str) -> str:
    return f"By {source_name(method)}" + ", an approximation" * (method not in VALIDATORS)


def margin_figure(name: str, standard_error: float) -> str | Figure:
    """For the column "± (95%)", where a 0 would read as sure though an event was only not seen."""
    return Figure(name, Z_95 * standard_error) if standard_error else "no spread seen"


def day_charts(
    labels: Sequence[str],
    curves: Mapping[str, tuple[str, Mapping[str, ArrayLike]]],
    target: Target,
    about: str = "",
) -> list[Chart]:
    """`curves` has a title and series for each variable. A long horizon shows its beginning."""
    cut = f"the first {_MOST_POINTS} of {len(labels):,} steps" * (len(labels) > _MOST_POINTS)
    return [
        Chart(
            ", ".join(filter(None, [title, about, cut])),
            name,
            pd.DataFrame(dict(series), list(labels), dtype=float)[:_MOST_POINTS],
            target.get(name),
        )
        for name, (title, series) in curves.items()
    ]
