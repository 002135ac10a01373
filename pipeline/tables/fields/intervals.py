"""A table with one row an interval."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.tables.fields import classes
from pipeline.tables.fields.capacity import read_capacity, whole_servers
from pipeline.tables.fields.reported import Report
from pipeline.tables.messages import pair_setting
from pipeline.tables.sheets import columns
from pipeline.tables.sheets.formulas import Formula
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import UNIT_NAMES, Values, ratio
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import SECONDS, meaning, words
from pipeline.tables.table import Reading
from pipeline.tables.timeline.axis import Axis, Fields, Rows, lay_out, row_length
from sbc_engine.internal import DAY, Floats, format_duration

_BRIEF = 20.0  # Seconds. A mean service time below this is more likely minutes.


def read_intervals(
    sheet: Sheet, spec: TableSpec, rows: Rows, interval: float | None, given: Mapping[str, Any]
) -> Fields:
    if by_class := classes.class_columns(sheet, spec):
        formula: Formula | None = Formula(tuple(at for each in by_class for at in each.terms))
    else:
        formula = columns.arrivals_formula(sheet, spec)
    if formula is None and "arrivals" not in given:
        raise _no_arrivals(sheet)
    length = row_length(sheet, rows, interval)
    axis = lay_out(sheet, rows, interval or length, float(rows.position.min()))
    merged = round(axis.interval / length)
    if merged > 1:
        sheet.notices.append(
            f"Rows of {format_duration(length)} were added up to intervals of "
            f"{format_duration(axis.interval)}."
        )
    if length >= DAY:
        sheet.notices.append("Rows are a day or more apart, so demand is even round the clock.")

    reader = Values(sheet, spec.decimal)
    values: dict[str, NDArray[Any]] = {}
    arrivals = answered = np.ones(len(sheet.rows))
    servers = actuals = None
    if formula:
        offered = _arrivals(reader, formula, length)
        arrivals, answered, actuals = Report(sheet, spec, given, formula).read(axis, offered)
        values["arrivals"] = axis.add_up(arrivals)
        if not by_class:
            columns.note_guesses(sheet, spec, "arrivals", formula)
    if spec.priority:
        values |= classes.class_shares(axis, classes.counts_by_class(reader, spec, arrivals))
    if "servers" not in given and (staff := columns.servers_formula(sheet, spec)):
        servers = _counts(reader, staff, "servers", "on duty")
        if servers is not None:
            values |= whole_servers(sheet.notices, axis.add_up(servers) / merged, spec.fractional)
            columns.note_guesses(sheet, spec, "servers", staff)
    if "service_time" not in given and (service := columns.service_formula(sheet, spec, formula)):
        by_row, unit = _service_by_row(reader, spec, service, arrivals, answered)
        seconds = _service_time(sheet, service, by_row, unit, arrivals, axis)
        if seconds is not None:
            values["service_time"] = seconds
            columns.note_guesses(sheet, spec, "service_time", service)
    values |= read_capacity(reader, spec, axis, servers, given)
    if spec.pool:
        sheet.notices.append(
            "The queues were pooled: arrivals added, and service times weighted by them."
            + " Servers were added too, so anyone who serves two queues counts twice."
            * ("servers" in values)
        )
    return Fields(axis, values, actuals, arrivals if formula else None)


def _no_arrivals(sheet: Sheet) -> StudyError:
    likely = columns.likely(sheet, "arrivals")
    remedy = f"If each row is one call, set {pair_setting('columns', 'arrivals', 'rows')}."
    if likely:
        example = pair_setting("columns", "arrivals", sheet.reference(likely[0]))
        remedy = f'Name one, as in {example}, or "rows" if each row is one call.'
    else:
        for at, header in enumerate(sheet.header):
            if meaning(header).kind == "arrivals" and at not in sheet.used:
                return sheet.error(0, at, f"is not a number. Write one like 12. {remedy}")
    return StudyError(
        f"{sheet.name}: no column of arrivals was recognised. {sheet.contents(likely)} {remedy}"
    )


def note_missing(sheet: Sheet, axis: Axis, rows: Rows, outside: NDArray[np.bool_]) -> None:
    """Count the intervals with no row, but for those `outside` their day."""
    missing = int(((axis.add_up() == 0) & ~outside).sum())
    if not missing:
        return
    notice = (
        f"{missing:,} of {(~outside).sum():,} intervals "
        f"{'has no row and is' if missing == 1 else 'have no row and are'} taken as closed."
    )
    order = np.argsort(axis.cell, kind="stable")
    gaps = np.diff(axis.cell[order]) * (np.diff(rows.groups[order]) == 0)
    if gaps.max(initial=0) > 1:
        seconds = (gaps.max() - 1) * axis.interval
        longest = f"{seconds / DAY:,.1f} days" if seconds > DAY else format_duration(seconds)
        notice += f" The longest gap is {longest}, after row {sheet.numbers[order[gaps.argmax()]]}."
    sheet.notices.append(notice)


def _arrivals(reader: Values, formula: Formula, length: float) -> Floats:
    sheet = reader.sheet
    header = meaning(sheet.header[formula.terms[0]])
    rate = formula.unit if formula.per else header.unit if header.per else None
    unit = f"a rate per {UNIT_NAMES[rate][:-1]}" if rate else "count in each interval"
    arrivals = _counts(reader, formula, "arrivals", unit)
    if arrivals is None:
        raise StudyError(
            f"{sheet.name}: {formula.describe(sheet)} is empty, so there are no arrivals. If it "
            "holds formulas, open and save the workbook so that it keeps their values."
        )
    if not rate and length != 3600 and "rate" in words(sheet.header[formula.terms[0]]):
        hourly = pair_setting("columns", "arrivals", f"{formula.reference(sheet)} per hour")
        sheet.notices.append(
            f"{formula.describe(sheet)} names no unit, and was read as arrivals in each interval. "
            f"If it is a rate per hour, set {hourly}."
        )
    return arrivals * length / SECONDS[rate] if rate else arrivals


def _counts(reader: Values, formula: Formula, field: str, unit: str) -> Floats | None:
    sheet = reader.sheet
    counts = reader.formula(formula)
    (empty,) = np.nonzero(np.isnan(counts))
    if len(empty) == len(counts):
        sheet.notices.append(f"{formula.describe(sheet)} is empty, so it gives no {field}.")
        return None
    if len(empty):
        sheet.notices.append(
            f"{formula.describe(sheet)} has no value in "
            f"{sheet.rows_named(empty)}: taken as 0 {field}."
        )
    sheet.readings.append(Reading(field, formula.describe(sheet), unit))
    return np.nan_to_num(counts)


def _service_by_row(
    reader: Values, spec: TableSpec, formula: Formula, arrivals: Floats, answered: Floats
) -> tuple[Floats, str]:
    """Each row's mean in seconds, and how it was written."""
    sheet = reader.sheet
    counts = {guess(sheet.header[at]).kind for at in formula.over}
    if "service_time" in spec.columns or counts <= {"handled"}:
        return reader.durations(formula, needed=arrivals > 0)
    # A total over the column of arrivals, which may be a rate or count those who left too.
    totals, unit = reader.durations(replace(formula, over=()), needed=arrivals > 0)
    if (answered != np.nan_to_num(reader.counts(formula.over))).any():
        unit += ", for each call answered"
    return ratio(totals, answered, np.nan), unit


