"""The two classic staffing rules, which take each interval by itself."""

import math

import numpy as np
import xarray as xr

from sbc_engine.batch import Floats, Integers
from sbc_engine.compiling import kernel
from sbc_engine.durations import shown
from sbc_engine.erlang import stationary
from sbc_engine.errors import ScenarioError
from sbc_engine.fields import MOST_SERVERS
from sbc_engine.layout import Layout
from sbc_engine.measures import SERVICE_LEVEL
from sbc_engine.scenario import Scenario


def erlang_c_servers(scenario: Scenario, service_level: float) -> xr.DataArray:
    """The fewest servers for which Erlang C meets the level; none where nobody arrives.

    As in the calculators that planners use, patience and the shape of service play no part.
    """
    if not 0 < service_level < 1:
        raise ScenarioError(
            f"erlang_c: {shown(service_level)} is not a service level. "
            "Give a share above 0 and below 1, such as 0.8."
        )
    layout = Layout(scenario)
    threshold = layout.rows("answer_within")[:, None] / layout.rows("service_time")
    return _labelled(layout, _fewest(_load(layout), threshold, float(service_level)))


def occupancy_servers(scenario: Scenario, occupancy: float) -> xr.DataArray:
    """The fewest servers that the load keeps busy for at most that share of the time."""
    if not 0 < occupancy <= 1:
        raise ScenarioError(
            f"occupancy: {shown(occupancy)} is not a share. "
            "Give one above 0 and at most 1, such as 0.85."
        )
    layout = Layout(scenario)
    # 17 erlangs at 0.85 need 20 servers, whichever way the division rounds.
    return _labelled(layout, np.ceil(_load(layout) / occupancy * (1 - 1e-12)).astype(np.int64))


def _load(layout: Layout) -> Floats:
    load = layout.rows("arrivals") * layout.rows("service_time") / layout.scenario.interval
    if load.max() > MOST_SERVERS:
        raise ScenarioError(
            f"The load reaches {load.max():,.0f} erlangs, more than {MOST_SERVERS:,} servers can "
            "carry. Check the units of arrivals, service_time and interval."
        )
    return load


def _labelled(layout: Layout, servers: Integers) -> xr.DataArray:
    attrs = {"units": "servers", "long_name": "servers"}
    return layout.dataset({"servers": (servers, attrs)})["servers"]


@kernel
def _fewest(load: Floats, threshold: Floats, target: float) -> Integers:
    fewest = np.zeros(load.shape, np.int64)
    for row, now in np.ndindex(load.shape):
        offered, within = float(load[row, now]), float(threshold[row, now])
        if offered > 0:
            servers, level = np.floor(offered), 0.0
            while not level >= target:
                servers += 1
                measures = stationary(
                    offered, servers, servers - offered, 1.0, math.inf, within, 1.0
                )
                level = measures[SERVICE_LEVEL]
            fewest[row, now] = servers
    return fewest
