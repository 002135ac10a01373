"""Figures for a whole horizon or a whole batch, each weighted by its own denominator."""

import xarray as xr

from pipeline.results.classes import class_dims
from pipeline.results.margins import overall_errors
from sbc_engine.internal import overall

_STEP = "_step"


def totals(data: xr.Dataset, step: float, pooled: bool = False) -> xr.Dataset:
    """From measures, `arrivals` and `servers`: for each scenario, or if `pooled` for all as one."""
    is_sampled_at_ends = data.attrs.get("sample") == "end"
    if pooled:
        data = _as_one_horizon(data)
    arrivals, servers = data["arrivals"], data["servers"]
    figures = {"arrivals": arrivals.sum("time")}
    for name in ("attempts", "class_attempts"):
        if name in data:
            figures[name] = data[name].sum("time", skipna=False)
    figures["server_hours"] = servers.sum("time") * step / 3600
    if "unrostered_hours" in data:
        figures["unrostered_hours"] = data["unrostered_hours"].sum("time", skipna=False)
    figures |= {str(name): figure for name, figure in overall(data, arrivals).items()}
    errors = overall_errors(data).drop_vars("peak_queue_length_se", errors="ignore")
    figures |= {str(name): error for name, error in errors.items()}
    if "utilization" in data and not is_sampled_at_ends:
        figures["overall_utilization"] = overall_utilization(data["utilization"], servers)
    return xr.Dataset(figures)


def overall_utilization(utilization: xr.DataArray, servers: xr.DataArray) -> xr.DataArray:
    """The busy share of all the time on duty."""
    on_duty = servers.sum("time")
    busy = (utilization.where(servers > 0, 0) * servers).sum("time", skipna=False)
    return busy / on_duty.where(on_duty > 0)


def _as_one_horizon(data: xr.Dataset) -> xr.Dataset:
    dims = [dim for dim in data.dims if dim not in class_dims(data)]
    bare = data.drop_vars([name for name in data.coords if name not in class_dims(data)])
    return bare.stack({_STEP: dims}, create_index=False).rename({_STEP: "time"})
