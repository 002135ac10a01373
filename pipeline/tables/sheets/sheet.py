"""A table's data rows under their header, with the account of how they are being read."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, quoted
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import DURATION_KINDS, key, meaning
from pipeline.tables.spelling.shapes import Shape, shape_of
from pipeline.tables.table import Reading
from sbc_engine.internal import did_you_mean

_SAMPLE_ROWS = 50
_MOST_LISTED = 20
_HOLDS: dict[str, set[Shape]] = {
    **{kind: {"number"} for kind in ("arrivals", "servers", "concurrency")},
    **{kind: {"number", "amount", "clock"} for kind in DURATION_KINDS},
    # In a log these two are columns of yes and no.
    **{kind: {"number", "text"} for kind in ("handled", "abandoned")},
}


@dataclass
class Sheet:
    """Rows and columns are given by their positions, from 0.

    Reading a sheet changes it: rows are dropped, columns marked as used and notices added. To look
    without leaving a trace, work on a `dataclasses.replace` of it with other `notices` or `used`.
    """

    name: str
    header: list[str]  # Empty strings where the file has none.
    rows: list[list[str]]
    numbers: list[int]  # Each row's number in the file
    separator: str | None
    notices: list[str]
    readings: list[Reading] = field(default_factory=list)
    used: set[int] = field(default_factory=set)  # The columns that have been read
    parts: set[int] = field(default_factory=set)  # Read only through a column made from them
    # By row number, how many cells a row that may have shifted has, and how many it should have.
    ragged: dict[int, tuple[int, int]] = field(default_factory=dict)
    # In an unfolded grid, the column that holds the header under which each value stood.
    across: int | None = None

    def __post_init__(self) -> None:
        # Rows that a filter leaves out still show how numbers are written.
        self.all_rows = self.rows
        self._shapes: dict[int, Counter[Shape]] = {}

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

    def rows_named(self, rows: Iterable[int]) -> str:
        """Some rows as messages name them, by their numbers in the file."""
        numbers = dict.fromkeys(self.numbers[row] for row in rows)  # A grid's cells share a row.
        return f"row{'' if len(numbers) == 1 else 's'} {listed(numbers)}"

    def error(self, row: int, column: int, problem: str) -> StudyError:
        """An error about one cell; `problem` carries on from the cell's value."""
        label = self.label(column).removeprefix("column ")
        if self.across is not None and column >= self.across:
            label = quoted(self.rows[row][self.across])
        place = f"row {self.numbers[row]}, column {label}"
        return StudyError(f"{self.name}, {place}: {quoted(self.rows[row][column])} {problem}")

    def keep(self, rows: Iterable[int]) -> None:
        rows = list(rows)
        self.rows = [self.rows[row] for row in rows]
        self.numbers = [self.numbers[row] for row in rows]

    def skip(self, rows: Collection[int], reason: str) -> None:
        """Leave out some rows, and say so."""
        if rows:
            self.notices.append(f"Skipped {self.rows_named(sorted(rows))}: {reason}.")
            self.keep(row for row in range(len(self.rows)) if row not in rows)
            self._shapes.clear()

    def add_column(self, header: str, texts: Iterable[str]) -> int:
        """Add a column that is made from others, and give its position."""
        self.header = [*self.header, header]
        for row, text in zip(self.rows, texts, strict=True):
            row.append(text)
        return len(self.header) - 1

    def join(self, first: int, stop: int, joined: Callable[[list[str]], str]) -> None:
        """Move some neighbouring columns into the first of them."""
        for row in self.rows:
            row[first:stop] = [joined(row[first:stop]), *[""] * (stop - first - 1)]
        self.used.update(range(first + 1, stop))
        self._shapes.clear()

    def sample(self, column: int) -> list[str]:
        """Some of a column's filled cells, from top to bottom."""
        step = max(1, len(self.rows) // _SAMPLE_ROWS)
        spread = [row[column] for row in self.rows[:5] + self.rows[5::step] if row[column]]
        return spread or list(islice(filter(None, map(itemgetter(column), self.rows)), 5))

    def shapes(self, column: int) -> Counter[Shape]:
        if column not in self._shapes:
            self._shapes[column] = Counter(map(shape_of, self.sample(column)))
            del self._shapes[column]["empty"]
        return self._shapes[column]

    def shape(self, column: int) -> Shape:
        """What most of a column's cells look like. Text loses a tie."""
        shapes = self.shapes(column)
        return max(shapes, key=lambda shape: (shapes[shape], shape != "text"), default="empty")

    def can_hold(self, column: int, kind: str) -> bool:
        """False where no value is of a sort that the kind can have."""
        shapes = self.shapes(column)
        return kind not in _HOLDS or not shapes or not _HOLDS[kind].isdisjoint(shapes)

    def named(self, kind: str) -> list[int]:
        """The columns whose whole header is a name for the kind, and whose values allow it."""
        found = (at for at, header in enumerate(self.header) if meaning(header).kind == kind)
        return [at for at in found if self.can_hold(at, kind)]

    def guessed(self, kind: str) -> list[int]:
        """The unused columns whose words point to the kind most plainly, and whose values do."""
        unknown = {
            at: guess(header).unknown
            for at, header in enumerate(self.header)
            if at not in self.used and not meaning(header).kind and guess(header).kind == kind
            if self.shapes(at) and (kind not in _HOLDS or self.shape(at) in _HOLDS[kind])
        }
        # These two are added to other columns, or remove calls, so "Lost revenue" won't do.
        fewest = 0 if kind in ("handled", "abandoned") else min(unknown.values(), default=0)
        return [at for at in unknown if unknown[at] == fewest]

    def of_kind(self, kind: str) -> list[int]:
        """The columns named as the kind, or else the guess if there is only one."""
        if named := self.named(kind):
            return named
        guessed = self.guessed(kind)
        return guessed if len(guessed) == 1 else []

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

    def contents(self, likely: Sequence[int] = ()) -> str:
        """The columns, for a message. Where there are too many, the `likely` ones come first."""
        columns = list(range(len(self.header)))
        if len(columns) > _MOST_LISTED:
            columns = list(dict.fromkeys([*likely, *columns]))
        if any(self.header):
            headers = (quoted(self.header[at]) for at in columns if self.header[at])
            return f"Its columns are {listed(headers, _MOST_LISTED)}."
        cells = (f"{at + 1} = {quoted(self.rows[0][at])}" for at in columns)
        return f"It has no header, so give positions: {listed(cells, _MOST_LISTED)}."
