"""Which columns supply which field: by the `columns` setting, or else by their headers."""

import re
from itertools import product

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, pair_setting
from pipeline.tables.sheets.formulas import Formula, parse
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import meaning, words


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


def varies(sheet: Sheet, column: int) -> bool:
    return any(row[column] != sheet.rows[0][column] for row in sheet.rows)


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
            is_serial(sheet, column),
            timed != is_duration,
            said.total != (field == "arrivals"),
            not varies(sheet, column),
            not (is_duration or all(map(str.isdecimal, sheet.sample(column)))),
        )

    found = [
        at
        for at, header in enumerate(sheet.header)
        if at not in sheet.used and guess(header).kind in (*kinds, None)
        if sheet.shape(at) in shapes and words(header)[-1:] not in (["id"], ["ref"])
    ]
    return sorted(found, key=doubt)


def is_serial(sheet: Sheet, column: int) -> bool:
    """Whether a column only numbers the rows."""
    top = [row[column] for row in sheet.rows[:20]]
    first = int(top[0]) if top[0].isdecimal() and len(top[0]) < 20 else 0
    return len(top) > 3 and top == [str(first + row) for row in range(len(top))]


def arrivals_formula(sheet: Sheet, spec: TableSpec) -> Formula | None:
    if "arrivals" in spec.columns:
        return parse(sheet, "arrivals", spec.columns["arrivals"])
    if (offered := only(sheet, "arrivals", sheet.named("arrivals"))) is not None:
        return Formula((offered,))
    guessed = [
        at
        for at in sheet.of_kind("arrivals")
        if says_count(sheet.header[at]) or not is_serial(sheet, at)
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


def says_count(header: str) -> bool:
    """True of "Visits" and "Visit count". A bare "Visit" may only number the rows."""
    return bool(re.search(r"(?i)s$|count|[ _]", header))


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

    tiers = (True, False) if guessing else (True,)  # Whole names, then guesses

    def pick(kind: str, total: bool, sure: bool) -> int | None:
        found = sheet.named(kind) if sure else sheet.guessed(kind)
        found = [at for at in found if meaning(sheet.header[at]).total == total]
        return only(sheet, "service_time", found) if sure or len(found) == 1 else None

    def extra(kind: str, total: bool) -> list[int]:
        picks = (pick(kind, total, sure) for sure in tiers)
        return [column for column in picks if column is not None][:1]

    # In a table of intervals a bare "Duration" may well be the interval's.
    kinds = ("service_time", "talk") if arrivals else ("service_time", "talk", "duration")
    for sure, kind, total in product(tiers, kinds, (False, True)):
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
        handled = _counting(sheet, "handled")  # Failing those, the arrivals stand in.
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
