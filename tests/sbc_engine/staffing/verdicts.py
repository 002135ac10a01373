"""Whether plans meet targets, asked of `solve` over the whole horizon and not of the search."""

from dataclasses import replace

import numpy as np

from sbc_engine import Scenario, solve


def misses(scenario, plans, method="exact", service_level=0.8, **ceilings):
    """As (plan, interval). Within 1e-9 of a target counts as meeting it."""
    plans = np.atleast_2d(plans)
    defers = scenario.answer_within >= scenario.interval
    scenario = replace(scenario, when_closed="wait") if defers else scenario
    names = ["service_level", *ceilings]
    result = solve(replace(scenario, servers=plans), method, measures=names)
    arriving = scenario.arrivals.values > 0
    missed = arriving & ~(result.service_level.values >= (service_level or 0) - 1e-9)
    for name, limit in ceilings.items():
        counts = arriving | ((plans > 0) & (name == "utilization"))
        missed |= counts & ~(result[name].values <= limit + 1e-9)
    if defers and method != "sipp":
        last_arrival = max(np.flatnonzero(arriving), default=0)
        missed[:, -1] |= waiting(scenario, plans, method)[:, last_arrival:].min(axis=1) > 0.02
    return missed


def waiting(scenario, plans, method="exact"):
    """As (plan, interval): the share of all customers who wait at its end, or by SBC on average."""
    staffed = replace(scenario, servers=plans, when_closed="wait")
    sample = "mean" if method == "sbc" else "end"
    queue = solve(staffed, method, sample=sample, measures=["queue_length"]).queue_length.values
    present = scenario.initial_waiting or scenario.initial_in_system
    return queue / (float(scenario.arrivals.sum() + present) or 1)


def with_one_fewer(plan, low=0):
    return (plan - np.eye(len(plan), dtype=int))[plan > low]


def tiny(seed):
    """Three or four intervals at up to four erlangs, under a random mix of the rules."""
    random = np.random.default_rng(seed)
    count, service_time = 3 + seed % 2, random.choice([120, 300, 900, 2000])
    load = random.uniform(1, 2, count) * random.choice([0, 1, 1, 1, 1, 1, 2], count)
    load[0] += 0.1
    return Scenario(
        interval=900,
        arrivals=load * 900 / service_time,
        service_time=service_time,
        answer_within=random.choice([20, 20, 120, 600]),
        patience=random.choice([None, None, 100, 600]),
        end_of_shift=random.choice(["preemptive", "preemptive", "exhaustive"]).item(),
        when_closed=random.choice(["finish", "wait"]).item(),
    )
