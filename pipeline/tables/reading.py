"""Read a table, from the file to the fields of a scenario."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
from pydantic import ValidationError

from pipeline.choices import lowered
from pipeline.errors import StudyError
from pipeline.tables.fields import calls, classes
from pipeline.tables.fields.intervals import note_missing, read_intervals
from pipeline.tables.fields.leftovers import note_hints, note_unused
from pipeline.tables.fields.report_columns import prefer_actual
from pipeline.tables.files.sources import frame_cells, read_cells
from pipeline.tables.files.text_rows import TextRows
from pipeline.tables.files.workbooks import Wanted
from pipeline.tables.forms.asterisk import read_asterisk
from pipeline.tables.forms.grids import read_grid
from pipeline.tables.forms.spread_times import join_clocks, join_dates
from pipeline.tables.messages import listed, quoted
from pipeline.tables.plausibility import proportion_warning
from pipeline.tables.sheets import columns
from pipeline.tables.sheets.finding import drop_summaries, find_table
from pipeline.tables.sheets.formulas import mentioned
from pipeline.tables.sheets.ragged import settle_ragged
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.time_columns import time_columns
from pipeline.tables.spec import Settings, TableSpec
from pipeline.tables.spelling.shapes import BLANKS
from pipeline.tables.table import Table
from pipeline.tables.timeline import row_filters
from pipeline.tables.timeline.axis import Rows, split_by_day
from pipeline.tables.timeline.midnight import through_the_week, unwind, weekday_column
from pipeline.tables.timeline.times import Times, consecutive, read_times, with_ends
from pipeline.tables.timeline.zones import localise
from pipeline.text import revealed
from sbc_engine import ScenarioError
from sbc_engine.internal import Integers, did_you_mean, to_length


class _Found(NamedTuple):
    """The wanted rows of a file, before they have their places in time."""

    sheet: Sheet
    spec: TableSpec  # With what the file's form settles
    times: Times
    is_log: bool
    interval: float | None  # The one that is asked for
    zone: str | None  # The one that is asked for, or else the file's own


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame, **settings: Unpack[Settings]
) -> Table:
    """Read a forecast, a staffing plan or a log of calls.

    `source` is a path, a URL or a DataFrame, and `settings` are the keys of a study's `[table]`.
    `Scenario(**table.fields)` is the scenario, `table.readings` says how each column was read and
    `table.notices` what was assumed. A table that can't be read raises `StudyError`.
    """
    return _table(_find_rows(*_opened(source, settings), {}), {})


def read_history(
    source: str | os.PathLike[str] | pd.DataFrame,
    settings: Mapping[str, object],
    given: Mapping[str, Any],
) -> Table:
    """Read a table for what happened: by day if it has days, and from no column of forecasts."""
    settings = {"fractional": True, "queued_only": True, **settings}
    found = _find_rows(*_opened(source, settings), given, is_history=True)
    return _table(found, given, with_hints=False)


def _opened(
    source: str | os.PathLike[str] | pd.DataFrame, settings: Mapping[str, object]
) -> tuple[TextRows, TableSpec]:
    if isinstance(source, pd.DataFrame):
        return frame_cells(source, "DataFrame"), make_spec("DataFrame", settings)
    spec = make_spec(os.fspath(source), settings)
    return _cells(spec, "."), spec


def make_spec(path: str, settings: Mapping[str, object]) -> TableSpec:
    try:
        return TableSpec.model_validate({**lowered("", settings), "path": path})
    except ValidationError as errors:
        error = errors.errors()[0]
    name = str(error["loc"][0])
    if error["type"] == "extra_forbidden":
        known = list(Settings.__annotations__)
        hint = did_you_mean(name, known) or f" They are {listed(known, len(known))}."
        raise StudyError(f"{quoted(name)} is not a table setting.{hint}")
    if error["type"] == "value_error":
        raise StudyError(revealed(f"{name}: {error['ctx']['error']}"))
    raise StudyError(f"{name}: {quoted(str(error['input']))} won't do. {error['msg']}.")


def load_table(
    spec: TableSpec, folder: Path | str = ".", given: Mapping[str, Any] | None = None
) -> Table:
    """Read a study's table, leaving alone the columns of the fields that are `given` elsewhere."""
    return _table(_find_rows(_cells(spec, folder), spec, given or {}), given or {})


