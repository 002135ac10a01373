"""Coordinates that say `method` and `time` again, in forms that plain xarray can work with."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

AIDS = ("solver", "hour")


def with_aids(dataset: xr.Dataset) -> xr.Dataset:
    """With `solver` and `hour`, each where its name is free."""
    aids: dict[str, Any] = {
        "solver": (dataset["method"].dims, dataset["method"].values),
        "hour": (
            dataset["time"].dims,
            _hours(dataset["time"]),
            {"long_name": "hour on the local clock"},
        ),
    }
    return dataset.assign_coords({name: aids[name] for name in AIDS if name not in dataset})


def _hours(time: xr.DataArray) -> Any:
    times = pd.Index(np.ravel(time.values))
    if times.dtype.kind == "M":
        if zone := time.attrs.get("timezone"):
            times = times.tz_localize("UTC").tz_convert(zone).tz_localize(None)
        times = times - times[0].normalize()
    return np.reshape(times.total_seconds().to_numpy() / 3600, time.shape)
