"""The traffic intensities of Stolletz (2008), equation 1."""

import numpy as np
import xarray as xr

from sbc_engine.compiling import kernel
from sbc_engine.model.batch import Floats
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.scenario import Scenario

_CRITICAL_WITHIN = 1e-9


def traffic_intensity(scenario: Scenario) -> xr.Dataset:
    """`rho`, `rho_star` and `regime`, just before the end of each interval.

    `rho` is arrivals over capacity in the interval. `rho_star` is the highest such ratio over
    any stretch that ends there, so it stays above 1 until an earlier overload is worked off.
    `regime` is "underloaded", "critical" or "overloaded" as `rho_star` is below, at or above 1.
    With no arrivals `rho` is 0; with arrivals and no servers it is infinite. As in the paper,
    customers present at the start play no part.
    """
    labels = Labelling(scenario)
    batch = labels.batch()
    capacity = batch.servers * batch.interval / batch.service_time
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = np.where(batch.arrivals > 0, batch.arrivals / capacity, 0.0)
    rho_star = _highest_ratios(batch.arrivals, capacity)
    regimes = np.array(["underloaded", "critical", "overloaded"], dtype=object)
    rank = (rho_star >= 1 - _CRITICAL_WITHIN).astype(int) + (rho_star > 1 + _CRITICAL_WITHIN)
    return labels.dataset(
        {
            "rho": (rho, {"units": "1", "long_name": "instantaneous traffic intensity"}),
            "rho_star": (rho_star, {"units": "1", "long_name": "traffic intensity function"}),
            "regime": (regimes[rank], {"long_name": "regime"}),
        }
    )


@kernel
def _highest_ratios(arrivals: Floats, capacity: Floats) -> Floats:
    """Keeps the past as stretches of rising ratio, so that the last is the best, in linear time."""
    rows, intervals = arrivals.shape
    highest = np.empty((rows, intervals))
    demand, supply = np.empty(intervals), np.empty(intervals)
    for row in range(rows):
        stretches = 0
        for now in range(intervals):
            came, could = arrivals[row, now], capacity[row, now]
            while stretches and demand[stretches - 1] * could >= came * supply[stretches - 1]:
                stretches -= 1
                came, could = came + demand[stretches], could + supply[stretches]
            demand[stretches], supply[stretches] = came, could
            stretches += 1
            highest[row, now] = came / could if came > 0 else 0.0
    return highest
