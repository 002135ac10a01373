"""Which columns supply which field: by the `columns` setting, or else by their headers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise, product

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, pair_setting, quoted
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import Column, TableSpec
from pipeline.tables.spelling.clocks import looks_like_time, split_date
from pipeline.tables.spelling.guessing import guess, moment
from pipeline.tables.spelling.headers import (
    DURATION_KINDS,
    TIME_KINDS,
    UNIT_OF,
    key,
    meaning,
    sums_up,
    words,
)

_UNIT = re.compile(r"(.+?) (in|per) ([^\W\d]+)")


@dataclass(frozen=True)
class Formula:
    """The sum of `terms`, less the columns of `minus`, over the sum of `over` if there is one."""

    terms: tuple[int, ...]
    over: tuple[int, ...] = ()
    unit: str | None = None  # In place of the unit in the headers.
    per: bool = False
    minus: tuple[int, ...] = ()

    def describe(self, sheet: Sheet) -> str:
        return self._spelled(sheet.label)

    def reference(self, sheet: Sheet) -> str:
        """As the setting `columns` takes it."""
        return self._spelled(sheet.reference)

    def _spelled(self, name: Callable[[int], str]) -> str:
        top = " - ".join([" + ".join(map(name, self.terms)), *map(name, self.minus)])
        parts = [top, " + ".join(map(name, self.over))] if self.over else [top]
        return " / ".join(f"({p})" if self.over and re.search(" [-+] ", p) else p for p in parts)


def mentioned(spec: TableSpec) -> list[str]:
    """Whatever in the settings may be a header."""
    names = [*spec.where, spec.split or "", *(spec.pool or ())]
    for value in spec.columns.values():
        for name in value if isinstance(value, list) else [value]:
            if isinstance(name, str):
                names += [name, *re.split(r"[+/]| - | in | per ", name)]
    return [name for name in names if name]


def parse(sheet: Sheet, field: str, value: Column) -> Formula:
    """Read `3`, `"AHT in min"`, `["Talk", "Wrap"]`, `"End - Start"` or `"(A + B) / C"`."""

    def is_header(text: str) -> bool:
        # Loosely, "A + B" would match the header "AB".
        return text in sheet.header or (not re.search(r"[+/]", text) and bool(sheet.matches(text)))

    def pieces(text: str, sign: str) -> list[str]:
        text = text.strip()
        if text not in sheet.header and text.startswith("(") and text.endswith(")"):
            text = text[1:-1]
        parts = (
            [text] if is_header(text) else text.split(f" {sign} " if f" {sign} " in text else sign)
        )
        return [part.strip() for part in parts]

    def terms(text: str) -> tuple[int, ...]:
        return tuple(sheet.find(part, field) for part in pieces(text, "+"))

    def difference(text: str) -> Formula:
        first, *others = pieces(text, "-")
        # A dash is more often part of a header than a minus sign.
        is_sum = all(map(is_header, pieces(text, "+")))
        if is_sum or not (" - " in text or all(map(is_header, [first, *others]))):
            return Formula(terms(text))
        return Formula(terms(first), minus=tuple(at for other in others for at in terms(other)))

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
        return replace(difference(text), unit=unit, per=per)
    total, _, count = text.rpartition(" / " if " / " in text else "/")
    return replace(difference(total), over=terms(count), unit=unit, per=per)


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
    if len(formula.terms) > 1 or formula.over or formula.minus:
        raise StudyError(f"columns: {field} comes from one column, not {formula.describe(sheet)}.")
    return formula.terms[0]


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
        unnamed = [at for at in unnamed if _varies(sheet, at)] or unnamed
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
            varying = [at for at in candidates if _varies(sheet, at)]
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


def _varies(sheet: Sheet, column: int) -> bool:
    return any(row[column] != sheet.rows[0][column] for row in sheet.rows)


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


def likely(sheet: Sheet, field: str) -> list[int]:
    """The unused columns that could hold arrivals, servers or service_time, likeliest first."""
    is_duration = field == "service_time"
    kinds = ("service_time", "talk", "duration") if is_duration else (field,)
    shapes = ("number", "amount", "clock") if is_duration else ("number",)

    def doubt(column: int) -> tuple[bool, ...]:
        header, said = sheet.header[column], meaning(sheet.header[column])
        timed = bool(said.unit and not said.per) or sheet.shape(column) != "number"
        return (
            guess(header).kind not in kinds,
            _is_serial(sheet, column),
            timed != is_duration,
            said.total != (field == "arrivals"),
            not _varies(sheet, column),
            not (is_duration or all(map(str.isdecimal, sheet.sample(column)))),
        )

    found = [
        at
        for at, header in enumerate(sheet.header)
        if at not in sheet.used and guess(header).kind in (*kinds, None)
        if sheet.shape(at) in shapes and words(header)[-1:] not in (["id"], ["ref"])
    ]
    return sorted(found, key=doubt)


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
    return plain + sorted(filter(rises, free), key=lambda at: _is_serial(sheet, at))


def _is_serial(sheet: Sheet, column: int) -> bool:
    """Whether a column only numbers the rows."""
    top = [row[column] for row in sheet.rows[:20]]
    first = int(top[0]) if top[0].isdecimal() and len(top[0]) < 20 else 0
    return len(top) > 3 and top == [str(first + row) for row in range(len(top))]


def arrivals_formula(sheet: Sheet, spec: TableSpec) -> Formula | None:
    if "arrivals" in spec.columns:
        return parse(sheet, "arrivals", spec.columns["arrivals"])
    if (offered := only(sheet, "arrivals", sheet.named("arrivals"))) is not None:
        return Formula((offered,))
    # "Visit" over 1, 2, 3, 4 numbers the rows; "Visits" and "Visit count" never do.
    guessed = [
        at
        for at in sheet.of_kind("arrivals")
        if re.search(r"(?i)s$|count|[ _]", sheet.header[at]) or not _is_serial(sheet, at)
    ]
    handled = only(sheet, "arrivals", _counting(sheet, "handled"))
    if handled is None:
        return Formula((guessed[0],)) if guessed else None
    plain = guessed and not guess(sheet.header[guessed[0]]).unknown
    if plain and not sheet.named("abandoned") and _covers(sheet, guessed[0], handled):
        return Formula((guessed[0],))
    if (abandoned := only(sheet, "arrivals", _counting(sheet, "abandoned"))) is not None:
        return Formula((handled, abandoned))
    sheet.notices.append(
        f"Arrivals come from {sheet.label(handled)}, which leaves out whoever wasn't served."
    )
    return Formula((handled,))


def _covers(sheet: Sheet, offered: int, handled: int) -> bool:
    """Whether a column's counts are large enough to include another's."""
    pairs = [(row[offered], row[handled]) for row in sheet.rows[:500]]
    whole = [pair for pair in pairs if all(map(str.isdecimal, pair))]
    return sum(float(calls) - float(answered) for calls, answered in whole) >= 0


def _counting(sheet: Sheet, kind: str) -> list[int]:
    return [at for at in sheet.of_kind(kind) if sheet.shape(at) in ("number", "empty")]


def servers_formula(sheet: Sheet, spec: TableSpec) -> Formula | None:
    if "servers" in spec.columns:
        return parse(sheet, "servers", spec.columns["servers"])
    counts = [at for at in sheet.named("agent") if sheet.shape(at) == "number"]
    plain = [at for at in sheet.guessed("agent") if not guess(sheet.header[at]).unknown]
    candidates = sheet.named("servers") or counts or sheet.of_kind("servers")
    column = only(
        sheet, "servers", candidates or [at for at in plain if sheet.shape(at) == "number"]
    )
    return None if column is None else Formula((column,))


def service_formula(
    sheet: Sheet, spec: TableSpec, arrivals: Formula | None, guessing: bool = True
) -> Formula | None:
    """`arrivals` is None in a log, where each row is one call and a total is that call's own."""
    if "service_time" in spec.columns:
        return parse(sheet, "service_time", spec.columns["service_time"])

    def pick(kind: str, total: bool, sure: bool) -> int | None:
        found = sheet.named(kind) if sure else sheet.guessed(kind)
        found = [at for at in found if meaning(sheet.header[at]).total == total]
        return only(sheet, "service_time", found) if sure or len(found) == 1 else None

    def extra(kind: str, total: bool) -> list[int]:
        picks = (pick(kind, total, sure) for sure in (True, False)[: 1 + guessing])
        return [column for column in picks if column is not None][:1]

    # In a table of intervals a bare "Duration" may well be the interval's.
    kinds = ("service_time", "talk") if arrivals else ("service_time", "talk", "duration")
    for sure, kind, total in product((True, False)[: 1 + guessing], kinds, (False, True)):
        if (column := pick(kind, total, sure)) is None:
            continue
        terms = [column]
        if kind == "talk":
            terms += extra("hold", total) + (wrap := extra("wrap", total))
            if not wrap:
                sheet.notices.append(
                    f"The service time comes from {sheet.label(column)}, with no wrap-up time."
                )
        if not total or arrivals is None:
            return Formula(tuple(terms))
        handled = _counting(sheet, "handled")
        return Formula(tuple(terms), (handled[0],) if len(handled) == 1 else arrivals.terms)
    return None


def note_guesses(sheet: Sheet, spec: TableSpec, field: str, formula: Formula) -> None:
    """Say so where a header was taken for a field in spite of a word that we don't know."""
    unsure = any(guess(sheet.header[at]).unknown for at in formula.terms)
    if unsure and field not in spec.columns and not formula.minus:
        sheet.notices.append(
            f"{formula.describe(sheet)} was taken for {field} by its words. If that is wrong, name "
            f"another column under `columns` (--column {field}=HEADER)."
        )
