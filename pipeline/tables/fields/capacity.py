"""Servers in whole numbers, and the columns that say how much of a server each one is."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.tables.messages import pair_setting, setting, switch
from pipeline.tables.sheets import columns
from pipeline.tables.sheets.values import Values, ratio
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling import names
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import key, words
from pipeline.tables.table import LEAST_AVAILABILITY, Reading
from pipeline.tables.timeline.axis import Axis
from pipeline.text import counted
from sbc_engine.internal import FIELDS, Floats

_FORMS = {"availability": "share of the time on duty", "concurrency": "customers a server"}
_BESIDE_THE_NAME = {*map(key, (*names.MEANS, *names.BESIDE_CAPACITY))}


def whole_servers(notices: list[str], servers: Floats, fractional: bool) -> dict[str, NDArray[Any]]:
    """Rounded to the nearest; or if `fractional` up, with the `fraction` of each that is there."""
    if fractional:
        whole = np.where(servers < LEAST_AVAILABILITY, 0, np.ceil(servers - 1e-9))
        fraction = np.where(whole > 0, np.minimum(servers / np.maximum(whole, 1), 1), 1.0)
        kept = {"fraction": fraction} if (fraction < 1 - 1e-9).any() else {}
        return {"servers": whole.astype(np.int64)} | kept
    rounded = np.floor(servers + 0.5 + 1e-9)
    if changed := int((np.abs(rounded - servers) > 1e-9).sum()):
        notices.append(
            f"Fractional servers in {counted(changed, 'interval')} were rounded to the nearest "
            f"whole number, taking their sum from {servers.sum():,.1f} to {rounded.sum():,.0f}. "
            f"To keep the fractions, set {switch('fractional')}."
        )
    return {"servers": rounded.astype(np.int64)}


def read_capacity(
    reader: Values, spec: TableSpec, axis: Axis, servers: Floats | None, given: Collection[str]
) -> dict[str, Floats]:
    """`availability` and `concurrency`. Rows that share an interval count by their `servers`."""
    sheet, found = reader.sheet, {}
    for field, form in _FORMS.items():
        if field in given or (column := _column(reader, spec, field)) is None:
            continue
        values = reader.shares(column) if field == "availability" else reader.counts([column])
        known = values > 0
        if not known.any():
            sheet.notices.append(f"{sheet.label(column)} is empty or zero, so it gives no {field}.")
            continue
        if field == "concurrency":  # A mean below 1 counts idle time, which is no lack of room.
            values = np.maximum(values, 1)
        if (wrong := known & ~FIELDS[field].allows(values)).any():
            raise sheet.error(
                int(wrong.argmax()),
                column,
                f"is no {field}. {FIELDS[field].rule}; or override the column, as in "
                f"{setting(field, '1')}.",
            )
        # A row with no servers counts only where its interval has no other.
        weights = known * (np.ones(len(values)) if servers is None else servers + 1e-12)
        values = np.where(known, values, 0.0)
        mean = float(np.average(values, weights=weights))
        total, among = axis.add_up(weights * values), axis.add_up(weights)
        means = ratio(total, among, mean).round(12)
        if (lacking := ~known & (True if servers is None else servers > 0)).any():
            sheet.notices.append(
                f"{sheet.label(column)} is empty or zero in "
                f"{sheet.rows_named(np.flatnonzero(lacking))}: taken as the mean, {mean:.3g}."
            )
        sheet.readings.append(Reading(field, sheet.label(column), f"{form}, mean {mean:.3g}"))
        if field == "availability" and field not in spec.columns and not sheet.is_ours:
            sheet.notices.append(
                f"{sheet.label(column)} was read as the share of time that is open to customers, "
                f"busy or not. If it is the idle time, set {setting(field, '1')}."
            )
        if (means != 1).any():
            found[field] = means
    return found


def _column(reader: Values, spec: TableSpec, field: str) -> int | None:
    """Only the field's own name is sure: "Concurrent calls" may count lines, and "Avail" idlers."""
    sheet = reader.sheet
    if field in spec.columns:
        return columns.single(sheet, spec, field)
    numeric = [at for at in range(len(sheet.header)) if sheet.shape(at) in ("number", "share")]
    named = [at for at in numeric if set(words(sheet.header[at])) - _BESIDE_THE_NAME == {field}]
    for at in () if named or field != "concurrency" else set(numeric) - sheet.used:
        if guess(sheet.header[at]).kind == field:
            sheet.notices.append(
                f"Each server handles one customer at a time. If {sheet.label(at)} says how many "
                f"they handle at once, set {pair_setting('columns', field, sheet.reference(at))}."
            )
    return columns.only(sheet, field, named)
