"""Which columns supply which field: by the `columns` setting, or else by their headers."""

import re
from dataclasses import dataclass

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, pair_setting, quoted
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import Column, TableSpec
from pipeline.tables.spelling.clocks import looks_like_time, split_date
from pipeline.tables.spelling.headers import TIME_KINDS, UNIT_OF, key, meaning

_SAMPLE_ROWS = 50
_UNIT = re.compile(r"(.+?) (in|per) ([^\W\d]+)")


@dataclass(frozen=True)
class Formula:
    """The sum of some columns, over the sum of others if there are any."""

    terms: tuple[int, ...]
    over: tuple[int, ...] = ()
    unit: str | None = None  # In place of the unit in the headers.
    per: bool = False

    def describe(self, sheet: Sheet) -> str:
        def added(columns: tuple[int, ...]) -> str:
            text = " + ".join(map(sheet.label, columns))
            return f"({text})" if self.over and len(columns) > 1 else text

        return " / ".join(added(part) for part in (self.terms, self.over) if part)


def mentioned(spec: TableSpec) -> list[str]:
    """Whatever in the settings may be a header."""
    names = [*spec.where, spec.split or ""]
    for value in spec.columns.values():
        for name in value if isinstance(value, list) else [value]:
            if isinstance(name, str):
                names += [name, *re.split(r"[+/]| in | per ", name)]
    return [name for name in names if name]


def parse(sheet: Sheet, field: str, value: Column) -> Formula:
    """Read `3`, `"AHT in min"`, `["Talk", "Wrap"]` or `"(Talk + Wrap) / Handled"`."""

    def is_header(text: str) -> bool:
        # Loosely, "A + B" would match the header "AB".
        return text in sheet.header or (not re.search(r"[+/]", text) and bool(sheet.matches(text)))

    def terms(text: str) -> tuple[int, ...]:
        text = text.strip()
        if text not in sheet.header and text.startswith("(") and text.endswith(")"):
            text = text[1:-1]
        parts = [text] if is_header(text) else text.split(" + " if " + " in text else "+")
        return tuple(sheet.find(part.strip(), field) for part in parts)

    if value == []:
        raise StudyError(f"columns: the list for {field} is empty. Name a column, or leave it out.")
    if not isinstance(value, str):
        listing = value if isinstance(value, list) else [value]
        return Formula(tuple(sheet.find(name, field) for name in listing))
    text, unit, per = " ".join(value.split()), None, False
    if not is_header(text) and (found := _UNIT.fullmatch(text)) and key(found[3]) in UNIT_OF:
        text, unit, per = found[1], UNIT_OF[key(found[3])], found[2] == "per"
        if field not in (("arrivals",) if per else ("service_time", "wait", "time")):
            raise StudyError(
                f"columns: {field} can't be {quoted(f'{found[2]} {found[3]}')}. A duration may be "
                '"in min", and arrivals "per hour".'
            )
    if is_header(text) or "/" not in text:
        return Formula(terms(text), (), unit, per)
    total, _, count = text.rpartition(" / " if " / " in text else "/")
    return Formula(terms(total), terms(count), unit, per)


def only(sheet: Sheet, field: str, candidates: list[int]) -> int | None:
    """The one candidate, if there is one. Between several we ask."""
    candidates = [column for column in candidates if column not in sheet.used]
    if len(candidates) > 1:
        candidates = [column for column in candidates if any(sheet.texts(column))] or candidates[:1]
    if len(candidates) > 1 and sheet.is_ours:
        candidates = [at for at in candidates if sheet.header[at] == field] or candidates
    if len(candidates) > 1:
        raise StudyError(
            f"{sheet.name}: {field} could be in {listed(map(sheet.label, candidates))}. Choose, as "
            f"in {pair_setting('columns', field, sheet.reference(candidates[0]))}."
        )
    return candidates[0] if candidates else None


def single(sheet: Sheet, spec: TableSpec, field: str, *kinds: str) -> int | None:
    """The column of a field that can't be a sum."""
    if field not in spec.columns:
        return only(sheet, field, [at for kind in kinds for at in sheet.of_kind(kind)])
    formula = parse(sheet, field, spec.columns[field])
    if len(formula.terms) > 1 or formula.over:
        raise StudyError(f"columns: {field} comes from one column, not {formula.describe(sheet)}.")
    return formula.terms[0]


