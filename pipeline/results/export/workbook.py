"""A table as an XLSX workbook. The data is the first sheet, and reads back."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.formatting.rule import FormulaRule
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from pipeline.results.classes import is_level
from pipeline.results.clock import time_texts
from pipeline.results.export.cells import HEADER, MISS, number_format, styled, text_cell
from pipeline.results.export.summary import Summary
from pipeline.results.export.summary_sheet import add_summary
from pipeline.results.limits import Target

_LOCAL_CLOCK = "local_clock"

_MARKED = Font(bold=True, color=MISS["font"].color)  # A rule may not change the typeface.
_CELLS_AT_ONCE = 100_000
_TIMED = ("day", "time", "start", "end")  # The columns in which tables spell times as text
_CLOCK = r"\d{2,}:\d\d(:\d\d(\.\d+)?)?"
_MOMENT = rf"\d{{4}}-\d\d-\d\d( {_CLOCK})?"
_OFFSET = r"[+-]\d\d:\d\d$"


def write_workbook(frames: Iterator[pd.DataFrame], path: Path, summary: Summary | None) -> None:
    book = Workbook(write_only=True)
    with ExitStack() as on_failure:
        # An unclosed sheet prints an error when it is garbage-collected.
        on_failure.callback(lambda: [sheet.close() for sheet in book])
        _add_data(book, map(_with_real_times, frames), summary.target if summary else {})
        if summary:
            add_summary(book, summary)
        on_failure.pop_all()
    book.save(path)


def _add_data(book: Workbook, frames: Iterator[pd.DataFrame], target: Target) -> None:
    sheet, first = book.create_sheet("results"), next(frames)
    names = [str(name) for name in first]
    labels = names.index("time") + 1 if "time" in names[:4] else 0
    sheet.freeze_panes = f"{get_column_letter(labels + 1)}2"
    sheet.print_title_rows = "1:1"
    sheet.page_setup.orientation = "landscape"
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    for number, (name, column) in enumerate(first.items(), 1):
        sheet.column_dimensions[get_column_letter(number)].width = _width(str(name), column)
    header = [text_cell(sheet, name, **HEADER) for name in names]
    for cell, kind in zip(header, first.dtypes, strict=True):
        if kind.kind in "iufmM":  # Over its figures, and clear of the filter's button
            cell.alignment = Alignment(horizontal="right", indent=2)
    sheet.append(header)
    rows, step = 1, _CELLS_AT_ONCE // len(names) + 1
    for frame in chain([first], frames):
        formats = [_format(str(name), column) for name, column in frame.items()]
        for start in range(0, len(frame), step):
            piece = frame.iloc[start : start + step]
            columns = map(_cells, [sheet] * len(names), (x for _, x in piece.items()), formats)
            for row in zip(*columns, strict=True):
                sheet.append(row)
        rows += len(frame)
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(names))}{rows}"
    for column, formula in _misses(names, target) if rows > 1 else ():
        rule = FormulaRule([formula], font=_MARKED, fill=MISS["fill"])
        sheet.conditional_formatting.add(f"{column}2:{column}{rows}", rule)


def _with_real_times(frame: pd.DataFrame) -> pd.DataFrame:
    """A cell can't hold a zone. So such a time stays text, and its clock gets a last column."""
    frame = frame.copy(deep=False)
    for name, column in list(frame.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(column.cat.categories.dtype)
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            column = pd.Series(time_texts(column), column.index)
        if name in _TIMED and column.dtype.kind not in "biufmM":
            texts = column.astype(str)
            if name != "day" and texts.str.fullmatch(_CLOCK).all():
                column = pd.to_timedelta(texts.where(texts.str.count(":") == 2, texts + ":00"))
            elif texts.str.fullmatch(_MOMENT).all():
                moments = pd.to_datetime(texts, format="ISO8601", errors="coerce")
                column = moments if moments.notna().all() else column
            elif name == "time" and texts.str.fullmatch(_MOMENT + _OFFSET).all():
                clocks = texts.str.replace(_OFFSET, "", regex=True)
                frame[_LOCAL_CLOCK] = pd.to_datetime(clocks, format="ISO8601")
        frame[name] = column
    return frame


def _format(name: str, column: pd.Series) -> str:
    if column.dtype.kind not in "mM":
        return number_format(name) if column.dtype.kind in "iuf" else "General"
    seconds = ":ss" * bool((column.dt.floor("min") != column).any())
    if column.dtype.kind == "m":
        return f"[hh]:mm{seconds}"
    is_date = name != _LOCAL_CLOCK and (column.dt.normalize() == column).all()
    return "ddd yyyy-mm-dd" + f" hh:mm{seconds}" * (not is_date)


def _width(name: str, column: pd.Series) -> float:
    """With room in the header for the filter's button."""
    widths = {"M": len(_format(name, column)), "m": 9} | dict.fromkeys("biuf", 10)
    longest = widths.get(column.dtype.kind) or max(map(len, map(str, column.unique())), default=0)
    return min(max(len(name) + 5, longest + 2), 50)


def _cells(sheet: Any, column: pd.Series, shown: str) -> Iterator[Any]:
    """Each row is written before the next is asked for, so one cell serves the whole column."""
    if column.dtype == np.float32:
        # By way of text, so that 0.8 doesn't become 0.800000011920929.
        column = pa.array(column).cast(pa.string()).cast(pa.float64()).to_pandas()
    cell = styled(WriteOnlyCell(sheet), number_format=shown)
    for value in column.astype(object).where(column.notna(), None):
        if isinstance(value, str) or (isinstance(value, float) and math.isinf(value)):
            yield text_cell(sheet, str(value))
        elif value is None or shown == "General":
            yield value
        else:
            cell.value = value
            yield cell


def _misses(names: list[str], target: Target) -> Iterator[tuple[str, str]]:
    """Columns, each with the formula that marks its first cell: a plan's verdict, or a limit."""
    letters = {name: get_column_letter(number) for number, name in enumerate(names, 1)}
    for name, letter in letters.items():
        cell = f"${letter}2"
        if verdict := re.fullmatch(r"(erlang_\w_|)missed", name):
            for marked in letters.keys() & {name, f"{verdict[1]}servers"}:
                yield letters[marked], f"{cell}=1"
        measure = re.sub(r"^(overall|validated|erlang_\w)_", "", name)
        if measure in target:
            sign = "<" if is_level(measure) else ">"
            yield (
                letter,
                f'IF(ISNUMBER({cell}),{cell}{sign}{float(target[measure])!r},{cell}="inf")',
            )