def load_members(
    spec: TableSpec, column: str, folder: Path | str, given: Mapping[str, Any]
) -> dict[str, Table]:
    """A table for each value of a column, as `where` would give them, from one pass of the file."""
    found = _find_rows(_cells(spec, folder), spec, given)
    sheet = found.sheet
    sheet.used.add(at := sheet.find(column, "draw"))
    groups, labels = row_filters.grouped(sheet, at)
    members = {}
    for group, label in enumerate(labels):
        own = replace(sheet, notices=[*sheet.notices], readings=[*sheet.readings])
        own.used, own.parts = {*sheet.used}, {*sheet.parts}
        times = _keep(own, found.times, groups == group)
        try:
            members[label] = _table(found._replace(sheet=own, times=times), given)
        except StudyError as error:
            raise StudyError(f"{sheet.label(at)} = {quoted(label)} in {error}") from None
    return members


def _cells(spec: TableSpec, folder: Path | str) -> TextRows:
    path = spec.path if "://" in spec.path else Path(folder) / Path(spec.path).expanduser()
    return read_cells(
        path, sheet=Wanted(spec.sheet), separator=spec.separator, encoding=spec.encoding
    )


def _find_rows(
    cells: TextRows, spec: TableSpec, given: Mapping[str, Any], is_history: bool = False
) -> _Found:
    interval = _interval(spec, given)
    sheet, spec = _plain_table(cells, spec)
    if spec.split and spec.split.lower() == "day" and not sheet.matches(spec.split):
        spec = spec.model_copy(update={"split": "day"})
    times = _times(sheet, spec, interval)
    is_log = calls.is_log(sheet, spec, times)
    if is_history and (times.dated or weekday_column(sheet) is not None):
        spec = spec.model_copy(update={"split": "day"})
    times = _keep(sheet, times, row_filters.matching(sheet, spec))
    if is_log or spec.pool:
        times = _keep(sheet, times, row_filters.inbound(sheet, spec))
    if is_log:
        times = _keep(sheet, times, calls.real_calls(sheet, spec, times))
    elif is_history:
        spec = prefer_actual(sheet, spec)
    return _Found(sheet, spec, times, is_log, interval, spec.zone or cells.zone)


def _placed(found: _Found) -> tuple[Rows, tzinfo | None]:
    """Each row's scenario and its place in time, less the rows that their times rule out."""
    sheet, spec, times, is_log, interval, zone_name = found
    split = row_filters.split_column(sheet, spec, times)

    # Both are found anew at each use, since rows are dropped in between.
    def groups() -> tuple[Integers, Any]:
        if split is None:
            return np.zeros(len(sheet.rows), np.int64), None
        return row_filters.grouped(sheet, split)

    def queues() -> Integers:
        return row_filters.pooled(sheet, spec, groups()[0])

    if times.column is None and interval:
        turns = pd.Series(0, queues()).groupby(level=0).cumcount().to_numpy()
        times = replace(times, clock=turns * interval)
    elif not is_log:
        times = unwind(sheet, through_the_week(sheet, with_ends(sheet, times), queues()), queues())
    times, zone = localise(sheet, times, queues(), zone_name)
    times = _keep(sheet, times, row_filters.within(sheet, spec, times))
    if spec.zone:
        times = _keep(sheet, times, _on_the_clock(sheet, spec, times, is_log))

    if spec.split and split is None:
        return split_by_day(sheet, times, queues()), zone
    group, labels = groups()
    return Rows(times, group, times.instant, labels, by_day=False, queues=queues()), zone


