"""Seeded days that are hard on a solver: jumps in everything, overload, closures, backlogs."""

from dataclasses import replace

import numpy as np
import xarray as xr

from sbc_engine import CustomerClass, Scenario, solve


def rough_day(seed, servers, lines=False, classes=False):
    """A scenario with about so many servers, and arguments for `solve`."""
    random = np.random.default_rng([seed, servers])
    count = int(random.integers(2, 13))
    interval = float(random.choice([300, 900, 1800, 3600]))
    service = float(random.choice([30, 180, 600, 3600])) * random.uniform(0.7, 1.3, count)
    service = service if random.random() < 0.6 else np.full(count, service[0])
    jumps = random.choice([0.05, 0.3, 0.8])
    crews = np.ceil(servers * random.uniform(1 - jumps, 1 + jumps, count))
    load = random.choice([0.6, 0.85, 0.95, 1.1]) * random.uniform(1 - jumps, 1 + jumps, count)
    arrivals = load * crews * interval / service
    if random.random() < 0.4:
        first = random.integers(count)
        closed = slice(first, first + random.integers(1, 6))
        crews[closed] = 0
        arrivals[closed] *= random.choice([0, 0, 0.1, 1])
    if random.random() < 0.2:
        arrivals[random.integers(count)] *= random.choice([0, 1e-4])
    scenario = Scenario(
        interval=interval,
        arrivals=arrivals,
        servers=crews,
        service_time=service,
        patience=random.choice([np.inf, np.inf, np.inf, 10, 180, 1200, 20_000]),
        answer_within=random.choice([0, 20, 20, 60, 300, 1000, 7200]),
        end_of_shift=str(random.choice(["preemptive", "exhaustive"])),
        when_closed=str(random.choice(["finish", "wait"])),
        initial_in_system=int(servers * random.choice([0, 0, 0.9, 3])),
    )
    steps, sample = random.choice([1, 1, 1, 3, 10]), str(random.choice(["mean", "end"]))
    if lines:
        scenario = replace(
            scenario,
            waiting_room=int(random.choice([0, 1, 5, servers / 10, servers, 10 * servers])),
            abandons=str(random.choice(["missed", "ignored", "ignored_if_early", "met_if_early"])),
        )
    if classes:
        shares = random.dirichlet(np.ones(random.integers(2, 5)), count).T
        thresholds = random.choice([0, 20, 60, 300, 1000, 7200], len(shares))
        named = {
            f"class {rank}": CustomerClass(share, answer_within=thresholds[rank])
            for rank, share in enumerate(shares)
        }
        scenario = replace(scenario, classes=named)
    return scenario, {"step": interval / steps, "sample": sample}


def errors_against_exact(scenario, **arguments):
    """`near_exact`'s errors on the worst day of a batch, and in the worst step of any."""
    ours, truth = (solve(scenario, method, **arguments) for method in ("near_exact", "exact"))
    xr.testing.assert_equal(ours.isnull(), truth.isnull())
    gaps = abs(ours - truth).where(ours != truth, 0).where(truth.notnull())
    service_time = xr.DataArray(scenario.service_time)
    if "time" in service_time.dims:
        steps, intervals = ours.sizes["time"], service_time.sizes["time"]
        service_time = service_time.isel(time=np.arange(steps) * intervals // steps).variable
    shares = ["utilization", "delay_probability", "service_level", "abandonment"]
    shares += [
        name for name in ("blocking", "class_service_level", "class_abandonment") if name in truth
    ]
    wait = "class_mean_wait" if scenario.classes else "mean_wait"
    errors = {
        # A system that holds less than a hundredth of a customer counts as empty.
        "in_system": gaps.in_system.mean("time") / truth.in_system.mean("time").clip(min=0.01),
        "service_level": gaps.service_level.sum("time") / gaps.service_level.count("time"),
        "share": gaps[shares].to_dataarray(),
        "wait": gaps[wait] / (truth[wait] + service_time / 100),
    }
    return {name: float(error.fillna(0).max()) for name, error in errors.items()}
