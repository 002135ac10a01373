"""The plan that Erlang's formulas give for the same request: each interval by itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.completing import solve_batch
from sbc_engine.methods.stepping import WHOLE_INTERVALS
from sbc_engine.model.batch import MISSED, Batch, Columns, Integers
from sbc_engine.model.figures import STANDARD_MEASURES
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.loads import as_one_class, capacity_of, offered_load
from sbc_engine.model.scenario import Scenario
from sbc_engine.staffing.brief import Brief
from sbc_engine.staffing.goals import Goal
from sbc_engine.staffing.program import Program
from sbc_engine.staffing.roster import Roster
from sbc_engine.staffing.scheduling import BOUNDS_CONFLICT, bounds_by_step, mixes
from sbc_engine.staffing.wall_clock import scenario_named

_REQUEST = replace(WHOLE_INTERVALS, measures=(*STANDARD_MEASURES, "blocking"))


def classic_name(goals: Sequence[Goal]) -> str:
    """Erlang C knows nothing of abandonment or blocking, so a target for those takes A or B."""
    names = {goal.name for goal in goals}
    return f"Erlang {'A' if 'abandonment' in names else 'B' if 'blocking' in names else 'C'}"


def classic_plan(brief: Brief, roster: Roster | None, seconds: float) -> xr.Dataset:
    """`servers`, as far as the bounds allow. With a roster, those of their cheapest cover."""
    labels, needs = brief.labels, _needs(brief)
    if roster is None:
        return labels.dataset({"servers": (needs, {})})
    tours = np.array([_cover(brief, roster, row, each, seconds) for row, each in enumerate(needs)])
    costs = (tours @ roster.costs).reshape(tuple(labels.sizes.values()))
    return mixes(labels, roster, tours).assign(cost=(tuple(labels.sizes), costs))


def expected_levels(scenario: Scenario, goals: Sequence[Goal] = ()) -> xr.DataArray:
    """The service level that the formula for such goals expects of each interval."""
    labels = Labelling(scenario)
    batch = labels.batch()
    levels = _figures(batch, labels.rows("servers"), goals)["service_level"]
    levels = np.where(batch.arrivals > 0, np.nan_to_num(levels), np.nan)  # Overload serves nobody.
    return labels.dataset({"service_level": (levels, {})})["service_level"]


def people_for(servers: xr.DataArray, shrinkage: float) -> xr.DataArray:
    """Those to roster so that `servers` remain: 70 at a shrinkage of 0.3 take 100, not 91."""
    people = np.ceil(servers.values / (1 - shrinkage) * (1 - 1e-12))
    return servers.copy(data=people.astype(np.int64))


def _figures(batch: Batch, people: Integers, goals: Sequence[Goal]) -> Columns:
    """The formulas serve all classes in turn, and hold each to its own threshold."""
    names, plain = {goal.name for goal in goals}, as_one_class(batch).with_servers(people)
    endless = np.full(batch.size, np.inf)
    plain = plain._replace(
        patience=plain.patience if "abandonment" in names else endless,
        waiting_room=plain.waiting_room if "blocking" in names else endless,
        service_cv=np.ones(batch.size),
        redial=np.zeros(batch.size),
        abandons=MISSED,
        steady=False,
    )
    thresholds = batch.class_answer_within.T if batch.class_share.size else [batch.answer_within]
    each = [
        solve_batch("sipp", plain._replace(answer_within=t.copy()), _REQUEST) for t in thresholds
    ]
    # With nobody on duty, a method would look ahead to the next servers.
    levels = np.stack([columns["service_level"] * (people > 0) for columns in each], axis=1)
    shares = batch.class_share if batch.class_share.size else 1.0
    return each[0] | {"class_service_level": levels, "service_level": (levels * shares).sum(axis=1)}


def _needs(brief: Brief) -> Integers:
    """The fewest people by the formulas: by halving, in all intervals at once."""
    batch = brief.labels.batch(brief.low)
    arriving = batch.arrivals > 0

    def enough(people: Integers) -> NDArray[np.bool_]:
        columns, meets = _figures(batch, people, brief.goals), (people > 0) | ~arriving
        for goal in brief.goals:
            share = 1.0 if goal.customers is None else goal.own(batch.class_share)
            values = goal.own(columns[goal.name])
            meets &= goal.excesses(values, arriving & (share > 0), people > 0) <= 0
        return np.asarray(meets | ~arriving | (people >= brief.high))

    load = offered_load(batch) / capacity_of(batch)
    too_few, sufficient = brief.low - 1, (load + 1).astype(np.int64).clip(brief.low, brief.high)
    while not (met := enough(sufficient)).all():
        too_few = np.where(met, too_few, sufficient)
        sufficient = np.where(met, sufficient, np.minimum(2 * sufficient, brief.high))
    while (sufficient - too_few > 1).any():
        middle = (too_few + sufficient + 1) // 2
        met = enough(middle)
        too_few, sufficient = np.where(met, too_few, middle), np.where(met, middle, sufficient)
    return np.asarray(sufficient)


def _cover(brief: Brief, roster: Roster, row: int, needs: Integers, seconds: float) -> Integers:
    own = roster.for_scenario(row)
    fewest, most = bounds_by_step(brief, own, row)
    found = Program(own, most).cover(needs.repeat(own.steps), fewest, seconds)
    if found.people is None:
        late = "time_limit: no cover of Erlang's plan was found in time. Raise it."
        problem = BOUNDS_CONFLICT if found.finished else late
        raise ScenarioError(scenario_named(brief.labels, row) + problem)
    return found.people