def _service_time(
    sheet: Sheet, formula: Formula, seconds: Floats, unit: str, arrivals: Floats, axis: Axis
) -> Floats | None:
    """The rows' `seconds` for each interval. One with none gets its scenario's mean."""
    known = seconds > 0
    if not known.any():
        sheet.notices.append(f"{formula.describe(sheet)} is empty or zero: no service time.")
        return None
    seconds = np.where(known, seconds, 0.0)
    weights = arrivals * known
    work, volume = axis.add_up(weights * seconds), axis.add_up(weights)
    overall = work.sum() / volume.sum() if volume.any() else seconds[known].mean()
    means = ratio(work.sum(axis=1), volume.sum(axis=1), overall)[:, None]
    # An interval of one row keeps that row's value to the last digit.
    present = axis.add_up(known.astype(float))
    plain = ratio(axis.add_up(seconds), present, means)
    if not known.all():
        mean = f"of {overall:.4g} s" if axis.shape[0] == 1 else "of its scenario"
        sheet.notices.append(
            f"{formula.describe(sheet)} is empty or zero in "
            f"{sheet.rows_named(np.flatnonzero(~known))}: "
            f"taken as the volume-weighted mean {mean}."
        )
    first = formula.terms[0]
    if (
        overall < _BRIEF
        and unit.partition(",")[0] == "seconds"
        and not (formula.unit or meaning(sheet.header[first]).unit)
    ):
        example = f"{formula.reference(sheet)} in {'min' if overall > 0.05 else 'days'}"
        sheet.notices.append(
            f"A mean service time of {overall:.3g} s is very short. If the unit isn't seconds, say "
            f"so, as in {pair_setting('columns', 'service_time', example)}."
        )
    sheet.readings.append(
        Reading("service_time", formula.describe(sheet), f"{unit}, mean {overall:,.1f} s")
    )
    return np.where(present > 1, ratio(work, volume, plain), plain)
