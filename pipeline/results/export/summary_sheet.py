"""A workbook's second sheet: the answer, its figures, native charts and the assumptions."""

import math
import textwrap
from itertools import cycle
from typing import Any

import numpy as np
from openpyxl.chart import LineChart, Reference
from openpyxl.chart.shapes import GraphicalProperties
from openpyxl.chart.text import RichText
from openpyxl.drawing.line import LineProperties
from openpyxl.drawing.text import CharacterProperties, Paragraph, ParagraphProperties
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from pipeline.results.classes import is_level
from pipeline.results.export.cells import HEADER, MISS, figure_cell, number_format, text_cell
from pipeline.results.export.summary import Chart, Figure, Summary, Table
from pipeline.text import printable

_WIDTHS = (30, 18, 15, 15, 15)  # In characters
_CHART_CM = (18.0, 8.0)
_LINE_POINTS, _CHART_POINTS = 15, 230
_COLOURS = ("0072B2", "D55E00", "009E73", "CC79A7", "E69F00", "56B4E9")
_WRAPPED = Alignment(wrap_text=True, vertical="top")
_RIGHT = Alignment(wrap_text=True, vertical="top", horizontal="right")
_WARNING = PatternFill("solid", fgColor="FFF3D1")


def add_summary(book: Any, summary: Summary) -> None:
    page = _Page(book)
    page.paragraph(summary.title, size=11, color="52606D")
    page.paragraph(summary.answer, size=14, bold=True)
    for text in summary.details:
        page.paragraph(text)
    for text in summary.warnings:
        page.paragraph(text, fill=_WARNING)
    for table in summary.tables:
        page.table(table)
    if summary.assumptions:
        page.heading("Assumptions")
    for label, text in summary.assumptions.items():
        page.paragraph(text, label=label)
    page.heading("The sheet “results”")
    for text in summary.about_data:
        page.paragraph(text)
    for chart in summary.charts:
        page.chart(chart)


class _Page:
    """Written from the top down. Text is given its height, since merged cells don't find theirs."""

    def __init__(self, book: Any) -> None:
        self._sheet = sheet = book.create_sheet("summary")
        # Charts draw from a sheet of their own, so that sorting or filtering the data leaves them.
        self._points = book.create_sheet("chart data")
        self._points.sheet_state = "hidden"
        self._heights: list[float] = []
        self._point_rows = self._chart_row = 0
        sheet.sheet_view.showGridLines = False
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.page_setup.fitToHeight = 0
        sheet.page_setup.orientation = "landscape"
        for number, width in enumerate((*_WIDTHS, 2), 1):
            sheet.column_dimensions[get_column_letter(number)].width = width

    def heading(self, text: str) -> None:
        self._append([])
        self.paragraph(text, size=12, bold=True)

    def paragraph(
        self, text: str, label: str | None = None, size: int = 11, fill: Any = None, **font: Any
    ) -> None:
        labels = [] if label is None else [text_cell(self._sheet, label, alignment=_WRAPPED)]
        style = {"font": Font("Calibri", size, **font), "alignment": _WRAPPED}
        cell = text_cell(self._sheet, text, **style, **({"fill": fill} if fill else {}))
        width = sum(_WIDTHS[len(labels) :]) * 11 / size * (0.9 if font.get("bold") else 1)
        lines = max(_lines(text, width), _lines(label or "", _WIDTHS[0]))
        row, last = len(self._heights) + 1, get_column_letter(len(_WIDTHS))
        self._sheet.merged_cells.add(f"{'B' if labels else 'A'}{row}:{last}{row}")
        self._append([*labels, cell], lines * size / 11)

    def table(self, table: Table) -> None:
        self._append([])
        for row, style in [(table.header, HEADER), *((row, {}) for row in table.rows)]:
            cells = [
                self._cell(value, alignment=_RIGHT if column else _WRAPPED, **style)
                for column, value in enumerate(row)
            ]
            texts = (value if isinstance(value, str) else "" for value in row)
            self._append(cells, max(map(_lines, texts, cycle(_WIDTHS))))

    def chart(self, chart: Chart) -> None:
        points = chart.points if chart.limit is None else chart.points.assign(Target=chart.limit)
        first = self._point_rows + 1
        self._points.append([None, *(text_cell(self._points, str(name)) for name in points)])
        for label, row in zip(points.index, points.to_numpy().tolist(), strict=True):
            values = (value if math.isfinite(value) else None for value in row)
            self._points.append([text_cell(self._points, label), *values])
        self._point_rows = last = first + len(points)

        drawn = LineChart()
        drawn.add_data(
            Reference(self._points, 2, first, 1 + points.shape[1], last), titles_from_data=True
        )
        drawn.set_categories(Reference(self._points, 1, first + 1, 1, last))
        for series, colour in zip(drawn.series, np.resize(_COLOURS, points.shape[1]), strict=True):
            series.graphicalProperties.line = LineProperties(solidFill=str(colour), w=22000)
            series.smooth = False
            series.marker.symbol = "circle" if len(points) == 1 else "none"
        if chart.limit is not None:
            dashed = LineProperties(solidFill="52606D", w=12000, prstDash="dash")
            drawn.series[-1].graphicalProperties.line = dashed
        _dress(drawn, chart)
        # Beside the text, where they are seen without scrolling, each below the last.
        tops = np.cumsum([0, *self._heights, *[_LINE_POINTS] * 100])
        self._sheet.add_chart(drawn, f"{get_column_letter(len(_WIDTHS) + 2)}{self._chart_row + 1}")
        self._chart_row = int(np.searchsorted(tops, tops[self._chart_row] + _CHART_POINTS))

    def _cell(self, value: str | Figure, **style: Any) -> Any:
        if isinstance(value, str):
            return text_cell(self._sheet, value, **style)
        return figure_cell(
            self._sheet, value.name, value.value, **style, **(MISS if value.is_missed else {})
        )

    def _append(self, cells: list[Any], lines: float = 1) -> None:
        self._heights.append(_LINE_POINTS * lines + 2)
        self._sheet.row_dimensions[len(self._heights)].height = self._heights[-1]
        self._sheet.append(cells)


def _dress(drawn: LineChart, chart: Chart) -> None:
    def lettering(size: int, bold: bool = False) -> ParagraphProperties:
        return ParagraphProperties(defRPr=CharacterProperties(sz=100 * size, b=bold))

    drawn.title = printable(chart.title)
    drawn.title.overlay = False
    drawn.title.tx.rich.p[0].pPr = lettering(11, bold=True)
    drawn.width, drawn.height = _CHART_CM
    drawn.legend.position = "b"
    drawn.roundedCorners = False
    across, up = drawn.x_axis, drawn.y_axis
    for axis in (across, up):
        axis.delete = False  # openpyxl leaves it unsaid, which Excel takes for yes.
        axis.txPr = RichText(p=[Paragraph(lettering(9), endParaRPr=CharacterProperties())])
    across.tickLblSkip = across.tickMarkSkip = math.ceil(len(chart.points) / 12)
    across.txPr.bodyPr.rot = -45 * 60_000 * (len(chart.points.index[0]) > len("00:00"))
    up.scaling.min, up.scaling.max = 0, 1 if is_level(chart.name) else None
    shown = number_format(chart.name)
    up.number_format = "0%" if is_level(chart.name) else shown
    up.numFmt.sourceLinked = False
    up.majorGridlines.spPr = GraphicalProperties(ln=LineProperties(solidFill="E4E7EB"))


def _lines(text: str, width: float) -> int:
    return max(1, len(textwrap.wrap(text, int(width))))
