"""The setting `columns`: a column, or a sum, difference or ratio of several, with a unit."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from pipeline.errors import StudyError
from pipeline.tables.messages import quoted
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spec import Column, TableSpec
from pipeline.tables.spelling.headers import UNIT_OF, key

_UNIT = re.compile(r"(.+?) (in|per) ([^\W\d]+)")
_TIMED = ("time", "service_time", "wait", "speed_of_answer", "mean_wait")  # These take a unit.


@dataclass(frozen=True)
class Formula:
    """The sum of `terms`, less the columns of `minus`, over the sum of `over` if there is one."""

    terms: tuple[int, ...]
    over: tuple[int, ...] = ()
    unit: str | None = None  # In place of the unit in the headers.
    per: bool = False  # The unit is that of a rate.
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
        if field not in (("arrivals",) if per else _TIMED):
            raise StudyError(
                f"columns: {field} can't be {quoted(f'{found[2]} {found[3]}')}. A duration may be "
                '"in min", and arrivals "per hour".'
            )
    if is_header(text) or "/" not in text:
        return replace(difference(text), unit=unit, per=per)
    total, _, count = text.rpartition(" / " if " / " in text else "/")
    return replace(difference(total), over=terms(count), unit=unit, per=per)
