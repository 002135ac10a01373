"""Where a method lies furthest from the validator, with the simulator's noise taken off."""

import numbers

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.results.classes import parts_of, widened
from pipeline.results.dataset import (
    aids_of,
    by_method,
    methods_of,
    sampler_of,
    sweep_dims,
    validator_of,
    variable_for,
)
from pipeline.study.schema import check_keys
from sbc_engine.internal import MEASURES

# Noise passes three standard errors in one step out of 370.
NOISE_ERRORS = 3


def strays(results: xr.Dataset, measure: str, method: str | None, count: int) -> xr.Dataset:
    results = widened(results)
    measure = variable_for(results, measure)
    if not isinstance(count, numbers.Integral) or count < 1:
        raise StudyError(f"count: {count!r} can't be used. Give a whole number of 1 or more.")
    validator = validator_of(results)
    others = [name for name in methods_of(results) if name != validator]
    if validator not in methods_of(results) or not others:
        raise StudyError(
            "There is nothing to compare: these results need a solving method and a validating "
            "one. Select no single method, or set [validate] in the study."
        )
    method = method or others[0]
    check_keys([method], others, "method")
    ours, theirs = (by_method(results, name)[measure] for name in (method, str(validator)))
    simulated = sampler_of(results) in (method, validator)
    noise = NOISE_ERRORS * results[f"{measure}_se"].fillna(0) if simulated else 0
    figures = _distances(ours.reset_coords(drop=True), theirs.reset_coords(drop=True), noise)
    dims = sweep_dims(results)
    with np.errstate(invalid="ignore"):
        figures = figures.transpose(*dims).compute()
    worst = _worst(figures, count)
    places = np.unravel_index(worst, figures["deviation"].shape) if dims else ()
    found = figures.isel(
        {dim: xr.Variable("rank", at) for dim, at in zip(dims, places, strict=True)}
    )
    found = found if dims else found.expand_dims("rank").isel(rank=worst)
    units = {"units": MEASURES[parts_of(measure)[0]].units}
    found["deviation"].attrs = units | {"long_name": "mean absolute deviation"}
    found["beyond_noise"].attrs = units | {"long_name": "mean deviation beyond sampling noise"}
    found["unanswered_steps"].attrs = {"long_name": "steps that only the validator answers"}
    fixed = {name: coord.variable for name, coord in results.coords.items() if not coord.ndim}
    found = found.assign_coords(fixed | {"rank": 1 + np.arange(len(worst))})
    if "solver" in aids_of(results):
        found = found.assign_coords(solver=method)
    return found.assign_coords(method=method).assign_attrs(results.attrs)


def _distances(ours: xr.DataArray, theirs: xr.DataArray, noise: xr.DataArray | int) -> xr.Dataset:
    """Over the steps that both answer. Lazy, so that one chunk at a time is in memory."""
    both = ours.notnull() & theirs.notnull()
    steps = both.sum("time")
    differs = both & (ours != theirs)  # Two infinite waits agree.
    gaps = abs(ours.where(differs, 0) - theirs.where(differs, 0))
    means = {"deviation": gaps, "beyond_noise": (gaps - noise).clip(min=0)}
    return xr.Dataset(
        {name: x.sum("time", skipna=False) / steps.where(steps > 0) for name, x in means.items()}
        | {"unanswered_steps": (ours.isnull() & theirs.notnull()).sum("time")}
    )


def _worst(figures: xr.Dataset, count: int) -> np.ndarray:
    """Having no answer is straying furthest of all."""
    beyond = np.nan_to_num(figures["beyond_noise"].values.ravel())
    unanswered = figures["unanswered_steps"].values.ravel()
    (strayed,) = np.nonzero((beyond > 0) | (unanswered > 0))
    return strayed[np.lexsort((-beyond[strayed], -unanswered[strayed]))[:count]]
