"""A log with one row a call: count the arrivals, and find the durations for the estimates."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.tables.fields import classes
from pipeline.tables.fields.estimates import (
    agents_seen,
    estimate_patience,
    estimate_service,
    filled_waits,
)
from pipeline.tables.fields.logged import logged_actuals, never_queued
from pipeline.tables.fields.outcomes import OUTCOME_OF, is_flag, read_fates, text_column
from pipeline.tables.fields.stamps import Durations, find_stamps
from pipeline.tables.messages import listed, pair_setting, quoted, setting
from pipeline.tables.sheets import columns
from pipeline.tables.sheets.formulas import Formula, parse
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import Values
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import key
from pipeline.tables.table import Reading
from pipeline.tables.timeline.axis import Axis, Fields, Rows, lay_out
from pipeline.tables.timeline.row_filters import Mask
from pipeline.tables.timeline.times import Times
from pipeline.text import counted
from sbc_engine.internal import Floats, format_duration

_DEFAULT_INTERVAL = 1800.0


class _Sources(NamedTuple):
    service: Formula | None
    wait: Formula | None
    begin: int | None  # The timestamps of the start and the end of service, where they are in use
    end: int | None


def is_log(sheet: Sheet, spec: TableSpec, times: Times) -> bool:
    """Whether each row is one call, and not an interval."""
    if (named := spec.columns.get("arrivals")) is not None:
        return str(named).lower() == "rows" and named not in sheet.header
    if times.column is None or sheet.named("arrivals") or not np.isnan(times.length).all():
        return False
    if {"wait", "outcome", "agent"} & set(spec.columns) or sheet.named("call"):
        return True
    if sheet.named("outcome") and sheet.named("wait"):
        return True
    begin = find_stamps(sheet, times)[0]
    counts_handled = any(
        at != begin and sheet.shape(at) == "number" and not is_flag(sheet, at)
        for at in sheet.of_kind("handled")
    )
    counts_arrivals = any(columns.says_count(sheet.header[at]) for at in sheet.of_kind("arrivals"))
    distinct = (len(set(sheet.texts(at))) for at in sheet.guessed("call"))
    identified = any(2 * count > len(sheet.rows) + 1 for count in distinct)
    if not counts_handled and (identified or (begin is not None and not counts_arrivals)):
        return True
    return _is_irregular(times, counts_handled or counts_arrivals or bool(sheet.named("servers")))


def _is_irregular(times: Times, has_counts: bool) -> bool:
    """Intervals begin at round times or evenly. Calls come at any time."""
    clock = np.unique(np.round(times.clock))
    if (clock % 300 == 0).mean() > 0.75:
        return False
    gaps = np.diff(clock)
    if not len(gaps) or (clock % 60).any() or (gaps == gaps.min()).mean() <= 0.75:
        return True
    # A long log in whole minutes has every minute of the day too, but not one row for each.
    instants, rows = np.unique(np.round(times.wall), return_counts=True)
    unbroken = len(instants) > 2 and (np.diff(instants) == gaps.min()).mean() > 0.5
    return not (has_counts or (unbroken and (rows == np.median(rows)).mean() > 0.75))


def real_calls(sheet: Sheet, spec: TableSpec, times: Times) -> Mask:
    """Leave out phantoms, and calls whose time says "didn't happen"."""
    real = np.ones(len(sheet.rows), bool)
    outcome = text_column(sheet, spec, "outcome")
    if outcome is not None:
        texts = sheet.texts(outcome)
        phantoms = {text for text in set(texts) if OUTCOME_OF.get(key(text)) == "no call"}
        real &= [text not in phantoms for text in texts]
        if phantoms:
            sheet.notices.append(
                f"Left out {counted(int((~real).sum()), 'row')} marked "
                f"{listed(map(quoted, sorted(phantoms)))}."
            )
    midnight = times.clock == 0
    others = np.unique(times.clock[~midnight], return_counts=True)[1]
    if times.date_column is not None and len(others) and midnight.sum() > 3 * others.max():
        sheet.notices.append(
            f"Left out {sheet.rows_named(np.flatnonzero(midnight))}, whose time of 0:00:00 "
            "seems to mean that the call never got that far. Check the column of times."
        )
        real &= ~midnight
    return real


def read_calls(
    sheet: Sheet, spec: TableSpec, rows: Rows, interval: float | None, given: Collection[str]
) -> Fields:
    axis = _lay_out_calls(sheet, rows, interval)
    sheet.readings.append(Reading("arrivals", "one a row", counted(len(sheet.rows), "call")))
    _note_queues(sheet, spec)

    reader = Durations(Values(sheet, spec.decimal), rows.times, spec.zone)
    sources = _sources(sheet, spec, rows.times, given)
    served, abandoned = read_fates(reader, spec, sources.service, sources.begin)
    service = wait = np.full(len(sheet.rows), np.nan)
    values: dict[str, NDArray[Any]] = {}
    if sources.service:
        service, unit = reader.seconds(sources.service, served)
        service = np.where(served & (service > 0), service, np.nan)
        estimates = estimate_service(sheet, rows, service, sources.service, unit, axis.shape[1])
        values = {name: value for name, value in estimates.items() if name not in given}
        columns.note_guesses(sheet, spec, "service_time", sources.service)
    if abandoned is None and sources.wait:
        abandoned = _never_served(reader, sources.begin, service if sources.service else None)
    unserved = None if abandoned is None else abandoned | ~served
    if sources.wait:
        wait, unit = _read_waits(reader, sources.wait, sources.end, unserved)
    queued = _queued(sheet, spec, wait, unserved)
    values = {"arrivals": axis.add_up(queued.astype(float)), **values}
    if sources.wait and not np.isnan(wait).all():
        mean = f"{unit}, mean {np.nanmean(wait[queued]):,.1f} s"
        sheet.readings.append(Reading("wait", sources.wait.describe(sheet), mean))

    filled, left = None, np.zeros_like(queued) if abandoned is None else abandoned & queued
    if sources.wait and abandoned is not None and "patience" not in given:
        if (filled := filled_waits(sheet, wait, left, queued & ~left, sources.wait)) is not None:
            values |= estimate_patience(sheet, rows, filled, left, sources.wait, unit)
    elif left.any() and "patience" not in given:
        sheet.notices.append("Some calls were abandoned, but patience needs a column of waits.")
    agent = None if "servers" in given else text_column(sheet, spec, "agent")
    if agent is not None and sources.service and any(sheet.texts(agent)):
        values["servers"] = agents_seen(sheet, rows, axis, agent, np.nan_to_num(wait), service)
    if spec.priority:
        belongs = classes.members(sheet, spec) & queued
        if "service_time" in values:
            values |= classes.class_service(values, belongs, service)
        if "patience" in values and filled is not None:
            values |= classes.class_patience(values["patience"], belongs, filled, left)
        values |= classes.class_shares(axis, belongs.astype(float))
    overridden = set(given) - {"arrivals"}
    sheet.readings[:] = [each for each in sheet.readings if each.field not in overridden]
    return Fields(axis, values, logged_actuals(axis, wait, unserved, spec.queued_only))


def _lay_out_calls(sheet: Sheet, rows: Rows, interval: float | None) -> Axis:
    """The first interval begins at a round time on the clock."""
    if interval is None:
        interval = _DEFAULT_INTERVAL
        sheet.notices.append(
            f"Each row was read as one call, and counted by {format_duration(interval)}. "
            f"For another length set {setting('interval', '15min')}."
        )
    first = int(rows.position.argmin())
    origin = round(rows.position[first] - rows.times.clock[first] % interval, 3)
    return lay_out(sheet, rows, interval, origin)


def _read_waits(
    reader: Durations, waits: Formula, end: int | None, unserved: Mask | None
) -> tuple[Floats, str]:
    """Seconds, and their form. Between timestamps, the unserved waited until they left."""
    wait, unit = reader.seconds(waits, np.ones(len(reader.sheet.rows), bool))
    if unserved is not None and end is not None and waits.minus:
        unknown = unserved & np.isnan(wait)
        wait = np.where(unknown, reader.seconds(replace(waits, terms=(end,)), unknown)[0], wait)
    return wait, unit


def _queued(sheet: Sheet, spec: TableSpec, wait: Floats, unserved: Mask | None) -> Mask:
    """The calls that count as arrivals."""
    if not spec.queued_only or unserved is None:
        return np.ones(len(wait), bool)
    early = never_queued(wait, unserved)
    if early.any():
        sheet.notices.append(
            f"Left out {counted(int(early.sum()), 'call')} that ended unserved with no wait, and "
            "so never joined the queue."
        )
    return ~early


def _never_served(reader: Durations, begin: int | None, service: Floats | None) -> Mask | None:
    """Who abandoned, in a log with no outcomes."""
    if begin is not None:
        abandoned, lacking = ~reader.happened(begin), f"nothing under {reader.sheet.label(begin)}"
    elif service is not None:
        abandoned, lacking = np.isnan(service), "no service time"
    else:
        return None
    if abandoned.any():
        reader.sheet.notices.append(f"With no outcomes, a call with {lacking} counts as abandoned.")
    return abandoned


def _note_queues(sheet: Sheet, spec: TableSpec) -> None:
    for column in set(sheet.of_kind("queue")) - sheet.used:
        if (
            sheet.shape(column) == "text"
            and len(queues := sorted(set(sheet.texts(column)) - {""})) > 1
        ):
            sheet.notices.append(
                f"The queues {listed(map(quoted, queues))} were counted as one. To choose, set "
                f"{pair_setting('where', sheet.reference(column), queues[0])}."
            )


def _sources(sheet: Sheet, spec: TableSpec, times: Times, given: Collection[str]) -> _Sources:
    """A column of durations comes before a difference of timestamps."""
    # Beside a service time that is given, a guess would only bring a `service_cv` unasked.
    guessing = "service_time" not in given
    service = columns.service_formula(sheet, spec, None, guessing)
    begin, end = find_stamps(sheet, times)
    if service and service.terms == (begin,) and "service_time" not in spec.columns:
        service = None  # "Service time" may be the time of day at which it began.
    arrival = () if times.column is None else (times.column,)
    if "wait" in spec.columns:
        wait: Formula | None = parse(sheet, "wait", spec.columns["wait"])
    elif (column := columns.single(sheet, spec, "wait", "wait")) is not None and column != begin:
        wait = Formula((column,))
    else:
        wait = None if begin is None else Formula((begin,), minus=arrival)
    # A bare "Duration" may be that of the whole visit.
    vague = service is None or (
        "service_time" not in spec.columns
        and guess(sheet.header[service.terms[0]]).kind == "duration"
    )
    if vague and guessing and end is not None:
        if begin is not None:
            service = Formula((end,), minus=(begin,))
        elif service is None:
            service = Formula(
                (end,), minus=arrival + (wait.terms if wait and not wait.minus else ())
            )
            if len(service.minus) == 1:
                sheet.notices.append(
                    f"The service time is {service.describe(sheet)}, which includes any wait."
                )
    stamped = begin is not None and any(
        f and begin in (*f.terms, *f.minus) for f in (service, wait)
    )
    return _Sources(service, wait, begin if stamped else None, end)
