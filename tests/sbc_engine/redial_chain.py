"""The chain of (customers present, customers who will redial), solved plainly.

Service and patience are exponential, and shifts end pre-emptively. Durations are seconds.
"""

import itertools
import math

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def redial_chain(
    interval,
    arrivals,
    servers,
    service_time,
    patience=None,
    waiting_room=None,
    redial=0.0,
    redial_after=1.0,
    abandons="missed",
    answer_within=20,
    initial_in_system=0,
    most=(40, 40),
):
    """Measure -> its mean in each interval. `most` cuts off the two counts, and is checked.

    An interval with neither arrivals nor servers is closed: the queue waits, and redials are lost.
    """
    count = len(arrivals)
    servers, service_time = np.broadcast_to(servers, count), np.broadcast_to(service_time, count)
    quitting = 1 / patience if patience else 0.0
    room = math.inf if waiting_room is None else waiting_room
    shape = (most[0] + 1, most[1] + 1)
    present, away = np.arange(shape[0]), np.arange(shape[1])
    crews = [*zip(servers, service_time, strict=True), (servers[servers > 0][-1], service_time[-1])]

    mass = np.zeros(shape)
    mass[initial_in_system, 0] = 1
    rows = []
    for index, (crew, service) in enumerate(crews[:-1]):
        rate, is_open = arrivals[index] / interval, bool(arrivals[index] or crew)
        admitted = present < crew + room
        moves = _moves(
            shape, rate, is_open, admitted, crew, service, quitting, redial, redial_after
        )
        sums, before = np.zeros(10), 0.0
        for time, weight in _quadrature(interval, -answer_within % interval):
            mass = expm_multiply(moves * (time - before), mass.ravel()).reshape(shape)
            assert mass[-1].sum() * admitted[-1] + mass[:, -1].sum() * (redial > 0) < 1e-6, "most"
            before, state = time, mass.sum(axis=1)
            trying = mass @ (rate + is_open * away / redial_after)
            fate = (trying * admitted, crews[index:], interval - time, interval, quitting)
            in_time, early, _ = _fate(*fate, answer_within)
            _, gone, waited = _fate(*fate, math.inf)
            of_state = np.minimum(present, crew), present, present >= crew
            of_attempts = trying.sum(), trying @ ~admitted, in_time, early, gone, waited
            sums += weight * np.array([*(np.array(of_state) @ state), crew, *of_attempts])
        mass = expm_multiply(moves * (interval - before), mass.ravel()).reshape(shape)
        rows.append(sums)

    busy, inside, full, on_duty, attempts, blocked, in_time, early, gone, waited = np.transpose(
        rows
    )
    counted = attempts - {"ignored": gone, "ignored_if_early": early}.get(abandons, 0)
    with np.errstate(invalid="ignore"):
        return {
            "utilization": busy / on_duty,
            "queue_length": (inside - busy) / interval,
            "in_system": inside / interval,
            "delay_probability": full / interval,
            "service_level": (in_time + early * (abandons == "met_if_early")) / counted,
            "mean_wait": waited / attempts,
            "abandonment": gone / attempts,
            "blocking": blocked / attempts,
            "attempts": attempts,
            "counted": counted,
        }


def _quadrature(interval, kink):
    """Times and weights. The service level jumps where its threshold meets an interval's end."""
    for begin, end in ((0, kink), (kink, interval)):
        if end > begin:
            half = (end - begin) / 2
            yield from zip(begin + half * (NODES + 1), half * WEIGHTS, strict=True)


def _moves(shape, rate, is_open, admitted, crew, service, quitting, redial, redial_after):
    """The transposed generator."""
    moves = sparse.dok_array((math.prod(shape),) * 2)
    for present, away in itertools.product(*map(range, shape)):
        giving_up, retrying = max(present - crew, 0) * quitting, away / redial_after
        changes = [
            (-1, 0, min(present, crew) / service + giving_up * (1 - redial)),
            (-1, 1, giving_up * redial),
        ]
        if not is_open:
            changes += [(0, -1, retrying)]
        elif admitted[present]:
            changes += [(1, 0, rate), (1, -1, retrying)]
        else:
            changes += [(0, 1, rate * redial), (0, -1, retrying * (1 - redial))]
        source = present * shape[1] + away
        for more_present, more_away, speed in changes:
            if speed and present + more_present < shape[0] and away + more_away < shape[1]:
                moves[source + more_present * shape[1] + more_away, source] += speed
                moves[source, source] -= speed
    return moves.tocsr()


def _fate(ahead, crews, left, interval, quitting, limit):
    """How many are served and gone within `limit`, and their waits, by the number ahead of them."""
    size = len(ahead)
    served, gone, waited = size, size + 1, size + 2
    mass = np.append(ahead, [0, 0, 0])
    for index, (crew, service) in enumerate(crews):
        mass[served] += mass[: min(crew, size)].sum()
        mass[: min(crew, size)] = 0
        moves = np.zeros((size + 3, size + 3))
        for count in range(crew, size):
            speed = crew / service + (count - crew) * quitting
            moves[count, count - 1 if count > crew else served] += speed
            moves[count, [count, gone, waited]] = -speed - quitting, quitting, 1
        if index == len(crews) - 1:
            left = 50 * size * service  # The last crew clears the queue.
        mass = mass @ linalg.expm(moves * min(left, limit))
        limit, left = limit - left, interval
        if limit <= 0:
            break
    return mass[size:]
