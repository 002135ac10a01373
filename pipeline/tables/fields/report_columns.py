"""Which columns of an interval report say what happened, and which only plan or predict it."""

from collections.abc import Collection

from pipeline.tables.sheets.formulas import Formula, parse
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import RECORDS, TableSpec
from pipeline.tables.spelling.headers import meaning
from pipeline.tables.spelling.records import is_planned, record, without_actual
from pipeline.tables.spelling.shapes import NUMERIC

# The kinds in each pair record the same thing. Naming a column for one leaves the other unread.
LEVELS = ("answered_in_time", "service_level")
WAITS = ("mean_wait", "speed_of_answer")
_LEAVERS = ("abandoned", "abandonment")
_ONLY_A_MODEL_GIVES = ("queue_length", "in_system", "delay_probability")


def find_records(
    sheet: Sheet, spec: TableSpec, answer_within: float, ignored: Collection[int]
) -> dict[str, Formula]:
    """The best column for each kind of `Record`. Of service levels, that for `answer_within`."""
    named = {
        kind: parse(sheet, kind, column) for kind, column in spec.columns.items() if kind in RECORDS
    }
    if not named and _is_solved(sheet):
        return {}
    settled = {kind for pair in (LEVELS, WAITS, _LEAVERS) if named.keys() & pair for kind in pair}
    taken = {*ignored, *(at for formula in named.values() for at in formula.terms)}

    def has_other_threshold(at: int) -> bool:
        return record(sheet.header[at]).threshold not in (None, answer_within)

    def doubt(at: int) -> tuple[bool, int, bool]:
        header = sheet.header[at]
        return has_other_threshold(at), record(header).unknown, without_actual(header) == header

    found: dict[str, Formula] = {}
    for at in sorted(set(range(len(sheet.header))) - taken, key=doubt):
        kind, shape = record(sheet.header[at]).kind, sheet.shape(at)
        if not kind or kind in settled or (kind, shape) == ("answered", "share"):
            continue
        if shape in (NUMERIC if kind in WAITS else ("number", "share")):
            kind = "abandonment" if (kind, shape) == ("abandoned", "share") else kind
            found.setdefault(kind, Formula((at,)))
    if set(LEVELS) <= set(found):
        # A count is more exact than a rounded share, unless its threshold is another.
        is_other = has_other_threshold(found["answered_in_time"].terms[0])
        del found["answered_in_time" if is_other else "service_level"]
    return found | named


def _is_solved(sheet: Sheet) -> bool:
    """Whether `sbc` wrote the table, so that its measures are predictions."""
    return sheet.is_ours and any(
        header in _ONLY_A_MODEL_GIVES or header.startswith(("validated_", "expected_"))
        for header in sheet.header
    )


def prefer_actual(sheet: Sheet, spec: TableSpec) -> TableSpec:
    """For a history: of "Forecast calls" and "Actual calls", the second."""
    for field in ("arrivals", "servers", "service_time"):
        if field not in spec.columns and (column := actual_column(sheet, field)) is not None:
            spec = spec.with_columns(**{field: sheet.reference(column)})
    return spec


def actual_column(sheet: Sheet, field: str) -> int | None:
    """The one column of a field that says "actual", or whose rivals all say that they are plans."""
    headers = sheet.header
    rivals = [
        at
        for at, header in enumerate(headers)
        if meaning(without_actual(header)).kind == field and sheet.shape(at) in NUMERIC
        if field != "service_time" or not meaning(header).total
    ]
    said = [at for at in rivals if without_actual(headers[at]) != headers[at]]
    found = said or [at for at in rivals if len(rivals) > 1 and not is_planned(headers[at])]
    return found[0] if len(found) == 1 else None
