"""Which columns hold the dates and the times."""

import re
from itertools import pairwise

from pipeline.errors import StudyError
from pipeline.tables.sheets.columns import is_serial, only, single, varies
from pipeline.tables.sheets.formulas import parse
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.clocks import looks_like_time, split_date
from pipeline.tables.spelling.guessing import guess, moment
from pipeline.tables.spelling.headers import DURATION_KINDS, TIME_KINDS, meaning, sums_up


def time_columns(sheet: Sheet, spec: TableSpec) -> tuple[int | None, int | None, str | None]:
    """The column of dates if they stand apart, that of times, and the unit given for times."""
    date = single(sheet, spec, "date")
    time = unit = None
    if "time" in spec.columns:
        formula = parse(sheet, "time", spec.columns["time"])
        if len(formula.terms) > 2 or formula.over or formula.minus:
            raise StudyError("columns: time comes from one column, or from a date plus a time.")
        time, unit = formula.terms[-1], formula.unit
        date = formula.terms[0] if len(formula.terms) == 2 else date
    taken = {date, time} | {
        column
        for field, value in spec.columns.items()
        if field not in ("time", "date")
        for column in sheet.matches(str(value))
    }
    kinds = {at: meaning(text).kind for at, text in enumerate(sheet.header) if at not in taken}
    kinds = {at: kind for at, kind in kinds.items() if kind is None or kind in TIME_KINDS}
    shapes = {at: _shape(sheet, at) for at in kinds}

    def having(wanted: tuple[str | None, ...], *allowed: str) -> list[int]:
        return [at for at, kind in kinds.items() if kind in wanted and shapes[at] in allowed]

    if time is None:
        named = having(("time", "period"), "moment", "clock")
        unnamed = [
            at
            for at in having((None,), "moment", "clock")
            if shapes[at] == "moment" or guess(sheet.header[at]).kind not in DURATION_KINDS
        ]
        unnamed = [at for at in unnamed if varies(sheet, at)] or unnamed
        numbers = having(("time", "period"), "number")
        numbered = [at for at in having((None,), "number") if _is_numbered_time(sheet, at)]
        for candidates in (
            _arrival_beside(sheet, named, unnamed),
            named,
            having(("date", "day"), "moment"),
            _arrival_beside(sheet, numbers, numbered) if numbers else [],
            numbers,
            _at_moment(sheet, unnamed, "start"),
            having(("end",), "moment", "clock", "number"),
            # With no headers to tell a time from a duration, the time comes first.
            _earliest(sheet, unnamed) if any(sheet.header) else unnamed[:1],
            _earliest(sheet, numbered),
            having(("time",), "text"),
        ):
            varying = [at for at in candidates if varies(sheet, at)]
            if (time := only(sheet, "time", varying or candidates)) is not None:
                break
    if date is None and (time is None or _shape(sheet, time) != "moment"):
        kinds.pop(-1 if time is None else time, None)
        for candidates in (
            having(("date",), "date", "number", "moment", "midnight", "text"),
            having(("day", "time", "period", None), "date", "midnight"),
        ):
            if (date := only(sheet, "date", _earliest(sheet, candidates))) is not None:
                break
    if time is None:
        date, time = None, date
    return date, time, unit


def _shape(sheet: Sheet, column: int) -> str:
    """The column's shape, with the cases that matter only to a column of times."""
    shapes, sample = sheet.shapes(column), sheet.sample(column)
    if not shapes or 2 * (shapes["moment"] + shapes["date"] + shapes["clock"]) < shapes.total():
        return "text" if sheet.shape(column) not in ("empty", "number") else sheet.shape(column)
    if shapes["moment"]:  # A workbook holds a date as its midnight.
        clocks = (split_date(text)[1] for text in sample if looks_like_time(text))
        return "moment" if any(clock.strip("0:.") for clock in clocks) else "midnight"
    if shapes["date"]:
        return "date"
    # "15min" or "00:15" all the way down is the length of an interval.
    return "clock" if len(set(sample)) > 1 or meaning(sheet.header[column]).kind else "text"


def _at_moment(sheet: Sheet, candidates: list[int], *moments: str | None) -> list[int]:
    return [at for at in candidates if moment(sheet.header[at]) in moments]


def _arrival_beside(sheet: Sheet, named: list[int], others: list[int]) -> list[int]:
    """Beside a time of arrival, "Start time" is when the service began."""
    if len(_at_moment(sheet, named, "arrival", "start")) < len(named):
        return []
    return _at_moment(sheet, named, "arrival") or _at_moment(sheet, others, "arrival")


def _earliest(sheet: Sheet, candidates: list[int]) -> list[int]:
    """Those that may say when a visit began, and not when it was served or ended."""
    early = _at_moment(sheet, candidates, "arrival") or _at_moment(sheet, candidates, "start", None)
    plain = [at for at in early if guess(sheet.header[at]).kind in TIME_KINDS]
    return plain if len(plain) == 1 else early or candidates


def _is_numbered_time(sheet: Sheet, column: int) -> bool:
    """Such as `arrival_hour`. "Idle time" has numbers too, but a word that we don't know."""
    header = sheet.header[column]
    if moment(header) == "arrival":
        return guess(header).kind in ("time", None)
    return guess(header) == ("time", 0) and moment(header) in ("start", None)


def likely_times(sheet: Sheet) -> list[int]:
    """The unused columns that could hold the times, likeliest first."""

    def rises(column: int) -> bool:
        top = [row[column].replace(",", ".") for row in sheet.rows[:24]]
        if not all(re.fullmatch(r"\d{1,14}(\.\d+)?", text) for text in top):
            return False
        steps = [float(later) - float(earlier) for earlier, later in pairwise(top)]
        return sum(step > 0 for step in steps) > 0.7 * len(steps)

    free = [
        at
        for at, header in enumerate(sheet.header)
        if at not in sheet.used
        and guess(header).kind in (*TIME_KINDS, None)
        and not sums_up(header)
    ]
    plain = [at for at in free if sheet.shape(at) in ("clock", "date", "moment")]
    return plain + sorted(filter(rises, free), key=lambda at: is_serial(sheet, at))
