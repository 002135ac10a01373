"""A grid of days by times, either way round, unfolded to a row an interval."""

import re
from itertools import pairwise
from typing import NamedTuple

from pipeline.tables import limits
from pipeline.tables.files.text_rows import TextRows
from pipeline.tables.messages import listed
from pipeline.tables.sheets.finding import drop_summaries, find_table
from pipeline.tables.sheets.ragged import settle_ragged
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.clocks import read_clock, weekday
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import DURATION_KINDS, meaning, sums_up
from pipeline.tables.spelling.shapes import shape_of
from sbc_engine.internal import DAY

_ROWS_ABOVE_A_GRID = 30
_FIELD_OF = {"clock": "time", "number": "time", "moment": "time", "date": "date", "weekday": "day"}


class _Across(NamedTuple):
    """What a grid's header holds, and in which columns."""

    field: str  # "time", "date" or "day"
    columns: list[int]


def read_grid(cells: TextRows, spec: TableSpec) -> tuple[Sheet, TableSpec] | None:
    """The unfolded grid with the settings that name its columns, or None if there is no grid."""
    for at in range(1 if cells.has_header else min(_ROWS_ABOVE_A_GRID, len(cells.rows))):
        if across := _across(cells.rows[at], cells.rows[at + 1 : at + 4]):
            if "arrivals" not in spec.columns:
                return _unfold(find_table(cells, at=at), across, spec)
            if spec.columns["arrivals"] in cells.rows[at]:  # Only one of its columns is wanted.
                return find_table(cells, at=at), spec
    return None


def _sort(text: str) -> str:
    shape = shape_of(_hour(text))
    if shape == "moment" and text.endswith(" 00:00:00"):  # How a workbook holds a date
        return "date"
    return "weekday" if shape == "text" and weekday(text) is not None else shape


def _hour(text: str) -> str:
    """08:00 for "H08" or "Hour 08", and any other text as it is."""
    return re.sub(r"(?i)^h(?:r|our)?[ _]?(\d\d?)$", r"\1:00", text)


def _across(header: list[str], below: list[list[str]]) -> _Across | None:
    sorts = list(map(_sort, header))
    sort = max(_FIELD_OF, key=sorts.count)
    if (sort == "date" and "moment" in sorts) or sort == "moment":
        sort, sorts = "moment", ["moment" if each == "date" else each for each in sorts]
    columns = [at for at, each in enumerate(sorts) if each == sort]
    others = [at for at in range(len(header)) if at not in columns]
    if len({header[at] for at in columns}) < 2 or any(sorts[at] in _FIELD_OF for at in others):
        return None
    if any(guess(header[at]).kind in (*DURATION_KINDS, "servers") for at in columns):  # "Mon AHT"
        return None
    # A row of weekdays may stand under the dates.
    below = [row for row in below if _sort(row[columns[0]]) != "weekday"]
    values = [_sort(row[at]) for row in below[:1] for at in columns]
    if (
        not below
        or values.count("text") > len(values) / 2
        or set(values) & {"clock", "date", "moment"}
    ):
        return None
    if not any(shape_of(row[at]) == "number" for row in below for at in columns):
        return None
    labels = {at: _sort(below[-1][at]) for at in others if not sums_up(header[at])}
    if any(
        meaning(header[at]).kind == "arrivals" and labels[at] == "number" for at in labels if at
    ):
        return None
    if sort == "number":  # A row of data has numbers too, so these must look like hours.
        days = {_sort(row[at]) for row in below for at in others} & {"date", "weekday"}
        if not days or sums_up(header[0]) or not _are_hours([header[at] for at in columns]):
            return None
    return _Across(_FIELD_OF[sort], columns)


def _are_hours(texts: list[str]) -> bool:
    if len(texts) < 3 or not all(text.isdecimal() and len(text) <= 4 for text in texts):
        return False
    clocks = [clock.seconds for clock in map(read_clock, texts) if clock]
    steps = {(later - earlier) % DAY for earlier, later in pairwise(clocks)}
    even = len(clocks) == len(texts) and steps in ({900}, {1800}, {3600})
    return even and (len(texts) >= 8 or int(texts[0]) >= 5)  # 1, 2, 3 could be anything.


