"""Whether a figure keeps to its limit."""

from typing import overload

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.results.classes import is_level, parts_of
from sbc_engine.internal import Floats

# A limit by measure, over the whole horizon: at least for service_level, at most for the others.
# A class's own is under a name such as `class_service_level[urgent]`.
Target = dict[str, float]


@overload
def within(name: str, value: float, limit: float) -> bool: ...
@overload
def within(name: str, value: xr.DataArray, limit: float) -> xr.DataArray: ...
@overload
def within(name: str, value: Floats, limit: float) -> NDArray[np.bool_]: ...
def within(name: str, value: float | xr.DataArray | Floats, limit: float) -> object:
    """No figure is a miss, except for a class.

    A method that models classes always has an answer, so there NaN means that nobody came.
    """
    is_kept = value >= limit if is_level(name) else value <= limit
    return is_kept if parts_of(name)[1] is None else is_kept | np.isnan(value)
