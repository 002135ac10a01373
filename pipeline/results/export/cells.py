"""Values as a spreadsheet's cells: text that stays text, and numbers in their own units."""

import math
import re
from typing import Any

from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font, PatternFill

from pipeline.results.classes import parts_of
from pipeline.results.wording import DURATIONS, SHARES
from pipeline.text import printable
from sbc_engine.internal import DAY, MEASURES

HEADER = {"font": Font("Calibri", 11, bold=True), "fill": PatternFill("solid", fgColor="E4E7EB")}
# Bold too, for those who can't tell the colour. A rule fills with bgColor, a cell with fgColor.
MISS = {
    "font": Font("Calibri", 11, bold=True, color="9C3A00"),
    "fill": PatternFill("solid", fgColor="FDE3D0", bgColor="FDE3D0"),
}

_EDITED_AS_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠']")
_FORMATS = {"1": "0.0%", "s": '#,##0.0" s"', "amount": "#,##0.0", "": "General"}


def text_cell(sheet: Any, text: str, **style: Any) -> Any:
    cell = WriteOnlyCell(sheet, printable(text))
    cell.data_type = "s"  # openpyxl takes "=A1" for a formula and "#N/A" for an error.
    if _EDITED_AS_FORMULA.match(text):
        cell.quotePrefix = True  # It stays text when someone edits the cell.
    return styled(cell, **style)


def figure_cell(sheet: Any, name: str, value: float, **style: Any) -> Any:
    """For reading: a long wait is a duration, shown in minutes or hours."""
    if not math.isfinite(value):
        return text_cell(sheet, "–" if math.isnan(value) else "for ever", **style)
    shown = "#,##0" if isinstance(value, int) else number_format(name)
    if units_of_column(name) == "s" and value >= 120:
        is_long = value >= 3599.5
        shown = '[h]" h "m" min"' if is_long else '[m]" min "s" s"'
        value = (round(value / 60) * 60 if is_long else round(value)) / DAY
    return styled(WriteOnlyCell(sheet, value), number_format=shown, **style)


def styled(cell: Any, **style: Any) -> Any:
    for name, value in style.items():
        setattr(cell, name, value)
    return cell


def number_format(column: str) -> str:
    shown = _FORMATS[units_of_column(column)]
    return shown.replace("0.0", "0.00") if column.endswith("_se") else shown


def units_of_column(column: str) -> str:
    """By the measure in which its name ends, as `validated_mean_wait` does; else unknown."""
    stem = f"_{parts_of(column)[0]}"
    for name, measure in MEASURES.items():
        if stem.endswith(f"_{name}"):
            return measure.units if measure.units in _FORMATS else "amount"
    if stem[1:] in SHARES or stem.endswith("_missed_share"):
        return "1"
    if stem[1:] in DURATIONS or stem.endswith(("_service_time", "_speed_of_answer")):
        return "s"
    return "amount" if stem.endswith(("_arrivals", "_hours", "_hours_to_roster", "_cost")) else ""
