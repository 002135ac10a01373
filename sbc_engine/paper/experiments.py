"""The scenarios of Stolletz (2008), section 4, and how the paper observes them.

Every scenario starts empty, and is read at the end of each SBC period.
"""

from typing import Any

import xarray as xr

from sbc_engine import Scenario, solve

HORIZON = 9600
REPLICATIONS = 4000
MEASURES = ("utilization", "queue_length", "in_system")

# Table 3: the traffic intensity in each quarter of the horizon.
EXAMPLES = {
    1: (0.95, 0.8, 0.8, 0.8),
    2: (0.8, 0.95, 0.8, 0.8),
    3: (0.8, 0.8, 0.95, 0.8),
    4: (0.99, 0.9, 0.9, 0.9),
    5: (0.9, 0.99, 0.9, 0.9),
    6: (0.9, 0.9, 0.99, 0.9),
    7: (0.99, 0.95, 0.95, 0.95),
    8: (0.95, 0.99, 0.95, 0.95),
    9: (0.95, 0.95, 0.99, 0.95),
}

# Table 8: arrivals an hour and servers, by 40 minutes from 8:00.
HOURLY_RATES = (
    *(114, 142.5, 142.5, 185.25, 356.25, 641.25, 712.5, 741),
    *(641.25, 498.75, 712.5, 498.75, 427.5, 427.5, 356.25),
)
CONFIGURATIONS = {
    "I": (8, 10, 10, 13, 25, 45, 50, 52, 45, 35, 50, 35, 30, 30, 25),
    "II": (8, 10, 10, 13, 25, 45, 50, 50, 45, 35, 50, 35, 30, 30, 25),
    "III": (8, 10, 10, 13, 25, 45, 48, 48, 45, 35, 48, 35, 30, 30, 25),
}


def constant_load(intensity: float, period: int = 240) -> Scenario:
    """Section 4.1: 32 servers under a constant load, for the whole periods that fit the horizon."""
    return Scenario(
        interval=period,
        arrivals=[intensity * 32 * period / 240] * (HORIZON // period),
        servers=32,
        service_time=240,
    )


def example(number: int, servers: int = 32, service_time: int = 240) -> Scenario:
    """Section 4.2: four phases, one of them busier than the others."""
    phase = HORIZON / 4
    return Scenario(
        interval=phase,
        arrivals=[intensity * servers * phase / service_time for intensity in EXAMPLES[number]],
        servers=servers,
        service_time=service_time,
    )


def configuration(name: str, end_of_shift: str = "preemptive") -> Scenario:
    """Section 4.3: a ten-hour day, near or past full load throughout."""
    return Scenario(
        interval="40min",
        arrivals=[rate * 40 / 60 for rate in HOURLY_RATES],
        servers=CONFIGURATIONS[name],
        service_time=240,
        end_of_shift=end_of_shift,
        start="8h",
    )


def at_period_ends(scenario: Scenario, method: str, period: float = 240) -> xr.Dataset:
    """The paper's three measures, with the settings that the paper gives the method."""
    settings: dict[str, Any] = {}
    if method.startswith("sbc"):
        settings["period"] = period
    elif method == "lagged_sipp":
        settings["period"] = "20min"
    elif method == "simulation":
        settings["replications"] = REPLICATIONS
    return solve(scenario, method, step=period, sample="end", measures=MEASURES, **settings)
