"""A staffing plan beside Erlang C's, as the tables that `sbc staff` shows and writes."""

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.results.classes import widened
from pipeline.results.clock import labelled_rows
from sbc_engine import Scenario
from sbc_engine.internal import (
    DAY,
    METHODS,
    STANDARD_MEASURES,
    Floats,
    Plan,
    classic_name,
    clock_text,
    expected_levels,
    features_of,
    inputs_by_step,
)


def classic_prefix(plan: Plan) -> str:
    """What the classic plan's columns begin with."""
    return classic_name(plan.goals).lower().replace(" ", "_")


def classic_levels(plan: Plan) -> xr.DataArray:
    """What the classic plan's own formula expects of it."""
    return expected_levels(plan.classic.scenario, plan.goals)


def mean_over_arrivals(scenario: Scenario, values: xr.DataArray) -> float:
    return float(values.weighted(inputs_by_step(scenario)["arrivals"]).mean())


def steps_data(plan: Plan, unrostered: Floats) -> xr.Dataset:
    """Under the headers that `sbc solve` reads back. `unrostered` hours are (scenario, step)."""
    ours, classic, scenario = plan.ours.verdict, plan.classic.verdict, plan.ours.scenario
    prefix, measures = classic_prefix(plan), plan.ours.measures
    data = ours[["arrivals", "servers"]].assign(people=plan.people(ours["servers"]))
    data.update(measures[list(STANDARD_MEASURES)])
    data["missed"] = ours["missed"].astype(np.int64)
    data["service_time"] = xr.DataArray(scenario.service_time).variable
    data[f"{prefix}_servers"] = classic["servers"]
    data[f"{prefix}_people"] = plan.people(classic["servers"])
    for name in dict.fromkeys(["service_level", *(goal.name for goal in plan.goals)]):
        data.update({f"{prefix}_{each}": x for each, x in widened(classic[[name]]).items()})
    data[f"{prefix}_missed"] = classic["missed"].astype(np.int64)
    data[f"{prefix}_expected_service_level"] = classic_levels(plan)
    data.update(measures.drop_vars(STANDARD_MEASURES))
    for name in ("availability", "concurrency"):
        if name in features_of(scenario):
            data[name] = xr.DataArray(getattr(scenario, name)).variable
    if plan.unguarded:
        data["missed_share"] = ours["missed_share"]
        data[f"{prefix}_missed_share"] = classic["missed_share"]
        data["mean_forecast_servers"] = plan.unguarded.verdict["servers"]
    if METHODS[plan.method].standard_errors:
        data.update({name: error for name, error in ours.items() if str(name).endswith("_se")})
    data["unrostered_hours"] = (ours["missed"].dims, unrostered.reshape(ours["missed"].shape))
    return widened(data)


def shifts_frame(plan: Plan) -> pd.DataFrame:
    """A row for each shift, or weekly pattern, that somebody works: a roster for `sbc solve`."""
    found = plan.ours.found
    kind = "pattern" if "pattern" in found.dims else "shift"
    people = found["pattern_people" if kind == "pattern" else "people"].reset_coords(drop=True)
    starts = pd.Index(found[f"{kind}_start"].values)
    ends = starts + pd.to_timedelta(found[f"{kind}_length"].values, unit="s")
    data = xr.Dataset(coords=people.coords)
    data["start"], data["end"] = (kind, _wall_texts(starts)), (kind, _wall_texts(ends))
    data["breaks"] = found[f"{kind}_breaks"].variable
    data["servers"] = people.variable
    data["people"] = plan.people(data["servers"])
    data["cost"] = data["servers"] * found[f"{kind}_cost"].variable
    # What `read_roster` needs besides, and only where it does.
    if kind == "pattern":
        for name in ("days", "days_off", "shift_cost"):
            data[name] = found[f"pattern_{name}"].variable
        data = data.assign_coords(pattern=found["pattern_shift"].values)
    if plan.shrinkage:
        data["shrinkage"] = plan.shrinkage
    if "shift_wraps" in found.coords and not (wraps := found["shift_wraps"].values).all():
        data["wraps"] = (kind, np.where(wraps, "yes", "no")) if kind == "shift" else "no"
    if ((found["servers"] == 0) & (found["arrivals"] > 0)).any():
        data["gaps"] = "allowed"
    data = data.isel({kind: np.argsort(starts, kind="stable")})
    frame = labelled_rows(data, [*(str(dim) for dim in data.dims if dim != kind), kind])
    return frame[frame["servers"] > 0].reset_index(drop=True).rename(columns={kind: "shift"})


def _wall_texts(times: pd.Index) -> list[str]:
    if times.dtype.kind == "M":
        return list(times.strftime("%Y-%m-%d %H:%M"))
    return [clock_text(seconds % DAY) for seconds in times.total_seconds()]
