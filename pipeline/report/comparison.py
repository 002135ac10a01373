"""Named what-ifs or plans side by side, over all days: their figures, and where they part."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipeline.report.evidence import CHECKED
from pipeline.report.findings import Findings, Labels, without
from pipeline.results.classes import is_level, regrouped, variables_of, widened
from pipeline.results.completing import PATIENT_SECONDS
from pipeline.results.dataset import UNCHANGED
from pipeline.results.limits import within
from pipeline.results.totals import totals
from pipeline.results.wording import source_name, units_of
from sbc_engine.internal import MEASURES, Floats

COMPARED = ("what_if", "plan")
MOST_COMPARED = 12

# A step differs if a share moves by so much, or a wait by both of these.
_LEAST_SHARE, _LEAST_SECONDS, _LEAST_RATIO = 0.02, 2.0, 0.1
_MINOR = 0.2  # Of the main stretch, day or direction. Less isn't worth a reader's time.


class Stretch(NamedTuple):
    """The run of steps in which most customers fare better, or worse, than in the reference."""

    is_better: bool
    members: list[int]  # The days or queues that it is about
    first: int
    last: int
    others: int  # How many more such runs there are
    widest: tuple[int, int]  # The member and step of the greatest gap


@dataclass(frozen=True)
class Comparison:
    """The labels along `dim`, each against the first: the reference."""

    found: Findings
    dim: str
    held: Labels | None = None  # The staffing, where it is that of another comparison

    @cached_property
    def labels(self) -> list[Any]:
        """The reference first."""
        labels = self.found.results[self.dim].values.tolist()
        reference = self.found.base.get(self.dim, labels[0])
        return [reference, *(label for label in labels if label != reference)][:MOST_COMPARED]

    @cached_property
    def staffing(self) -> Labels:
        """As planned where that was solved, and else the answer's."""
        if self.held is not None:
            return self.held
        known, answer = self.found.results.indexes, self.found.staffing
        return {
            dim: UNCHANGED[dim] if UNCHANGED.get(dim) in known[dim] else label
            for dim, label in answer.items()
            if dim != self.dim
        }

    @cached_property
    def case(self) -> Labels:
        return without(self.found.base, self.dim, self.found.study.calendar)

    @cached_property
    def steps(self) -> xr.Dataset:
        chosen = self.case | self.staffing | {self.dim: self.labels}
        data = self.found.evidence.through_time(chosen, PATIENT_SECONDS)
        names = variables_of(data, MEASURES)
        # The store's standard errors stand beside every method, but belong to one.
        is_sampled = data[CHECKED] or self.found.evidence.stand_in == self.found.study.sampler
        names += [f"{name}_se" for name in names if is_sampled and f"{name}_se" in data]
        return data[["arrivals", "servers", *names]].compute()

    @cached_property
    def check(self) -> "Comparison | None":
        """The same by the best method, if an approximation was asked for and time allows."""
        if self.found.check is None:
            return None
        check = Comparison(self.found.check, self.dim, self.staffing)
        return check if check.steps[CHECKED] else None

    @cached_property
    def caveat(self) -> str:
        if self.found.check:
            return f" (by {source_name(self.found.method)}{', unchecked' * (not self.check)})"
        return self.found.evidence.caveat(self.steps[CHECKED])

    @cached_property
    def figures(self) -> dict[Any, dict[str, float]]:
        """For each label, over all days or queues together."""
        figures = {}
        for label in self.labels:
            one = regrouped(self.steps.sel({self.dim: label}))
            pooled = widened(totals(one, self.found.study.step, pooled=True))
            figures[label] = {str(name): float(value) for name, value in pooled.items()}
        return figures

    @cached_property
    def lead(self) -> str | None:
        """The measure that the words and the chart are about."""
        per_customer = [name for name, measure in MEASURES.items() if measure.per_customer]
        return next(iter([*self.found.target, *variables_of(self.steps, per_customer)]), None)

    def missed(self, label: Any) -> list[int]:
        """The days or queues that miss the target; [0] if there is one, and it does."""
        one = regrouped(self.steps.sel({self.dim: label}))
        figures = widened(totals(one, self.found.study.step))
        met = xr.DataArray(True)
        for name, limit in self.found.target.items():
            met = met & within(name, figures[f"overall_{name}"], limit)
        return np.flatnonzero(~met & (figures["arrivals"] > 0)).tolist()

    def rows(self, name: str, label: Any) -> Floats:
        """A variable as (day or queue, step); zeros for a standard error that isn't there."""
        steps, split = self.steps, self.found.study.calendar
        sizes = ({split: steps.sizes[split]} if split else {}) | {"time": steps.sizes["time"]}
        one = steps.sel({self.dim: label}).get(name, xr.DataArray(0.0))
        return one.variable.set_dims(sizes).values.reshape(-1, steps.sizes["time"]).astype(float)

    def stretches(self, label: Any) -> list[Stretch]:
        """Where it does worse than the reference and where better, the weightier first."""
        name, both = str(self.lead), (label, self.labels[0])
        ours, theirs = (self.rows(name, each) for each in both)
        # An endless wait counts as twice the longest other one.
        longest = 2 * np.max([ours, theirs], where=np.isfinite([ours, theirs]), initial=1)
        ours, theirs = np.minimum(ours, longest), np.minimum(theirs, longest)
        gain = np.nan_to_num(ours - theirs) * (1 if is_level(name) else -1)
        least: Any = _LEAST_SHARE
        if units_of(name) == "s":
            least = np.fmax(_LEAST_SECONDS, _LEAST_RATIO * np.fmax(ours, theirs))
        noise = 2 * np.hypot(*(self.rows(f"{name}_se", each) for each in both))
        gain[abs(gain) <= np.fmax(least, noise)] = 0
        arrivals = self.rows("arrivals", label)
        gaps = {is_better: (gain if is_better else -gain).clip(0) for is_better in (False, True)}
        weights = {is_better: (gap * arrivals).sum() for is_better, gap in gaps.items()}
        return [
            _stretch(is_better, gaps[is_better], arrivals)
            for is_better in sorted(gaps, key=lambda each: -weights[each])
            if weights[is_better] > _MINOR * max(weights.values())
        ]


def comparisons(found: Findings) -> list[Comparison]:
    dims = [dim for dim in COMPARED if dim in found.study.swept and found.results.sizes[dim] > 1]
    return [each for dim in dims if (each := Comparison(found, dim)).lead]


def _stretch(is_better: bool, gaps: Floats, arrivals: Floats) -> Stretch:
    by_member = (gaps * arrivals).sum(axis=1)
    members = np.flatnonzero(by_member > _MINOR * by_member.max())
    by_step = (gaps * arrivals)[members].sum(axis=0)
    edges = np.flatnonzero(np.diff(by_step > 0, prepend=False, append=False)).reshape(-1, 2)
    sizes = np.array([by_step[first:after].sum() for first, after in edges])
    first, after = edges[sizes.argmax()].tolist()
    inside = gaps[members, first:after]
    member, step = np.unravel_index(inside.argmax(), inside.shape)
    others = int((sizes > _MINOR * sizes.max()).sum()) - 1
    widest = int(members[member]), first + int(step)
    return Stretch(is_better, members.tolist(), first, after - 1, others, widest)
