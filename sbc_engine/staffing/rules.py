"""The two classic staffing rules, which take each interval by itself."""

import math

import numpy as np
import xarray as xr

from sbc_engine.compiling import kernel
from sbc_engine.erlang import stationary
from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Floats, Integers
from sbc_engine.model.fields import MOST_SERVERS
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.scenario import Scenario
from sbc_engine.wording import shown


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
    load, service_time = _load(labels)
    threshold = labels.rows("answer_within")[:, None] / service_time
    return _labelled(labels, _fewest(load, threshold, _capacity(labels), float(service_level)))


def occupancy_servers(scenario: Scenario, occupancy: float) -> xr.DataArray:
    """The fewest servers that the load keeps busy for at most that share of the time."""
    if not 0 < occupancy <= 1:
        raise ScenarioError(
            f"occupancy: {shown(occupancy)} is not a share. "
            "Give one above 0 and at most 1, such as 0.85."
        )
    labels = Labelling(scenario)
    # 17 erlangs at 0.85 need 20 servers, whichever way the division rounds.
    people = _load(labels)[0] / _capacity(labels) / occupancy
    return _labelled(labels, np.ceil(people * (1 - 1e-12)).astype(np.int64))


def _capacity(labels: Labelling) -> Floats:
    return np.asarray(labels.rows("availability") * labels.rows("concurrency"))


def _load(labels: Labelling) -> tuple[Floats, Floats]:
    """In erlangs, and the mean service time over all classes."""
    service_time = labels.rows("service_time")
    if labels.scenario.classes:
        batch = labels.batch(np.zeros(service_time.shape, np.int64))
        service_time = (batch.class_share * batch.class_service_time).sum(axis=1)
    load = labels.rows("arrivals") * service_time / labels.scenario.interval
    if (load / _capacity(labels).clip(max=1)).max() > MOST_SERVERS:
        raise ScenarioError(
            f"The load reaches {load.max():,.0f} erlangs, more than {MOST_SERVERS:,} servers can "
            "carry. Check the units of arrivals, service_time and interval."
        )
    return load, service_time


def _labelled(labels: Labelling, servers: Integers) -> xr.DataArray:
    attrs = {"units": "servers", "long_name": "servers"}
    return labels.dataset({"servers": (servers, attrs)})["servers"]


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
