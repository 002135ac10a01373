"""Erlang B, C and A for users: checked, and on numbers or arrays. Loads are in erlangs."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from sbc_engine.compiling import kernel
from sbc_engine.erlang import stationary, weight_of_free_states
from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Floats
from sbc_engine.model.fields import FIELDS

# One number, or an array of them, which may have labels.
Numbers = float | NDArray[np.float64] | xr.DataArray

_RULES = {
    "load": (lambda load: (load >= 0) & (load < np.inf), "Give a number of erlangs, 0 or more"),
    "servers": (FIELDS["servers"].allows, FIELDS["servers"].rule),
    "patience": (lambda ratio: ratio > 0, "Give the mean patience over the mean service time"),
}


def erlang_b(load: ArrayLike, servers: ArrayLike) -> Numbers:
    """The share of arrivals that an M/M/c/c loss system turns away. Arguments broadcast."""
    return _elementwise(_blocking_of_each, load=load, servers=servers)


def erlang_c(load: ArrayLike, servers: ArrayLike) -> Numbers:
    """The probability of waiting in M/M/c; 1 where `load` reaches `servers`."""
    return erlang_a(load, servers, math.inf)


def erlang_a(load: ArrayLike, servers: ArrayLike, patience: ArrayLike) -> Numbers:
    """The probability of waiting in M/M/c+M, with `patience` in mean service times.

    For the model's other measures, use `solve` with the method "sipp".
    """
    return _elementwise(_delay_of_each, load=load, servers=servers, patience=patience)


def _elementwise(function: Any, **arguments: Any) -> Any:
    def apply(*values: Any) -> Any:
        arrays = []
        for name, value in zip(arguments, values, strict=True):
            allows, rule = _RULES[name]
            array = np.asarray(value)
            if array.dtype.kind not in "iuf":
                raise ScenarioError(f"{name}: {value!r} is not numeric. {rule}.")
            if not allows(array).all():
                raise ScenarioError(f"{name}: {array[~allows(array)][0]} can't be used. {rule}.")
            arrays.append(array)
        try:
            arrays = list(np.broadcast_arrays(*arrays))
        except ValueError:
            shapes = " and ".join(str(array.shape) for array in arrays)
            raise ScenarioError(
                f"{', '.join(arguments)}: the shapes {shapes} don't broadcast. Make them match."
            ) from None
        flat = (np.array(array, np.float64).ravel() for array in arrays)
        return function(*flat).reshape(arrays[0].shape)[()]

    if any(isinstance(value, xr.DataArray) for value in arguments.values()):
        return xr.apply_ufunc(apply, *arguments.values(), keep_attrs=False)
    return apply(*arguments.values())


@kernel
def _blocking_of_each(load: Floats, servers: Floats) -> Floats:
    blocking = np.empty(len(load))
    for i in range(len(load)):
        blocking[i] = 1 / (1 + weight_of_free_states(load[i], servers[i]))
    return blocking


@kernel
def _delay_of_each(load: Floats, servers: Floats, patience: Floats) -> Floats:
    delay = np.empty(len(load))
    for i in range(len(load)):
        spare = servers[i] - load[i]
        measures = stationary(load[i], servers[i], spare, 1.0, patience[i], 0.0, 1.0)
        delay[i] = 1.0 if math.isnan(measures.delay_probability) else measures.delay_probability
    return delay
