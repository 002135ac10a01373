"""Unrostered hours for one table's answer, and a notice where they are many."""

import numpy as np
import xarray as xr

from flows.cli.checking import solve_aside
from flows.cli.printing import step_of
from pipeline.results.unrostered import (
    ENDS,
    MEANS,
    is_notable,
    unrostered_notice,
    unrostered_work,
    work_at_start,
)
from sbc_engine import Scenario
from sbc_engine.internal import Floats, Labelling


def unrostered_steps(scenario: Scenario, result: xr.Dataset) -> Floats:
    """Hours as (scenario, step of the result); NaN where finding them would take long."""
    labels, method = Labelling(scenario), result.attrs["method"]
    has_means = result.attrs.get("sample") != "end" and all(name in result for name in MEANS)
    step = step_of(scenario, result)
    means = result if has_means else solve_aside(scenario, method, measures=MEANS, step=step)
    ends = solve_aside(scenario, method, measures=ENDS, sample="end")
    if means is None or ends is None:
        return np.full((labels.count, result.sizes["time"]), np.nan)
    return unrostered_work(labels, means, ends)


def unrostered_notes(scenario: Scenario, hours: float) -> list[str]:
    labels = Labelling(scenario)
    rostered = labels.rows("servers")
    server_hours = float(rostered.sum()) * scenario.interval / 3600
    batch = labels.batch()
    if not is_notable(hours, server_hours, work_at_start(batch)):
        return []
    note = unrostered_notice(hours, server_hours)
    if ((batch.servers > 0) & (rostered == 0)).any():
        note += " With --when-closed wait, the queue waits for the next opening."
    if scenario.end_of_shift == "exhaustive":
        note += " With --end-of-shift preemptive, nobody stays past a shift's end."
    return [note]
