"""What a simulation will cost. The constants are nanoseconds, fitted on one core with AVX-512."""

import numpy as np

from sbc_engine.methods.simulation.lanes import LANES
from sbc_engine.methods.simulation.model import pooled
from sbc_engine.methods.simulation.probes import wants_probes
from sbc_engine.methods.simulation.waits import LONGEST_PATIENCE
from sbc_engine.methods.simulation.workload import Workload, delayed_share, workload_of
from sbc_engine.model.batch import Batch, Floats, Integers, Request

_SCENARIO = 180_000  # Setting a scenario up, whatever its replications.
_SCENARIO_STEP = 350  # Turning one step's tally into means and errors.

# For each replication of the chain
_STEP = 6  # Seeding a step, and adding it to the tally.
_PIECE = 4  # Starting one piece of a step, and averaging it.
_TICK = 0.33  # One tick of the uniformized clock.
_JUMP = 0.78  # One event, where lanes jump from event to event.
_LEAVER = 12  # One server who finishes a customer after the shift.
_PROBE = 2  # A probe that finds a free server.
_WAIT = 26  # Drawing the wait of one that doesn't.
_IMPATIENT_WAIT = 52  # The same where those ahead may give up.
_PROBE_TIME = 35  # Drawing when a probe came, if its wait may pass the interval's end.
_CROSSING = 120  # Following a probe across one interval's end.

# For each replication that follows customers
_CUSTOMER = 12  # Drawing and settling one.
_LEVEL = 1  # Each level of the agenda that the customer passes.
_FOLLOWED_STEP = 70  # Adding one step to the tally.
_CARRIED_SERVICE = 20  # One service under way as an interval begins.


# For each replication of events
_ATTEMPT = 150  # Its arrival, its wait and its service.
_EVENT_STEP = 100  # For each class: its probe, and adding the step to the tally.


def estimate_seconds(batch: Batch, request: Request, kernels: Integers) -> float:
    """What `simulate` takes on one core, with the kernels compiled."""
    steps = batch.arrivals.shape[1] * request.steps_per_interval
    batch = pooled(batch)
    work = workload_of(batch, request)
    each = np.choose(
        kernels, [part(batch, request, work) for part in (_chain, _customers, _events)]
    )
    return float((each + _SCENARIO + _SCENARIO_STEP * steps).sum() * 1e-9)


def _chain(batch: Batch, request: Request, work: Workload) -> Floats:
    # A piece lasts until the busiest of its lanes is through.
    events = work.events + 2.4 * np.sqrt(work.events * work.pieces) + 2 * work.pieces
    lane = _STEP + _PIECE * work.pieces + events * np.where(work.by_ticks, _TICK, _JUMP)
    lanes = -(-request.replications // LANES) * LANES
    cost = lanes * request.steps_per_interval * lane
    if batch.exhaustive:
        falls = np.maximum(-np.diff(batch.servers, prepend=0), 0)
        cost += (
            request.replications * _LEAVER * np.minimum(falls, _load(batch).max(axis=1)[:, None])
        )
    if wants_probes(request):
        probes = request.steps_per_interval * work.pieces
        cost += request.replications * probes * _probe(batch, work, probes)
    return cost.sum(axis=1)


def _probe(batch: Batch, work: Workload, per_interval: np.ndarray) -> Floats:
    load, patience = _load(batch), batch.patience[:, None] / batch.interval
    spread, delayed = np.sqrt(load) + 1, delayed_share(batch, work.backlog)

    # The wait in intervals, and how many of their ends a probe walks across and doesn't leap.
    capacity = (batch.servers * batch.interval / batch.service_time).mean(axis=1)[:, None] + 1e-9
    wait, remaining = (work.backlog + spread) / capacity, np.arange(load.shape[1], 0, -1)
    unleapt = (batch.servers.max(axis=1)[:, None] + 100) / capacity + 2 + np.log1p(wait)
    patient = np.where(wait > remaining + unleapt, 1.5, np.minimum(wait, unleapt))
    staying = np.minimum(patience, 1e9)
    impatient = staying * np.minimum(np.log1p(wait / staying), LONGEST_PATIENCE)
    crossings = np.minimum(np.where(np.isinf(patience), patient, impatient), remaining)
    timed = work.by_ticks * np.minimum(crossings + 1 / per_interval, 1)
    drawn = np.where(np.isinf(patience), _WAIT, _IMPATIENT_WAIT)
    return _PROBE + delayed * (drawn + _PROBE_TIME * timed + _CROSSING * crossings)


def _customers(batch: Batch, request: Request, work: Workload) -> Floats:
    busy = np.minimum(batch.servers, _load(batch) + batch.initial_in_system[:, None])
    customer = _CUSTOMER + _LEVEL * np.log2(busy + 1)
    interval = _FOLLOWED_STEP * request.steps_per_interval + _CARRIED_SERVICE * busy
    initial = batch.initial_in_system * customer[:, 0]
    return request.replications * (initial + (batch.arrivals * customer + interval).sum(axis=1))


def _events(batch: Batch, request: Request, work: Workload) -> Floats:
    attempts = batch.initial_in_system + (batch.arrivals + work.redials).sum(axis=1)
    steps = (
        batch.arrivals.shape[1] * request.steps_per_interval * max(batch.class_share.shape[1], 1)
    )
    return request.replications * (_ATTEMPT * attempts + _EVENT_STEP * steps)


def _load(batch: Batch) -> Floats:
    return batch.arrivals * batch.service_time / batch.interval
