"""Where and when: the clock on the wall, and the words that name intervals and scenarios."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from sbc_engine.model.batch import Integers
from sbc_engine.model.days import DAY
from sbc_engine.model.labelling import Labelling

_MOST_NAMED = 12


def wall_clock(start: pd.Timestamp | float, seconds: Iterable[float]) -> Integers:
    """For times since the start, the whole seconds that a clock shows since the first midnight."""
    elapsed = np.array(list(seconds), np.float64)
    if not isinstance(start, pd.Timestamp):
        return np.rint(start + elapsed).astype(np.int64)
    shown = (start + pd.to_timedelta(elapsed, unit="s")).tz_localize(None)
    return np.rint((shown - start.tz_localize(None).normalize()).total_seconds()).to_numpy(np.int64)


def clock_text(seconds: float) -> str:
    minutes, rest = divmod(round(seconds) % DAY, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def day_named(start: pd.Timestamp | float, day: int) -> str:
    """The day so many after the first."""
    if isinstance(start, pd.Timestamp):
        return str(start.date() + pd.Timedelta(days=day))
    return f"day {day + 1}"


def intervals_named(labels: Labelling, intervals: Iterable[int]) -> str:
    """Such as "08:00-09:30, 12:00-12:15", with the day where there are several."""
    chosen = np.array(sorted(set(intervals)))
    runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1)
    start, length = labels.scenario.start, labels.scenario.interval
    texts = []
    for run in runs[:_MOST_NAMED]:
        begin, end = wall_clock(start, [run[0] * length, (run[-1] + 1) * length]).tolist()
        edges = [clock_text(begin), clock_text(end)]
        if labels.intervals * length > DAY:
            for side, day in enumerate([begin // DAY, end // DAY][: 1 + (end - begin >= DAY)]):
                edges[side] = f"{day_named(start, day)} {edges[side]}"
        texts.append("-".join(edges))
    more = sum(map(len, runs[_MOST_NAMED:]))
    return ", ".join(texts) + (f" and {more:,} later intervals" if more else "")


def scenario_labels(labels: Labelling, row: int) -> dict[Hashable, str]:
    """A scenario's label along each dimension of its batch."""
    texts = {}
    positions = np.unravel_index(row, tuple(labels.sizes.values()))
    for dim, position in zip(labels.sizes, positions, strict=True):
        label = labels.coords[dim].values[position] if dim in labels.coords else position
        if isinstance(label, np.datetime64):
            label = np.datetime_as_string(label, "auto")
        texts[dim] = str(label)
    return texts


def scenario_named(labels: Labelling, row: int) -> str:
    """Such as "day=2023-03-06: ", to go before a message; nothing for a single scenario."""
    parts = [f"{dim}={label}" for dim, label in scenario_labels(labels, row).items()]
    return f"{', '.join(parts)}: " if parts else ""
