"""The report's section on how far to trust the figures, from one pass over every scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from pipeline.report.findings import Findings
from pipeline.report.parts import Cell, Section, Table
from pipeline.results.dataset import by_method, slabs, sweep_dims
from pipeline.results.tally import Tally, where_defined
from pipeline.results.targets import meets
from pipeline.results.wording import capital, gap_text, measure_name, source_name
from pipeline.text import counted
from sbc_engine.internal import METHODS, VALIDATORS

SLAB_SCENARIOS = 2**20


@dataclass
class Gaps:
    """One method's deviations from the validator."""

    tallies: dict[str, Tally]  # By measure
    unanswered: int = 0  # Scenarios in which some measure has no answer for some step
    too_hopeful: int = 0  # Scenarios that meet the target by this method alone
    too_wary: int = 0  # Those that meet it by the validator alone


@dataclass
class Census:
    """Counts over all scenarios: those that meet the target, and those that were validated."""

    met: int = 0
    validated: int = 0
    gaps: dict[str, Gaps] = field(default_factory=dict)


def census(found: Findings) -> Census:
    study, everything, counts = found.study, found.everything, Census()
    limits = study.validation.max_deviation
    if study.validator:
        for method in study.methods[:-1]:
            counts.gaps[method] = Gaps({name: Tally(limits.get(name)) for name in study.measures})
    sizes = {dim: everything.sizes[dim] for dim in sweep_dims(everything)}
    for box in slabs(sizes, SLAB_SCENARIOS):
        slab = everything.isel(box)
        met = {name: meets(by_method(slab, name), found.target) for name in study.methods}
        counts.met += int(meets(found.results.isel(box), found.target).sum())
        validated = slab["validated"].compute()
        counts.validated += int(validated.sum())
        if study.validator is None or not validated.any():
            continue
        defined = where_defined(_deviations(slab, study.validator, validated))
        numbers = np.arange(counts.validated - len(defined), counts.validated)
        for method, gaps in counts.gaps.items():
            values = _deviations(slab, method, validated)
            for column, tally in enumerate(gaps.tallies.values()):
                tally.add(numbers, values[:, column], defined[:, column])
            gaps.unanswered += int((defined & np.isnan(values)).any(axis=1).sum())
            gaps.too_hopeful += int((validated & met[method] & ~met[study.validator]).sum())
            gaps.too_wary += int((~met[method] & met[study.validator]).sum())
    return counts


def breaches(counts: Census) -> Iterator[str]:
    for method, gaps in counts.gaps.items():
        for measure, tally in gaps.tallies.items():
            if tally.past_limit and tally.limit is not None:
                yield (
                    f"On {measure_name(measure)}, {source_name(method)} strays from its check by "
                    f"more than the study allows ({gap_text(measure, tally.limit)}) in "
                    f"{tally.past_limit:,} of {counted(counts.validated, 'checked scenario')}."
                )


def trust_section(found: Findings, counts: Census) -> Section:
    study, total = found.study, found.results["done"].size
    source = METHODS[found.method].source or f"{source_name(found.method)}, an approximation"
    text = (
        f"The figures above come from {source.format(replications=study.validation.replications)}."
    )
    if found.method != found.evidence.stand_in:
        text += (
            " The run didn't solve every scenario that way, so this report did, except where a "
            "figure is marked otherwise."
        )
    if METHODS[found.method].standard_errors:
        text += (
            " They carry sampling noise: with 95% confidence no more than a figure's ±, or "
            "the shaded band in the plot through time. Where no spread was seen, an event may "
            "still be too rare to have turned up."
        )
    section = Section("How far to trust the figures", [text])
    if not counts.validated and found.evidence.stand_in not in VALIDATORS:
        section.parts.append("None of these scenarios was validated by a second method in the run.")
    for method, gaps in counts.gaps.items() if counts.validated else ():
        section.parts.extend(_comparison(found, method, gaps, counts.validated, total))
    order = "urgency, and then of arrival," if study.class_names else "arrival"
    section.parts.append(
        "Every method takes the inputs below as true, with customers arriving at random and served "
        f"in order of {order} by servers who are all alike. Figures are averages over many such "
        "days; any single day will be better or worse."
    )
    return section


def _comparison(
    found: Findings, method: str, gaps: Gaps, validated: int, total: int
) -> Iterator[str | Table]:
    name, validator = source_name(method), source_name(str(found.study.validator))
    scope = f"{validated:,} of the {total:,} scenarios"
    scope = scope if validated < total else "every scenario" if total > 1 else "this scenario"
    text = f"{capital(name)} was compared with {validator} in {scope}."
    if found.target and not gaps.too_hopeful + gaps.too_wary:
        they = "In those they" if validated < total else "They"
        text += f" {they} agree on whether the target is met."
    elif found.target:
        text += (
            f" They agree on whether the target is met in "
            f"{validated - gaps.too_hopeful - gaps.too_wary:,}; {name} is too hopeful in "
            f"{gaps.too_hopeful:,} and too cautious in {gaps.too_wary:,}."
        )
    if gaps.unanswered:
        text += (
            f" In {counted(gaps.unanswered, 'scenario')} {name} has no answer for some overloaded "
            "step; those are left out below."
        )
    yield text
    rows = [
        [
            Cell(capital(measure_name(measure))),
            Cell(gap_text(measure, tally.mean)),
            Cell(gap_text(measure, tally.worst)),
        ]
        for measure, tally in gaps.tallies.items()
        if tally.count and (tally.worst or measure != "abandonment")
    ]
    if rows:
        caption = f"The gap between {name} and {validator}, averaged over the steps"
        if validated > 1:
            yield Table(caption, ["Measure", "On average", "At worst"], rows)
        else:
            yield Table(caption, ["Measure", "Gap"], [row[:2] for row in rows])


def _deviations(slab: xr.Dataset, method: str, validated: xr.DataArray) -> np.ndarray:
    values = slab["deviation"].sel({"method": method}).transpose(*validated.dims, "measure").values
    return values.reshape(validated.size, -1)[validated.values.ravel()]