def time_columns(sheet: Sheet, spec: TableSpec) -> tuple[int | None, int | None, str | None]:
    """The column of dates if they stand apart, that of times, and the unit given for times."""
    date = single(sheet, spec, "date")
    time = unit = None
    if "time" in spec.columns:
        formula = parse(sheet, "time", spec.columns["time"])
        if len(formula.terms) > 2 or formula.over:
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
        unnamed = having((None,), "moment", "clock")
        for candidates in (
            having(("time", "period"), "moment", "clock"),
            having(("date", "day"), "moment"),
            having(("time", "period"), "number"),
            having(("end",), "moment", "clock", "number"),
            # With no headers to tell a time from a duration, the time comes first.
            unnamed if any(sheet.header) else unnamed[:1],
            having(("time",), "text"),
        ):
            varying = [at for at in candidates if len(set(sheet.texts(at))) > 1]
            if (time := only(sheet, "time", varying or candidates)) is not None:
                break
    if date is None and (time is None or _shape(sheet, time) != "moment"):
        kinds.pop(-1 if time is None else time, None)
        for candidates in (
            having(("date",), "date", "number", "moment", "midnight", "text"),
            having(("day", "time", "period", None), "date", "midnight"),
        ):
            if (date := only(sheet, "date", candidates)) is not None:
                break
    if time is None:
        date, time = None, date
    return date, time, unit


def _shape(sheet: Sheet, column: int) -> str:
    """What most of a column's cells look like."""
    step = max(1, len(sheet.rows) // _SAMPLE_ROWS)
    sample = [row[column] for row in sheet.rows[:5] + sheet.rows[5::step] if row[column]]
    times = [split_date(text) for text in sample if looks_like_time(text)]
    if not sample:
        return "empty"
    if 2 * len(times) < len(sample):
        numbers = sum(bool(re.fullmatch(r"[\d.,]+", text)) for text in sample)
        return "number" if 2 * numbers >= len(sample) else "text"
    if not any(date for date, _ in times):
        # "15min" or "00:15" all the way down is the length of an interval.
        return "clock" if len(set(times)) > 1 or meaning(sheet.header[column]).kind else "text"
    if not any(clock for _, clock in times):
        return "date"
    # A workbook holds a date as its midnight.
    return "midnight" if all(not clock.strip("0:.") for _, clock in times) else "moment"


def arrivals_formula(sheet: Sheet, spec: TableSpec) -> Formula | None:
    if "arrivals" in spec.columns:
        return parse(sheet, "arrivals", spec.columns["arrivals"])
    if (offered := only(sheet, "arrivals", sheet.of_kind("arrivals"))) is not None:
        return Formula((offered,))
    if (handled := only(sheet, "arrivals", sheet.of_kind("handled"))) is None:
        return None
    if (abandoned := only(sheet, "arrivals", sheet.of_kind("abandoned"))) is not None:
        return Formula((handled, abandoned))
    sheet.notices.append(
        f"Arrivals come from {sheet.label(handled)}, which leaves out whoever wasn't served."
    )
    return Formula((handled,))


def servers_formula(sheet: Sheet, spec: TableSpec) -> Formula | None:
    if "servers" in spec.columns:
        return parse(sheet, "servers", spec.columns["servers"])
    counts = [at for at in sheet.of_kind("agent") if _shape(sheet, at) == "number"]
    column = only(sheet, "servers", sheet.of_kind("servers") or counts)
    return None if column is None else Formula((column,))


def service_formula(sheet: Sheet, spec: TableSpec, arrivals: Formula | None) -> Formula | None:
    """`arrivals` is None in a log, where each row is one call and a total is that call's own."""
    if "service_time" in spec.columns:
        return parse(sheet, "service_time", spec.columns["service_time"])

    def pick(kind: str, total: bool) -> int | None:
        found = [at for at in sheet.of_kind(kind) if meaning(sheet.header[at]).total == total]
        return only(sheet, "service_time", found)

    # In a table of intervals a bare "Duration" may well be the interval's.
    for kind in ("service_time", "talk") if arrivals else ("service_time", "talk", "duration"):
        for total in (False, True):
            if (column := pick(kind, total)) is None:
                continue
            extras = [pick(extra, total) for extra in ("hold", "wrap") if kind == "talk"]
            terms = (column, *(extra for extra in extras if extra is not None))
            if kind == "talk" and extras[1] is None:
                sheet.notices.append(
                    f"The service time comes from {sheet.label(column)}, with no wrap-up time."
                )
            if not total or arrivals is None:
                return Formula(terms)
            handled = sheet.of_kind("handled")
            return Formula(terms, (handled[0],) if len(handled) == 1 else arrivals.terms)
    return None
