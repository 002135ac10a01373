"""From `--change` and its short forms to a changed scenario."""

from typing import Any

from flows.cli.flags import ChangeFlags
from flows.cli.pairs import read_pairs
from pipeline.errors import StudyError
from pipeline.tables.messages import quoted
from pipeline.tables.table import Table
from sbc_engine import Scenario
from sbc_engine.internal import Change, apply_changes, read_change

_EXAMPLE = '"from=10:00 to=14:00 extra_servers=-3"'
_WINDOW = ("from", "to", "on")


def read_changes(flags: ChangeFlags, extra_servers: str | None = None) -> list[Change]:
    """In a study's order: those for the whole horizon, and then each `--change` as written."""
    whole = {
        "arrival_scale": flags.arrival_scale,
        "service_time_scale": flags.service_time_scale,
        "extra_servers": extra_servers,
    }
    given = [
        (f"--{name.replace('_', '-')}", {name: text})
        for name, text in whole.items()
        if text is not None
    ]
    for text in flags.change or ():
        place = f"--change {quoted(text)}"
        given.append((place, _pairs(text, place)))
    return [
        read_change({key: _value(key, text, place) for key, text in pairs.items()}, place)
        for place, pairs in given
    ]


def read_demand_changes(flags: ChangeFlags) -> list[Change]:
    """For a command that finds the servers itself."""
    changes = read_changes(flags)
    for change in changes:
        if change.moves_servers:
            raise StudyError(
                f"{change.place}: this command finds the servers, so there are none to change yet. "
                "Write the plan with --out plan.csv, and give the change to `sbc solve plan.csv`. "
                "To allow for absence in the plan, use --shrinkage."
            )
    return changes


def with_changes(scenario: Scenario, table: Table | None, changes: list[Change]) -> Scenario:
    return apply_changes(scenario, changes, zone=table.zone if table else None)


def _pairs(text: str, place: str) -> dict[str, str]:
    before, pairs = read_pairs(text, place, _EXAMPLE)
    if before or not pairs:
        raise StudyError(f"{place}: it needs KEY=VALUE pairs, all in one quote, as in {_EXAMPLE}.")
    return pairs


def _value(key: str, text: str, place: str) -> Any:
    """Text that is no number is passed on, for the change's own message."""
    if key in _WINDOW:
        return text
    is_percentage = key.endswith("_scale") and text.endswith("%")
    try:
        number = float(text.removesuffix("%" * is_percentage).replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return text
    if not is_percentage:
        return number
    if text[0].isdigit() or text[0] == ".":
        raise StudyError(
            f"{place}: {text} could be a share of the forecast or a rise. Write {number / 100:g} "
            f"for the share, or +{text} for the rise."
        )
    return 1 + number / 100
