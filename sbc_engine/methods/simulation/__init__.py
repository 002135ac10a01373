"""Monte Carlo simulation. It shares no mathematics with the other methods, so it can check them.

`events` can simulate every scenario. Two much faster kernels take the commonest: `chain` where
only the number of customers matters, and `customers` where nobody's fate depends on later ones.
"""

from collections.abc import Iterator

import numpy as np

from sbc_engine.errors import ScenarioError, TooLargeError
from sbc_engine.methods.simulation import cost
from sbc_engine.methods.simulation.chain import Route, simulate_chain
from sbc_engine.methods.simulation.customers import simulate_customers
from sbc_engine.methods.simulation.model import model_of, pooled, population_of, with_classes
from sbc_engine.methods.simulation.probes import wants_probes
from sbc_engine.methods.simulation.replications import simulate_events
from sbc_engine.methods.simulation.tally import (
    ABANDONMENT,
    ATTEMPTS,
    LEFT_OUT,
    estimates,
    new_tally,
)
from sbc_engine.methods.simulation.warming import warm_up_intervals, warmed
from sbc_engine.methods.simulation.workload import (
    CHAIN,
    CUSTOMERS,
    EVENTS,
    kernels_for,
    workload_of,
)
from sbc_engine.model.batch import MISSED, Batch, Columns, Request
from sbc_engine.model.measures import MEASURES

# Beyond what `exact` and general service times need.
MODELS = frozenset({"waiting_room", "redial", "abandons", "classes"})

MOST_CUSTOMERS = 2_000_000_000  # A lane counts in 32 bits.
MOST_KEPT = 4_000_000  # At one time by `events`, which then needs up to 700 MB.
MOST_WARM_UP = 1_000_000  # Steps


def check(batch: Batch, request: Request) -> None:
    warm_up = warm_up_intervals(batch).max()
    if warm_up == np.inf:
        raise ScenarioError(
            "initial_in_system: the first interval may have no steady state, since it is "
            "overloaded and some customers never give up or always redial. Add servers there, or "
            "give the number present."
        )
    if warm_up * request.steps_per_interval > MOST_WARM_UP:
        raise ScenarioError(
            f'initial_in_system: "simulation" would need {warm_up:,.0f} intervals to reach the '
            "steady state. Give the number present at the start."
        )
    for part, _ in _from_their_starts(batch):
        customers = part.initial_in_system + part.arrivals.sum(axis=1)
        if customers.max() > MOST_CUSTOMERS:
            raise TooLargeError(
                f'arrivals: a scenario has {customers.max():,.0f} customers, and "simulation" '
                f"takes at most {MOST_CUSTOMERS:,}."
            )
        if (by_events := kernels_for(part) == EVENTS).any():
            _check_events(part.take(by_events), request)


def _check_events(batch: Batch, request: Request) -> None:
    work = workload_of(pooled(batch), request)
    redials, kept = work.redials.sum(axis=1).max(), work.most_present.max()
    if redials > MOST_CUSTOMERS:
        raise ScenarioError(
            f'redial: a scenario would have about {redials:.0e} redials, and "simulation" takes at '
            f"most {MOST_CUSTOMERS:,}. Lower redial, or lengthen redial_after."
        )
    if kept > MOST_KEPT:
        raise TooLargeError(
            f"arrivals: about {kept:,.0f} customers would be present or due to redial at once, and "
            f'with these features "simulation" keeps at most {MOST_KEPT:,}.'
        )


def estimate_seconds(batch: Batch, request: Request, same_customers: bool = False) -> float:
    return sum(
        cost.estimate_seconds(part, request, kernels_for(part, same_customers))
        for part, _ in _from_their_starts(batch)
    )


def simulate(batch: Batch, request: Request, same_customers: bool = False) -> Columns:
    """Each measure asked for and its standard error. All scenarios start from the same seed.

    With `same_customers`, even plain exponential scenarios have their customers followed, as all
    others do. That is slower, but plans that differ in servers then meet the very same customers.
    """
    steps = batch.arrivals.shape[1] * request.steps_per_interval
    runs: list[Columns] = []
    for part, warm_up in _from_their_starts(batch):
        runs += _each_scenario(part, request, warm_up, same_customers)
    return {name: np.array([run[name][..., -steps:] for run in runs]) for name in runs[0]}


def _from_their_starts(batch: Batch) -> Iterator[tuple[Batch, int]]:
    """The scenarios in order, as batches with so many intervals of warm-up put in front."""
    if not batch.steady:
        yield batch, 0
        return
    for row, intervals in enumerate(warm_up_intervals(batch)):
        yield warmed(batch.take([row]), int(intervals)), int(intervals)


def _each_scenario(
    batch: Batch, request: Request, warm_up: int, same_customers: bool
) -> Iterator[Columns]:
    kernels, as_one = kernels_for(batch, same_customers), pooled(batch)
    work, shares = workload_of(as_one, request), with_classes(batch).class_share
    replications, steps, classes = request.replications, request.steps_per_interval, shares.shape[1]
    key = np.random.SeedSequence(request.seed).generate_state(1, np.uint64)[0]

    for row, kernel in enumerate(kernels):
        last_row = ABANDONMENT
        if batch.abandons != MISSED or batch.waiting_room[row] < np.inf:
            last_row = LEFT_OUT
        last_row = ATTEMPTS if batch.redial[row] > 0 else last_row
        tally = new_tally(batch.arrivals.shape[1] * steps, classes, last_row)
        model = model_of(as_one, row, request)
        if kernel == CHAIN:
            route = Route(work.pieces[row], work.by_ticks[row], wants_probes(request))
            simulate_chain(model, route, replications, request.seed, tally)
        else:
            follow = simulate_customers if kernel == CUSTOMERS else simulate_events
            follow(model, population_of(batch, row, request, warm_up), replications, key, tally)

        arrivals = model.arrival_rate[None, :-1]
        if classes > 1:
            arrivals = np.vstack([arrivals, arrivals * shares[row]])
        means, errors = estimates(tally, replications, arrivals.repeat(steps, axis=1))
        yield _columns(means, errors, request, batch.interval / steps)


def _columns(means: Columns, errors: Columns, request: Request, step: float) -> Columns:
    columns = {}
    for name in request.measures:
        measure, plain = MEASURES[name], name.removeprefix("class_")
        groups = slice(len(means[plain]) > 1, None) if measure.by_class else 0
        unit = step if measure.units == "s" else 1
        highest = 1 if measure.units == "1" else np.inf  # Rounding can leave a share at 1.0000001.
        columns[name] = np.minimum(np.maximum(means[plain][groups], 0), highest) * unit
        columns[f"{name}_se"] = errors[plain][groups] * unit
    return columns
