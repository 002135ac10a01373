"""Time zones and clock changes."""

from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pipeline.errors import StudyError
from pipeline.tables.messages import setting
from pipeline.tables.sheets.sheet import Sheet
from pipeline.tables.timeline.times import Times
from pipeline.text import counted
from sbc_engine.internal import DAY, Floats, Integers


def localise(
    sheet: Sheet, times: Times, groups: Integers, name: str | None
) -> tuple[Times, tzinfo | None]:
    """Times on the clock of the zone, with their offsets. One that the clock skips has none."""
    known = not np.isnan(times.offset).all()
    if name is None:
        return times, _fixed_zone(sheet, times.offset) if known else None
    if not times.dated:
        raise StudyError(f"{sheet.name} has no dates, so a zone can't apply. Leave out `zone`.")
    zone = ZoneInfo(name)
    if known:
        instant = times.instant
        local = _index(instant).tz_localize(UTC).tz_convert(zone).tz_localize(None)
        offset = _seconds(local) - np.floor(instant)
        day, clock = np.divmod(instant + offset, DAY)
        return replace(times, day=day.astype(np.int64), clock=clock, offset=offset), zone
    wall = np.floor(times.wall)
    summer, winter = (
        wall - _seconds(_index(wall).tz_localize(zone, np.full(len(wall), dst), "NaT"))
        for dst in (True, False)
    )
    first, second = np.maximum(summer, winter), np.minimum(summer, winter)
    (twice,) = np.nonzero(first > second)
    if len(twice):
        # Of two rows with one time the earlier comes first, or last if the file runs backwards.
        backwards = wall[-1] < wall[0]
        seen: set[tuple[int, float]] = set()
        for row in twice[::-1] if backwards else twice:
            if (groups[row], wall[row]) in seen:
                first[row] = second[row]
            seen.add((groups[row], wall[row]))
        sheet.notices.append(
            f"The hour that a clock change repeats has {counted(len(twice), 'row')}. A time's "
            "first row was taken as before the change, and its second as after."
        )
    return replace(times, offset=first), zone


def _fixed_zone(sheet: Sheet, offsets: Floats) -> tzinfo:
    advice = f"For local times and days set the zone, as in {setting('zone', 'Europe/Berlin')}."
    if offsets.min() < offsets.max():
        sheet.notices.append(f"The offset from UTC changes, so times are given in UTC. {advice}")
        return UTC
    if offsets[0] == 0:
        sheet.notices.append(f"Times are in UTC. {advice}")
        return UTC
    return timezone(timedelta(seconds=offsets[0]))


def _index(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.floor(seconds).astype(np.int64).astype("datetime64[s]"))


def _seconds(index: pd.DatetimeIndex) -> Floats:
    return np.where(index.isna(), np.nan, index.as_unit("s").asi8)
