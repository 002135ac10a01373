"""A roster: a shift file with the column `people`, read into the servers of a scenario."""

import re
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, quoted
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import Values
from pipeline.tables.shift_file import ShiftSpec, find_shifts, shifts_in
from pipeline.tables.shifts.columns import SHIFT_FIELDS
from pipeline.tables.shifts.days import Grid, dates_by_row, find_grid
from pipeline.tables.spelling.clocks import split_date
from pipeline.tables.spelling.headers import key
from sbc_engine import Scenario, ScenarioError, Shift
from sbc_engine.internal import (
    MOST_SERVERS,
    Booking,
    Floats,
    Labelling,
    Rostered,
    rostered,
    scenario_labels,
)

ROSTER_FIELDS = (*SHIFT_FIELDS, "people")  # What `--column` may name in a roster.
_PEOPLE = (
    "people, headcount, staff, agents, servers, persons, employees, count, number, quantity, qty, "
    "number of people, number of agents, number of staff, anzahl, personen, personas, effectif"
)
_OUR_HEADER = "shift|start|end|breaks|servers|people|cost"  # As `--shifts-out` writes it


class _Extras(NamedTuple):
    """The columns that a roster may have beyond a shift file's, and the number of people."""

    ours: bool  # Whether `--shifts-out` wrote the file
    people: int | None  # None where the numbers stand under the days of a grid
    servers: int | None  # In our own file, the people less their shrinkage
    shrinkage: int | None
    gaps: int | None  # "allowed" if customers may arrive while nobody is on duty
    wraps: int | None  # "no" if a shift past the end of the horizon doesn't cover its start


def read_roster(
    source: str | Path, scenario: Scenario, spec: ShiftSpec, zone: str | None = None
) -> tuple[Rostered, list[str]]:
    """The scenario under a roster, with its cost; and notices. `zone` is the table's."""
    sheet = find_shifts(source, spec)
    if not isinstance(sheet, Sheet):
        raise StudyError(f"{sheet.name} has no header. Begin with one like start, end, people.")
    grid, named = find_grid(sheet, spec.date_order), dict(spec.columns)
    extras = _claim_extras(sheet, named.pop("people", None), grid)
    if extras.ours and sheet.matches("shift_cost"):  # A weekly pattern's `cost` is for all days.
        named["cost"] = "shift_cost"
        _claimed(sheet, "cost")
    splits = _split_columns(sheet, Labelling(scenario), extras.ours)

    shifts = shifts_in(sheet, replace(spec, columns=named), grid)
    values = Values(sheet, spec.decimal)
    if extras.servers is not None and "cost" not in named:
        shifts = _as_scheduled(shifts, values.counts([extras.servers]))
    for row in (row for row, shift in enumerate(shifts) if shift.every is not None):
        raise StudyError(
            f"{sheet.name}, row {sheet.numbers[row]}: `every` leaves open when these people "
            "start. Give each start a row of its own."
        )
    labels = {dim: _labels(sheet, at, spec.date_order) for dim, at in splits.items()}
    bookings = _bookings(values, shifts, extras, grid, labels)
    try:
        # `schedule` keeps every day of a batch on the same clock.
        found = rostered(scenario, bookings, None if extras.ours and splits else zone)
    except ScenarioError as error:
        raise StudyError(f"{sheet.name}: {error}") from None
    if found.gaps:
        _note_gaps(sheet, found.gaps, extras.gaps)
    return found, [f"{sheet.name}: {notice}" for notice in dict.fromkeys(sheet.notices)]


def _bookings(
    values: Values,
    shifts: list[Shift],
    extras: _Extras,
    grid: Grid | None,
    labels: dict[Hashable, list[str]],
) -> list[Booking]:
    """One for each row; or, where the numbers of people stand under the days, for each cell."""
    sheet, bookings = values.sheet, []
    under_days = grid.days if grid and extras.people is None else {}
    for column in under_days if extras.people is None else [extras.people]:
        counts = _servers(values, column, extras)
        for row, (shift, texts) in enumerate(zip(shifts, sheet.rows, strict=True)):
            if grid:
                shift = shift.on(under_days.get(column) or grid.marked(sheet, row))
            only = {dim: each[row] for dim, each in labels.items()}
            wraps = extras.ours and (extras.wraps is None or key(texts[extras.wraps]) != "no")
            bookings.append(Booking(shift, counts[row], only, wraps and _is_one_day(shift)))
    return bookings


def _claim_extras(sheet: Sheet, people: str | None, grid: Grid | None) -> _Extras:
    """Mark these columns as used, so that they aren't taken for parts of the shifts."""
    ours = _OUR_HEADER in "|".join(sheet.header)
    if ours:
        _claimed(sheet, "days_off")
    return _Extras(
        ours,
        people=_people_column(sheet, people, grid),
        servers=_claimed(sheet, "servers") if ours else None,
        shrinkage=_claimed(sheet, "shrinkage"),
        gaps=_claimed(sheet, "gaps"),
        wraps=_claimed(sheet, "wraps"),
    )


