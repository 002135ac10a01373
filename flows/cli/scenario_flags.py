"""A flag for each field of a scenario, made from the engine's registry of fields."""

from dataclasses import field, make_dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from flows.cli.flags import SCENARIO
from sbc_engine.internal import FIELDS, Field

# `sbc solve` and `sbc staff` each have their own ways to the servers.
_FLAGGED = [row for row in FIELDS.values() if row.name != "servers"]


def _flag(row: Field) -> Any:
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


def _value(row: Field, text: str) -> object:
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
