"""Which rows are wanted (`where`, `first`, `last`), and in which scenario (`split`, `pool`)."""

import re
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, pair_setting, quoted, switch
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling import names
from pipeline.tables.spelling.dates import EPOCH, day_of
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import folded, words
from pipeline.tables.spelling.shapes import BLANKS, shape_of
from pipeline.tables.timeline.midnight import weekday_column
from pipeline.tables.timeline.times import Times
from pipeline.text import counted
from sbc_engine.internal import DAY, Integers

Mask = NDArray[np.bool_]


def drop_timeless(sheet: Sheet, spec: TableSpec, date: int | None, time: int) -> None:
    """Leave out the rows with no time that hold no value or aren't wanted; on request, all."""
    texts = sheet.texts(time)
    timeless = [row for row, text in enumerate(texts) if len(text) < 5 and text.lower() in BLANKS]
    if len(timeless) in (0, len(sheet.rows)):
        return
    wanted = matching(sheet, spec) & inbound(replace(sheet, notices=[]), spec)
    for row in () if spec.skip_bad_rows else filter(wanted.__getitem__, timeless):
        cells = (text for at, text in enumerate(sheet.rows[row]) if at != date)
        if any(text.strip("0.,:%") and shape_of(text) not in ("empty", "text") for text in cells):
            raise sheet.error(
                row,
                time,
                "is not a time. Give every row one, like 08:30, or leave out such rows with "
                f"{switch('skip_bad_rows')}.",
            )
    sheet.skip(set(timeless), "no time")


def matching(sheet: Sheet, spec: TableSpec) -> Mask:
    """The rows that `where` keeps."""
    wanted = np.ones(len(sheet.rows), bool)
    for name, value in spec.where.items():
        column = sheet.find(name, "where")
        sheet.used.add(column)
        texts = sheet.texts(column)
        present = {text: comparable(text) for text in dict.fromkeys(texts)}
        values = {comparable(str(v)): v for v in (value if isinstance(value, list) else [value])}
        for value_sought, given in values.items():
            if value_sought not in present.values():
                raise StudyError(
                    f"{sheet.name}: no row has {quoted(str(given))} under {sheet.label(column)}. "
                    f"It holds {listed(map(quoted, present), 10)}."
                )
        wanted &= [present[text] in values for text in texts]
    if not wanted.any():
        raise StudyError(f"{sheet.name}: no row meets every condition of `where`. Loosen one.")
    return wanted


def within(sheet: Sheet, spec: TableSpec, times: Times) -> Mask:
    """The rows from `first` to `last`."""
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


def split_column(sheet: Sheet, spec: TableSpec, times: Times) -> int | None:
    """The column whose values are the scenarios. None for a single scenario, or one a date."""
    if spec.split is None or (spec.split == "day" and times.dated):
        return None
    if spec.split == "day" and not sheet.matches("day"):
        if (weekdays := weekday_column(sheet)) is not None:
            sheet.used.add(weekdays)
            return weekdays
        raise StudyError(
            f"{sheet.name} has no dates, so it can't be split by day. Name the column that holds "
            "them in `columns`, or leave out `split`."
        )
    column = sheet.find(spec.split, "split")
    if column in sheet.used - {sheet.find(name, "where") for name in spec.where}:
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
    in_grid = sheet.across is not None  # A grid's days stay in their own order.
    for text in dict.fromkeys(texts) if in_grid else sorted(set(texts), key=_natural):
        labels.setdefault(text.casefold(), text)
    position = {name: at for at, name in enumerate(labels)}
    groups = np.array([position[text.casefold()] for text in texts], np.int64)
    return groups, np.array(list(labels.values()), object)


def pooled(sheet: Sheet, spec: TableSpec, groups: Integers) -> Integers:
    """A number for each row's queue within its group. One queue has one row for each time."""
    for name in spec.pool or ():
        column = sheet.find(name, "pool")
        sheet.used.add(column)
        codes, queues = pd.factorize(
            np.array([text.casefold() for text in sheet.texts(column)], object)
        )
        groups = np.unique(groups * len(queues) + codes, return_inverse=True)[1]
    return groups


def inbound(sheet: Sheet, spec: TableSpec) -> Mask:
    """Leave out the calls that agents made, unless the settings choose by direction themselves."""
    wanted = np.ones(len(sheet.rows), bool)
    chosen = {at for name in (*spec.where, spec.split or "") for at in sheet.matches(name)}
    for column in set(range(len(sheet.header))) - chosen:
        headed = guess(sheet.header[column]).kind == "direction"
        if sheet.shape(column) != "text" or not (headed or _mostly_directions(sheet, column)):
            continue
        texts = sheet.texts(column)
        outbound = sorted(text for text in set(texts) if _direction(text, headed) == "out")
        if outbound:
            out = np.fromiter(map(set(outbound).__contains__, texts), bool, len(texts))
            wanted &= ~out
            sheet.notices.append(
                f"Left out {counted(int(out.sum()), 'row')} marked "
                f"{listed(map(quoted, outbound))}: only inbound calls are arrivals. To read those "
                f"instead, set {pair_setting('where', sheet.reference(column), outbound[0])}."
            )
    return wanted


def _mostly_directions(sheet: Sheet, column: int) -> bool:
    found = [_direction(text, headed=False) for text in sheet.sample(column)]
    return "in" in found and 2 * found.count(None) < len(found)


def _direction(text: str, headed: bool) -> str | None:
    said = words(text)
    for direction, marks in names.DIRECTIONS.items():
        short = names.SHORT_DIRECTIONS[direction] if headed else ()
        if "".join(said) in short or not set(map(folded, marks)).isdisjoint(said):
            return direction
    return None


def _natural(text: str) -> tuple[str, str]:
    """Sorts "Desk 2" before "Desk 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text.casefold()), text


def comparable(text: str) -> str:
    """What is left of a value when case, accents and a spreadsheet's ".0" don't count."""
    return re.sub(r"(?<=\d)\.0+$", "", folded(" ".join(text.split())))
