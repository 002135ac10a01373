"""A store as tidy rows, by method, labels and time, a bounded slab at a time."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.results.classes import variables_of, widened
from pipeline.results.clock import local_times
from pipeline.results.completing import scenario_numbers, unrostered_in_study
from pipeline.results.dataset import (
    OVERALL,
    by_method,
    methods_of,
    require,
    sampler_of,
    slabs,
    solved,
    study_of,
    sweep_dims,
)
from pipeline.results.export.summary import Summary
from pipeline.results.export.writers import check_table_path, write_table
from pipeline.results.saving import Destination
from pipeline.study.schema import check_keys
from sbc_engine.internal import MEASURES, STANDARD_MEASURES

# A slab is read from the store at once; the larger it is, the fewer chunks are read twice.
# It goes to the writer in smaller frames.
SLAB_ROWS = 2**20
FRAME_ROWS = 2**17
UNROSTERED_SECONDS = 10.0  # For each method


def export(
    results: xr.Dataset,
    out: Destination,
    *,
    overall: bool = False,
    measures: Sequence[str] = (),
    notify: Callable[[str], object] = warnings.warn,
    summary: Callable[[], Summary] | None = None,
) -> int:
    """Write the scenarios that each method has solved, and return the number of rows."""
    results = widened(results)
    names = _variables(results, overall, measures)
    steps = 1 if overall else results.sizes["time"]
    sizes = {dim: results.sizes[dim] for dim in sweep_dims(results)}
    methods = [by_method(results, method) for method in methods_of(results)]
    masks = [solved(one).variable.set_dims(sizes).values for one in methods]
    rows = steps * sum(int(mask.sum()) for mask in masks)
    if not rows:
        raise StudyError(
            f"None of these scenarios has been solved by {' or '.join(methods_of(results))}, so "
            "there is nothing to write. Select others, or another method."
        )
    check_table_path(out, rows, f", or take fewer with --select{' or --overall' * (not overall)}")
    if overall and not measures:
        methods = [_with_unrostered(*each, sizes) for each in zip(methods, masks, strict=True)]
        names.append("unrostered_hours")
        for one, mask in zip(methods, masks, strict=True):
            if mask.any() and one["unrostered_hours"].isnull().all():
                notify(
                    f"unrostered_hours is empty for {methods_of(one)[0]}: it has no answer, or "
                    "solving for them would take long. Take fewer scenarios with --select."
                )
    frames = (
        frame
        for one, mask in zip(methods, masks, strict=True)
        for slab in slabs(sizes, max(1, SLAB_ROWS // steps))
        if (kept := mask[tuple(slab.values())]).any()
        for frame in _frames(one[names].isel(slab), list(sizes), kept, overall)
    )
    return write_table(frames, out, summary)


def _with_unrostered(one: xr.Dataset, kept: NDArray[np.bool_], sizes: dict[str, int]) -> xr.Dataset:
    study, (method,) = study_of(one), methods_of(one)
    hours = np.full(kept.shape, np.nan)
    numbers = scenario_numbers(study, one).set_dims(sizes).values[kept]
    hours[kept] = unrostered_in_study(study, method, numbers, UNROSTERED_SECONDS)
    return one.assign(unrostered_hours=(list(sizes), hours))


def _variables(results: xr.Dataset, overall: bool, measures: Sequence[str]) -> list[str]:
    check_keys(measures, MEASURES, "--measures")
    for measure in measures:
        require(results, next(iter(variables_of(results, [measure])), measure))
    wanted = variables_of(results, dict.fromkeys(measures) or MEASURES)
    standard = [name for name in wanted if name in STANDARD_MEASURES]
    groups = standard, [name for name in wanted if name not in standard]
    if not overall:
        ends = ["", "_se"] if sampler_of(results) in methods_of(results) else [""]
        columns = (name + end for group in groups for end in ends for name in group)
        return ["arrivals", "servers", *columns]
    summed = {name.partition("_")[2]: name for name in OVERALL}
    for measure in measures:
        if measure not in summed:
            raise StudyError(
                f"--measures: {measure} has no overall figure. Choose from {', '.join(summed)}, "
                "or leave --overall out."
            )
    names = (f"{kind}_{name}" for group in groups for name in group for kind in ("overall", "peak"))
    return ["arrivals", "server_hours", *(name for name in names if name in results)]


def _frames(
    slab: xr.Dataset, dims: list[str], kept: NDArray[np.bool_], overall: bool
) -> Iterator[pd.DataFrame]:
    (method,) = methods_of(slab)
    if overall:
        slab = slab.assign(arrivals=slab["arrivals"].sum("time")).drop_dims("time")
    errors = [name for name in slab if str(name).endswith("_se")]
    unused = errors if errors and method != sampler_of(slab) else []
    slab = slab.assign(dict.fromkeys(unused, np.float32("nan"))).compute()
    time = {} if overall else {"time": slab.sizes["time"]}
    sizes = dict(zip(dims, kept.shape, strict=True)) | time
    steps = math.prod(time.values())
    arrays = {str(name): array.variable.set_dims(sizes).values for name, array in slab.items()}
    numbers = np.flatnonzero(kept)
    for part in np.array_split(numbers, min(len(numbers), 1 + len(numbers) * steps // FRAME_ROWS)):
        places = np.unravel_index(part, kept.shape) if dims else ()
        columns = {"method": _coded(np.array([method]), np.zeros(len(part) * steps, np.int8))}
        for dim, place in zip(dims, places, strict=True):
            beside = [
                str(n) for n, coord in slab.coords.items() if coord.dims == (dim,) and n != dim
            ]
            for name in (dim, *beside):
                columns[name] = _coded(slab[name].values, place.repeat(steps))
        if time:
            codes = np.tile(np.arange(steps), len(part))
            columns["time"] = pd.Categorical.from_codes(codes, local_times(slab["time"]))
        columns |= {name: np.ravel(array[places]) for name, array in arrays.items()}
        yield pd.DataFrame(columns, copy=False)


def _coded(labels: NDArray[Any], codes: NDArray[Any]) -> Any:
    """Text and dates stay as codes, so that each label is formatted once."""
    if labels.dtype.kind in "biuf":
        return labels[codes]
    if labels.dtype.kind == "M" and (labels == labels.astype("datetime64[D]")).all():
        labels = labels.astype("datetime64[D]")
    elif labels.dtype.kind in "mM":
        labels = pd.Index(labels).astype(str).to_numpy()
    own, known = pd.factorize(labels.astype(object))
    return pd.Categorical.from_codes(own[codes], known.tolist())
