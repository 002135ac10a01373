"""Which column of a shift file holds what: by the setting `columns`, or else by its header."""

import re
from collections.abc import Mapping

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, shell_word
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spelling.headers import UNIT_OF, key, meaning, words
from sbc_engine.internal import nearest

_HEADERS = {
    "name": "name, shift, label, id, code, schicht, poste, turno, nom, nombre, nome",
    "start": "start, starts, first start, earliest start, begin, begins, from, in",
    "end": "end, ends, finish, until, to, stop, out",
    "length": "length, duration, hours, länge",
    "breaks": "breaks",
    "every": "every, starting every, starts every, start every",
    "last_start": "last start, latest start",
    "cost": "cost, costs, cost per, price, kosten, coût, coste, costo, custo",
    "min_people": "min, minimum, min people, minimum people, min staff, min agents, at least",
    "max_people": "max, maximum, max people, maximum people, max staff, max agents, at most",
    "days": "days, day, date, dates, weekday, weekdays, day of week, days of week, work days, "
    "working days, start date, start day, tage, wochentag, datum, jour, jours, día, días, fecha",
}
FIELD_OF = {key(name): field for field, found in _HEADERS.items() for name in found.split(",")}
_FIELD_OF_KIND = {"time": "start", "end": "end", "duration": "length"}
# What `--column` may name in a shift file.
SHIFT_FIELDS = (*_HEADERS, "break_length", "min", "max")
USUAL_COLUMNS = "name, start, end or length, breaks, every, last_start, cost, min, max, days"
_BREAKS = {"break", "breaks", "lunch", "meal", "pause", "pausen", "pausa", "descanso"}
_CALENDAR = {"day", "days", "date", "dates", "weekday", "weekdays"}
NUMBER = re.compile(r"\d+(?:\.\d*)?|\.\d+")

Break = dict[str, int]  # The columns of one break: its "start", and perhaps "end" or "length"


def header_field(header: str) -> str | None:
    """The field that a header names."""
    header = re.sub(r" ?[(\[](?:[A-Z]{3}|[$€£¥])[)\]]$", "", header)
    parts, unit = words(header), None
    if len(parts) > 1 and parts[-1] in UNIT_OF and key(header) not in FIELD_OF:
        parts, unit = [part for part in parts[:-1] if part != "in"], UNIT_OF[parts[-1]]
    parts = [part for part in parts if part not in ("shift", "time", "at")] or parts
    field = FIELD_OF.get(key(header)) or FIELD_OF.get("".join(parts))
    if field is None and parts not in (["time"], ["hour"], ["shift", "time"]):
        field = _FIELD_OF_KIND.get(meaning(" ".join(parts)).kind or "")
    if parts == ["hours"] or (parts == ["shift"] and unit):
        return "length"
    # "Start hour" is a start, but "Max hours" is no number of people.
    return field if not unit or field in ("length", "every", "start", "end") else None


def named_columns(sheet: Sheet, named: Mapping[str, str]) -> dict[str, int]:
    """The columns that the user named, by field."""
    named = {FIELD_OF.get(key(field), field): name for field, name in named.items()}
    return {field: sheet.find(name, field) for field, name in named.items()}