def _unfold(grid: Sheet, across: _Across, spec: TableSpec) -> tuple[Sheet, TableSpec]:
    others = [at for at in range(len(grid.header)) if at not in across.columns]
    totals = [at for at in others if at > across.columns[0] and sums_up(grid.header[at])]
    totals = [at for at in totals if guess(grid.header[at]).kind in (None, "arrivals")]
    kept = [at for at in others if at not in totals]
    quantity = next((at for at in kept if _names_quantities(grid, at)), None)
    if quantity is not None:
        kept.remove(quantity)
        _fill_down(grid, kept)
    down = _down(grid, kept, across)
    if down is not None:
        drop_summaries(grid, [down])
    elif quantity is None and kept:
        grid.skip(
            {row for row, texts in enumerate(grid.rows[1:], 1) if sums_up(texts[kept[0]])}, "totals"
        )
    settle_ragged(grid, spec.skip_bad_rows)
    limits.check_shape(grid.name, len(grid.rows) * len(across.columns), len(kept) + 2)

    names = ["Arrivals"] if quantity is None else list(dict.fromkeys(grid.texts(quantity)))
    rows, numbers = [], []
    for lines in _records(grid, kept, quantity, names):
        first = next(line for line in lines if line is not None)
        labels = [grid.rows[first][at] for at in kept]
        for at in across.columns:
            values = ("" if line is None else grid.rows[line][at] for line in lines)
            values = ("" if text.lower() == "closed" else text for text in values)
            rows.append([*labels, _hour(grid.header[at]), *values])
        numbers += [grid.numbers[first]] * len(across.columns)
    header = [*(grid.header[at] for at in kept), across.field.title(), *names]
    sheet = Sheet(grid.name, header, rows, numbers, grid.separator, grid.notices, across=len(kept))
    sheet.notices.append(
        f"The table is a grid with {len(across.columns):,} {across.field}s across the top."
        + (" Its cells were read as arrivals." if quantity is None else "")
        + (f" Left out {listed(map(grid.label, totals))}." if totals else "")
    )
    found = {} if across.field == "day" else {across.field: len(kept) + 1}
    if down is not None and across.field != "time":
        found["time"] = kept.index(down) + 1
    elif down is not None and grid.shape(down) != "text":
        found["date"] = kept.index(down) + 1
    if quantity is None:
        found["arrivals"] = len(header)
    return sheet, spec.with_columns(**found | spec.columns)


def _down(grid: Sheet, kept: list[int], across: _Across) -> int | None:
    """The column that says which day, or which time, a row is."""
    wanted = ("date", "weekday") if across.field == "time" else ("clock", "number")
    for sort in wanted:
        for at in kept:
            sample = list(map(_sort, grid.sample(at)))
            named = guess(grid.header[at]).kind in ("time", "period")
            if 2 * sample.count(sort) >= len(sample) > 0 and (sort != "number" or named or at == 0):
                return at
    return None


def _names_quantities(grid: Sheet, column: int) -> bool:
    """Whether a column says what each row holds: "Calls", "AHT", "Agents"."""
    texts = set(grid.texts(column))
    if grid.shape(column) != "text" or len(texts) > 20:
        return False
    kinds = {guess(text).kind for text in texts}
    return bool(kinds & {"arrivals", "handled"} and kinds & {"service_time", "talk", "servers"})


def _fill_down(grid: Sheet, columns: list[int]) -> None:
    for above, row in pairwise(grid.rows):
        for at in columns:
            row[at] = row[at] or above[at]


def _records(
    grid: Sheet, kept: list[int], quantity: int | None, names: list[str]
) -> list[list[int | None]]:
    """For each set of labels, the row that holds each quantity."""
    if quantity is None:
        return [[row] for row in range(len(grid.rows))]
    records: dict[tuple[str, ...], list[int | None]] = {}
    for row, texts in enumerate(grid.rows):
        lines = records.setdefault(tuple(texts[at] for at in kept), [None] * len(names))
        if lines[names.index(texts[quantity])] is not None:
            raise grid.error(row, quantity, "is given twice for the same day or time. Keep one.")
        lines[names.index(texts[quantity])] = row
    return list(records.values())
