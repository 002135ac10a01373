"""From a table and flags to a scenario."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from flows.cli.flag_values import table_settings
from flows.cli.flags import TableFlags
from flows.cli.scenario_flags import ScenarioFlags, given_fields
from flows.display.terminal import say
from pipeline.errors import StudyError
from pipeline.study.carrying import carried_table
from pipeline.tables.messages import listed, pair_setting, quoted
from pipeline.tables.plausibility import load_warning
from pipeline.tables.reading import make_spec
from pipeline.tables.shift_file import ShiftSpec, read_shifts
from pipeline.tables.shifts.columns import SHIFT_FIELDS
from pipeline.tables.table import Reading, Table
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
        say_how_read(table.source, table.rows, table.readings, table.notices)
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


def say_how_read(
    source: str, rows: int, readings: Iterable[Reading], notices: Iterable[str]
) -> None:
    say(f"{source}: {rows:,} rows")
    for reading in readings:
        say(f"  {reading}")
    for notice in notices:
        say(f"Note: {notice}")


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
    spec, others = shift_spec(SHIFT_FIELDS, flags, "shifts_sheet", sheet)
    shifts, notices = read_shifts(source, spec)
    for notice in notices:
        say(f"Note: {notice}")
    return shifts, others


def shift_spec(
    fields: Collection[str], flags: TableFlags, sheet_setting: str, sheet: str | None
) -> tuple[ShiftSpec, TableFlags]:
    """How to read a second file with these fields, and the flags without its `--column`s."""
    named = table_settings(flags).get("columns", {})
    others = [f"{field}={header}" for field, header in named.items() if field not in fields]
    spec = ShiftSpec(
        columns={field: header for field, header in named.items() if field in fields},
        sheet=sheet,
        encoding=flags.encoding,
        decimal=flags.decimal,
        date_order=flags.date_order,
        skip_bad_rows=bool(flags.skip_bad_rows),
        sheet_setting=sheet_setting,
    )
    return spec, replace(flags, column=others or None)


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