def _people_column(sheet: Sheet, name: str | None, grid: Grid | None) -> int | None:
    if name is None:
        headers = (header for header in _PEOPLE.split(", ") if sheet.matches(header))
        counted = (
            h for h in headers if h == "people" or sheet.shape(sheet.matches(h)[0]) != "text"
        )
        name = next(counted, None)
    if name is None and grid:
        return None
    if name is None:
        raise StudyError(
            f'{sheet.name} has no column "people", which makes shifts a roster. Add one with the '
            "number on each row, or name it with --column people=HEADER. "
            f"{sheet.contents()}"
        )
    sheet.used.add(column := sheet.find(name, "people"))
    return column


def _claimed(sheet: Sheet, name: str) -> int | None:
    found = sheet.matches(name)[:1]
    sheet.used.update(found)
    return found[0] if found else None


def _split_columns(sheet: Sheet, labels: Labelling, ours: bool) -> dict[Hashable, int]:
    """The columns that say which scenario of a batch a row is for.

    A user's dates are days of one roster, whose nights run into the next day's scenario.
    """
    splits = {}
    for dim in labels.sizes:
        dated = dim in labels.coords and labels.coords[dim].dtype.kind == "M"
        if (ours or not dated) and (column := _claimed(sheet, str(dim))) is not None:
            splits[dim] = column
            known = {scenario_labels(labels, row)[dim] for row in range(labels.count)}
            if not dated and (others := set(sheet.texts(column)) - known):
                sheet.notices.append(
                    f"The scenario has no {dim} {listed(map(quoted, sorted(others)))}, so those "
                    "rows were left out."
                )
    for column in range(sheet.header.index("shift") if ours else 0):
        # Days are read as one roster, unless each has its own shifts from the night before.
        is_day = sheet.shape(column) in ("date", "moment") and not any(
            name.startswith("day ") for name in sheet.texts(sheet.header.index("shift"))
        )
        if column not in sheet.used and not is_day:
            raise StudyError(
                f"{sheet.name} has a roster for each {sheet.label(column)}. Split the table by "
                "that column too, or keep one's rows and remove the column."
            )
    return splits


def _labels(sheet: Sheet, column: int, date_order: str | None) -> list[str]:
    """As a batch has them, however a spreadsheet has saved its dates."""
    texts = sheet.texts(column)
    if sheet.shape(column) not in ("date", "moment"):
        return texts
    dated = {row: split_date(text)[0] or text for row, text in enumerate(texts)}
    return [*map(str, dates_by_row(sheet, column, dated, date_order).values())]


def _servers(values: Values, people: int, extras: _Extras) -> list[int]:
    """The people on each row, less any shrinkage."""
    sheet, counts = values.sheet, values.counts([people])
    if extras.people is None:  # An empty cell of a grid is a day off.
        counts = np.nan_to_num(counts)
    for row in np.flatnonzero(~((counts % 1 == 0) & (counts <= MOST_SERVERS))).tolist():
        raise sheet.error(row, people, "is no number of people. Write a whole one, or 0.")
    if extras.shrinkage is not None:
        shares = np.nan_to_num(values.shares(extras.shrinkage))
        for row in np.flatnonzero(shares >= 1).tolist():
            raise sheet.error(row, extras.shrinkage, "leaves nobody. Write a share like 30%.")
        if sheet.header[people] != "servers":
            counts = np.floor(counts * (1 - shares) * (1 + 1e-9))
            sheet.notices.append("The servers are the people less their shrinkage, rounded down.")
    if extras.servers is not None:
        differing = np.flatnonzero(values.counts([extras.servers]) != counts)
        if differing.size:
            sheet.notices.append(
                f'"servers" doesn\'t match "people" in '
                f"{sheet.rows_named(differing)}, and was left aside. "
                "To go by it, add --column people=servers."
            )
    return [int(count) for count in counts]


def _as_scheduled(shifts: list[Shift], servers: Floats) -> list[Shift]:
    """In our own file the cost is that of the whole row, and a name may begin with its day."""
    scheduled = []
    for shift, count in zip(shifts, servers.tolist(), strict=True):
        if shift.cost is not None and count > 0:
            shift = replace(shift, cost=shift.cost / count)
        if shift.days is None and (day := re.match(r"day -?\d+(?= )", shift.name or "")):
            shift = shift.on(day[0])
        scheduled.append(shift)
    return scheduled


def _is_one_day(shift: Shift) -> bool:
    """A shift that recurs covers the first morning anyway, from the night before."""
    return shift.days is not None and not shift.days.weekly


def _note_gaps(sheet: Sheet, gaps: str, column: int | None) -> None:
    if column is None or "allowed" not in map(key, sheet.texts(column)):
        raise StudyError(
            f"{sheet.name} leaves arrivals with nobody on duty in {gaps}. Add a shift or move a "
            'break. If they are meant to wait, add a column "gaps" that says "allowed".'
        )
    sheet.notices.append(f"Customers arrive while nobody is on duty in {gaps}.")
