"""How far off the figures of a simulation, or of the near-exact method, may be."""

import xarray as xr

from pipeline.results.classes import is_level, parts_of, regrouped
from pipeline.results.limits import Target, within
from sbc_engine.internal import MEASURES, overall

Z_95 = 1.96  # Standard errors to either side, for 95% confidence
NEAR_EXACT_ERROR = 0.001  # In an overall service level


def overall_errors(steps: xr.Dataset) -> xr.Dataset:
    """`<figure>_se` for each overall figure, from `arrivals` and the measures' standard errors.

    The mean of the steps' standard errors bounds that of their mean, however they are correlated.
    """
    steps = regrouped(steps)
    errors = {
        name: steps[f"{name}_se"]
        for name, measure in MEASURES.items()
        if f"{name}_se" in steps and not measure.is_count  # Counts stay, as the weights.
    }
    figures = overall(steps.assign(errors), steps["arrivals"])
    return xr.Dataset(
        {f"{name}_se": x for name, x in figures.items() if parts_of(name)[0] in errors}
    )


def is_close(
    figures: xr.Dataset, target: Target, is_near_exact: xr.DataArray | bool
) -> xr.DataArray:
    """Where the method's own error could have decided whether the target is met."""
    any_close, none_missed = xr.DataArray(False), xr.DataArray(True)
    for name, limit in target.items():
        figure = figures[f"overall_{name}"]
        error = Z_95 * figures.get(f"overall_{name}_se", xr.DataArray(0)).fillna(0)
        close = abs(figure - limit) < error + NEAR_EXACT_ERROR * is_near_exact * is_level(name)
        any_close = any_close | close
        none_missed = none_missed & (close | within(name, figure, limit))
    return any_close & none_missed
