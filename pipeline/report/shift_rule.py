"""Whether the answer hangs on what servers do at the end of a shift."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pipeline.report.findings import Findings
from pipeline.results.classes import parts_of
from pipeline.results.completing import Completer, automatic_method
from pipeline.results.limits import within
from pipeline.results.wording import figure_text, measure_name, source_name
from sbc_engine.internal import Floats, Integers, weight_of

_NOTABLE_CHANGE = 0.02  # In the service level
SECONDS = 10.0  # For each rule

_RULES = {
    "preemptive": "hands the customer back",
    "exhaustive": "first finishes with the customer",
}


def shift_rule_notices(found: Findings) -> Iterator[str]:
    """Both figures, if the other rule moves the service level much, or changes a verdict."""
    study, own = found.study, found.scenario.end_of_shift
    name = "service_level" if "service_level" in study.measures else next(iter(found.target), None)
    numbers, arrivals = found.recommended()
    if name is None or not arrivals.any() or not _anyone_leaves(found, numbers):
        return
    (other,) = _RULES.keys() - {own}
    method = automatic_method(study)
    figures = []
    for rule in (own, other):
        completer = Completer(study, method, {"end_of_shift": rule})
        completer.solve(numbers, SECONDS)
        table, known = completer.figures(numbers)
        if not known.all():
            yield (
                f"The figures assume that a server who leaves {_RULES[own]}. How much that "
                "matters is unchecked: sweep end_of_shift to see."
            )
            return
        figures.append(table[arrivals > 0])
    ours, theirs = (_mean(table, name, arrivals[arrivals > 0]) for table in figures)
    before, after = (_meeting(found, table) for table in figures)
    is_moved = name == "service_level" and abs(ours - theirs) > _NOTABLE_CHANGE
    if not is_moved and (before == after).all():
        return
    scope = f" over all {len(numbers):,}" * (len(numbers) > 1)
    scope += " days" * (len(numbers) > 1 and study.split == "day")
    text = (
        f"The end of a shift matters. With this staffing, {source_name(method)} puts the "
        f"{measure_name(name)}{scope} at {figure_text(name, ours)} if a server who leaves "
        f"{_RULES[own]}, as assumed here, and at {figure_text(name, theirs)} if that server "
        f"{_RULES[other]}"
    )
    if (before != after).any() and len(numbers) == 1:
        text += f", which {'meets' if after.all() else 'misses'} the target"
    elif (before != after).any():
        text += f"; then {int((~after).sum()):,} of them miss the target, not {(~before).sum():,}"
    yield f'{text}. For that rule, set end_of_shift = "{other}".'


def _anyone_leaves(found: Findings, numbers: Integers) -> bool:
    """Otherwise both rules are one model, and only a simulation's noise could part them."""
    for _, scenario in found.study.batches(numbers):
        servers = scenario.servers
        is_series = isinstance(servers, xr.DataArray) and "time" in servers.dims
        if is_series and (xr.DataArray(servers).diff("time") < 0).any():
            return True
    return False


def _mean(figures: pd.DataFrame, name: str, arrivals: Floats) -> float:
    weight = weight_of(parts_of(name)[0], figures.columns)
    weights = figures[weight] if weight else arrivals
    return float(np.average(figures[f"overall_{name}"].to_numpy(float), weights=weights))


def _meeting(found: Findings, figures: pd.DataFrame) -> NDArray[np.bool_]:
    met = np.ones(len(figures), bool)
    for name, limit in found.target.items():
        met &= within(name, figures[f"overall_{name}"].to_numpy(), limit)
    return met
