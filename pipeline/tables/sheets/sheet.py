"""A table's data rows under their header, with the account of how they are being read."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, quoted
from pipeline.tables.spelling.headers import key, meaning
from pipeline.tables.table import Reading
from sbc_engine.internal import did_you_mean


@dataclass
class Sheet:
    """The data rows under their header, and the account of how they are being read."""

    name: str
    header: list[str]  # Empty strings where the file has none.
    rows: list[list[str]]
    numbers: list[int]
    separator: str | None
    notices: list[str]
    readings: list[Reading] = field(default_factory=list)
    used: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        # Rows that a filter leaves out still show how numbers are written.
        self.all_rows = self.rows

    @property
    def is_ours(self) -> bool:
        """Whether `sbc` wrote the table, so that these columns mean just what they say."""
        return {"time", "arrivals", "servers"} <= set(self.header)

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def label(self, column: int) -> str:
        """The column as messages name it."""
        header = self.header[column]
        unique = header and self.header.count(header) == 1
        return quoted(header) if unique else f"column {column + 1}"

    def reference(self, column: int) -> str:
        """The column as a setting names it."""
        return str(column + 1) if self.label(column).startswith("column") else self.header[column]

    def error(self, row: int, column: int, problem: str) -> StudyError:
        """An error about one cell; `problem` carries on from the cell's value."""
        place = f"row {self.numbers[row]}, column {self.label(column).removeprefix('column ')}"
        return StudyError(f"{self.name}, {place}: {quoted(self.rows[row][column])} {problem}")

    def keep(self, rows: Iterable[int]) -> None:
        rows = list(rows)
        self.rows = [self.rows[row] for row in rows]
        self.numbers = [self.numbers[row] for row in rows]

    def of_kind(self, kind: str) -> list[int]:
        return [at for at, header in enumerate(self.header) if meaning(header).kind == kind]

    def matches(self, name: int | str) -> list[int]:
        """The columns with this header, spelled exactly or loosely, or else at this position."""
        if isinstance(name, str):
            name = " ".join(name.split())
            for spelling in (str, key):
                wanted = spelling(name)
                found = [at for at, h in enumerate(self.header) if wanted and spelling(h) == wanted]
                if found:
                    return found
        if str(name).isdecimal() and 1 <= int(name) <= len(self.header):
            return [int(name) - 1]
        return []

    def find(self, name: int | str, purpose: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            raise StudyError(
                f"{self.name}: columns {listed(at + 1 for at in found)} are all headed "
                f"{quoted(str(name))}. Give a position for {purpose}."
            )
        if not found:
            hint = did_you_mean(name, self.header).strip() or self.contents()
            raise StudyError(f"{self.name} has no column {quoted(str(name))} for {purpose}. {hint}")
        return found[0]

    def contents(self) -> str:
        if any(self.header):
            return f"Its columns are {listed(map(quoted, filter(None, self.header)), 20)}."
        cells = (f"{at} = {quoted(text)}" for at, text in enumerate(self.rows[0], 1))
        return f"It has no header, so give positions: {listed(cells, 20)}."
