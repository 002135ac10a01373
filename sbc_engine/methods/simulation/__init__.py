"""Monte Carlo simulation. It shares no mathematics with the other methods, so it can check them."""

import numpy as np

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.simulation import cost
from sbc_engine.methods.simulation.chain import Route, simulate_chain
from sbc_engine.methods.simulation.customers import simulate_customers
from sbc_engine.methods.simulation.model import model_of
from sbc_engine.methods.simulation.probes import wants_probes
from sbc_engine.methods.simulation.tally import estimates, new_tally
from sbc_engine.methods.simulation.warming import warm_up_intervals, warmed
from sbc_engine.methods.simulation.workload import workload_of
from sbc_engine.model.batch import Batch, Columns, Request
from sbc_engine.model.figures import MEAN_WAIT, STANDARD_MEASURES
from sbc_engine.model.measures import MEASURES

MODELS: frozenset[str] = frozenset()  # Beyond what `exact` and general service times need.
MOST_CUSTOMERS = 2_000_000_000  # A lane counts in 32 bits.
MOST_WARM_UP = 1_000_000  # Steps

_HIGHEST = np.array([[1 if MEASURES[name].units == "1" else np.inf] for name in STANDARD_MEASURES])


def check(batch: Batch, request: Request) -> None:
    warm_up = warm_up_intervals(batch)
    if warm_up.max() * request.steps_per_interval > MOST_WARM_UP:
        raise ScenarioError(
            f'initial_in_system: "simulation" would need {warm_up.max():,} intervals to reach the '
            "steady state. Give the number present at the start."
        )
    before = batch.initial_in_system + warm_up * batch.arrivals[:, 0]
    customers = (before + batch.arrivals.sum(axis=1)).max(initial=0)
    if customers > MOST_CUSTOMERS:
        raise ScenarioError(
            f'arrivals: a scenario has {customers:,.0f} customers, and "simulation" takes at most '
            f'{MOST_CUSTOMERS:,}. Shorten the horizon, or use the method "sbc".'
        )


def estimate_seconds(batch: Batch, request: Request) -> float:
    longer = 1 + warm_up_intervals(batch).mean() / batch.arrivals.shape[1]
    return cost.estimate_seconds(batch, request) * float(longer)


def simulate(batch: Batch, request: Request) -> Columns:
    """Each measure asked for and its standard error. All scenarios start from the same seed."""
    steps = batch.arrivals.shape[1] * request.steps_per_interval
    if batch.steady:
        runs = [
            simulate(warmed(batch.take([row]), intervals), request)
            for row, intervals in enumerate(warm_up_intervals(batch))
        ]
        return {name: np.vstack([run[name][:, -steps:] for run in runs]) for name in runs[0]}
    wanted = {name: row for row, name in enumerate(STANDARD_MEASURES) if name in request.measures}
    columns = {name + end: np.empty((batch.size, steps)) for name in wanted for end in ("", "_se")}
    work, exponential = workload_of(batch, request), batch.exponential
    replications, seed, with_probes = request.replications, request.seed, wants_probes(request)

    for row in range(batch.size):
        model, tally = model_of(batch, row, request), new_tally(steps)
        if exponential[row]:
            route = Route(work.pieces[row], work.by_ticks[row], with_probes)
            simulate_chain(model, route, replications, seed, tally)
        else:
            simulate_customers(
                model, batch.service_cv[row], batch.lognormal, replications, seed, tally
            )
        means, errors = estimates(tally, replications)
        means = np.clip(means, 0, _HIGHEST)  # Rounding can leave a share at 1.0000001.
        if model.servers[-1] == 0 and model.quitting_rate == 0:
            means[MEAN_WAIT], errors[MEAN_WAIT] = np.inf, 0
        for name, measure in wanted.items():
            unit = batch.interval / request.steps_per_interval if measure == MEAN_WAIT else 1
            columns[name][row] = means[measure] * unit
            columns[f"{name}_se"][row] = errors[measure] * unit
    return columns
