"""Classes of customers: from a column for each, or from a column that names each row's."""

import numpy as np

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, pair_setting, quoted, setting
from pipeline.tables.sheets import columns
from pipeline.tables.sheets.formulas import Formula
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import Values
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling import names
from pipeline.tables.spelling.headers import key, words
from pipeline.tables.table import Reading, class_key
from pipeline.tables.timeline.axis import Axis
from pipeline.tables.timeline.row_filters import Mask, comparable
from sbc_engine.internal import MOST_CLASSES, Floats

_PRIORITY = frozenset(map(key, names.PRIORITY))


def class_columns(sheet: Sheet, spec: TableSpec) -> list[Formula] | None:
    """Each class's columns in a table of intervals. None if a column names each row's class."""
    if not spec.priority or "priority" in spec.columns:
        return None
    headers = [header for each in spec.priority.values() for header in each]
    if _priority_columns(sheet) and not {*map(key, headers)} <= {*map(key, sheet.header)}:
        return None
    if "arrivals" in spec.columns:
        raise StudyError(
            "priority: its columns add up to the arrivals, so leave those out of `columns`. If it "
            "lists the values of one column, name that, as in "
            f"{pair_setting('columns', 'priority', 'Triage')}."
        )
    return [
        Formula(tuple(sheet.find(header, "priority") for header in each))
        for each in spec.priority.values()
    ]


def counts_by_class(reader: Values, spec: TableSpec, arrivals: Floats) -> Floats:
    """Each row's arrivals in each class, as (class, row)."""
    if formulas := class_columns(reader.sheet, spec):
        source = listed((formula.describe(reader.sheet) for formula in formulas), 8)
        reader.sheet.readings.append(Reading("classes", source, "the most urgent first"))
        return np.nan_to_num([reader.formula(formula) for formula in formulas])
    return members(reader.sheet, spec) * arrivals


def priority_column(sheet: Sheet, spec: TableSpec) -> int:
    if "priority" in spec.columns:
        column = columns.single(sheet, spec, "priority")
    else:
        found = _priority_columns(sheet)
        column = found[0] if len(found) == 1 else columns.only(sheet, "priority", found)
    if column is None:
        raise StudyError(
            f"{sheet.name}: no column of priorities was recognised. {sheet.contents()} Name one, "
            f"as in {pair_setting('columns', 'priority', 'Triage')}."
        )
    if not spec.priority:
        values = ",".join(sorted(set(sheet.texts(column)))[:MOST_CLASSES])
        raise StudyError(
            f"{sheet.name}: list the values of {sheet.label(column)}, the most urgent first, as in "
            f"{setting('priority', values)}."
        )
    return column


def pooling_classes(sheet: Sheet, spec: TableSpec, is_log: bool) -> TableSpec:
    """A table of intervals that has a row for each class adds those rows up."""
    wanted = spec.priority or "priority" in spec.columns
    if not wanted or (not is_log and class_columns(sheet, spec)):
        return spec
    header = sheet.reference(priority_column(sheet, spec))
    return spec if is_log else spec.model_copy(update={"pool": [*(spec.pool or ()), header]})


def members(sheet: Sheet, spec: TableSpec) -> Mask:
    """Which rows belong to each class, as (class, row)."""
    column = priority_column(sheet, spec)
    sheet.used.add(column)
    texts, classes = sheet.texts(column), spec.priority or {}
    rank = {comparable(value): at for at, each in enumerate(classes.values()) for value in each}
    ranks = {text: rank.get(comparable(text)) for text in dict.fromkeys(texts)}
    for text in (text for text in ranks if ranks[text] is None):
        raise sheet.error(
            texts.index(text),
            column,
            f"is in no class. Give each of {listed(map(quoted, sorted(ranks)), 10)} its place in "
            "`priority`, the most urgent first, or leave such rows out with `where`.",
        )
    belongs = np.array([ranks[text] for text in texts]) == np.arange(len(classes))[:, None]
    counts = (
        f"{quoted(name)} ({rows.sum():,})" for name, rows in zip(classes, belongs, strict=True)
    )
    sheet.readings.append(Reading("classes", sheet.label(column), f"rows of {listed(counts, 8)}"))
    return belongs


def class_shares(axis: Axis, counts: Floats) -> dict[str, Floats]:
    """Where nobody arrives, the shares are those of the whole table."""
    by_interval = np.array([axis.add_up(each) for each in counts])
    usual = counts.sum(axis=1) if counts.any() else np.ones(len(counts))
    by_interval += usual[:, None, None] * (by_interval.sum(axis=0) == 0)
    shares = by_interval / by_interval.sum(axis=0)
    return {class_key("share", rank): share for rank, share in enumerate(shares)}


def class_service(values: dict[str, Floats], belongs: Mask, service: Floats) -> dict[str, Floats]:
    """Each scenario's service time, times the class's ratio to all calls over the whole log."""
    found, scaled = {}, service.copy()
    for rank, member in enumerate(belongs):
        if not np.isnan(service[member]).all():
            ratio = np.nanmean(service[member]) / np.nanmean(service)
            found[class_key("service_time", rank)] = values["service_time"] * ratio
            scaled[member] /= ratio
    if "service_cv" in values and np.nanstd(service):  # Only what varies within the classes
        found["service_cv"] = values["service_cv"] * np.nanstd(scaled) / np.nanstd(service)
    return found


def class_patience(
    patience: Floats, belongs: Mask, wait: Floats, abandoned: Mask
) -> dict[str, Floats]:
    """The same for patience, which is the total wait over the number who abandoned."""
    found, queued = {}, belongs.any(axis=0)
    for rank, member in enumerate(belongs):
        if abandoned[member].any() and wait[member].any():
            ratio = wait[member].mean() / wait[queued].mean()
            ratio *= abandoned[queued].mean() / abandoned[member].mean()
            found[class_key("patience", rank)] = patience * ratio
    return found


def note_priorities(sheet: Sheet) -> None:
    """Whether 1 is the most urgent or the least, only the user knows."""
    for column in set(_priority_columns(sheet)) - sheet.used:
        if 1 < len(found := sorted(set(sheet.texts(column)))) <= MOST_CLASSES:
            sheet.notices.append(
                f"All are served in the order of arrival. To serve by {sheet.label(column)}, list "
                f"its values, the most urgent first, as in {setting('priority', ','.join(found))}."
            )


def _priority_columns(sheet: Sheet) -> list[int]:
    return [at for at, header in enumerate(sheet.header) if _PRIORITY.intersection(words(header))]
