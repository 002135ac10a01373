"""A staffing plan beside Erlang C's, both judged by the same method, and their totals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.table import JUDGES
from sbc_engine.model.batch import Floats
from sbc_engine.model.capacity import places
from sbc_engine.model.figures import STANDARD_MEASURES
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.measures import overall
from sbc_engine.model.scenario import Scenario
from sbc_engine.staffing.classic import classic_plan, judged, people_for
from sbc_engine.staffing.deferral import as_planned, defers
from sbc_engine.staffing.goals import LEFT_WAITING, Goal, goals_of
from sbc_engine.staffing.horizon import in_steps
from sbc_engine.staffing.requirements import judge_for, staff
from sbc_engine.staffing.scheduling import schedule
from sbc_engine.wording import shown

_TARGETS = ("service_level", "mean_wait", "abandonment", "utilization", "overall", "floor")


@dataclass(frozen=True)
class Side:
    """One of the two plans."""

    scenario: Scenario  # With the plan's servers.
    found: xr.Dataset  # `servers`; for shifts also `people` and `cost`.
    verdict: xr.Dataset

    @property
    def measures(self) -> xr.Dataset:
        return self.verdict[list(STANDARD_MEASURES)]


@dataclass(frozen=True)
class Plan:
    ours: Side
    classic: Side
    goals: tuple[Goal, ...]
    method: str
    shrinkage: float
    steps: int  # In an interval: more than 1 where shifts begin inside intervals.
    left_waiting: Goal | None  # The bound that our plan keeps on work that may wait long.

    def totals(self, side: Side) -> dict[str, float]:
        """Over every scenario and the whole horizon."""
        verdict = xr.broadcast(side.verdict)[0].drop_vars("time")
        hours = side.scenario.interval / 3600
        totals: dict[str, float] = {"server_hours": float(verdict["servers"].sum()) * hours}
        if side.scenario.end_of_shift == "exhaustive":
            totals["overtime_hours"] = float(_serving_off_duty(side).sum()) * hours
        if "people" in side.found:
            totals["cost"] = float(side.found["cost"].sum())
            totals["shifts_to_roster"] = int(self.people(side.found["people"]).sum())
        else:
            people = self.people(verdict["servers"])
            totals["hours_to_roster"] = float(people.sum()) * hours
            totals["people_at_the_peak"] = int(people.max())
        totals["intervals_that_miss"] = int(verdict["missed"].sum()) // self.steps
        flat = xr.Dataset({name: ("time", v.values.ravel()) for name, v in verdict.items()})
        levels = flat["service_level"].values.reshape(-1, self.steps).mean(axis=1)
        totals["lowest_service_level"] = float(np.fmin.reduce(levels))
        figures = overall(flat.drop_vars("queue_length"), flat["arrivals"])
        return totals | {str(name): float(value) for name, value in figures.items()}

    def people(self, servers: xr.DataArray) -> xr.DataArray:
        return people_for(servers, self.shrinkage)


def make_plan(
    scenario: Scenario, *, method: str = "exact", shrinkage: float | None = None, **request: Any
) -> Plan:
    """`request` holds the arguments of `staff`, or with `shifts` those of `schedule`."""
    if not 0 <= (shrinkage or 0) <= 0.99:
        raise ScenarioError(
            f"shrinkage: {shown(shrinkage)} can't be used. Give a share below 1, such as 30%."
        )
    method, request = judge_for(scenario, method), {"service_level": 0.8} | request
    scenario = as_planned(scenario)
    goals = goals_of(**{name: request[name] for name in _TARGETS if name in request})
    if "shifts" in request:
        found = schedule(scenario, method=method, **request)
    else:
        found = staff(scenario, method=method, **request).to_dataset()
    limits = {k: request[k] for k in ("min_servers", "max_servers", "shifts") if k in request}
    labels = Labelling(scenario)
    steps = found.sizes["time"] // labels.intervals
    sides = []
    for plan in (found, classic_plan(scenario, goals, **limits)):
        staffed = replace(in_steps(labels, steps), servers=plan["servers"])
        sides.append(Side(staffed, plan, judged(staffed, goals, steps)))
    left_waiting = LEFT_WAITING if defers(scenario) and JUDGES[method].carries else None
    return Plan(sides[0], sides[1], goals, method, shrinkage or 0.0, steps, left_waiting)


def _serving_off_duty(side: Side) -> Floats:
    """Customers who neither wait nor have a place on duty keep a server past the shift's end."""
    labels = Labelling(side.scenario)
    present, waiting, busy = (
        side.verdict[name].transpose(*labels.sizes, "time").values.reshape(labels.count, -1)
        for name in ("in_system", "queue_length", "utilization")
    )
    capacity = labels.rows("availability") * labels.rows("concurrency")
    on_duty = np.nan_to_num(busy) * places(labels.rows("servers"), capacity)[0]
    return np.asarray((present - waiting - on_duty).clip(min=0) / labels.rows("concurrency"))
