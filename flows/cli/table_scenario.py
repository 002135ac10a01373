"""From a table and flags to a scenario."""

from collections.abc import Collection
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from flows.cli.flags import TableFlags
from flows.cli.scenario_flags import ScenarioFlags, given_fields
from flows.display.terminal import say
from pipeline.errors import StudyError
from pipeline.study.carrying import carried_table
from pipeline.tables.messages import listed, pair_setting, quoted
from pipeline.tables.plausibility import load_warning
from pipeline.tables.reading import make_spec
from pipeline.tables.shift_file import SHIFT_FIELDS, read_shifts
from pipeline.tables.table import Table
from sbc_engine import Scenario, Shift


def read_scenario(
    path: str | None, table_flags: TableFlags, flags: ScenarioFlags, **fields: Any
) -> tuple[Scenario, Table | None]:
    """The scenario, having said how its table was read.

    `fields` override the table as flags do; `servers=None` leaves its staffing unread.
    """
    given = given_fields(flags) | fields
    settings = table_settings(table_flags)
    if path is None:
        if settings or not {"arrivals", "interval"} <= set(given):
            raise StudyError("Name a table to read, or else give --arrivals and --interval.")
        table, fields = None, given
    else:
        table = carried_table(make_spec(path, settings), given=given)
        say(f"{table.source}: {table.rows:,} rows")
        for reading in table.readings:
            say(f"  {reading}")
        for notice in table.notices:
            say(f"Note: {notice}")
        fields = table.fields_with(given)
    if "service_time" not in fields:
        raise missing("service_time", "--service-time 3min", table)
    for name, parts in (fields.get("classes") or {}).items():
        if isinstance(parts, dict) and "share" not in parts:
            raise StudyError(
                f'--class: {quoted(name)} has no share. Give one, as in "{name} share=0.2".'
            )
    scenario = Scenario(**fields)
    if table and table.outside is not None and scenario.servers is not None:
        scenario = replace(scenario, servers=within_days(scenario.servers, table))
    warning = load_warning(scenario)
    if warning and not (table and warning in table.notices):
        say(f"Note: {warning}")
    return scenario, table


def within_days(servers: Any, table: Table | None) -> Any:
    """Servers in any form, with none in the hour that a clock change adds to other days."""
    if table is None or table.outside is None:
        return servers
    if np.ndim(servers) and np.shape(servers)[-1] != table.outside.sizes["time"]:
        return servers  # The engine has the message for a list of the wrong length.
    return ~table.outside * np.asarray(servers)


def read_shift_file(
    source: str, sheet: str | None, flags: TableFlags
) -> tuple[list[Shift], TableFlags]:
    """The shifts, and the flags without those `--column`s that were meant for them."""
    named, others = columns_for(SHIFT_FIELDS, flags)
    shifts, notices = read_shifts(
        source,
        flags.encoding,
        flags.decimal,
        named=named,
        sheet_name=sheet,
        skip_bad_rows=bool(flags.skip_bad_rows),
        date_order=flags.date_order,
    )
    for notice in notices:
        say(f"Note: {notice}")
    return shifts, others


def columns_for(fields: Collection[str], flags: TableFlags) -> tuple[dict[str, str], TableFlags]:
    """The `--column`s that name these fields of a second file, and the flags without them."""
    named = table_settings(flags).get("columns", {})
    others = [f"{field}={header}" for field, header in named.items() if field not in fields]
    own = {field: header for field, header in named.items() if field in fields}
    return own, replace(flags, column=others or None)


def missing(field: str, flags: str, table: Table | None) -> StudyError:
    """The error for a field that neither the table nor a flag supplies."""
    words = field.replace("_", " ")
    if table is None:
        return StudyError(f"Give the {words}, as in {flags}.")
    message = f"{table.source} gives no {words}. Add a flag, as in {flags}"
    if likely := table.candidates.get(field):
        message += f"; or name its column, as in {pair_setting('columns', field, likely[0])}"
        if likely[1:]:
            message += f". It could also be {listed(map(quoted, likely[1:]), 8)}"
    return StudyError(f"{message}.")


def numbers(text: str, flag: str) -> float | list[float]:
    """One number, or several with commas between."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise StudyError(
            f"{flag}: {quoted(text)} is not a number. Give one, or one an interval as in 6,10,8."
        ) from None
    return values if len(values) > 1 else values[0]


def share(text: str, flag: str) -> float:
    """0.8 from "0.8" or "80%"."""
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise StudyError(f"{flag}: {quoted(text)} is not a share. Write 0.8 or 80%.") from None


def service_levels(text: str) -> dict[str, Any]:
    """Targets from "80%" or "urgent=95%,routine=80%", in which a bare share is for everybody."""
    if "=" not in text:
        return {"service_level": share(text, "--service-level")}
    levels: dict[str, float] = {}
    for part in text.split(","):
        name, _, level = (word.strip() for word in part.rpartition("="))
        if name in levels:
            raise StudyError(f"--service-level has two for {name or 'all customers'}. Give one.")
        levels[name] = share(level, "--service-level")
    return {"service_level": levels.pop("", None), "class_service_level": levels}


def stated_limits(
    service_level: str | None, mean_wait: str | None, abandonment: str | None, blocking: str | None
) -> dict[str, Any]:
    """The target that a command's flags put in place of a store's own."""
    return (service_levels(service_level) if service_level is not None else {}) | {
        "mean_wait": mean_wait,
        "abandonment": None if abandonment is None else share(abandonment, "--abandonment"),
        "blocking": None if blocking is None else share(blocking, "--blocking"),
    }


def table_settings(flags: TableFlags) -> dict[str, Any]:
    settings = {name: value for name, value in asdict(flags).items() if value is not None}
    for pair in settings.pop("column", ()):
        field, header = _pair(pair, "--column", "arrivals=Offered")
        field = field.lower().replace("-", "_")
        if settings.setdefault("columns", {}).setdefault(field, header) != header:
            raise StudyError(f'--column names {field} twice. For a sum write "{field}=A + B".')
    for pair in settings.pop("where", ()):
        header, value = _pair(pair, "--where", "Queue=Sales")
        settings.setdefault("where", {}).setdefault(header, []).append(value)
    return settings


def _pair(text: str, flag: str, example: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()):
        raise StudyError(f"{flag}: {quoted(text)} is not a pair. Write one like {example}.")
    return name.strip(), value.strip()
