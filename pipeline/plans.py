"""A staffing plan beside Erlang C's, as the tables that `sbc staff` shows and writes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.analysis.clock import local_times
from pipeline.errors import StudyError
from pipeline.export.cells import time_texts
from sbc_engine import Scenario, schedule, staff
from sbc_engine.durations import shown
from sbc_engine.layout import Layout
from sbc_engine.measures import MEASURES, overall
from sbc_engine.staffing.classic import classic_name, classic_plan, judged, people_for
from sbc_engine.staffing.goals import Goal, goals_of
from sbc_engine.staffing.places import DAY, clock_text
from sbc_engine.staffing.scheduling import in_steps

_TARGETS = ("service_level", "mean_wait", "abandonment", "utilization", "overall", "floor")


@dataclass(frozen=True)
class Side:
    """One of the two plans."""

    scenario: Scenario  # With the plan's servers.
    found: xr.Dataset  # `servers`; for shifts also `people` and `cost`.
    verdict: xr.Dataset

    @property
    def measures(self) -> xr.Dataset:
        return self.verdict[list(MEASURES)]


@dataclass(frozen=True)
class Plan:
    ours: Side
    classic: Side
    goals: tuple[Goal, ...]
    method: str
    shrinkage: float
    steps: int  # In an interval: more than 1 where shifts begin inside intervals.

    @property
    def prefix(self) -> str:
        """Of the classic plan's columns."""
        return classic_name(self.goals).lower().replace(" ", "_")

    def steps_frame(self) -> pd.DataFrame:
        """A row a step, under the headers that `sbc solve` reads back."""
        ours, classic = self.ours.verdict, self.classic.verdict
        data = ours[["arrivals", "servers"]].assign(people=self._people(ours["servers"]))
        data.update(self.ours.measures)
        data["missed"] = ours["missed"].astype(np.int64)
        data["service_time"] = xr.DataArray(self.ours.scenario.service_time).variable
        data[f"{self.prefix}_servers"] = classic["servers"]
        data[f"{self.prefix}_people"] = self._people(classic["servers"])
        for name in dict.fromkeys(["service_level", *(goal.name for goal in self.goals)]):
            data[f"{self.prefix}_{name}"] = classic[name]
        data[f"{self.prefix}_missed"] = classic["missed"].astype(np.int64)
        return _rows(data.assign_coords(time=time_texts(local_times(ours["time"]))), "time")

    def shifts_frame(self) -> pd.DataFrame:
        """A row for each shift that somebody works."""
        found = self.ours.found
        starts = pd.Index(found["shift_start"].values)
        ends = starts + pd.to_timedelta(found["shift_length"].values, unit="s")
        data = xr.Dataset(coords=found["people"].reset_coords(drop=True).coords)
        data["start"], data["end"] = ("shift", _wall_texts(starts)), ("shift", _wall_texts(ends))
        data["breaks"] = found["shift_breaks"].variable
        data["servers"] = found["people"].variable
        data["people"] = self._people(data["servers"])
        data["cost"] = data["servers"] * found["shift_cost"].variable
        frame = _rows(data.isel(shift=np.argsort(starts, kind="stable")), "shift")
        return frame[frame["servers"] > 0].reset_index(drop=True)

    def totals(self, side: Side) -> dict[str, float]:
        """Over every scenario and the whole horizon."""
        verdict = xr.broadcast(side.verdict)[0].drop_vars("time")
        hours = side.scenario.interval / 3600
        totals: dict[str, float] = {"server_hours": float(verdict["servers"].sum()) * hours}
        if side.scenario.end_of_shift == "exhaustive":
            on_duty = verdict["utilization"].fillna(0) * verdict["servers"]
            late = (verdict["in_system"] - verdict["queue_length"] - on_duty).clip(min=0)
            totals["overtime_hours"] = float(late.sum()) * hours
        if "people" in side.found:
            totals["cost"] = float(side.found["cost"].sum())
            totals["shifts_to_roster"] = int(self._people(side.found["people"]).sum())
        else:
            people = self._people(verdict["servers"])
            totals["hours_to_roster"] = float(people.sum()) * hours
            totals["people_at_the_peak"] = int(people.max())
        totals["intervals_that_miss"] = int(verdict["missed"].sum()) // self.steps
        flat = xr.Dataset({name: ("time", v.values.ravel()) for name, v in verdict.items()})
        levels = flat["service_level"].values.reshape(-1, self.steps).mean(axis=1)
        totals["lowest_service_level"] = float(np.fmin.reduce(levels))
        figures = overall(flat.drop_vars("queue_length"), flat["arrivals"])
        return totals | {str(name): float(value) for name, value in figures.items()}

    def _people(self, servers: xr.DataArray) -> xr.DataArray:
        return people_for(servers, self.shrinkage)


def make_plan(
    scenario: Scenario, *, method: str = "exact", shrinkage: float | None = None, **request: Any
) -> Plan:
    """`request` holds the arguments of `staff`, or with `shifts` those of `schedule`."""
    if not 0 <= (shrinkage or 0) <= 0.99:
        raise StudyError(
            f"shrinkage: {shown(shrinkage)} can't be used. Give a share below 1, such as 30%."
        )
    request = {"service_level": 0.8} | request
    goals = goals_of(**{name: request[name] for name in _TARGETS if name in request})
    if "shifts" in request:
        found = schedule(scenario, method=method, **request)
    else:
        found = staff(scenario, method=method, **request).to_dataset()
    limits = {k: request[k] for k in ("min_servers", "max_servers", "shifts") if k in request}
    layout = Layout(scenario)
    steps = found.sizes["time"] // layout.intervals
    sides = []
    for plan in (found, classic_plan(scenario, goals, **limits)):
        staffed = replace(in_steps(layout, steps), servers=plan["servers"])
        sides.append(Side(staffed, plan, judged(staffed, goals, steps)))
    return Plan(sides[0], sides[1], goals, method, shrinkage or 0.0, steps)


def _rows(data: xr.Dataset, last: str) -> pd.DataFrame:
    dims = [str(dim) for dim in data.dims if dim != last]
    for dim in dims:
        if data[dim].dtype.kind == "M":
            data = data.assign_coords({dim: np.datetime_as_string(data[dim].values, "D")})
    return data.to_dataframe([*dims, last]).reset_index()


def _wall_texts(times: pd.Index) -> list[str]:
    if times.dtype.kind == "M":
        return list(times.strftime("%Y-%m-%d %H:%M"))
    return [clock_text(seconds % DAY) for seconds in times.total_seconds()]
