"""From `--change` and its short forms to a changed scenario."""

import re
from typing import Any

from flows.cli.flags import ChangeFlags
from pipeline.errors import StudyError
from pipeline.tables.messages import quoted
from pipeline.tables.table import Table
from sbc_engine import Scenario
from sbc_engine.internal import Change, apply_changes, read_change

_EXAMPLE = '"from=10:00 to=14:00 extra_servers=-3"'
_WINDOW = ("from", "to", "on")
_AS_IN_PYTHON = {"start": "from", "end": "to"}
# A value runs up to the next key, since dates and lists of days hold spaces and commas.
_KEY = re.compile(r"(?:^|[\s,;]+)([A-Za-z][\w-]*)\s*=")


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
    before, *parts = _KEY.split(text.strip())
    if before or not parts:
        raise StudyError(f"{place}: it needs KEY=VALUE pairs, all in one quote, as in {_EXAMPLE}.")
    pairs: dict[str, str] = {}
    for written, value in zip(parts[::2], parts[1::2], strict=True):
        key = written.lower().replace("-", "_")
        key, value = _AS_IN_PYTHON.get(key, key), value.strip("\"',; ")
        if key in pairs:
            raise StudyError(f"{place}: {key} is given twice. Repeat --change for a second change.")
        if not value:
            raise StudyError(f"{place}: {key} has no value. Write one, as in {_EXAMPLE}.")
        pairs[key] = value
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
