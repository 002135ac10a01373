"""What an interval report says happened: service level, waits and abandonment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.tables.actuals import Actuals, Tally
from pipeline.tables.fields.report_columns import LEVELS, actual_column, find_records
from pipeline.tables.messages import pair_setting, switch
from pipeline.tables.sheets.formulas import Formula
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import USUAL_ABANDONMENT, Values
from pipeline.tables.spec import RECORDS, TableSpec
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import meaning
from pipeline.tables.spelling.records import record, says_share
from pipeline.tables.spelling.shapes import BLANKS
from pipeline.tables.table import Reading
from pipeline.tables.timeline.axis import Axis
from sbc_engine.internal import FIELDS, Floats, checked, format_duration

_UNDEFINED = BLANKS | {"n/a", "na", "#n/a", "#div/0!", "#nv"}  # A ratio where nobody called
_ROWS_FOR_A_PATTERN = 8
_ROWS_FOR_A_TARGET = 4  # Rows for each different value, from which round values are no chance.


class Reported(NamedTuple):
    """The arrays have a value for each row."""

    arrivals: Floats  # For the scenario
    answered: Floats  # As far as the table tells: all who aren't known to have left
    actuals: Actuals | None


class Report:
    """Reads on a copy of the sheet, so that a fault in what happened needn't stop the scenario."""

    def __init__(
        self, sheet: Sheet, spec: TableSpec, given: Mapping[str, Any], arrivals: Formula
    ) -> None:
        self.source, self.sheet = sheet, replace(sheet, used=set(), notices=[], readings=[])
        self.values, self.spec = Values(self.sheet, spec.decimal, _UNDEFINED), spec
        within = given.get("answer_within")
        if within is None or np.ndim(within):  # A sweep or a batch has no one threshold.
            within = FIELDS["answer_within"].default
        self.answer_within = float(checked("answer_within", within))
        # Calls that are subtracted from the arrivals are no part of what happened to them.
        self.found = find_records(self.sheet, spec, self.answer_within, ignored=arrivals.minus)

    def read(self, axis: Axis, offered: Floats) -> Reported:
        if not self.found:
            return Reported(offered, offered, None)
        answered = offered
        try:
            came = self._came(offered)
            unqueued = self._unqueued(came)
            queued = came - unqueued
            left = self._abandoned(queued)
            answered = queued if left is None else np.maximum(queued - np.nan_to_num(left), 0)
            actuals = self._actuals(axis, queued, left, answered)
        except StudyError as error:
            if self.spec.queued_only or not set(RECORDS).isdisjoint(self.spec.columns):
                raise
            self.source.notices.append(f"What happened was left unread. {error}")
            return Reported(offered, answered, None)
        self.source.readings += self.sheet.readings
        self.source.parts |= self.sheet.used
        arrivals = np.maximum(offered - unqueued, 0) if self.spec.queued_only else offered
        if actuals.recorded:
            return Reported(arrivals, answered, replace(actuals, unqueued=float(unqueued.sum())))
        if self.spec.queued_only:  # With no actuals to carry them, the table gives these notices.
            self.source.notices += self.sheet.notices
        return Reported(arrivals, answered, None)

    def _came(self, offered: Floats) -> Floats:
        """The table's arrivals may be a forecast, with the true ones beside it."""
        column = actual_column(self.sheet, "arrivals")
        if column is None or column in self.source.used or self.spec.priority:
            return offered
        self.found["arrivals"] = Formula((column,))
        self._reading("arrivals", "arrivals", "count in each interval")
        return np.nan_to_num(self.values.counts([column]))

    def _unqueued(self, offered: Floats) -> Floats:
        """Those among the offered calls who hung up before the queue."""
        if "unqueued" not in self.found:
            return np.zeros(len(offered))
        early = np.nan_to_num(self.values.formula(self.found["unqueued"]))
        if "unqueued" not in self.spec.columns:
            # Some systems count them as offered and some don't. Only the other counts can tell.
            if not {"answered", "abandoned"} <= set(self.found):
                example = pair_setting(
                    "columns", "unqueued", self.found["unqueued"].reference(self.sheet)
                )
                self.sheet.notices.append(
                    f"The arrivals are taken not to include {self._named('unqueued')}. If they "
                    f"do, set {example}."
                )
                return np.zeros(len(offered))
            ended = (self.values.formula(self.found[kind]) for kind in ("answered", "abandoned"))
            if offered.sum() - sum(map(np.nansum, ended)) < early.sum() / 2:
                return np.zeros(len(offered))
        self._reading("unqueued", "unqueued", f"{early.sum():,.0f} who never joined the queue")
        if not self.spec.queued_only:
            self.sheet.notices.append(
                f"What happened leaves out {self._named('unqueued')}. To leave them out of the "
                f"arrivals too, set {switch('queued_only')}."
            )
        return np.minimum(early, offered)

    def _actuals(
        self, axis: Axis, arrivals: Floats, left: Floats | None, answered: Floats
    ) -> Actuals:
        """`arrivals` are those of each row who joined the queue."""
        reported = self._reported_rows()

        def tally(total: Floats, among: Floats) -> Tally:
            known = reported & ~np.isnan(total)
            return Tally(*(axis.add_up(np.where(known, part, 0.0)) for part in (total, among)))

        recorded = {} if left is None else {"abandonment": tally(left, arrivals)}
        level, in_time, counts_in_time = self._in_time(arrivals)
        if in_time is not None:
            recorded["service_level"] = tally(in_time, arrivals)
        kind = "mean_wait" if "mean_wait" in self.found else "speed_of_answer"
        among = arrivals if kind == "mean_wait" else answered
        if (waited := self._waited(kind, among)) is not None:
            recorded["mean_wait"] = tally(waited, among)
        recorded = {name: parts for name, parts in recorded.items() if parts.among.any()}
        return Actuals(
            arrivals=axis.add_up(arrivals),
            recorded=recorded,
            answered_only=kind == "speed_of_answer" and "mean_wait" in recorded,
            threshold=self._threshold(level) if in_time is not None else None,
            counts_in_time=counts_in_time,
            notices=tuple(self.sheet.notices),
        )

    def _reported_rows(self) -> NDArray[np.bool_]:
        """A row with no outcome at all is still to come, unless the table writes 0 as a blank."""
        kinds = set(self.found) - {"arrivals"}
        cells = [self.sheet.texts(at) for kind in kinds for at in self.found[kind].terms]
        filled = np.any(
            [[text.lower() not in _UNDEFINED for text in each] for each in cells], axis=0
        )
        if kinds & {*LEVELS, "answered"} or any("0" in each for each in cells):
            return np.asarray(filled)
        return np.maximum.accumulate(filled[::-1])[::-1]

    def _abandoned(self, arrivals: Floats) -> Floats | None:
        if "abandoned" in self.found:
            self._reading("abandonment", "abandoned", "a count")
            return self._counts("abandoned", arrivals)
        if "abandonment" in self.found:
            shares = self._shares("abandonment")
            if not self._is_target("abandonment", 100 * shares, 1):
                self._reading("abandonment", "abandonment", "a share of the arrivals")
                return shares * arrivals
        if "answered" in self.found:
            left = arrivals - np.nan_to_num(self.values.formula(self.found["answered"]))
            if left.sum() > 0:
                self._reading("abandonment", "answered", "the arrivals less these")
                return left
        return None

    def _in_time(self, arrivals: Floats) -> tuple[str, Floats | None, bool]:
        """The kind of column, the calls answered in time, and whether it counts them itself."""
        kind = "answered_in_time" if "answered_in_time" in self.found else "service_level"
        if kind not in self.found:
            return kind, None, False
        if self._holds_counts(kind, arrivals):
            self._reading("service_level", kind, "a count of calls answered in time")
            return kind, self._counts(kind, arrivals), True
        shares = self._shares(kind)
        if self._is_target(kind, 100 * shares, 5):
            return kind, None, False
        self._reading("service_level", kind, "a share")
        return kind, shares * arrivals, False

    def _holds_counts(self, kind: str, arrivals: Floats) -> bool:
        """Whether a service level's column counts calls, where 85 could also be per cent."""
        if kind in self.spec.columns:
            return kind == "answered_in_time"
        column = self.found[kind].terms[0]
        if says_share(self.sheet.header[column]) or self.sheet.shapes(column)["share"]:
            return False
        numbers = np.nan_to_num(self.values.counts([column]))
        if numbers.max() > 100:
            return True
        if numbers.max() <= 1 or (numbers % 1).any() or (numbers > arrivals + 1).mean() >= 0.1:
            return False
        says_count = kind == "answered_in_time" or "calls" in self.sheet.header[column].lower()
        if len(numbers) < _ROWS_FOR_A_PATTERN or not (numbers.std() and arrivals.std()):
            return says_count
        # A count rises with the arrivals, and per cent don't.
        together = np.corrcoef(numbers, arrivals)[0, 1]
        return bool(
            together > 0.7 or (says_count and (together > 0.3 or np.median(arrivals) <= 100))
        )

    def _waited(self, kind: str, among: Floats) -> Floats | None:
        if (formula := self.found.get(kind)) is None:
            return None
        seconds, unit = self.values.durations(formula, among > 0)
        is_total = meaning(self.sheet.header[formula.terms[0]]).total and not formula.over
        if not is_total and self._is_target(kind, seconds, 5):
            return None
        who = "all calls" if kind == "mean_wait" else "answered calls"
        self._reading("mean_wait", kind, f"{unit}, {'total' if is_total else 'mean'} of {who}")
        return seconds if is_total else seconds * among

    def _counts(self, kind: str, arrivals: Floats) -> Floats:
        counts = np.nan_to_num(self.values.formula(self.found[kind]))
        if counts.sum() > 1.02 * arrivals.sum():
            share = "abandonment" if kind == "abandoned" else "service_level"
            raise StudyError(
                f"{self.sheet.name}: {self._named(kind)} adds up to {counts.sum():,.0f}, but only "
                f"{arrivals.sum():,.0f} arrived. If it is a share, set "
                f"{pair_setting('columns', share, self.found[kind].reference(self.sheet))}."
            )
        return counts

    def _shares(self, kind: str) -> Floats:
        formula, sheet = self.found[kind], self.sheet
        column = formula.terms[0]
        if formula != Formula((column,)):
            shares = self.values.formula(formula)
        elif kind == "abandonment":
            shares = self.values.shares(column, USUAL_ABANDONMENT)
            self._note_if_unclear(column, shares)
        else:
            shares = self.values.shares(column)
        # A few rows may pass 100%, where calls of one interval end in the next.
        if (over := shares > 1).sum() > 0.1 * len(shares):
            count = "abandoned" if kind == "abandonment" else "answered_in_time"
            example = pair_setting("columns", count, formula.reference(sheet))
            raise sheet.error(
                int(over.argmax()), column, f"is no share. For a count set {example}."
            )
        return shares

    def _note_if_unclear(self, column: int, shares: Floats) -> None:
        """An abandonment of 0.5 may be a half, or half a per cent."""
        if self.sheet.shapes(column)["share"]:
            return
        numbers = self.values.counts([column])
        numbers = numbers[numbers > 0]
        if not len(numbers) or np.median(numbers) > 1:
            return
        is_high = numbers.mean() > USUAL_ABANDONMENT or numbers.max() > 1
        if is_high or "%" in self.sheet.header[column]:
            self.sheet.notices.append(
                f"{self.sheet.label(column)} is mostly below 1, so it may be fractions or per "
                f"cent. It was read as {np.nanmean(shares):.2%} in the mean row. To settle it, "
                "write % in its cells."
            )

    def _is_target(self, kind: str, figures: Floats, round_to: float) -> bool:
        """What happens varies. A target is one figure all the way down, or a few round ones."""
        known = figures[~np.isnan(figures)]
        different = np.unique(np.round(known, 6))
        if kind in self.spec.columns or not different.any():
            return False
        is_round = len(different) <= 3 and not (different % round_to).any()
        repeated = len(known) >= _ROWS_FOR_A_TARGET * len(different)
        if sum([len(different) == 1, is_round, repeated]) < 2:
            return False
        self.sheet.notices.append(
            f"{self._named(kind)} hardly changes from row to row, so it is taken for a target and "
            "not for what happened."
        )
        self.sheet.used.difference_update(self.found[kind].terms)
        return True

    def _threshold(self, kind: str) -> float | None:
        """From the service level's header, or from a column of thresholds."""
        sheet = self.sheet
        seconds = record(sheet.header[self.found[kind].terms[0]]).threshold
        for at, header in enumerate(sheet.header if seconds is None else ()):
            if guess(header).kind == "threshold" and at not in sheet.used:
                each = self.values.durations(Formula((at,)), np.zeros(len(sheet.rows), bool))[0]
                sheet.used.discard(at)
                if len(different := np.unique(each[each > 0])) == 1:
                    seconds = float(different[0])
        if seconds is None:
            sheet.notices.append(
                f"{self._named(kind)} names no threshold, and is taken to be within "
                f"{format_duration(self.answer_within)}. For another set answer_within "
                "(--answer-within)."
            )
        return seconds

    def _named(self, kind: str) -> str:
        return self.found[kind].describe(self.sheet)

    def _reading(self, measure: str, kind: str, form: str) -> None:
        self.sheet.readings.append(Reading(f"actual {measure}", self._named(kind), form))
