"""What the page is made of. All text is plain; the template escapes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pipeline.results.classes import is_level
from pipeline.results.limits import Target, within
from pipeline.results.wording import NO_FIGURE, figure_text


@dataclass(frozen=True)
class Cell:
    text: str
    met: bool | None = None  # None where the figure has no target.
    note: str = ""


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[Cell]]
    marked: int | None = None  # The row of the answer
    folded: bool = False
    wordy: tuple[int, ...] = (0,)  # The columns that hold words

    @property
    def has_gaps(self) -> bool:
        return any(cell.text == NO_FIGURE for row in self.rows for cell in row)


@dataclass(frozen=True)
class Chart:
    """SVG as data addresses, drawn once for a desk and once for a phone."""

    caption: str
    wide: str
    narrow: str


@dataclass(frozen=True)
class Section:
    title: str
    parts: list["str | Table | Chart | Section | Mapping[str, str]"] = field(default_factory=list)


def figure_cell(variable: str, value: float, target: Target) -> Cell:
    name, text = variable.removeprefix("overall_"), figure_text(variable, value)
    if name not in target or text == NO_FIGURE:
        return Cell(text)
    met = bool(within(name, value, target[name]))
    if not met and text == figure_text(variable, target[name]):
        # Rounding must not make a miss look like a hit.
        text = f"{'<' if is_level(name) else '>'} {text}"
    return Cell(text, met)
