"""Rows of a text file with the wrong number of cells, whose values may be in the wrong columns.

Many writers leave out a row's last cells where they are empty, so the number alone proves nothing.
A row's last cells are compared with the whole rows' twice: where they stand, and where they would
stand had a cell before them been lost or split.
"""

import math
import re
from collections import defaultdict
from functools import cached_property

import numpy as np

from pipeline.errors import StudyError
from pipeline.tables.messages import quoted, switch
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spelling.headers import sums_up
from pipeline.tables.spelling.shapes import Shape, shape_of
from pipeline.text import counted
from sbc_engine.internal import Floats

_CELLS_COMPARED = 4  # A shift moves every cell after it, so it shows in the last few.
_ROWS_COMPARED = 500
# A misfit is the logarithm of the factor by which a number lies outside its column's range.
_WRONG_SHAPE = 10.0
_UNUSUALLY_EMPTY = 0.5
_PLAINLY_BETTER = math.log(10)
_RARE = 0.02
# With every digit a 1, a column of a million times has a few patterns to look at.
_ONES = str.maketrans("0123456789", "1" * 10)


def find_ragged(sheet: Sheet, lengths: dict[int, int], width: int) -> None:
    """Note the rows whose cells may have shifted. `lengths` are as written, by row number."""
    by_length = defaultdict(list)
    for row, number in enumerate(sheet.numbers):
        by_length[lengths[number]].append(row)
    usual = width if width in by_length else max(by_length, key=lambda n: len(by_length[n]))
    spread = by_length[usual][:: 1 + len(by_length[usual]) // _ROWS_COMPARED]
    whole = [sheet.rows[row] for row in spread if not sums_up(sheet.rows[row][0])]
    columns = [_Column([texts[at] for texts in whole]) for at in range(usual)]
    bad = []
    for length, rows in by_length.items():
        if length > width:
            bad += [row for row in rows if any(sheet.rows[row][width:])]
        if whole and (length < usual or length > max(usual, width)):
            rare = length < usual and len(rows) <= max(1, _RARE * len(sheet.rows))
            cells = [sheet.rows[row] for row in rows]
            bad += np.compress(_shifted(cells, length, columns, rare), rows).tolist()
    sheet.ragged = {sheet.numbers[row]: (lengths[sheet.numbers[row]], width) for row in bad}


def settle_ragged(sheet: Sheet, skip_bad_rows: bool) -> None:
    """Refuse those rows, or on request leave them out. Totals and footnotes must be gone."""
    if not sheet.ragged:
        return
    bad = [row for row, number in enumerate(sheet.numbers) if number in sheet.ragged]
    if bad and (not skip_bad_rows or len(bad) == len(sheet.rows)):
        raise _refusal(sheet, bad)
    sheet.skip(set(bad), "the wrong number of cells")


class _Column:
    """The shapes and sizes of a column's cells in the whole rows."""

    def __init__(self, texts: list[str]) -> None:
        self.texts = texts

    @cached_property
    def usual(self) -> tuple[set[Shape], float, float]:
        looks = [_look(text) for text in set(self.texts)]
        sizes = [size for shape, size in looks if shape == "number"] or [0.0]
        return {shape for shape, _ in looks}, min(sizes), max(sizes)

    def misfit(self, text: str) -> float:
        (shape, size), (shapes, low, high) = _look(text), self.usual
        if shape not in shapes:
            return _UNUSUALLY_EMPTY if shape == "empty" else _WRONG_SHAPE
        return min(max(low - size, size - high, 0), _WRONG_SHAPE) if shape == "number" else 0

    def misfits(self, texts: list[str]) -> Floats:
        known = {text: self.misfit(text) for text in set(texts)}
        return np.fromiter(map(known.__getitem__, texts), float, len(texts))


def _look(text: str) -> tuple[Shape, float]:
    """A cell's shape, and for a number the logarithm of its size."""
    shape = shape_of(text)
    if shape != "number":
        return "clock" if shape == "amount" else shape, 0.0
    digits = re.sub(r"[.,](?!\d{3}(?!\d))\d*$|\D", "", text)
    return shape, math.log1p(int(digits[:18] or 0))


def _shifted(rows: list[list[str]], length: int, columns: list[_Column], rare: bool) -> np.ndarray:
    """Which of these rows of one length fit better with their last cells moved.

    A `rare` row is no habit of the writer's, so it is enough that its numbers fit as well there.
    """
    move, width = len(columns) - length, len(columns)
    empty = [column.misfit("") for column in columns]
    gain = np.zeros(len(rows))  # Of moving the cells from `at` on
    moves_number = np.zeros(len(rows), bool)
    shifted = np.zeros(len(rows), bool)
    for at in reversed(range(max(min(length, width) - _CELLS_COMPARED, -move, 0), length)):
        texts = [row[at] for row in rows]
        if at < width:
            if "number" not in columns[at].usual[0]:  # Sizes don't matter, so patterns do.
                texts = "\n".join(texts).translate(_ONES).split("\n")
            gain += columns[at].misfits(texts)
        gain -= columns[at + move].misfits(texts)
        # A short row's empty cells move from its end to `at`.
        total = gain + sum(empty[length:]) - sum(empty[at : at + move])
        if rare:
            moves_number |= [_look(text)[0] == "number" for text in texts]
        shifted |= (total >= _PLAINLY_BETTER) | (moves_number & (total >= 0))
    return shifted


def _refusal(sheet: Sheet, bad: list[int]) -> StudyError:
    number = sheet.numbers[bad[0]]
    length, width = sheet.ragged[number]
    model = "the header" if any(sheet.header) else "the first row"
    fault = f"{counted(length, 'cell')} and {model} {width}"
    remedy = "Add the missing cell, even if it is empty"
    if length > width:
        fault = f"more cells than {model}, {length} against {width}"
        remedy = f"Put quotation marks round cells that contain {quoted(sheet.separator or '')}"
    if len(bad) < len(sheet.rows):
        remedy += f", or leave out such rows with {switch('skip_bad_rows')}"
    others = f" The same goes for {sheet.rows_named(bad[1:])}."
    return StudyError(
        f"{sheet.name}: row {number} has {fault}, so its values may be in the wrong columns."
        f"{others * (len(bad) > 1)} {remedy}."
    )
