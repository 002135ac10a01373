"""Whether a Dataset's figures are those of the store that its attributes name.

`concat` and its kin keep the first Dataset's attributes, and leave no other trace of the rest.
"""

from contextlib import suppress

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.results.dataset import OVERALL, study_of
from pipeline.store.reading import stored_dataset
from pipeline.study import Study
from sbc_engine.internal import MEASURES

_MOST_LABELS = 1000  # Compared in all; beyond that, the first and last along each dimension


def own_study(results: xr.Dataset) -> Study:
    """The study that rebuilds these results' scenarios."""
    study = study_of(results)
    if _is_foreign(results):
        raise StudyError(
            f'These figures are not all those of the study "{study.name}", whose attributes they '
            "carry, as happens after `concat`. Its inputs would be the wrong ones. Select from "
            "what `pipeline.open_results` returns for the study that you mean."
        )
    return study


def traced(answer: xr.Dataset, results: xr.Dataset) -> xr.Dataset:
    """An answer may hold no stored figure to compare, so it names a store only if it is from it."""
    with suppress(StudyError):  # The store has gone, which matters only to who asks for it.
        if _is_foreign(results):
            answer.attrs = {key: value for key, value in answer.attrs.items() if key != "store"}
            answer.encoding = {}
    return answer


def _is_foreign(results: xr.Dataset) -> bool:
    store = results.attrs.get("store") or results.encoding.get("source")
    if not store or "store" in results.coords:  # `open_runs` labels each run with its own.
        return False
    stored = stored_dataset(store)
    if stored.attrs["fingerprint"] != results.attrs.get("fingerprint"):
        return False
    names = [name for name in OVERALL if name in results]
    names = names or [name for name in MEASURES if name in results][:1]
    for name in (*names, *(["server_hours"] if "server_hours" in results else [])):
        if name not in stored or _differs(results[name], stored[name]):
            return True
    return False


def _differs(ours: xr.DataArray, theirs: xr.DataArray) -> bool:
    if any(dim not in ours.coords for dim in theirs.dims) or not ours.size:
        return False  # A mean over some dimension has no stored counterpart.
    if ours.size > _MOST_LABELS:
        ours = ours.isel({dim: [0, -1] for dim in ours.dims if dim in theirs.dims})
    known, places = ours.variable.notnull(), {}
    for dim in theirs.dims:
        labels = ours[dim].variable
        flat = np.ravel(labels.values)
        found = theirs.indexes[dim].get_indexer(flat if flat.dtype.kind in "mM" else flat.tolist())
        places[dim] = xr.Variable(labels.dims, found.reshape(labels.shape))
        if dim != "method" and (known & (places[dim] < 0)).any():
            return True
        known = known & (places[dim] >= 0)
    # Whole labels first, since Dask picks single points slowly.
    box = {dim: np.unique(at.values.clip(0)) for dim, at in places.items()}
    inside = {dim: at.copy(data=np.searchsorted(box[dim], at.values)) for dim, at in places.items()}
    expected = theirs.variable.isel(box).compute().isel(inside)
    return bool((known & expected.notnull() & (ours.variable != expected)).any())
