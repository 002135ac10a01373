"""Digests that tell scenarios apart by their inputs alone, whatever their labels or their study."""

import hashlib
import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.study.leaves import LEAVES, leaves
from pipeline.study.model import Study
from pipeline.study.scenarios import ROW
from pipeline.study.solving import MOST_VALUES
from sbc_engine import Scenario
from sbc_engine.internal import Labelling

Digests = NDArray[np.bytes_]  # Of 16 bytes each


def scenario_digests(study: Study) -> Digests:
    """One for each scenario, by number. A carried day's covers its whole run of days."""
    words = np.empty((study.horizon_count, 2), np.uint64)
    each = max(1, 4 * MOST_VALUES // study.horizon_steps)
    for first in range(0, len(words), each):
        some = words[first : first + each]
        for rows, batch in study.batches(np.arange(first, first + len(some))):
            some[rows] = _words(batch, ROW)
    return _by_day(study, words)


def forecast_digests(study: Study) -> Digests:
    """Of what the staffing rule sees, for each label of the split."""
    forecast = study.forecast()
    forecast = study.timeline.joined(forecast) if study.carries else forecast
    words = _words(forecast, study.split, without="servers")
    days = 1 if study.carries else study.sizes.get(study.split or "", 1)
    return _by_day(study, np.broadcast_to(words, (days, 2)))


def _by_day(study: Study, words: NDArray[np.uint64]) -> Digests:
    if study.carries:
        line = study.timeline
        spans = np.stack([line.offsets, line.lengths], axis=1)
        words = _hashed(line.rostered.tobytes(), spans)[:, None] + words
    return np.ascontiguousarray(words).reshape(-1, 2).view("S16")[:, 0]


def _words(scenario: Scenario, dim: str | None, without: str = "") -> NDArray[np.uint64]:
    """Two 64-bit words for each scenario along `dim`.

    They are the sum of a hash of each field, so that a field which the rows share is hashed once.
    The start only labels the steps, and is left out.
    """
    intervals = Labelling(scenario).intervals
    total = _hashed(repr((intervals, *(scenario.classes or ()))).encode(), np.zeros((1, 1)))
    for key, value in leaves(scenario).items():
        field = LEAVES[key]
        if key in ("start", without):
            continue
        if isinstance(value, str):
            total = total + _hashed(f"{key}={value}".encode(), np.zeros((1, 1)))
            continue
        value = (field.none_means or math.nan) if value is None else value
        array = value if isinstance(value, xr.Variable) else xr.Variable((), value)
        shape: Any = {dim: array.sizes.get(dim, 1), "time": array.sizes.get("time", 1)}
        total = total + _row_hashes(key, array.set_dims(shape).values.astype(np.float64))
    return total


def _row_hashes(key: str, rows: NDArray[np.float64]) -> NDArray[np.uint64]:
    """One value for all intervals counts the same, whether it is given once or for each."""
    is_constant = (rows == rows[:, :1]).all(axis=1) | (rows.shape[1] == 1)
    hashes = np.empty((len(rows), 2), np.uint64)
    values, places = np.unique(rows[is_constant, 0], return_inverse=True)
    hashes[is_constant] = _hashed(key.encode(), values[:, None])[places]
    hashes[~is_constant] = _hashed(key.encode(), rows[~is_constant])
    return hashes


def _hashed(salt: bytes, rows: NDArray[Any]) -> NDArray[np.uint64]:
    content, size = rows.tobytes(), rows.shape[1] * rows.itemsize
    digests = [
        hashlib.sha256(salt + content[at : at + size]).digest()
        for at in range(0, len(content), size)
    ]
    return np.frombuffer(b"".join(digests), np.uint64).reshape(-1, 4)[:, :2]
