"""The two classic staffing rules, which take each interval by itself."""

import math

import numpy as np
import xarray as xr

from sbc_engine.compiling import kernel
from sbc_engine.erlang import stationary
from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Batch, Floats, Integers
from sbc_engine.model.fields import MOST_SERVERS
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.loads import capacity_of, mean_service, offered_load
from sbc_engine.model.scenario import Scenario
from sbc_engine.wording import shown

SERVER_ATTRS = {"units": "servers", "long_name": "servers"}


def erlang_c_servers(scenario: Scenario, service_level: float) -> xr.DataArray:
    """The fewest servers for which Erlang C meets the level; none where nobody arrives.

    As in the calculators that planners use, only the load, the threshold and the capacity of a
    server play a part.
    """
    if not 0 < service_level < 1:
        raise ScenarioError(
            f"erlang_c: {shown(service_level)} is not a service level. "
            "Give a share above 0 and below 1, such as 0.8."
        )
    labels = Labelling(scenario)
    batch = _demand(labels)
    threshold = batch.answer_within[:, None] / mean_service(batch)
    fewest = _fewest(offered_load(batch), threshold, capacity_of(batch), float(service_level))
    return _labelled(labels, fewest)


def occupancy_servers(scenario: Scenario, occupancy: float) -> xr.DataArray:
    """The fewest servers that the load keeps busy for at most that share of the time."""
    if not 0 < occupancy <= 1:
        raise ScenarioError(
            f"occupancy: {shown(occupancy)} is not a share. "
            "Give one above 0 and at most 1, such as 0.85."
        )
    labels = Labelling(scenario)
    batch = _demand(labels)
    # 17 erlangs at 0.85 need 20 servers, whichever way the division rounds.
    people = offered_load(batch) / capacity_of(batch) / occupancy
    return _labelled(labels, np.ceil(people * (1 - 1e-12)).astype(np.int64))


def _demand(labels: Labelling) -> Batch:
    """The scenarios with no servers, and so with no slowdown in their service times."""
    batch = labels.batch(np.zeros((labels.count, labels.intervals), np.int64))
    load = offered_load(batch)
    if (load / capacity_of(batch).clip(max=1)).max() > MOST_SERVERS:
        raise ScenarioError(
            f"The load reaches {load.max():,.0f} erlangs, more than {MOST_SERVERS:,} servers can "
            "carry. Check the units of arrivals, service_time and interval."
        )
    return batch


def _labelled(labels: Labelling, servers: Integers) -> xr.DataArray:
    return labels.dataset({"servers": (servers, SERVER_ATTRS)})["servers"]


@kernel
def _fewest(load: Floats, threshold: Floats, capacity: Floats, target: float) -> Integers:
    fewest = np.zeros(load.shape, np.int64)
    for row, now in np.ndindex(load.shape):
        offered, within = float(load[row, now]), float(threshold[row, now])
        if offered > 0:
            each = float(capacity[row, now])
            people, level = float(math.floor(offered / each)), 0.0
            while not level >= target:
                people += 1
                speed = people * each  # Of all the places, as in `capacity.places`.
                servers = float(math.ceil(speed * (1 - 1e-12)))
                slowdown = servers / speed if servers > speed * (1 + 1e-12) else 1.0
                slowed = offered * slowdown
                spare = max(servers - slowed, 0.0)
                level = stationary(
                    slowed, servers, spare, slowdown, math.inf, within, 1.0
                ).service_level
            fewest[row, now] = people
    return fewest
