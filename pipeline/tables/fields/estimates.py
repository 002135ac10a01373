"""Service time, patience and servers, estimated from a log's calls."""

import numpy as np
from numpy.typing import NDArray

from pipeline.tables.messages import setting
from pipeline.tables.sheets.formulas import Formula
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.spelling import names
from pipeline.tables.spelling.headers import key
from pipeline.tables.table import Reading
from pipeline.tables.timeline.axis import Axis, Rows
from pipeline.tables.timeline.row_filters import Mask
from pipeline.text import counted
from sbc_engine.internal import Floats

_NO_AGENT = {"", *map(key, names.NO_AGENT)}


def estimate_service(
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


def filled_waits(
    sheet: Sheet, wait: Floats, abandoned: Mask, stayed: Mask, formula: Formula
) -> Floats | None:
    """With each empty wait as the mean of its group. None if a group has only empty ones."""
    empty, source = np.isnan(wait), formula.describe(sheet)
    for group, who in ((abandoned, "abandoned"), (stayed, "served")) if abandoned.any() else ():
        if group.any() and empty[group].all():
            sheet.notices.append(
                f"{source} is empty for every {who} call, so the log gives no patience, and nobody "
                f"leaves the queue. Give one, as in {setting('patience', '2min')}."
            )
            return None
        if (unknown := group & empty).any():
            wait = np.where(unknown, wait[group & ~empty].mean(), wait)
            sheet.notices.append(
                f"{source} is empty for {counted(int(unknown.sum()), f'{who} call')}: taken as the "
                f"mean of the other {who} calls."
            )
    return wait


def estimate_patience(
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
    form = f"{unit}, total over abandonments, {overall:,.1f} s"
    sheet.readings.append(Reading("patience", formula.describe(sheet), form))
    return {"patience": np.where(enough, waited / np.maximum(left, 1), overall)}


def agents_seen(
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
