"""Tables to CSV, XLSX or Parquet, a piece at a time. Text never becomes a formula."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa

from pipeline.errors import StudyError
from pipeline.results.clock import time_texts
from pipeline.results.saving import Destination, checked_suffix, replacing
from pipeline.text import printable

if TYPE_CHECKING:  # It loads Zarr, which `sbc solve` otherwise does without.
    from pipeline.results.export.summary import Summary

SHEET_ROWS = 1_048_575  # Excel's limit, less the header.
_SUFFIXES = (".csv", ".xlsx", ".parquet")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
# A spreadsheet that splits lines at semicolons starts a new cell there, even inside quotes.
_FORMULA_AFTER_SEMICOLON = re.compile(r';(?=[\s"]*[=+\-@])')


def check_table_path(path: Destination, rows: int = 0, remedy: str = "") -> None:
    """Refuse a path that `write_table` can't write, or that can't take so many rows."""
    if checked_suffix(path, _SUFFIXES) == ".xlsx" and rows > SHEET_ROWS:
        raise StudyError(
            f"{path}: {rows:,} rows are more than the {SHEET_ROWS:,} that a sheet holds. "
            f"Write .csv or .parquet{remedy}."
        )


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Each table needs a path of its own, which is no input's."""
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        check_table_path(path)
        if Path(path).resolve() in taken:
            raise StudyError(f"{path} is named twice, and would be overwritten. Choose another.")
        taken.add(Path(path).resolve())


def write_table(
    frames: pd.DataFrame | Iterable[pd.DataFrame],
    path: Destination,
    summary: Callable[[], "Summary"] | None = None,
) -> int:
    """Write frames with the same columns as one table, and return its number of rows.

    Only a workbook has room for the `summary`, so only it asks for one.
    """
    suffix, rows = checked_suffix(path, _SUFFIXES), 0

    def counted() -> Iterator[pd.DataFrame]:
        nonlocal rows
        for frame in [frames] if isinstance(frames, pd.DataFrame) else frames:
            rows += len(frame)
            check_table_path(path, rows)
            yield frame

    pieces = counted()
    first = next(pieces)
    with replacing(path) as draft:
        if suffix == ".xlsx":
            from pipeline.results.export.workbook import write_workbook

            write_workbook(chain([first], pieces), draft, summary() if summary else None)
        else:
            write = _write_csv if suffix == ".csv" else _write_parquet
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


def inert(text: str) -> str:
    """For CSV: an apostrophe before what a spreadsheet would run as a formula."""
    text = _FORMULA_AFTER_SEMICOLON.sub(";'", printable(text))
    return f"'{text}" if _FORMULA.match(text) else text
