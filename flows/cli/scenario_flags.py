"""A flag for each field of a scenario, made from the engine's registry of fields."""

from dataclasses import field, make_dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from flows.cli.flags import SCENARIO
from flows.cli.pairs import read_pairs
from pipeline.errors import StudyError
from pipeline.tables.messages import quoted
from sbc_engine.internal import FIELDS, Field, check_choice

# `sbc solve` and `sbc staff` each have their own ways to the servers.
_FLAGGED = [row for row in FIELDS.values() if row.name != "servers"]


_CLASS = '"urgent share=0.2 answer_within=10s"'


def _flag(row: Field) -> Any:
    if row.parts:
        text = f"A class of customers, such as {_CLASS}. Repeat it for each, the most urgent first."
        text += f" Its keys are {', '.join(row.parts)}."
        return Annotated[list[str] | None, Parameter(help=text, alias="--class")]
    kind: Any = Literal[*row.choices] if row.choices else str
    text = f"{row.meaning[0].upper()}{row.meaning[1:]}."
    if row.by_interval:
        text += " Give one value, or one an interval with commas between."
    if not row.required:
        text += f" By default {'none' if row.default is None else row.default}."
    return Annotated[kind | None, Parameter(help=text)]


if TYPE_CHECKING:

    class ScenarioFlags: ...

else:
    ScenarioFlags = Parameter(name="*", group=SCENARIO)(
        make_dataclass(
            "ScenarioFlags",
            [(row.name, _flag(row), field(default=None)) for row in _FLAGGED],
            namespace={"__module__": __name__},  # Cyclopts skips the standard library's classes.
            frozen=True,
        )
    )


def given_fields(flags: ScenarioFlags) -> dict[str, Any]:
    """The flags that were given, as arguments of `Scenario`, which checks them."""
    given = {name: text for name, text in vars(flags).items() if text is not None}
    return {name: _value(FIELDS[name], text) for name, text in given.items()}


def _classes(row: Field, texts: list[str]) -> dict[str, dict[str, object]]:
    classes: dict[str, dict[str, object]] = {}
    for text in texts:
        place = f"--class {quoted(text)}"
        name, pairs = read_pairs(text, place, _CLASS)
        name = pairs.pop("name", name.rstrip(": "))
        if not name:
            raise StudyError(f"{place}: it has no name. Begin with one, as in {_CLASS}.")
        if name in classes:
            raise StudyError(f"{place}: {quoted(name)} is given twice. Give each class once.")
        parts = {check_choice(place, key, row.parts): value for key, value in pairs.items()}
        classes[name] = {key: _part(row.parts[key], value) for key, value in parts.items()}
    return classes


def _part(part: Field, text: str) -> object:
    """In a class, None would mean the scenario's value, so "none" stands for its number."""
    value = _value(part, text)
    return part.none_means if value is None else value


def _value(row: Field, text: Any) -> object:
    if row.parts:
        return _classes(row, text)
    if row.default is None and text.lower() == "none":
        return None
    if not row.numeric:
        return text
    parts = text.split(",") if row.by_interval else [text]
    values = [part if row.duration else _number(row, part) for part in parts]
    return values if len(values) > 1 else values[0]


def _number(row: Field, text: str) -> float | str:
    """Text that is no number is passed on, for the field's own message."""
    try:
        return float(text[:-1]) / 100 if row.units == "1" and text.endswith("%") else float(text)
    except ValueError:
        return text
