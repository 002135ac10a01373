"""Monte Carlo simulation. It shares no mathematics with the other methods, so it can check them."""

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from sbc_engine.batch import Batch, Columns, Request
from sbc_engine.errors import ScenarioError
from sbc_engine.measures import MEAN_WAIT, MEASURES
from sbc_engine.simulation.chain import run_chain
from sbc_engine.simulation.cost import estimate_seconds as estimate_seconds
from sbc_engine.simulation.cost import workload_of
from sbc_engine.simulation.crew import new_heap
from sbc_engine.simulation.customers import run_customers, service_of
from sbc_engine.simulation.lanes import new_lanes
from sbc_engine.simulation.model import model_of
from sbc_engine.simulation.tally import estimates, new_tally
from sbc_engine.simulation.waits import outflow_of

__all__: list[str] = []

MOST_CUSTOMERS = 2_000_000_000  # A lane counts in 32 bits.

_HIGHEST = np.array([[1 if measure.units == "1" else np.inf] for measure in MEASURES.values()])


def check(batch: Batch, request: Request) -> None:
    customers = (batch.initial_in_system + batch.arrivals.sum(axis=1)).max(initial=0)
    if customers > MOST_CUSTOMERS:
        raise ScenarioError(
            f'arrivals: a scenario has {customers:,.0f} customers, and "simulation" takes at most '
            f'{MOST_CUSTOMERS:,}. Shorten the horizon, or use the method "sbc".'
        )


def simulate(batch: Batch, request: Request) -> Columns:
    """Each measure asked for and its standard error. All scenarios start from the same seed."""
    steps = batch.arrivals.shape[1] * request.steps_per_interval
    wanted = {name: list(MEASURES).index(name) for name in request.measures}
    columns = {name + end: np.empty((len(batch), steps)) for name in wanted for end in ("", "_se")}
    with_probes = any(MEASURES[name].per_customer for name in wanted)
    pieces, exponential = workload_of(batch, request).pieces, batch.exponential
    lane_seed, *seeds = SeedSequence(request.seed).spawn(3)
    key, workspace = lane_seed.generate_state(1, np.uint64)[0], new_lanes()

    for row in range(len(batch)):
        model, tally = model_of(batch, row, request), new_tally(steps)
        random, probe_random = (Generator(SFC64(seed)) for seed in seeds)
        if exponential[row]:
            run_chain(
                model,
                outflow_of(model),
                pieces[row],
                with_probes,
                request.replications,
                workspace,
                key,
                random,
                probe_random,
                tally,
            )
        else:
            service = service_of(batch.service_cv[row], batch.service_distribution)
            heap = new_heap(model.servers.max())
            run_customers(model, service, request.replications, heap, random, tally)
        means, errors = estimates(tally, request.replications)
        means = np.clip(means, 0, _HIGHEST)  # Rounding can leave a share at 1.0000001.
        if model.servers[-1] == 0 and model.quitting_rate == 0:
            means[MEAN_WAIT], errors[MEAN_WAIT] = np.inf, 0
        for name, measure in wanted.items():
            unit = batch.interval / request.steps_per_interval if measure == MEAN_WAIT else 1
            columns[name][row] = means[measure] * unit
            columns[f"{name}_se"][row] = errors[measure] * unit
    return columns
