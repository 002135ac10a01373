"""Which rows are wanted (`where`, `first`, `last`), and in which scenario (`split`)."""

import re
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, quoted
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.clocks import DAY
from pipeline.tables.spelling.dates import EPOCH
from pipeline.tables.spelling.headers import folded
from pipeline.tables.timeline.times import Times
from sbc_engine.internal import Integers

Mask = NDArray[np.bool_]


def matching(sheet: Sheet, spec: TableSpec) -> Mask:
    wanted = np.ones(len(sheet.rows), bool)
    for name, value in spec.where.items():
        column = sheet.find(name, "where")
        sheet.used.add(column)
        texts = sheet.texts(column)
        present = {text: _comparable(text) for text in dict.fromkeys(texts)}
        values = {_comparable(str(v)): v for v in (value if isinstance(value, list) else [value])}
        for comparable, given in values.items():
            if comparable not in present.values():
                raise StudyError(
                    f"{sheet.name}: no row has {quoted(str(given))} under {sheet.label(column)}. "
                    f"It holds {listed(map(quoted, present), 10)}."
                )
        wanted &= [present[text] in values for text in texts]
    if not wanted.any():
        raise StudyError(f"{sheet.name}: no row meets every condition of `where`. Loosen one.")
    return wanted


def within(sheet: Sheet, spec: TableSpec, times: Times) -> Mask:
    wanted = np.ones(len(sheet.rows), bool)
    limits = {name: getattr(spec, name) for name in ("first", "last") if getattr(spec, name)}
    for name, limit in limits.items():
        if not times.dated:
            raise StudyError(f"{sheet.name} has no dates, so `{name}` can't apply. Leave it out.")
        if not isinstance(limit, datetime):
            beyond = times.day - (limit - EPOCH).days
        elif limit.tzinfo is None or np.isnan(times.offset).all():
            beyond = (
                times.wall - (limit.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()
            )
        else:
            beyond = times.instant - limit.timestamp()
        wanted &= beyond >= 0 if name == "first" else beyond <= 0
    if not wanted.any():
        asked = " and ".join(f"{name} = {limit}" for name, limit in limits.items())
        raise StudyError(
            f"{sheet.name} has no rows for {asked}. Its rows run from "
            f"{day_of(times.wall.min() // DAY)} to {day_of(times.wall.max() // DAY)}."
        )
    return wanted


def day_of(days: float) -> date:
    return EPOCH + timedelta(int(days))


def split_column(sheet: Sheet, spec: TableSpec, times: Times) -> int | None:
    """The column whose values are the scenarios. None for a single scenario, or one a date."""
    if spec.split is None or (spec.split == "day" and times.dated):
        return None
    if spec.split == "day" and not sheet.matches("day"):
        raise StudyError(
            f"{sheet.name} has no dates, so it can't be split by day. Name the column that holds "
            "them in `columns`, or leave out `split`."
        )
    column = sheet.find(spec.split, "split")
    if column in sheet.used and sheet.matches(spec.split)[0] not in _filtered(sheet, spec):
        raise StudyError(
            f"{sheet.name}: {sheet.label(column)} holds the times. For one scenario a day write "
            'split = "day".'
        )
    sheet.used.add(column)
    return column


def grouped(sheet: Sheet, column: int) -> tuple[Integers, NDArray[Any]]:
    """Each row's group, and the groups' labels, in an order that the rows' order can't change."""
    texts = sheet.texts(column)
    if "" in texts:
        raise sheet.error(texts.index(""), column, "names no scenario. Give every row a value.")
    labels: dict[str, str] = {}
    for text in sorted(set(texts), key=_natural):
        labels.setdefault(text.casefold(), text)
    position = {name: at for at, name in enumerate(labels)}
    groups = np.array([position[text.casefold()] for text in texts], np.int64)
    return groups, np.array(list(labels.values()), object)


def _filtered(sheet: Sheet, spec: TableSpec) -> list[int]:
    return [sheet.find(name, "where") for name in spec.where]


def _natural(text: str) -> tuple[str, str]:
    """Sorts "Desk 2" before "Desk 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text.casefold()), text


def _comparable(text: str) -> str:
    return re.sub(r"(?<=\d)\.0+$", "", folded(" ".join(text.split())))
