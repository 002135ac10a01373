"""Open a table, whatever its format. The content decides, since suffixes often lie."""

import io
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pandas as pd

from pipeline.errors import RunError, StudyError
from pipeline.retrying import TRY_LATER, passing_cause, retried_if_passing
from pipeline.tables import limits
from pipeline.tables.files.delimited import read_delimited
from pipeline.tables.files.text_rows import TextRows, as_text, collect
from pipeline.tables.files.workbooks import Wanted, read_workbook
from pipeline.text import revealed

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
}


def read_cells(
    path: str | Path,
    *,
    sheet: Wanted = Wanted(),  # noqa: B008
    separator: str | None = None,
    encoding: str | None = None,
) -> TextRows:
    """The cells of a text file, a workbook or a Parquet file, at a path or a URL."""
    name, data = _fetch(str(path))
    if data.startswith(_WORKBOOKS):
        return read_workbook(data, name, sheet)
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise StudyError(f"{name} is {kind}. Save it as plain XLSX, CSV or Parquet.")
    if sheet.name is not None:
        raise StudyError(
            f"{name} is not a workbook, so it has no sheets. Leave out `{sheet.setting}`."
        )
    if data.startswith(b"PAR1"):
        return frame_cells(_read_parquet(data, name), name)
    return read_delimited(data, name, separator, encoding)


def frame_cells(frame: pd.DataFrame, name: str) -> TextRows:
    """A DataFrame's cells. Its index counts as a column if it has a name or holds times."""
    limits.check_shape(name, *frame.shape)
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    header = [
        " ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in frame
    ]
    body = zip(*map(_column_texts, columns), strict=True)
    cells = collect(name, enumerate([header, *body]))
    cells.has_header = True
    zones = {
        getattr(column.dtype.tz, "key", None)
        for column in columns
        if isinstance(column.dtype, pd.DatetimeTZDtype)
    }
    cells.zone = zones.pop() if len(zones) == 1 else None
    return cells


def _column_texts(column: pd.Series) -> Any:
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # Cells that hold lists or records
        codes, distinct = pd.factorize(column.map(str))
    # A missing value has the code -1.
    return np.array([*map(as_text, distinct.tolist()), ""], dtype=object)[codes]


def _read_parquet(data: bytes, name: str) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        limits.check_shape(name, about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.check_bytes(name, unpacked, unpacked=True)
        return file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise StudyError(
            f"{name} can't be opened as Parquet ({revealed(str(error))}). Export it again."
        ) from None


def _fetch(path: str) -> tuple[str, bytes]:
    remote = "://" in path
    # A URL may carry a password or a token, which messages and stores must not repeat.
    name = revealed(Path(urlsplit(path).path if remote else path).name) or "The table"
    try:
        if remote:
            data = _download(path, name)
        else:
            local = Path(path).expanduser()
            limits.check_bytes(name, local.stat().st_size)
            with local.open("rb") as file:
                data = file.read(limits.FILE_BYTES + 1)
    except (StudyError, RunError):
        raise
    except FileNotFoundError:
        place = name if remote else revealed(path)
        raise StudyError(f"{place} doesn't exist. Check the table's path.") from None
    except Exception as error:  # Each of fsspec's file systems has exceptions of its own.
        reason = getattr(error, "strerror", None) or str(error).replace(path, name)
        raise StudyError(
            f"{name} can't be read: {revealed(reason).rstrip('.')}. Check the table's path."
        ) from None
    limits.check_bytes(name, len(data))
    return name, data


def _download(url: str, name: str) -> bytes:
    import fsspec

    def download() -> bytes:
        with fsspec.open(url, "rb") as file:
            limits.check_bytes(name, getattr(file, "size", None) or 0)
            return bytes(file.read(limits.FILE_BYTES + 1))

    try:
        return retried_if_passing(download)
    except Exception as error:
        if cause := passing_cause(error):
            raise RunError(f"{name} can't be read: {cause}. {TRY_LATER}") from None
        raise
