"""The columns that went unused, and what those that look like a field or a target imply."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pipeline.errors import StudyError
from pipeline.tables.fields.report_columns import WAITS
from pipeline.tables.messages import listed, pair_setting, quoted, setting
from pipeline.tables.sheets import columns
from pipeline.tables.sheets.formulas import Formula, parse
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import USUAL_ABANDONMENT, Values
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import meaning
from pipeline.tables.spelling.records import record
from pipeline.tables.spelling.shapes import NUMERIC
from sbc_engine.internal import Floats

# Kinds that hold a share, with what one value all the way down is and the flag of `sbc staff`.
_TARGETS = {
    "service_level": ("a target", "--service-level"),
    "occupancy": ("a limit on how busy servers are", "--utilization"),
    "shrinkage": ("shrinkage", "--shrinkage"),
}


def note_unused(sheet: Sheet, given: Collection[str]) -> None:
    unused = [at for at in range(len(sheet.header)) if at not in sheet.used | sheet.parts]
    numeric = [at for at in unused if sheet.shape(at) in NUMERIC]
    if numeric:
        sheet.notices.append(f"Not used: {listed(map(sheet.label, numeric), 30)}.")
    for at in unused:
        kind = meaning(sheet.header[at]).kind
        if (
            kind in ("servers", "service_time")
            and kind not in given
            and not sheet.can_hold(at, kind)
        ):
            sheet.notices.append(
                f"{sheet.label(at)} gives no {kind}: it holds {quoted(sheet.sample(at)[0])}."
            )


def note_hints(
    sheet: Sheet, spec: TableSpec, given: Collection[str], arrivals: Floats | None
) -> None:
    """What the columns that supply no field suggest. `arrivals` are by row, and None in a log."""
    # A hint goes by the unit in a header, so it can't speak of a column that was given another.
    waits = (parse(sheet, kind, spec.columns[kind]) for kind in WAITS if kind in spec.columns)
    restated = {at for formula in waits if formula.unit for at in formula.terms}
    spare = [
        at
        for at, header in enumerate(sheet.header)
        if at not in sheet.used | restated and sheet.shape(at) in NUMERIC
        if at not in sheet.parts or record(header).kind
    ]
    if not spare or sheet.is_ours:
        return
    # On a copy, so that these columns stay unused and their faults go unreported.
    values = Values(replace(sheet, used=set(), notices=[]), spec.decimal)
    hints = _Hints(values, sorted(spare, key=sheet.parts.__contains__), given)
    finders = [hints.durations(), hints.targets()]
    if arrivals is not None:
        finders += [hints.abandonment(arrivals), hints.other_arrivals(spec)]
    for notices in finders:
        with suppress(StudyError):
            sheet.notices.extend(notices)


class _Hints:
    def __init__(self, values: Values, spare: list[int], given: Collection[str]) -> None:
        self.values, self.sheet, self.given = values, values.sheet, given
        # Of the columns of one kind, the last stays: that with the fewest unknown words.
        by_doubt = sorted(spare, key=lambda at: -guess(self.sheet.header[at]).unknown)
        self.column = {guess(self.sheet.header[at]).kind: at for at in by_doubt}

    def durations(self) -> Iterator[str]:
        for kind, field, what in (
            ("threshold", "answer_within", "the service level's threshold"),
            ("patience", "patience", "the customers' patience"),
        ):
            if kind in self.column and field not in self.given:
                seconds = self._seconds(self.column[kind])
                if (seconds > 0).any():
                    usual = f"{np.median(seconds[seconds > 0]):g}s"
                    yield (
                        f"{self.sheet.label(self.column[kind])} looks like {what}. To apply it, "
                        f"set {setting(field, usual)}."
                    )

    def targets(self) -> Iterator[str]:
        for kind, (what, flag) in _TARGETS.items():
            if kind not in self.column:
                continue
            label = self.sheet.label(self.column[kind])
            shares = self.values.shares(self.column[kind])
            shares = shares[shares > 0]
            if not len(shares) or np.median(shares) > 1:
                continue
            if kind == "shrinkage" or shares.min() == shares.max():
                share = f"{100 * shares.mean():.3g}%"
                yield f"{label} looks like {what}. `sbc staff` takes it as {flag} {share}."
            else:
                yield (
                    f"{label} looks like what was achieved, {shares.mean():.0%} in the mean row. "
                    f"`sbc staff` takes a target as {flag}."
                )

    def abandonment(self, arrivals: Floats) -> Iterator[str]:
        """The share who abandon is the mean wait over the mean patience."""
        sheet, values = self.sheet, self.values
        # Abandoned calls may be in use already, as a part of the arrivals.
        counts = [at for at in sheet.of_kind("abandoned") if sheet.shape(at) == "number"]
        gone, wait = next(iter(counts), self.column.get("abandoned_share")), self.column.get("wait")
        left = np.zeros(len(arrivals))
        if gone is not None and "patience" not in self.given:
            left = np.nan_to_num(
                values.counts([gone])
                if counts
                else values.shares(gone, USUAL_ABANDONMENT) * arrivals
            )
        waited = np.full(len(arrivals), np.nan)
        if wait is not None:
            waited = self._seconds(wait) * (1 if meaning(sheet.header[wait]).total else arrivals)
        known = waited >= 0
        if gone is not None and wait is not None and left[known].any() and waited[known].any():
            patience = f"{max(waited[known].sum() / left[known].sum(), 1):.0f}"
            yield (
                f"{sheet.label(gone)} and {sheet.label(wait)} imply a patience of about {patience} "
                f"s. Nobody leaves the queue unless you set {setting('patience', f'{patience}s')}."
            )
        elif gone is not None and left.any() and arrivals.any():
            yield (
                f"By {sheet.label(gone)}, {left.sum() / arrivals.sum():.1%} abandon. Nobody leaves "
                f"the queue unless you give a patience, as in {setting('patience', '2min')}: it is "
                "about the mean wait over that share."
            )
        elif wait is not None and waited[known].sum() >= arrivals[known].sum() > 0:
            mean = f"{waited[known].sum() / arrivals[known].sum():.0f}"
            yield (
                f"{sheet.label(wait)} looks like a mean wait, of {mean} s. Compare it with "
                f"mean_wait; `sbc staff` takes it as a target with --mean-wait {mean}s."
            )

    def other_arrivals(self, spec: TableSpec) -> Iterator[str]:
        sheet, other = self.sheet, self.column.get("arrivals")
        if other is None or "arrivals" in spec.columns or guess(sheet.header[other]).unknown:
            return
        if (formula := columns.arrivals_formula(sheet, spec)) and other not in formula.terms:
            yield (
                f"{sheet.label(other)} looks like arrivals too. To read it instead, set "
                f"{pair_setting('columns', 'arrivals', sheet.reference(other))}; "
                'for both, name them as "A + B".'
            )

    def _seconds(self, column: int) -> Floats:
        return self.values.durations(Formula((column,)), np.zeros(len(self.sheet.rows), bool))[0]
