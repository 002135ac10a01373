"""A check that catches minutes read as seconds, and totals read as means."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sbc_engine import Scenario

# No real queue is this overloaded in most of its intervals, or this idle in its busiest.
_TOO_BUSY = 5.0
_TOO_IDLE = 1 / 50


def load_warning(scenario: Scenario) -> str | None:
    """A notice if the load is out of all proportion to the staffing all day."""
    if scenario.servers is None:
        return None
    load = scenario.arrivals * scenario.service_time / scenario.interval / scenario.concurrency
    return proportion_warning(*xr.broadcast(xr.DataArray(load), xr.DataArray(scenario.servers)))


def proportion_warning(load: ArrayLike, servers: ArrayLike) -> str | None:
    offered, staffed = np.asarray(load), np.asarray(servers)
    working = (offered > 0) & (staffed > 0)
    if not working.any():
        return None
    ratios = offered[working] / staffed[working]
    advice = (
        "A unit may be wrong: check that the service time is a mean and in the unit shown, and "
        "that arrivals are counts for one interval."
    )
    if np.median(ratios) >= _TOO_BUSY:
        return f"The load is about {np.median(ratios):,.0f} times the staffing all day. {advice}"
    if ratios.max() <= _TOO_IDLE:
        return f"The load never passes {ratios.max():.1%} of the staffing. {advice}"
    return None
