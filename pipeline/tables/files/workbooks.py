"""One sheet of an XLSX workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

import openpyxl

from pipeline.errors import StudyError
from pipeline.tables import limits
from pipeline.tables.files.text_rows import TextRows, as_text, collect
from pipeline.tables.messages import listed, quoted, setting
from pipeline.tables.spelling.headers import recognised_count
from pipeline.text import revealed

_ROWS_TO_JUDGE_A_SHEET = 50
_DAY_ZERO = datetime(1899, 12, 31)


def read_workbook(data: bytes, name: str, sheet: int | str | None) -> TextRows:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(name, unpacked, unpacked=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which we don't read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = _choose(book.worksheets, name, sheet)
            if len(book.worksheets) > 1:
                name = f"{name}, sheet {quoted(chosen.title)}"
            return collect(name, _rows(chosen))
    except StudyError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in zip, XML or openpyxl.
        raise StudyError(
            f"{name} can't be opened as an XLSX workbook ({revealed(str(error))}). "
            "Save it again as XLSX or CSV."
        ) from None


def _choose(sheets: list[Any], name: str, wanted: int | str | None) -> Any:
    if wanted is None:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        tops = [list(_rows(sheet, _ROWS_TO_JUDGE_A_SHEET)) for sheet in shown]
        filled = [s for s, top in zip(shown, tops, strict=True) if any(any(r) for _, r in top)]
        tables = [
            sheet
            for sheet, top in zip(shown, tops, strict=True)
            if any(recognised_count(row) >= 2 for _, row in top)
        ]
        candidates = tables or filled or sheets[:1]
        if len(candidates) == 1:
            return candidates[0]
        raise StudyError(
            f"{name} has tables on the sheets {listed(quoted(s.title) for s in candidates)}. "
            f"Choose one, as in {setting('sheet', candidates[0].title)}."
        )
    if isinstance(wanted, str):
        for sheet in sheets:
            if sheet.title.strip().casefold() == wanted.strip().casefold():
                return sheet
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise StudyError(
        f"{name} has no sheet {quoted(str(wanted))}. Give the name, or the position from 1, of one "
        f"of {listed((quoted(sheet.title) for sheet in sheets), 20)}."
    )


def _rows(sheet: Any, last: int | None = None) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # Some exporters declare too small a sheet.
    for number, row in enumerate(sheet.iter_rows(max_row=last), 1):
        texts = [_cell_text(cell) for cell in row]
        while texts and not texts[-1]:
            texts.pop()
        yield number, texts


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value < datetime(1900, 3, 1):
        value -= _DAY_ZERO  # A time of 24:00 or more.
    text = as_text(value)
    if isinstance(value, time | timedelta) and re.fullmatch(r"\d+:\d\d:00", text):
        # Excel stores a typed 3:05 as hours and minutes. Give what the sheet shows.
        shown = cell.number_format.lower()
        if "s" not in shown and "/" not in shown:
            return text.removesuffix(":00")
    return text
