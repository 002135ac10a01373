"""One sheet of a workbook: XLSX through openpyxl, and XLS, XLSB and ODS through calamine.

Only openpyxl gives a cell's number format, which tells a typed 3:05 from three hours.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any, NamedTuple

from pipeline.errors import StudyError
from pipeline.tables import limits
from pipeline.tables.files.text_rows import TextRows, as_text, collect
from pipeline.tables.messages import listed, quoted, setting
from pipeline.tables.spelling.headers import recognised_count
from pipeline.text import revealed

_ROWS_TO_JUDGE_A_SHEET = 50
_DAY_ZERO = datetime(1899, 12, 31)
_WHOLE_MINUTES = re.compile(r"\d+:\d\d:00")

_Rows = Iterator[tuple[int, list[str]]]


class Wanted(NamedTuple):
    """Which sheet to read."""

    name: int | str | None = None
    is_header: Callable[[list[str]], bool] = lambda row: recognised_count(row) >= 2
    setting: str = "sheet"  # What names it


class _Tab(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[int | None], _Rows]  # Up to a row's number


def read_workbook(data: bytes, name: str, wanted: Wanted) -> TextRows:
    try:
        members = []
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = archive.infolist()
        limits.check_bytes(name, sum(member.file_size for member in members), unpacked=True)
        other = not members or any(
            m.filename in ("content.xml", "xl/workbook.bin") for m in members
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which we don't read.
            tabs = _other_tabs(data, name) if other else _xlsx_tabs(data)
            chosen = _choose(tabs, name, wanted)
            if len(tabs) > 1:
                name = f"{name}, sheet {quoted(chosen.title)}"
            return collect(name, chosen.rows(None))
    except StudyError:
        raise
    except BaseException as error:
        # A damaged workbook can fail anywhere, and a panic in calamine's Rust is no `Exception`.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise StudyError(
            f"{name} can't be opened as an XLSX, XLS or ODS workbook ({revealed(str(error))}). "
            "Save it as plain XLSX, with no password, or as CSV."
        ) from None


def _choose(tabs: list[_Tab], name: str, wanted: Wanted) -> _Tab:
    if wanted.name is None:
        if [tab.title for tab in tabs[:2]] == ["results", "summary"]:  # As this program writes them
            tabs = [tabs[0], *tabs[2:]]
        tops = {
            tab: [row for _, row in tab.rows(_ROWS_TO_JUDGE_A_SHEET)] for tab in tabs if tab.visible
        }
        filled = [tab for tab, top in tops.items() if any(map(any, top))]
        tables = [tab for tab, top in tops.items() if any(map(wanted.is_header, top))]
        candidates = tables or filled or tabs[:1]
        if len(candidates) == 1:
            return candidates[0]
        raise StudyError(
            f"{name} has tables on the sheets {listed(quoted(t.title) for t in candidates)}. "
            f"Choose one, as in {setting(wanted.setting, candidates[0].title)}."
        )
    if isinstance(wanted.name, str):
        for tab in tabs:
            if tab.title.strip().casefold() == wanted.name.strip().casefold():
                return tab
    if str(wanted.name).isdecimal() and 1 <= int(wanted.name) <= len(tabs):
        return tabs[int(wanted.name) - 1]
    raise StudyError(
        f"{name} has no sheet {quoted(str(wanted.name))}. Give the name, or the position from 1, "
        f"of one of {listed((quoted(tab.title) for tab in tabs), 20)}."
    )


def _xlsx_tabs(data: bytes) -> list[_Tab]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return [
        _Tab(s.title, s.sheet_state == "visible", partial(_xlsx_rows, s)) for s in book.worksheets
    ]


def _xlsx_rows(sheet: Any, last: int | None) -> _Rows:
    sheet.reset_dimensions()  # Some exporters declare too small a sheet.
    for number, row in enumerate(sheet.iter_rows(max_row=last), 1):
        texts = [_xlsx_text(cell) for cell in row]
        while texts and not texts[-1]:
            texts.pop()
        yield number, texts


def _xlsx_text(cell: Any) -> str:
    text = _text(cell.value)
    if not isinstance(cell.value, str) and _WHOLE_MINUTES.fullmatch(text):
        # Excel stores a typed 3:05 as hours and minutes. Give what the sheet shows.
        shown = cell.number_format.lower()
        if "s" not in shown and "/" not in shown:
            return text.removesuffix(":00")
    return text


def _text(value: object) -> str:
    if isinstance(value, datetime) and value < datetime(1900, 3, 1):
        value -= _DAY_ZERO  # A time of 24:00 or more.
    return as_text(value)


def _other_tabs(data: bytes, name: str) -> list[_Tab]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(title: str, last: int | None) -> _Rows:
        sheet = book.get_sheet_by_name(title)
        limits.check_shape(name, sheet.total_height, sheet.total_width)
        values = sheet.to_python(skip_empty_area=False, nrows=last)
        columns = [_other_texts(column) for column in zip(*values, strict=True)]
        return enumerate(map(list, zip(*columns, strict=True)), 1)

    return [
        _Tab(about.name, about.visible == SheetVisibleEnum.Visible, partial(rows, about.name))
        for about in book.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet
    ]


def _other_texts(column: tuple[object, ...]) -> list[str]:
    """With no format to ask, times with hours and never seconds are taken as typed: 3:05."""
    texts = list(map(_text, column))
    timed = [at for at, value in enumerate(column) if isinstance(value, time | timedelta)]
    if all(_WHOLE_MINUTES.fullmatch(texts[at]) for at in timed) and (
        2 * sum(texts[at].startswith("00:") and texts[at] != "00:00:00" for at in timed)
        < len(timed)
    ):
        for at in timed:
            texts[at] = texts[at].removesuffix(":00")
    return texts
