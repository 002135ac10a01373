"""How far one result lies from another, as in section 4.1 of Stolletz (2008)."""

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.classes import CLASS_DIM
from sbc_engine.model.measures import MEASURES


def deviation(result: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    """The mean absolute and relative deviation over `time`, along a new dimension `measure`.

    `deviation` is in each measure's own unit, and `relative_deviation` is that over the
    reference's mean. Steps that the reference leaves undefined don't count. A step that only
    `result` leaves undefined, as an unstable model does, makes the deviation NaN: leaving out
    its worst steps would flatter a method. A measure by class is averaged over the classes too.
    """
    names = [name for name in MEASURES if name in result and name in reference]
    if not names:
        raise ScenarioError(
            "deviation: the two results share no measure. Solve both with the same `measures`."
        )
    for dims in (result.dims, reference.dims):
        if "time" not in dims or "measure" in dims:
            raise ScenarioError(
                f"deviation: a result has the dimensions {', '.join(map(str, dims)) or '(none)'}. "
                'Give results of `solve` that still have "time", and nothing named "measure".'
            )
    try:
        ours, theirs = xr.align(
            result[names].to_dataarray("measure"),
            reference[names].to_dataarray("measure"),
            join="exact",
            copy=False,
        )
    except ValueError as error:
        raise ScenarioError(
            "deviation: the two results have different labels. Solve both with the same `step` "
            f"and batch, or select the part that they share. ({error})"
        ) from None
    defined = theirs.notnull()
    # Other measures are repeated for each class here, which leaves their means as they are.
    along = ["time", CLASS_DIM] if CLASS_DIM in defined.dims else ["time"]
    steps = defined.sum(along)
    with np.errstate(invalid="ignore", divide="ignore"):
        # The test for equality lets two infinite waits agree.
        gaps = abs(ours - theirs).where(defined & (ours != theirs), 0)
        absolute = gaps.sum(along, skipna=False) / steps.where(steps > 0)
        relative = (absolute / (theirs.sum(along) / steps)).where(absolute != 0, 0)
    absolute.attrs = {"long_name": "mean absolute deviation"}
    relative.attrs = {"long_name": "mean relative deviation", "units": "1"}
    figures = xr.Dataset({"deviation": absolute, "relative_deviation": relative})
    return figures.assign_coords(measure=np.array(names, dtype=object)).transpose(..., "measure")
