"""Notices for the assumptions that an answer hangs on, each with the figure under the other one."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from flows.cli.checking import solve_aside
from flows.cli.printing import scenario_names, threshold, totals_of
from flows.cli.scenario_flags import ScenarioFlags, given_fields
from pipeline.study.carrying import midnight_notice
from pipeline.tables.table import Table
from pipeline.text import counted
from sbc_engine import Scenario, ScenarioError
from sbc_engine.internal import METHODS, Floats, Labelling, check, offered_load

_MATTERS = 0.02  # A larger move in the overall service level gets a notice.
_UNSURE = 0.001  # The error of `near_exact`: a smaller move crosses no target.
_LEVEL = ["service_level"]
_LEAVERS = {"preemptive": "hand their customers back", "exhaustive": "finish with their customers"}


@dataclass(frozen=True)
class _Baseline:
    """The answer as given, to set other assumptions against."""

    labels: Labelling
    result: xr.Dataset
    target: float | None
    untried: list[str] = field(default_factory=list)  # The assumptions that would take too long.

    def against(self, other: Scenario, what: str) -> tuple[str, str] | None:
        """If the service level moves enough: the words for ours, and the other's figure."""
        result = solve_aside(other, self.result.attrs["method"], measures=_LEVEL)
        if result is None:
            self.untried.append(what)
            return None
        (ours, our_noise), (theirs, their_noise) = map(self._levels, (self.result, result))
        move, noise = abs(ours - theirs), np.hypot(our_noise, their_noise)
        crosses = self.target is not None and (ours >= self.target) != (theirs >= self.target)
        matters = (move > np.maximum(_UNSURE, 2 * noise)) & ((move > _MATTERS) | crosses)
        if not matters.any():
            return None
        row, subject = -1, "The overall service level"  # The last row is for all together.
        if not matters[row]:
            row = int(np.where(matters, move, 0).argmax())
            subject = f"For {scenario_names(self.result, list(self.labels.sizes))[row]}"
            if others := int(matters.sum()) - 1:
                subject += f" (and {counted(others, 'other')} less so)"
            subject += ", the service level"
        within = threshold(self.labels.scenario)
        return f"{subject} is {ours[row]:.1%} {within}", f"{theirs[row]:.1%}"

    def _levels(self, result: xr.Dataset) -> tuple[Floats, Floats]:
        """For each scenario and then for all: the level, and a bound on its standard error."""
        scenario, sizes = self.labels.scenario, self.labels.sizes
        each, pooled = (totals_of(scenario, result, pool) for pool in (False, True))

        def values(name: str) -> Floats:
            if name not in each:
                return np.zeros(self.labels.count + 1)
            return np.append(each[name].transpose(*sizes).values, pooled[name])

        return values("overall_service_level"), values("overall_service_level_se")


def assumption_notes(
    scenario: Scenario,
    result: xr.Dataset,
    table: Table | None,
    flags: ScenarioFlags,
    target: float | None,
    *,
    planning: bool = False,
) -> list[str]:
    """`target` is the service level aimed at. In `planning` the servers follow the flags."""
    labels, method = Labelling(scenario), result.attrs["method"]
    midnight = _midnight(labels, table)
    notes = [*midnight, *_few_present(labels)]
    if not METHODS[method].validates:  # Approximations can't tell the other assumptions apart.
        return notes
    base = result if "service_level" in result else solve_aside(scenario, method, measures=_LEVEL)
    if base is None:
        return notes
    baseline = _Baseline(labels, base, target)
    if not (midnight or given_fields(flags).keys() & {"initial_in_system", "initial_waiting"}):
        notes += _empty_start(baseline, planning)
    notes = [*_shift_rule(baseline), *notes]
    if baseline.untried:
        untried = " or on ".join(baseline.untried)
        notes.append(f"This is too large to try quickly whether the answer hangs on {untried}.")
    return notes


def _shift_rule(baseline: _Baseline) -> list[str]:
    scenario = baseline.labels.scenario
    if (np.diff(baseline.labels.batch().servers) >= 0).all():
        return []
    (other,) = _LEAVERS.keys() - {scenario.end_of_shift}
    moved = baseline.against(replace(scenario, end_of_shift=other), "--end-of-shift")
    if moved is None:
        return []
    return [
        f"{moved[0]} if servers who leave {_LEAVERS[scenario.end_of_shift]}, as assumed, and "
        f"{moved[1]} if they {_LEAVERS[other]}: --end-of-shift {other}."
    ]


def _empty_start(baseline: _Baseline, planning: bool) -> list[str]:
    labels, scenario = baseline.labels, baseline.labels.scenario
    busy = _busy_at_first(labels)
    if not busy.any():
        return []
    other, remedy = replace(scenario, initial_in_system="steady"), "--initial-in-system steady"
    try:
        check(other)
        sequel = "and {} if the first interval's rate was already under way"
    except ScenarioError:
        present = busy.round().reshape([*labels.sizes.values()])
        other = replace(scenario, initial_in_system=xr.DataArray(present, dims=[*labels.sizes]))
        remedy = remedy if planning else "--initial-waiting, with the number waiting"
        sequel = (
            "and {} if service was already under way with nobody waiting. The first interval's "
            "servers couldn't keep up with its rate for long. If it is ongoing"
        )
    moved = baseline.against(other, "the empty start")
    if moved is None:
        return []
    return [f"{moved[0]} from an empty start, as assumed, {sequel.format(moved[1])}: {remedy}."]


def _few_present(labels: Labelling) -> list[str]:
    """For a user who gave the number waiting as the number in the system."""
    present, busy = labels.rows("initial_in_system"), _busy_at_first(labels)
    few = (present > 0) & (present < busy - 3 * np.sqrt(busy))  # Too few to be chance.
    return [
        f"--initial-in-system counts those in service too, so {present[row]:,} is a quiet start: "
        f"the first interval's load would keep about {busy[row]:,.0f} servers busy. If all are "
        f"busy and {present[row]:,} wait, give --initial-waiting {present[row]} instead."
        for row in np.flatnonzero(few)[:1]
    ]


def _busy_at_first(labels: Labelling) -> Floats:
    """The places that each scenario's first interval would keep busy if it had always lasted."""
    batch = labels.batch()
    is_staffed = labels.rows("servers")[:, 0] > 0
    return np.asarray(np.minimum(offered_load(batch)[:, 0], batch.servers[:, 0] * is_staffed))


def _midnight(labels: Labelling, table: Table | None) -> list[str]:
    if table is None or table.carry_over:
        return []
    arrivals, when_closed = labels.rows("arrivals"), labels.scenario.when_closed
    if (steps := round(table.interval / labels.scenario.interval)) > 1:  # Shifts cut the intervals.
        arrivals = arrivals[:, ::steps]
    notice = midnight_notice(table, arrivals, when_closed, "--carry-over")
    return [notice] if notice else []
