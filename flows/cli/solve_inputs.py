"""What `sbc solve` solves: a table's scenario with its servers, changed and carried over."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import xarray as xr

from flows.cli.changes import with_changes
from flows.cli.flag_values import numbers, share
from flows.cli.flags import StaffingFlags, TableFlags
from flows.cli.scenario_flags import ScenarioFlags, given_fields
from flows.cli.table_scenario import missing, read_scenario, shift_spec
from flows.display.terminal import say
from pipeline.errors import StudyError
from pipeline.results.unrostered import within_days
from pipeline.study.carrying import Timeline
from pipeline.tables.actuals import Actuals
from pipeline.tables.roster_file import ROSTER_FIELDS, read_roster
from pipeline.tables.table import Table
from sbc_engine import Scenario
from sbc_engine.internal import Change, erlang_c_servers, format_duration, occupancy_servers


@dataclass(frozen=True)
class Inputs:
    staffed: Scenario  # Before the changes, and with the days of a split apart
    table: Table | None
    changes: list[Change]
    roster_cost: float | None = None
    actuals: Actuals | None = None  # The table's, unless the flags make this a what-if

    @cached_property
    def scenario(self) -> Scenario:
        """The one to solve: changed, and with --carry-over its days joined."""
        return self._joined(with_changes(self.staffed, self.table, self.changes))

    @cached_property
    def unchanged(self) -> Scenario:
        return self._joined(self.staffed)

    def by_day(self, data: xr.Dataset) -> xr.Dataset:
        """What runs along the scenario's steps, on the table's own axes."""
        line = self._timeline
        if line is None:
            return data
        if "unrostered_hours" in data:
            hours = within_days(line, data["unrostered_hours"].values)
            data = data.assign(unrostered_hours=("time", hours))
        days = line.cut(data.drop_vars("service_time"))
        # An hour that a clock change adds to other days needs a service time to read back.
        service_time = data["service_time"]
        if service_time.ndim:
            service_time = line.cut(service_time)
            service_time = service_time.where(service_time > 0, data["service_time"].mean())
        return days.assign(service_time=service_time)[list(data)].assign_attrs(data.attrs)

    @cached_property
    def _timeline(self) -> Timeline | None:
        return Timeline.of(self.table) if self.table and self.table.carry_over else None

    def _joined(self, scenario: Scenario) -> Scenario:
        if (line := self._timeline) is None:
            return scenario
        cuts = round(line.table.interval / scenario.interval)  # A roster may cut the intervals.
        finer: Any = {name: getattr(line, name) * cuts for name in ("offsets", "lengths", "width")}
        return replace(line, **finer).joined(scenario)


def read_inputs(
    path: str | None,
    reading: TableFlags,
    fields: ScenarioFlags,
    staffing: StaffingFlags,
    changes: list[Change],
) -> Inputs:
    ways = ("servers", "erlang_c", "occupancy", "roster")
    chosen = [name for name in ways if getattr(staffing, name) is not None]
    if len(chosen) > 1:
        raise StudyError("Give only one of --servers, --erlang-c, --occupancy and --roster.")
    if staffing.roster is not None:
        return _rostered(path, reading, fields, staffing.roster, staffing.roster_sheet, changes)
    if staffing.roster_sheet is not None:
        raise StudyError("--roster-sheet is for a roster. Add --roster FILE.")
    given: dict[str, Any] = {"servers": None} if chosen else {}
    if staffing.servers is not None:
        given["servers"] = numbers(staffing.servers, "--servers")
    scenario, table = read_scenario(path, reading, fields, **given)
    is_what_if = changes or "arrivals" in given_fields(fields)
    actuals = table.actuals if table and not is_what_if else None
    if staffing.erlang_c is not None:
        servers = erlang_c_servers(scenario, share(staffing.erlang_c, "--erlang-c"))
    elif staffing.occupancy is not None:
        servers = occupancy_servers(scenario, share(staffing.occupancy, "--occupancy"))
    elif scenario.servers is None:
        examples = "--servers 12, --erlang-c 0.8, --occupancy 0.85 or --roster FILE"
        raise missing("servers", examples, table)
    else:
        return Inputs(scenario, table, changes, actuals=actuals)
    return Inputs(replace(scenario, servers=servers), table, changes)


def _rostered(
    path: str | None,
    reading: TableFlags,
    fields: ScenarioFlags,
    roster: str,
    sheet: str | None,
    changes: list[Change],
) -> Inputs:
    spec, reading = shift_spec(ROSTER_FIELDS, reading, "roster_sheet", sheet)
    spelling = ("encoding", "decimal", "date_order", "skip_bad_rows")
    # Without a table, these flags can only be meant for the roster.
    own = reading if path else replace(reading, **dict.fromkeys(spelling))
    scenario, table = read_scenario(path, own, fields, servers=None)
    found, notices = read_roster(roster, scenario, spec, table.zone if table else None)
    if found.steps > 1:
        notices.append(
            "Shifts or breaks begin inside intervals, so these are cut into steps of "
            f"{format_duration(found.scenario.interval)}."
        )
    for notice in notices:
        say(f"Note: {notice}")
    return Inputs(found.scenario, table, changes, float(found.cost.sum()))
