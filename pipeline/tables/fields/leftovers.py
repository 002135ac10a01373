"""The columns that went unused, and what those that look like a field or a target imply."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pipeline.errors import StudyError
from pipeline.tables.messages import listed, pair_setting, quoted, setting
from pipeline.tables.sheets import columns
from pipeline.tables.sheets.formulas import Formula
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.sheets.values import Values
from pipeline.tables.spec import TableSpec
from pipeline.tables.spelling.guessing import guess
from pipeline.tables.spelling.headers import meaning
from pipeline.tables.spelling.records import record
from sbc_engine.internal import Floats

_NUMERIC = ("number", "share", "amount", "clock")
# Kinds that hold a share, with what one value all the way down is and the flag of `sbc staff`.
_TARGETS = {
    "service_level": ("a target", "--service-level"),
    "occupancy": ("a limit on how busy servers are", "--utilization"),
    "shrinkage": ("shrinkage", "--shrinkage"),
}


def note_leftovers(
    sheet: Sheet, spec: TableSpec, given: Collection[str], is_log: bool, with_hints: bool
) -> None:
    unused = [at for at in range(len(sheet.header)) if at not in sheet.used | sheet.parts]
    numeric = [at for at in unused if sheet.shape(at) in _NUMERIC]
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
    numeric += [
        at
        for at in sheet.parts - sheet.used
        if sheet.shape(at) in _NUMERIC and record(sheet.header[at]).kind
    ]
    if with_hints and numeric and not sheet.is_ours:
        # On a copy, so that these columns stay unused and their faults go unreported.
        hints = _Hints(Values(replace(sheet, used=set(), notices=[]), spec.decimal), numeric)
        finders = [hints.durations, hints.targets]
        for find in finders if is_log else [*finders, hints.abandonment, hints.arrivals]:
            with suppress(StudyError):
                sheet.notices.extend(find(spec, given))


class _Hints:
    def __init__(self, values: Values, unused: list[int]) -> None:
        self.values, self.sheet = values, values.sheet
        by_doubt = sorted(unused, key=lambda at: -guess(self.sheet.header[at]).unknown)
        self.column = {guess(self.sheet.header[at]).kind: at for at in by_doubt}

    def durations(self, spec: TableSpec, given: Collection[str]) -> Iterator[str]:
        for kind, field, what in (
            ("threshold", "answer_within", "the service level's threshold"),
            ("patience", "patience", "the customers' patience"),
        ):
            if kind in self.column and field not in given:
                seconds = self._seconds(self.column[kind])
                if (seconds > 0).any():
                    usual = f"{np.median(seconds[seconds > 0]):g}s"
                    yield (
                        f"{self.sheet.label(self.column[kind])} looks like {what}. To apply it, "
                        f"set {setting(field, usual)}."
                    )

    def targets(self, spec: TableSpec, given: Collection[str]) -> Iterator[str]:
        for kind, (what, flag) in _TARGETS.items():
            if kind not in self.column:
                continue
            label, shares = (
                self.sheet.label(self.column[kind]),
                self.values.shares(self.column[kind]),
            )
            shares = shares[shares > 0]
            if not len(shares) or shares.max() > 1:
                continue
            if kind == "shrinkage" or shares.min() == shares.max():
                share = f"{100 * shares.mean():.3g}%"
                yield f"{label} looks like {what}. `sbc staff` takes it as {flag} {share}."
            else:
                yield (
                    f"{label} looks like what was achieved, {shares.mean():.0%} in the mean row. "
                    f"`sbc staff` takes a target as {flag}."
                )

    def abandonment(self, spec: TableSpec, given: Collection[str]) -> Iterator[str]:
        """The share who abandon is the mean wait over the mean patience."""
        sheet, values = self.sheet, self.values
        formula = columns.arrivals_formula(sheet, spec)
        if formula is None:
            return
        arrivals = np.nan_to_num(values.formula(formula))
        # Abandoned calls may be in use already, as a part of the arrivals.
        counts = [at for at in sheet.of_kind("abandoned") if sheet.shape(at) == "number"]
        gone, wait = next(iter(counts), self.column.get("abandoned_share")), self.column.get("wait")
        left = np.zeros(len(arrivals))
        if gone is not None and "patience" not in given:
            left = np.nan_to_num(
                values.counts([gone]) if counts else values.shares(gone) * arrivals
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

    def arrivals(self, spec: TableSpec, given: Collection[str]) -> Iterator[str]:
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
