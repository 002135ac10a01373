"""A log with one row a call: count the arrivals, and estimate the rest."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.tables.fields.stamps import Durations, find_stamps
from pipeline.tables.messages import list_setting, listed, pair_setting, quoted, rows_named, setting
from pipeline.tables.sheets import columns
from pipeline.tables.sheets.columns import Formula
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import Values
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling import names
from pipeline.tables.spelling.guessing import guess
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
        return (
            str(spec.columns["arrivals"]).lower() == "rows"
            and spec.columns["arrivals"] not in sheet.header
        )
    if times.column is None or sheet.named("arrivals") or not np.isnan(times.length).all():
        return False
    if {"wait", "outcome", "agent"} & set(spec.columns) or sheet.named("call"):
        return True
    if sheet.named("outcome") and sheet.named("wait"):
        return True
    identified = any(
        2 * len(set(sheet.texts(at))) > len(sheet.rows) + 1 for at in sheet.guessed("call")
    )
    begin = find_stamps(sheet, times)[0]
    handled = any(
        at != begin and sheet.shape(at) == "number" and not _is_flag(sheet, at)
        for at in sheet.of_kind("handled")
    )
    if not handled and (identified or begin is not None):
        return True
    # Intervals begin at round times, or evenly and with as many rows each. Calls come at any time.
    clock = np.unique(np.round(times.clock))
    if (clock % 300 == 0).mean() > 0.75:
        return False
    gaps = np.diff(clock)
    if not len(gaps) or (clock % 60).any() or (gaps == gaps.min()).mean() <= 0.75:
        return True
    instants, rows = np.unique(np.round(times.wall), return_counts=True)
    steady = (np.diff(instants) == gaps.min()).mean() > 0.5 and (
        rows == np.median(rows)
    ).mean() > 0.75
    counts = sheet.of_kind("arrivals") or handled or sheet.named("servers")
    return not ((steady and len(instants) > 2) or counts)


def real_calls(sheet: Sheet, spec: TableSpec, times: Times) -> Mask:
    """Leave out phantoms, and calls whose time says "didn't happen"."""
    real = np.ones(len(sheet.rows), bool)
    outcome = _one(sheet, spec, "outcome")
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
    if times.date_column is not None and len(others) and midnight.sum() > 3 * others.max():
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
    _note_queues(sheet, spec)

    reader = Durations(Values(sheet, spec.decimal), rows.times, spec.zone)
    everyone = np.ones(len(sheet.rows), bool)
    formula, waits, begin, end = _sources(sheet, spec, rows.times, given)
    served, abandoned = _fates(reader, spec, formula, begin)
    service = wait = np.full(len(sheet.rows), np.nan)
    if formula:
        service, unit = reader.seconds(formula, served)
        service = np.where(served & (service > 0), service, np.nan)
        estimates = _service(sheet, rows, service, formula, unit, axis.shape[1])
        values |= {name: value for name, value in estimates.items() if name not in given}
        columns.note_guesses(sheet, spec, "service_time", formula)
    if waits:
        wait, unit = reader.seconds(waits, everyone)
        if abandoned is None and begin is not None:
            abandoned = ~reader.happened(begin)
            if abandoned.any():
                sheet.notices.append(
                    f"With no outcomes, a row with nothing under {sheet.label(begin)} counts as "
                    "abandoned."
                )
        elif abandoned is None and formula:
            abandoned = np.isnan(service)
            sheet.notices.append(
                "With no outcomes, a call with no service time counts as abandoned."
            )
        if abandoned is not None and end is not None and waits.minus:
            # Whoever was never served waited until they left.
            unserved = np.isnan(wait) & (abandoned | ~served)
            wait = np.where(
                unserved, reader.seconds(replace(waits, terms=(end,)), unserved)[0], wait
            )
        if not np.isnan(wait).all():
            mean = f"{unit}, mean {np.nanmean(wait):,.1f} s"
            sheet.readings.append(Reading("wait", waits.describe(sheet), mean))
        if abandoned is not None and "patience" not in given:
            values |= _patience(sheet, rows, wait, abandoned, waits, unit)
    elif abandoned is not None and abandoned.any() and "patience" not in given:
        sheet.notices.append("Some calls were abandoned, but patience needs a column of waits.")
    agent = None if "servers" in given else _one(sheet, spec, "agent")
    if agent is not None and formula and any(sheet.texts(agent)):
        values["servers"] = _agents_seen(sheet, rows, axis, agent, np.nan_to_num(wait), service)
    sheet.readings[:] = [
        reading for reading in sheet.readings if reading.field not in set(given) - {"arrivals"}
    ]
    return axis, values


def _one(sheet: Sheet, spec: TableSpec, field: str) -> int | None:
    """A field's column. A guess must have no unknown word: "Marital status" is no outcome."""
    column = columns.single(sheet, spec, field, field)
    if column is None or field in spec.columns or not guess(sheet.header[column]).unknown:
        return column
    known = [key(text) in _OUTCOME_OF for text in sheet.sample(column)]
    return column if field == "outcome" and 2 * sum(known) > len(known) else None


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


