"""A staffing plan beside Erlang C's, as the tables that `sbc staff` shows and writes."""

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.results.clock import local_times, time_texts
from sbc_engine import Scenario, solve
from sbc_engine.internal import DAY, Plan, classic_name, clock_text, inputs_by_step


def classic_prefix(plan: Plan) -> str:
    """What the classic plan's columns begin with."""
    return classic_name(plan.goals).lower().replace(" ", "_")


def erlang_levels(scenario: Scenario, *, impatient: bool = False) -> xr.DataArray:
    """The service level that Erlang C, or if `impatient` Erlang A, expects of each interval."""
    known = ["interval", "start", "arrivals", "servers", "service_time", "answer_within"]
    known += ["availability", "concurrency"]
    plain = Scenario(**{name: getattr(scenario, name) for name in known + ["patience"] * impatient})
    levels = solve(plain, "sipp", measures=["service_level"])["service_level"]
    return levels.fillna(0).where(inputs_by_step(plain)["arrivals"] > 0)  # Overload serves nobody.


def classic_levels(plan: Plan) -> xr.DataArray:
    """What the classic plan's own formula expects of it."""
    return erlang_levels(plan.classic.scenario, impatient=classic_prefix(plan) == "erlang_a")


def mean_over_arrivals(scenario: Scenario, values: xr.DataArray) -> float:
    return float(values.weighted(inputs_by_step(scenario)["arrivals"]).mean())


def steps_frame(plan: Plan) -> pd.DataFrame:
    """A row a step, under the headers that `sbc solve` reads back."""
    ours, classic = plan.ours.verdict, plan.classic.verdict
    prefix = classic_prefix(plan)
    data = ours[["arrivals", "servers"]].assign(people=plan.people(ours["servers"]))
    data.update(plan.ours.measures)
    data["missed"] = ours["missed"].astype(np.int64)
    data["service_time"] = xr.DataArray(plan.ours.scenario.service_time).variable
    data[f"{prefix}_servers"] = classic["servers"]
    data[f"{prefix}_people"] = plan.people(classic["servers"])
    for name in dict.fromkeys(["service_level", *(goal.name for goal in plan.goals)]):
        data[f"{prefix}_{name}"] = classic[name]
    data[f"{prefix}_missed"] = classic["missed"].astype(np.int64)
    data[f"{prefix}_expected_service_level"] = classic_levels(plan)
    return _rows(data.assign_coords(time=time_texts(local_times(ours["time"]))), "time")


def shifts_frame(plan: Plan) -> pd.DataFrame:
    """A row for each shift that somebody works: a roster, which `sbc solve` reads back."""
    found = plan.ours.found
    starts = pd.Index(found["shift_start"].values)
    ends = starts + pd.to_timedelta(found["shift_length"].values, unit="s")
    data = xr.Dataset(coords=found["people"].reset_coords(drop=True).coords)
    data["start"], data["end"] = ("shift", _wall_texts(starts)), ("shift", _wall_texts(ends))
    data["breaks"] = found["shift_breaks"].variable
    data["servers"] = found["people"].variable
    data["people"] = plan.people(data["servers"])
    data["cost"] = data["servers"] * found["shift_cost"].variable
    # What `read_roster` needs besides, and only where it does.
    if plan.shrinkage:
        data["shrinkage"] = plan.shrinkage
    if "shift_wraps" in found.coords:
        data["wraps"] = ("shift", np.where(found["shift_wraps"], "yes", "no"))
    if ((found["servers"] == 0) & (found["arrivals"] > 0)).any():
        data["gaps"] = "allowed"
    frame = _rows(data.isel(shift=np.argsort(starts, kind="stable")), "shift")
    return frame[frame["servers"] > 0].reset_index(drop=True)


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
