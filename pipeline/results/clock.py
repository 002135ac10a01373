"""The time axis as a clock on the wall shows it."""

import numpy as np
import pandas as pd
import xarray as xr

_DAY = pd.Timedelta(days=1)


def local_times(time: xr.DataArray, zone: str | None = None) -> pd.Index:
    """Datetimes in their zone, if they have one, or durations since midnight."""
    index = pd.Index(time.values.reshape(-1))
    zone = zone or time.attrs.get("timezone")
    if zone and index.dtype.kind == "M":
        return index.tz_localize("UTC").tz_convert(zone)
    return index


def clock_texts(times: pd.Index) -> list[str]:
    """For reading: "08:30", with the day where the times cover more than one."""
    if times.dtype.kind == "m":
        clocks = time_texts(times % _DAY)
        if times[-1] - times[0] < _DAY:
            return clocks
        return [f"{clock} on day {day + 1}" for day, clock in zip(times.days, clocks, strict=True)]
    wall = times.tz_localize(None)
    clocks = time_texts(wall - wall.normalize())
    if wall[0].date() == wall[-1].date():
        return clocks
    month = "%b" if wall[0].year == wall[-1].year else "%b %Y"
    days = (f"{t:%a} {t.day} {t:{month}}" for t in wall.to_pydatetime())
    return [f"{clock} on {day}" for clock, day in zip(clocks, days, strict=True)]


def time_texts(times: pd.Index | pd.Series, with_seconds: bool = False) -> list[str]:
    """ISO 8601, with the offset if there is a zone; durations as a clock that may pass 24:00."""
    index = pd.Index(times)
    ticks = index.as_unit("ms").asi8
    fine = bool((ticks % 1000).any())
    if index.dtype.kind == "M":
        precision = "milliseconds" if fine else "seconds"
        return [moment.isoformat(" ", precision) for moment in index.to_pydatetime()]
    cut = 0 if fine else 4 if with_seconds or np.any(ticks % 60_000) else 7
    texts = (f"{t // 3_600_000:02}:{t // 60_000 % 60:02}:{t % 60_000 / 1000:06.3f}" for t in ticks)
    return [text[: len(text) - cut] for text in texts]


def labelled_rows(data: xr.Dataset, dims: list[str]) -> pd.DataFrame:
    """A row for each label of these dimensions, with dates as text."""
    if not dims:
        return pd.DataFrame([{name: float(value) for name, value in data.items()}])
    for dim in dims:
        if data[dim].dtype.kind == "M":
            data = data.assign_coords({dim: np.datetime_as_string(data[dim].values, "D")})
    return data.to_dataframe(dims).reset_index()
