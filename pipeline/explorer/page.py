"""Putting the explorer together, within its size."""

import base64
import hashlib
import math
from collections.abc import Iterator, Sequence
from importlib.resources import files

import jinja2
import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.explorer.contents import contents
from pipeline.explorer.figures import DECIDED, curve_names, gathered, is_noisy
from pipeline.explorer.thinning import in_order, thinned
from pipeline.report.findings import Findings, findings_for
from pipeline.report.given_section import scenario_facts
from pipeline.report.phrases import ASSUMED
from pipeline.report.shift_rule import shift_rule_notices
from pipeline.results.classes import is_level, parts_of
from pipeline.results.dataset import UNCHANGED, overall_names, sweep_dims
from pipeline.results.narrowing import selected_results
from pipeline.results.saving import Destination, checked_suffix, replacing
from pipeline.results.targets import Limit
from pipeline.results.wording import (
    capital,
    dimension_name,
    duration_text,
    joined,
    labels_text,
    measure_name,
    source_name,
    units_of,
)
from pipeline.store.files import Location
from pipeline.text import counted, printable
from sbc_engine.internal import VALIDATORS

MOST_BYTES = 9_900_000
CHECK_SECONDS = 60.0

_BYTES_A_VALUE = 2.7  # Usual, once packed. A page that comes out too large is thinned again.
_SCRIPTS = ("uplot/uPlot.iife.min.js", "numbers.js", "charts.js", "page.js")
_STYLES = ("uplot/uPlot.min.css", "page.css")


def write_explorer(
    store: Location,
    out: Destination,
    *,
    method: str | None = None,
    select: Sequence[str] = (),
    seconds: float = CHECK_SECONDS,
    most_bytes: int = MOST_BYTES,
    **limits: Limit,
) -> list[str]:
    """Write the page, and return what it says of its own scope. `limits` replace the target."""
    checked_suffix(out, (".html", ".htm"))
    found = findings_for(selected_results(store, select), method, **limits)
    fixed = {
        "name": printable(found.study.name),
        "target": _target(found),
        "opening": labels_text(found.labels),
        "warnings": [*shift_rule_notices(found), *found.study.notices],
        "facts": dict(scenario_facts(found)),
    }
    results = in_order(found.everything)
    curves = len(curve_names(results)) * (1 + is_noisy(found))
    values = curves * results.sizes["time"] + 2 * len(overall_names(results)) + 4
    most = int(most_bytes / (_BYTES_A_VALUE * values))
    while True:
        kept = thinned(results, most, _needed(results, found))
        opening = {dim: places[0] for dim, places in _needed(kept, found).items()}
        figures = gathered(kept, found, opening, seconds)
        scope, cautions = _scope(figures, found), list(_cautions(figures, found))
        data = contents(figures, found, opening)
        page = _rendered(scope=scope, cautions=cautions, data=data, **fixed).encode()
        if len(page) <= most_bytes:
            break
        if figures[DECIDED].size == 1:
            raise StudyError(
                f"One scenario of {results.sizes['time']:,} steps is more than a page holds. Run "
                'the study with a longer [solve] step, or with split = "day" under [table].'
            )
        most = math.floor(0.95 * figures[DECIDED].size * most_bytes / len(page))
    with replacing(out) as draft:
        draft.write_bytes(page)
    return [scope, *cautions]


def _needed(results: xr.Dataset, found: Findings) -> dict[str, list[int]]:
    """The places of the labels at which the page opens, and then of the plan as it stands."""
    needed = {}
    for dim in sweep_dims(results):
        labels = results[dim].values
        wanted = [found.labels[dim], *([UNCHANGED[dim]] if dim in UNCHANGED else [])]
        needed[dim] = [int(at) for label in wanted for at in np.flatnonzero(labels == label)]
    return needed


def _target(found: Findings) -> str:
    """It holds for the whole page, so it names no threshold that a control can change."""
    parts, study = [], found.study
    varies = any("answer_within" in key for key in (*study.swept, *study.arrays))
    for name, limit in found.target.items():
        amount = f"{limit * 100:.6g}%" if units_of(name) == "1" else duration_text(limit)
        text = f"{measure_name(name)} of at {'least' if is_level(name) else 'most'} {amount}"
        threshold = found.threshold(parts_of(name)[1])
        if is_level(name) and threshold is not None and not varies:
            text += f" within {duration_text(threshold)}"
        parts.append(text)
    return joined(parts) + ASSUMED * found.is_target_assumed


def _scope(figures: xr.Dataset, found: Findings) -> str:
    decided, evidence = figures[DECIDED], found.evidence
    shares = {evidence.method: int(decided.sum())}
    shares.setdefault(evidence.stand_in, int((~decided).sum()))
    used = {source_name(method): count for method, count in shares.items() if count}
    parts = [f"{count:,} " * (len(used) > 1) + f"by {name}" for name, count in used.items()]
    return f"{counted(decided.size, 'scenario')}, {joined(parts)}."


def _cautions(figures: xr.Dataset, found: Findings) -> Iterator[str]:
    sizes, evidence = found.everything.sizes, found.evidence
    fewer = [
        f"{figures.sizes[dim]:,} of the {sizes[dim]:,} labels of {dimension_name(dim)}"
        for dim in sweep_dims(figures)
        if figures.sizes[dim] < sizes[dim]
    ]
    if fewer:
        yield (
            f"The {found.everything['done'].size:,} scenarios were thinned to keep the page "
            f"small: it has {joined(fewer)}. To see others, narrow the store with --select."
        )
    if evidence.method not in VALIDATORS:
        yield (
            f"{capital(source_name(evidence.method))} is an approximation, which can be many "
            "points off, and these figures are unchecked. Leave --method out to have them checked."
        )
    elif evidence.stand_in not in VALIDATORS and (count := int((~figures[DECIDED]).sum())):
        yield (
            f"{counted(count, 'scenario')} could not be checked by {source_name(evidence.method)} "
            "in the time, or at all, and the page marks each as unchecked. Give a longer "
            "--check-for, or take fewer with --select."
        )


def _rendered(**parts: object) -> str:
    def read(name: str) -> str:
        return files(__package__).joinpath(name).read_text("utf-8")

    script = f"/*\n{read('uplot/LICENSE')}\n*/\n" + "\n".join(map(read, _SCRIPTS))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(read("page.html")).render(
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style="\n".join(map(read, _STYLES)),
        **parts,
    )
