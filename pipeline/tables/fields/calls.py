"""A log with one row a call: count the arrivals, and estimate the rest."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.tables.messages import listed, quoted, rows_named, setting
from pipeline.tables.sheets import columns
from pipeline.tables.sheets.columns import Formula
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import Values
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling import names
from pipeline.tables.spelling.headers import key
from pipeline.tables.table import Reading
from pipeline.tables.timeline.axis import Axis, Rows, lay_out
from pipeline.tables.timeline.row_filters import Mask
from pipeline.tables.timeline.times import Times
from pipeline.text import counted
from sbc_engine.internal import Floats, format_duration

_DEFAULT_INTERVAL = 1800.0
_OUTCOME_OF = {key(word): kind for kind, found in names.OUTCOMES.items() for word in found}
_NO_AGENT = {"", *map(key, names.NO_AGENT)}


def is_log(sheet: Sheet, spec: TableSpec, times: Times) -> bool:
    if "arrivals" in spec.columns:
        return spec.columns["arrivals"] == "rows" and "rows" not in sheet.header
    if times.column is None or sheet.of_kind("arrivals") or not np.isnan(times.length).all():
        return False
    if {"wait", "outcome", "agent"} & set(spec.columns) or sheet.of_kind("call"):
        return True
    # Intervals begin at round times or evenly; calls come when they like.
    clock = np.unique(np.round(times.clock))
    gaps = np.diff(clock)
    even = len(gaps) > 0 and not (clock % 60).any() and np.median(gaps) == gaps.min() > 0
    even = even and (gaps == gaps.min()).mean() > 0.75
    round_times = (clock % 300 == 0).mean() > 0.75
    described = bool(sheet.of_kind("outcome") and sheet.of_kind("wait"))
    return described or not (even or round_times)


def real_calls(sheet: Sheet, spec: TableSpec, times: Times) -> Mask:
    """Leave out phantoms, and calls whose time says "didn't happen"."""
    real = np.ones(len(sheet.rows), bool)
    outcome = columns.single(sheet, spec, "outcome", "outcome")
    if outcome is not None:
        texts = sheet.texts(outcome)
        phantoms = {text for text in set(texts) if _OUTCOME_OF.get(key(text)) == "no call"}
        real &= [text not in phantoms for text in texts]
        if phantoms:
            sheet.notices.append(
                f"Left out {counted(int((~real).sum()), 'row')} marked "
                f"{listed(map(quoted, sorted(phantoms)))}."
            )
    midnight = times.clock == 0
    others = np.unique(times.clock[~midnight], return_counts=True)[1]
    if times.date_apart and len(others) and midnight.sum() > 3 * others.max():
        sheet.notices.append(
            f"Left out {rows_named(np.array(sheet.numbers)[midnight])}, whose time of 0:00:00 "
            "seems to mean that the call never got that far. Check the column of times."
        )
        real &= ~midnight
    return real


def read_calls(
    sheet: Sheet, spec: TableSpec, rows: Rows, interval: float | None, given: Collection[str]
) -> tuple[Axis, dict[str, NDArray[Any]]]:
    if interval is None:
        interval = _DEFAULT_INTERVAL
        sheet.notices.append(
            f"Each row was read as one call, and counted by {format_duration(interval)}. "
            f"For another length set {setting('interval', '15min')}."
        )
    first = int(rows.position.argmin())
    origin = round(rows.position[first] - rows.times.clock[first] % interval, 3)
    axis = lay_out(sheet, rows, interval, origin)
    values: dict[str, NDArray[Any]] = {"arrivals": axis.add_up()}
    sheet.readings.append(Reading("arrivals", "one a row", counted(len(sheet.rows), "call")))

    reader = Values(sheet, spec.decimal)
    abandoned = _abandoned(sheet, spec)
    service = wait = np.full(len(sheet.rows), np.nan)
    if formula := columns.service_formula(sheet, spec, None):
        needed = np.ones(len(service), bool) if abandoned is None else ~abandoned
        service, unit = reader.durations(formula, needed)
        service = np.where(needed & (service > 0), service, np.nan)
        estimates = _service(sheet, rows, service, formula, unit, axis.shape[1])
        values |= {name: value for name, value in estimates.items() if name not in given}
    if "wait" in spec.columns:
        waits: Formula | None = columns.parse(sheet, "wait", spec.columns["wait"])
    else:
        column = columns.single(sheet, spec, "wait", "wait")
        waits = None if column is None else Formula((column,))
    if waits:
        wait, unit = reader.durations(waits, np.ones(len(wait), bool))
        if abandoned is None and formula:
            abandoned = np.isnan(service)
            sheet.notices.append(
                "With no outcomes, a call with no service time counts as abandoned."
            )
        if abandoned is not None and "patience" not in given:
            values |= _patience(sheet, rows, np.nan_to_num(wait), abandoned, waits, unit)
    elif abandoned is not None and abandoned.any() and "patience" not in given:
        sheet.notices.append("Some calls were abandoned, but patience needs a column of waits.")
    agent = None if "servers" in given else columns.single(sheet, spec, "agent", "agent")
    if agent is not None and formula and any(sheet.texts(agent)):
        values["servers"] = _agents_seen(sheet, rows, axis, agent, np.nan_to_num(wait), service)
    sheet.readings[:] = [
        reading for reading in sheet.readings if reading.field not in set(given) - {"arrivals"}
    ]
    return axis, values


def _abandoned(sheet: Sheet, spec: TableSpec) -> Mask | None:
    column = columns.single(sheet, spec, "outcome", "outcome")
    if column is None:
        column = columns.only(
            sheet, "outcome", sheet.of_kind("abandoned") or sheet.of_kind("handled")
        )
    if column is None:
        return None
    sheet.used.add(column)
    texts = sheet.texts(column)
    flags = {}  # A column that answers "abandoned?" or "answered?"
    if column in sheet.of_kind("abandoned"):
        flags = {"yes": "abandoned", "no": "served"}
    elif column in sheet.of_kind("handled"):
        flags = {"yes": "served", "no": "abandoned"}
    tally = Counter(texts)
    left = {}
    for text in tally:
        kind = _OUTCOME_OF.get(key(text), "" if text else "no")
        if spec.abandoned is not None:
            left[text] = key(text) in map(key, spec.abandoned)
        elif flags.get(kind, kind) in ("served", "abandoned"):
            left[text] = flags.get(kind, kind) == "abandoned"
        else:
            raise sheet.error(
                texts.index(text),
                column,
                f"is not a known outcome. Say which of {listed(map(quoted, tally), 10)} mean that "
                'the customer left unserved, as in abandoned = ["Lost"] (--abandoned Lost).',
            )
    account = (
        f"{quoted(text)} {'abandoned' if left[text] else 'served'} ({count:,})"
        for text, count in sorted(tally.items())
    )
    sheet.readings.append(Reading("outcome", sheet.label(column), listed(account, 10)))
    return np.array([left[text] for text in texts])


def _service(
    sheet: Sheet, rows: Rows, service: Floats, formula: Formula, unit: str, length: int
) -> dict[str, Floats]:
    """One mean and one variation a scenario: an interval has too few calls for its own."""
    timed = ~np.isnan(service)
    if not timed.any():
        sheet.notices.append(f"{formula.describe(sheet)} is empty or zero: no service time.")
        return {}
    groups, seconds, source = rows.groups[timed], service[timed], formula.describe(sheet)
    count = np.bincount(groups, minlength=rows.scenarios)
    enough = count > 1
    mean = np.bincount(groups, seconds, rows.scenarios) / np.maximum(count, 1)
    mean[~enough] = seconds.mean()
    sheet.readings.append(Reading("service_time", source, f"{unit}, mean {seconds.mean():,.1f} s"))
    estimates = {"service_time": np.repeat(mean[:, None], length, axis=1)}
    if len(seconds) > 1:
        overall = seconds.std(ddof=1) / seconds.mean()
        squares = np.bincount(groups, (seconds - mean[groups]) ** 2, rows.scenarios)
        variation = np.sqrt(squares / np.maximum(count - 1, 1)) / mean
        estimates["service_cv"] = np.where(enough, variation, overall)
        sheet.readings.append(Reading("service_cv", source, f"deviation over mean, {overall:.2f}"))
    if rows.scenarios > 1 and not enough.all():
        sheet.notices.append(
            f"Too few calls were served in {counted(int((~enough).sum()), 'scenario')}, where the "
            "service time is that of the whole log."
        )
    return estimates


def _patience(
    sheet: Sheet, rows: Rows, wait: Floats, abandoned: Mask, formula: Formula, unit: str
) -> dict[str, Floats]:
    """Total wait over abandonments: the maximum-likelihood mean of an exponential patience."""
    if not abandoned.any() or not wait.any():
        sheet.notices.append("Nobody waited and then left, so the log gives no patience.")
        return {}
    overall = wait.sum() / abandoned.sum()
    waited = np.bincount(rows.groups, wait, rows.scenarios)
    left = np.bincount(rows.groups, abandoned, rows.scenarios)
    enough = (left > 0) & (waited > 0)
    if not enough.all():
        sheet.notices.append(
            f"Nobody waited and left in {counted(int((~enough).sum()), 'scenario')}, where "
            "patience is that of the whole log."
        )
    at_once = int((abandoned & (wait == 0)).sum())
    if 0.05 * abandoned.sum() < at_once < abandoned.sum():
        sheet.notices.append(
            f"{at_once:,} of the {abandoned.sum():,} abandoned calls didn't wait at all. If those "
            f"never joined the queue, patience is {wait.sum() / (abandoned.sum() - at_once):,.0f} "
            f"s and not {overall:,.0f} s."
        )
    sheet.readings.append(
        Reading(
            "patience",
            formula.describe(sheet),
            f"{unit}, total over abandonments, {overall:,.1f} s",
        )
    )
    return {"patience": np.where(enough, waited / np.maximum(left, 1), overall)}


def _agents_seen(
    sheet: Sheet, rows: Rows, axis: Axis, column: int, wait: Floats, service: Floats
) -> NDArray[np.int64]:
    """How many different agents serve some part of a call in each interval."""
    sheet.used.add(column)
    texts = sheet.texts(column)
    named = {text: key(text) not in _NO_AGENT for text in set(texts)}
    begin = (rows.position + wait - axis.origin) / axis.interval
    end = np.minimum(begin + service / axis.interval, axis.shape[1])
    spans = sorted(
        (int(rows.groups[row]), texts[row], int(begin[row]), int(np.ceil(end[row])))
        for row in np.flatnonzero(end > begin)
        if named[texts[row]]
    )
    servers = np.zeros(axis.shape, np.int64)
    who, counted_until = None, 0
    for group, agent, first, stop in spans:
        if (group, agent) != who:
            who, counted_until = (group, agent), 0
        if stop > counted_until:
            servers[group, max(first, counted_until) : stop] += 1
            counted_until = stop
    sheet.readings.append(Reading("servers", sheet.label(column), "agents seen in each interval"))
    sheet.notices.append(
        "Servers are the agents seen serving in each interval. That misses those who sat idle, and "
        "counts in full those who worked for part of it."
    )
    return servers
