"""`simulation` with all measures against Ciw, SimPy and NumPy, in customers a second."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sbc_engine import CustomerClass, solve
from tests.benchmarks.harness import Row, best_time
from tests.benchmarks.simulators import Day, ciw_replication, numpy_in_system, simpy_replication
from tests.scenarios import HOURLY_RATES, SERVERS, reference_day

REPLICATIONS = 4000
PEER_REPLICATIONS = 40
DAY = Day(2400.0, [rate * 40 / 60 for rate in HOURLY_RATES], SERVERS, 240.0)
SHARES = (0.2, 0.3, 0.5)
CUSTOMERS = sum(DAY.arrivals)


def rows() -> Iterator[Row]:
    by_ciw = _peer(ciw_replication, DAY)
    plain = _ours(reference_day())
    yield _row("simulation", plain, "Ciw", by_ciw, 20_000)
    yield _row('simulation, step="4min"', _ours(reference_day(), step="4min"), "Ciw", by_ciw, 5_000)
    yield _row(
        "simulation, lognormal service",
        _ours(reference_day(service_distribution="lognormal")),
        "Ciw",
        _peer(ciw_replication, replace(DAY, lognormal_cv=1.0)),
        1_000,
    )
    classes = {f"class {rank}": CustomerClass(share) for rank, share in enumerate(SHARES)}
    yield _row(
        "simulation, three classes",
        _ours(reference_day(classes=classes), replications=500),
        "Ciw",
        _peer(ciw_replication, replace(DAY, shares=SHARES)),
        100,
    )
    yield _row("simulation", plain, "SimPy", _peer(simpy_replication, DAY))
    yield _row("simulation", plain, "NumPy over replications, `in_system` alone", _numpy())


def _ours(scenario, replications=REPLICATIONS, **arguments):
    """Customers a second, and the day's figures with a bound on their standard errors."""
    call = partial(solve, scenario, "simulation", replications=replications, **arguments)
    seconds, result = best_time(call)
    arrivals = np.repeat(DAY.arrivals, result.sizes["time"] // len(DAY.arrivals))
    figures = {
        name: [np.average(result[name + end], weights=weights) for end in ("", "_se")]
        for name, weights in (
            ("service_level", arrivals),
            ("mean_wait", arrivals),
            ("in_system", None),
        )
    }
    return replications * CUSTOMERS / seconds, figures


def _peer(replicate, day):
    """As with ours the best timing counts: that of the peer's fastest replication."""
    timed = [best_time(partial(replicate, day, seed), 1) for seed in range(PEER_REPLICATIONS)]
    seconds = np.array([seconds for seconds, _ in timed])
    customers, in_time, waited, present = np.transpose([summary for _, summary in timed])
    figures = {
        "service_level": _ratio(in_time, customers),
        "mean_wait": _ratio(waited, customers),
        "in_system": _ratio(present, np.ones_like(present)),
    }
    return (customers / seconds).max(), figures


def _numpy():
    seconds, means = best_time(partial(numpy_in_system, DAY, REPLICATIONS, 0), 3)
    in_system = _ratio(means.mean(axis=1, dtype=float), np.ones(REPLICATIONS))
    return REPLICATIONS * CUSTOMERS / seconds, {"in_system": in_system}


def _ratio(totals, weights):
    ratio = totals.sum() / weights.sum()
    return ratio, np.std(totals - ratio * weights, ddof=1) / weights.mean() / len(totals) ** 0.5


def _row(job, ours, baseline, theirs, target=None):
    (our_rate, our_figures), (their_rate, their_figures) = ours, theirs
    for name, (their_value, their_error) in their_figures.items():
        our_value, our_error = our_figures[name]
        assert abs(our_value - their_value) < 3.5 * np.hypot(our_error, their_error), (
            f"{job}: {name} is {our_value}, but {their_value} ± {their_error} by {baseline}"
        )
    detail = f"{our_rate:,.0f} against {their_rate:,.0f} customers a second"
    return Row(job, baseline, float(our_rate / their_rate), detail, target)