def _table(found: _Found, given: Mapping[str, Any], with_hints: bool = True) -> Table:
    """`with_hints` adds the notices that suggest a flag for `sbc solve` or `sbc staff`."""
    sheet, is_log = found.sheet, found.is_log
    spec = classes.pooling_classes(sheet, found.spec, is_log)
    rows, zone = _placed(found._replace(spec=spec))
    read = calls.read_calls if is_log else read_intervals
    axis, values, actuals, row_arrivals = read(sheet, spec, rows, found.interval, given)
    if actuals and spec.split:
        actuals = replace(actuals, coords={spec.split: rows.labels})
    table = Table(
        source=sheet.name,
        rows=len(set(sheet.numbers)) if sheet.across is not None else len(sheet.rows),
        interval=axis.interval,
        start=axis.start(rows, zone),
        zone=str(zone) if zone else None,
        values={name: array if spec.split else array[0] for name, array in values.items()},
        split=spec.split,
        labels=rows.labels,
        carry_over=spec.carry_over,
        classes=tuple(spec.priority or ()),
        actuals=actuals,
    )
    if not is_log:
        outside = np.zeros(axis.shape, bool) if table.outside is None else table.outside.values
        note_missing(sheet, axis, rows, outside)
    if {"arrivals", "servers", "service_time"} <= set(values) and "arrivals" not in given:
        load = values["arrivals"] * values["service_time"] / axis.interval
        load = load / values.get("concurrency", 1)
        sheet.notices += filter(None, [proportion_warning(load, values["servers"])])
    if is_log and with_hints:
        classes.note_priorities(sheet)
    note_unused(sheet, given)
    if with_hints:
        note_hints(sheet, spec, given, row_arrivals)
    lacking = {"service_time"} if is_log else {"servers", "service_time"}
    read_from = sheet.used | sheet.parts
    return replace(
        table,
        readings=tuple(sheet.readings),
        notices=tuple(dict.fromkeys(sheet.notices)),
        unused=tuple(h for at, h in enumerate(sheet.header) if h and at not in read_from),
        candidates={
            field: tuple(
                sheet.reference(at) for at in columns.likely(sheet, field) if at not in read_from
            )
            for field in sorted(lacking - set(values) - set(given))
        },
    )


def _plain_table(cells: TextRows, spec: TableSpec) -> tuple[Sheet, TableSpec]:
    """The table with a row an interval or a call, and the settings that name any new columns."""
    if sheet := read_asterisk(cells, spec):
        return sheet, spec
    if grid := read_grid(cells, spec):
        sheet, spec = grid
    else:
        sheet = find_table(cells, mentioned(spec))
    join_clocks(sheet)
    return sheet, join_dates(sheet, spec)


def _interval(spec: TableSpec, given: Mapping[str, Any]) -> float | None:
    written = [value for value in (spec.interval, given.get("interval")) if value is not None]
    try:
        lengths = {to_length(value, "interval") for value in written}
    except ScenarioError as error:
        raise StudyError(str(error)) from None
    if len(lengths) > 1:
        raise StudyError("The table and the scenario have different intervals. Keep one of them.")
    return lengths.pop() if lengths else None


def _times(sheet: Sheet, spec: TableSpec, interval: float | None) -> Times:
    date, time, unit = time_columns(sheet, spec)
    drop_summaries(sheet, [column for column in (date, time) if column is not None])
    settle_ragged(sheet, spec.skip_bad_rows)
    if time is None:
        return consecutive(sheet, interval)
    row_filters.drop_timeless(sheet, spec, date, time)
    return read_times(sheet, date, time, unit, spec.date_order, interval)


def _keep(sheet: Sheet, times: Times, wanted: row_filters.Mask) -> Times:
    if wanted.all():
        return times
    if not wanted.any():
        raise StudyError(f"{sheet.name} has no rows left to read. {' '.join(sheet.notices)}")
    sheet.keep(np.flatnonzero(wanted).tolist())
    return times.take(wanted)


def _on_the_clock(sheet: Sheet, spec: TableSpec, times: Times, is_log: bool) -> row_filters.Mask:
    """All rows but the empty ones with which some exports fill the hour that the clock skips."""
    skipped = np.isnan(times.offset)
    if skipped.any() and times.column is not None:
        # Choosing the column may add a notice. The copy keeps it from being given twice.
        formula = None if is_log else columns.arrivals_formula(replace(sheet, notices=[]), spec)
        for row in np.flatnonzero(skipped).tolist():
            counts = (
                [sheet.rows[row][column].lower() for column in formula.terms] if formula else []
            )
            if not counts or any(text.strip("0.,") and text not in BLANKS for text in counts):
                raise sheet.error(
                    row,
                    times.column,
                    f"doesn't exist in {spec.zone}, where the clock skips it. Check the zone, or "
                    "leave it out if the file's clock never changes.",
                )
    return ~skipped
