"""Tables to CSV, XLSX or Parquet, a piece at a time. Text never becomes a formula."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import StudyError
from pipeline.results.clock import time_texts
from pipeline.results.saving import Destination, checked_suffix, replacing
from pipeline.text import printable

SHEET_ROWS = 1_048_575  # Excel's limit, less the header.
_CELLS_AT_ONCE = 100_000
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
# A spreadsheet that splits lines at semicolons starts a new cell there, even inside quotes.
_FORMULA_AFTER_SEMICOLON = re.compile(r';(?=[\s"]*[=+\-@])')


def check_table_path(path: Destination, rows: int = 0, remedy: str = "") -> None:
    """Refuse a path that `write_table` can't write, or that can't take so many rows."""
    if checked_suffix(path, _WRITERS) == ".xlsx" and rows > SHEET_ROWS:
        raise StudyError(
            f"{path}: {rows:,} rows are more than the {SHEET_ROWS:,} that a sheet holds. "
            f"Write .csv or .parquet{remedy}."
        )


def write_table(frames: pd.DataFrame | Iterable[pd.DataFrame], path: Destination) -> int:
    """Write frames with the same columns as one table, and return its number of rows."""
    write = _WRITERS[checked_suffix(path, _WRITERS)]
    rows = 0

    def counted() -> Iterator[pd.DataFrame]:
        nonlocal rows
        for frame in [frames] if isinstance(frames, pd.DataFrame) else frames:
            rows += len(frame)
            check_table_path(path, rows)
            yield frame

    pieces = counted()
    first = next(pieces)
    with replacing(path) as draft:
        write([str(name) for name in first], chain([first], pieces), draft)
    return rows


def _write_csv(names: list[str], frames: Iterator[pd.DataFrame], path: Path) -> None:
    from pyarrow import csv

    header = pd.DataFrame(columns=[inert(name) for name in names]).to_csv(
        index=False, lineterminator="\n"
    )
    with path.open("wb") as file:
        for number, frame in enumerate(frames):
            columns = [_csv_column(column) for _, column in frame.items()]
            texts = [
                text
                for column in columns
                if pa.types.is_dictionary(column.type)
                for text in column.dictionary.to_pylist()
            ]
            words = header + "".join(texts)
            if number == 0:
                # Without the byte-order mark Excel reads accents in a local code page.
                file.write(header.encode("ascii" if words.isascii() else "utf-8-sig"))
            # Arrow's CSV writer can quote all text or none, not cell by cell.
            bare = not any("," in text or '"' in text for text in texts)
            options = csv.WriteOptions(
                include_header=False, quoting_style="none" if bare else "needed"
            )
            csv.write_csv(pa.table(columns, names), file, options)


def _csv_column(column: pd.Series) -> pa.Array:
    if pd.api.types.is_numeric_dtype(column):
        return pa.array(column, from_pandas=True)
    return _texts(column, _csv_texts)


def _csv_texts(labels: pd.Index) -> list[str]:
    return time_texts(labels) if labels.dtype.kind in "mM" else [inert(str(x)) for x in labels]


def _texts(column: pd.Series, spell: Callable[[pd.Index], list[str]]) -> pa.DictionaryArray:
    """Each distinct value is spelled once."""
    coded = pd.Categorical(column)
    codes = pa.array(coded.codes, mask=coded.codes < 0)
    return pa.DictionaryArray.from_arrays(codes, pa.array(spell(coded.categories), pa.string()))


def _write_parquet(names: list[str], frames: Iterator[pd.DataFrame], path: Path) -> None:
    from pyarrow import parquet

    tables = (
        pa.table([_parquet_column(column) for _, column in frame.items()], names)
        for frame in frames
    )
    first = next(tables)
    # Only labels get dictionary encoding. Trying it on measures would take most of the time.
    repeating = [field.name for field in first.schema if field.type != pa.float32()]
    with parquet.ParquetWriter(path, first.schema, use_dictionary=repeating) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def _parquet_column(column: pd.Series) -> pa.Array:
    values = pa.array(column, from_pandas=True)
    if pa.types.is_duration(getattr(values.type, "value_type", values.type)):
        # Parquet has no durations, and its time of day can't pass 24:00.
        values = _texts(column, partial(time_texts, with_seconds=True))
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def _write_xlsx(names: list[str], frames: Iterator[pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"
    first = next(frames)
    for number, (name, column) in enumerate(first.items(), 1):
        least = 12 if pd.api.types.is_numeric_dtype(column) else 24
        sheet.column_dimensions[get_column_letter(number)].width = max(len(str(name)) + 3, least)
    header = [_text_cell(sheet, name) for name in names]
    for cell in header:
        cell.font = Font(bold=True)
    sheet.append(header)
    step = _CELLS_AT_ONCE // len(names) + 1
    try:
        for frame in chain([first], frames):
            for start in range(0, len(frame), step):
                piece = frame.iloc[start : start + step]
                columns = [_xlsx_cells(sheet, column) for _, column in piece.items()]
                for row in zip(*columns, strict=True):
                    sheet.append(row)
    except BaseException:
        sheet.close()  # An unclosed sheet prints an error when it is garbage-collected.
        raise
    book.save(path)


def _xlsx_cells(sheet: Any, column: pd.Series) -> list[Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return time_texts(column)  # A cell can't hold a zone.
    if column.dtype == np.float32:
        # By way of text, so that 0.8 doesn't become 0.800000011920929.
        column = pa.array(column).cast(pa.string()).cast(pa.float64()).to_pandas()
    cells = []
    for value in column.astype(object).where(column.notna(), None):
        if isinstance(value, str):
            value = _text_cell(sheet, value)
        elif isinstance(value, float) and math.isinf(value):
            value = str(value)
        cells.append(value)
    return cells


def _text_cell(sheet: Any, text: str) -> Any:
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, printable(text))
    cell.data_type = "s"  # openpyxl takes "=A1" for a formula and "#N/A" for an error.
    if inert(text).startswith("'"):
        cell.quotePrefix = True  # It stays text when someone edits the cell.
    return cell


_WRITERS = {".csv": _write_csv, ".xlsx": _write_xlsx, ".parquet": _write_parquet}


def inert(text: str) -> str:
    """For CSV: an apostrophe before what a spreadsheet would run as a formula."""
    text = _FORMULA_AFTER_SEMICOLON.sub(";'", printable(text))
    return f"'{text}" if _FORMULA.match(text) else text