def find_columns(sheet: Sheet, named: Mapping[str, int]) -> tuple[dict[str, int], list[Break]]:
    """The column of each field, and those of each break. Headers say what isn't `named`."""
    columns, chosen = dict(named), {*named.values(), *sheet.used}
    breaks: dict[str, Break] = {}
    for name, part in (("breaks", "start"), ("break_length", "length")):
        if name in columns:
            breaks.setdefault("break", {})[part] = columns.pop(name)
    unused = []
    # A header that is a known name as it stands comes before one that only resembles it.
    exact = [key(header) in FIELD_OF for header in sheet.header]
    for column, header in sorted(enumerate(sheet.header), key=lambda each: not exact[each[0]]):
        if column in chosen or not sheet.shapes(column):
            continue
        field = header_field(header)
        if found := _break_part(sheet, column):
            if breaks.setdefault(found[0], {}).setdefault(found[1], column) != column:
                unused.append(column)
        elif (
            field is None
            or field in named
            or (field in columns and (field == "name" or exact[columns[field]] > exact[column]))
        ):
            unused.append(column)
        elif field == "days" and sheet.shape(column) == "number":
            raise sheet.error(0, column, 'is no choice of days. Write "Mon-Fri" or 2025-03-03.')
        elif field == "days" and field in columns and _is_dated(sheet, column, columns[field]):
            columns[field] = column if sheet.shape(column) != "text" else columns[field]
        elif columns.setdefault(field, column) != column:
            raise StudyError(
                f"{sheet.name}: {sheet.label(columns[field])} and {sheet.label(column)} both give "
                f"the {field}. Choose, as in {_flag(sheet, field, columns[field])}."
            )
    placed = _with_starts(sheet, breaks)
    for column in unused:
        _refuse_if_meant(sheet, column, columns)
    if unused:
        sheet.notices.append(
            f"{listed(map(sheet.label, sorted(unused)), 30)} went unused. It takes "
            f"{USUAL_COLUMNS}; name a column for one with --column FIELD=HEADER."
        )
    return columns, placed


def _with_starts(sheet: Sheet, breaks: dict[str, Break]) -> list[Break]:
    for one in breaks.values():
        if "start" not in one:
            sheet.notices.append(
                f"{listed(map(sheet.label, one.values()))} doesn't say when the break begins, so "
                "the shifts are taken without it. Add a column of starts, or write it like "
                '"30min after 4h" under "breaks".'
            )
    return [one for one in breaks.values() if "start" in one]


def _is_dated(sheet: Sheet, *columns: int) -> bool:
    """Whether one of two columns has dates, and the other only their weekdays."""
    return {sheet.shape(column) for column in columns} in ({"date", "text"}, {"moment", "text"})


def _break_part(sheet: Sheet, column: int) -> tuple[str, str] | None:
    """Which break a header such as "Break 2 length (min)" is about, and which part of it."""
    header = sheet.header[column]
    parts = re.findall(r"\d+|[^\d ]+", " ".join(words(header)))
    which = [part.removesuffix("s") for part in parts if part in _BREAKS or part.isdecimal()]
    if _BREAKS.isdisjoint(parts):
        return None
    rest = [part for part in parts if part not in _BREAKS and not part.isdecimal()]
    field = header_field(" ".join(["shift", *rest]))
    if field in ("start", "end", "length"):
        return "".join(which), field
    if rest not in ([], ["time"], ["times"], ["at"]):
        return None
    # Under a bare "Break", 30 is a length and 1230 a start.
    is_length = all(
        NUMBER.fullmatch(t.replace(",", ".")) and len(t) < 4 for t in sheet.sample(column)
    )
    return "".join(which), "length" if is_length else "start"


def _refuse_if_meant(sheet: Sheet, column: int, columns: dict[str, int]) -> None:
    """Leaving out the days, or a field that is only misspelled, would plan for other shifts."""
    header, place = sheet.header[column], f"{sheet.name}, {sheet.label(column)}"
    if not header and column > 0 and any(sheet.header):
        raise StudyError(f"{place}: it has values but no header. Name it, or quote its commas.")
    calendar = sheet.shape(column) in ("text", "date", "moment") or len(words(header)) == 1
    if calendar and _CALENDAR.intersection(words(header)) and key(header) != "enddate":
        raise StudyError(
            f"{place}: if these are the days on which the shifts start, add "
            f"{_flag(sheet, 'days', column)}; if not, remove the column."
        )
    near = nearest(key(header), FIELD_OF, likeness=0.85)
    if near and (field := FIELD_OF[near]) not in (*columns, "name") and not header_field(header):
        raise StudyError(
            f'{place}: this column is not known. Did you mean "{field}"? If so, add '
            f"{_flag(sheet, field, column)}; if not, rename it."
        )


def _flag(sheet: Sheet, field: str, column: int) -> str:
    return f"--column {shell_word(f'{field}={sheet.reference(column)}')}"