class _Sources(NamedTuple):
    service: Formula | None
    wait: Formula | None
    begin: int | None  # The timestamps of the start and the end of service, where they are in use
    end: int | None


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
        wait: Formula | None = columns.parse(sheet, "wait", spec.columns["wait"])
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


def _fates(
    reader: Durations, spec: TableSpec, service: Formula | None, begin: int | None
) -> tuple[Mask, Mask | None]:
    """Who was served, and who abandoned. Without outcomes: everyone, and None."""
    sheet = reader.sheet
    flags = {}  # A column that answers "abandoned?" or "answered?"
    column = _one(sheet, spec, "outcome")
    for kind, yes, no in (("abandoned", "abandoned", "served"), ("handled", "served", "abandoned")):
        found = [at for at in sheet.of_kind(kind) if sheet.named(kind) or _is_flag(sheet, at)]
        column = columns.only(sheet, "outcome", found) if column is None else column
        if column in found:
            flags = {"yes": yes, "no": no}
    if column is None:
        return np.ones(len(sheet.rows), bool), None
    sheet.used.add(column)
    texts = sheet.texts(column)
    tally = Counter(texts)
    fates = {}
    for text in tally:
        kind = _OUTCOME_OF.get(key(text), "" if text else "no")
        fates[text] = flags.get(kind, kind)
        if spec.abandoned is not None:
            fates[text] = "abandoned" if key(text) in map(key, spec.abandoned) else "served"
    unknown = [text for text in tally if fates[text] not in ("served", "abandoned", "cut short")]
    if unknown:
        proven = _proven_served(reader, service, begin)
        seen = Counter(compress(texts, proven))
        fates |= {text: "served" for text in unknown if seen[text] > 0.9 * tally[text]}
        if begin is not None:
            fates |= {text: "abandoned" for text in unknown if not seen[text]}
        if unknown := [text for text in unknown if fates[text] not in ("served", "abandoned")]:
            left = [text for text in tally if fates[text] == "abandoned"]
            left += unknown if proven.any() else []
            left = left or [min(unknown, key=tally.__getitem__)]
            raise sheet.error(
                texts.index(unknown[0]),
                column,
                f"is not a known outcome. Say which of {listed(map(quoted, tally), 10)} mean that "
                f"the customer left unserved, as in {list_setting('abandoned', left[:10])}.",
            )
    account = (f"{quoted(text)} {fates[text]} ({count:,})" for text, count in sorted(tally.items()))
    sheet.readings.append(Reading("outcome", sheet.label(column), listed(account, 10)))
    served, abandoned = (
        {text: fates[text] == fate for text in fates} for fate in ("served", "abandoned")
    )
    return np.array([served[text] for text in texts]), np.array([abandoned[text] for text in texts])


def _is_flag(sheet: Sheet, column: int) -> bool:
    return all(_OUTCOME_OF.get(key(text)) in ("yes", "no") for text in sheet.sample(column))


def _proven_served(reader: Durations, service: Formula | None, begin: int | None) -> Mask:
    """The calls that other columns show to have been served. One that only rang lasted, too."""
    nobody = np.zeros(len(reader.sheet.rows), bool)
    if begin is not None:
        return reader.happened(begin)
    if service and guess(reader.sheet.header[service.terms[0]]).kind in ("service_time", "talk"):
        return reader.seconds(service, nobody)[0] > 0
    return nobody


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
    empty = np.isnan(wait)
    for group, who in ((abandoned, "abandoned"), (~abandoned, "served")) if abandoned.any() else ():
        if group.any() and empty[group].all():
            sheet.notices.append(
                f"{formula.describe(sheet)} is empty for every {who} call, so the log gives no "
                "patience, and nobody leaves the queue. Give one, as in "
                f"{setting('patience', '2min')}."
            )
            return {}
        if (unknown := group & empty).any():
            wait = np.where(unknown, wait[group & ~empty].mean(), wait)
            some = counted(int(unknown.sum()), f"{who} call")
            sheet.notices.append(
                f"{formula.describe(sheet)} is empty for {some}: taken as the mean of the other "
                f"{who} calls."
            )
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
