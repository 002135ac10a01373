"""What a simulation will cost. The constants are nanoseconds, fitted on one core with AVX-512."""

import numpy as np

from sbc_engine.methods.simulation.lanes import LANES
from sbc_engine.methods.simulation.model import pooled
from sbc_engine.methods.simulation.probes import wants_probes
from sbc_engine.methods.simulation.replications import ENOUGH_CUSTOMERS
from sbc_engine.methods.simulation.waits import LONGEST_PATIENCE
from sbc_engine.methods.simulation.workload import Workload, delayed_share, workload_of
from sbc_engine.model.batch import Batch, Floats, Integers, Request

_SCENARIO = 250_000  # Setting a scenario up, whatever its replications.
_GAMMA_TABLE = 5_000_000  # The quantiles for one more `service_cv`.
_SCENARIO_STEP = 350  # Turning one step's tally into means and errors.

# For each replication of the chain
_STEP = 6  # Seeding a step, and adding it to the tally.
_PIECE = 4  # Starting one piece of a step, and averaging it.
_TICK = 0.33  # One tick of the uniformized clock.
_JUMP = 0.78  # One event, where lanes jump from event to event.
_LEAVER = 12  # One server who finishes a customer after the shift.
_PROBE = 2  # A probe that finds a free server.
_WAIT = 10  # Drawing the wait of one that doesn't.
_IMPATIENT_WAIT = 45  # The same where those ahead may give up.
_PROBE_TIME = 10  # Drawing when a probe came, if its wait may pass the interval's end.
_CROSSING = 120  # Following a probe across one interval's end.

# For each replication that follows customers
_CUSTOMER = 16  # Drawing and settling one.
_LEVEL = 0.6  # Each level of the agenda that the customer passes.
_FOLLOWED_STEP = 130  # Adding one step to the tally.
_CARRIED_SERVICE = 15  # One service under way as an interval begins.


# For each replication of events
_ATTEMPT = 58  # Its arrival, its wait and its service.
_ATTEMPT_LEVEL = 3  # Each level of the agenda that it passes.
_COPIED = 250  # Each customer in the queue of a world that is copied for a probe.
_EVENT_STEP = 140  # For each class: its probe, and adding the step to the tally.


def estimate_seconds(batch: Batch, request: Request, kernels: Integers) -> float:
    """What `simulate` takes on one core, with the kernels compiled."""
    steps = batch.arrivals.shape[1] * request.steps_per_interval
    batch = pooled(batch)
    work = workload_of(batch, request)
    each = np.choose(
        kernels, [part(batch, request, work) for part in (_chain, _customers, _events)]
    )
    tables = 0 if batch.lognormal else len(np.unique(batch.service_cv)) - 1
    return float((each + _SCENARIO + _SCENARIO_STEP * steps).sum() + _GAMMA_TABLE * tables) * 1e-9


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
    room = batch.waiting_room[:, None]
    spread = np.minimum(np.sqrt(load) + 1, room)
    admitted = np.minimum((room > 0) * (room + 1) / (2 * np.sqrt(load) + 2), 1)
    delayed = delayed_share(batch, work.backlog) * admitted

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
    steps, replications = request.steps_per_interval, request.replications
    attempts = batch.arrivals + work.redials
    attempt = _ATTEMPT + _ATTEMPT_LEVEL * np.log2(work.most_present.max(axis=1) + 1)
    cost = attempt * (batch.initial_in_system + attempts.sum(axis=1))
    cost += _EVENT_STEP * steps * attempts.shape[1] * max(batch.class_share.shape[1], 1)

    # A probe's copy of the world runs for about as many attempts as there are customers queuing.
    less_urgent = batch.class_share[:, 1:] * batch.arrivals[:, None] / steps
    too_few = ((less_urgent > 0) & (less_urgent * replications < ENOUGH_CUSTOMERS)).sum(axis=1)
    queue = np.minimum(work.backlog + np.sqrt(_load(batch)) + 2, batch.waiting_room[:, None])
    copied = (too_few * steps * delayed_share(batch, work.backlog) * queue).sum(axis=1)
    copies = min(replications, ENOUGH_CUSTOMERS) * np.isfinite(batch.waiting_room)
    return replications * cost + copies * copied * _COPIED


def _load(batch: Batch) -> Floats:
    return batch.arrivals * batch.service_time / batch.interval
