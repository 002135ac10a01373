"""One period of SBC with patience, general service, a waiting room or redials.

This is the project's own extension; section 5 of Stolletz (2008) sketches patience and redials.
Whoever leaves the backlog unserved, by giving up or for lack of room, joins the load of the
waiting model. So under constant input that load settles at the true one, and the figures at
those of M/M/c/K+M. Those who will redial form a second backlog, the orbit.
"""

import math

from sbc_engine.compiling import inlined, subroutine
from sbc_engine.erlang import stationary_in_room
from sbc_engine.methods.sbc.period import MAR, REDIAL_RATE, Lanes, loss_step, queue_from_backlog
from sbc_engine.methods.unstaffed import filling, queue_after
from sbc_engine.model.figures import FIGURE_COUNT, OF_STATE

_MOST_GUESSES = 60  # Of a piece's redial rate. About four are needed.
_CLOSE_ENOUGH = 1e-10  # As a share of the attempts.


@subroutine
def extended_piece(lanes: Lanes, width: int, queue_from: int) -> None:
    """The piece's figures and what it hands on. Redials of its own failures count within it.

    With redials, the customer figures are left multiplied by the rate of attempts: `per_attempt`
    turns a step's mean of them back into shares.
    """
    for i in range(width):
        redials = lanes.redial[i] > 0 and lanes.is_open[i] > 0
        lanes.redial_rate[i] = lanes.orbit[i] / lanes.redial_after[i] if redials else 0.0
        lanes.last_guess[i] = math.nan
    for _ in range(_MOST_GUESSES):
        for i in range(width):
            lanes.rate[i] = lanes.first_rate[i] + lanes.redial_rate[i]
            lanes.value[REDIAL_RATE, i] = lanes.redial_rate[i]
        loss_step(lanes)
        unfinished = False
        for i in range(width):
            if lanes.servers[i] > 0:
                failing = _waiting_step(lanes, i, queue_from)
            else:
                failing = _unstaffed_step(lanes, i)
            if lanes.redial[i] > 0:
                unfinished |= _redial_step(lanes, i, failing)
        if not unfinished:
            break
    for i in range(width):
        for measure in range(FIGURE_COUNT if lanes.redial[i] > 0 else 0):
            if not OF_STATE[measure]:
                lanes.value[measure, i] *= lanes.rate[i]


@subroutine
def per_attempt(lanes: Lanes, width: int) -> None:
    for i in range(width):
        rate = lanes.first_rate[i] + lanes.total[REDIAL_RATE, i]
        for measure in range(FIGURE_COUNT if lanes.redial[i] > 0 and rate > 0 else 0):
            if not OF_STATE[measure]:
                lanes.total[measure, i] /= rate


@subroutine
def _waiting_step(lanes: Lanes, i: int, queue_from: int) -> float:
    """Fill in the lane's figures; returns the attempts a second that give up or find no room."""
    servers, service_time, piece = lanes.servers[i], lanes.service_time[i], lanes.piece[i]
    room, lost = lanes.room[i], lanes.lost[i]
    if room < math.inf:
        # Only new arrivals are cut: whoever is in the backlog already has a place.
        newly_blocked = piece * lanes.rate[i] * lanes.staying[i] / (1 + lanes.free[i])
        uncut = lanes.next_backlog[i]
        kept = _within_room(uncut, room, servers * piece / service_time)
        cut = min(uncut - kept, newly_blocked)
        lanes.next_backlog[i] = max(uncut - cut, 0.0)
        lost += cut * service_time / piece
    fluid = lanes.fluid_backlog[i] + piece * (lanes.rate[i] - servers / service_time)
    fluid = max(fluid, 0.0) / (1 + piece / lanes.patience[i])
    lanes.next_fluid_backlog[i] = min(fluid, max(room, lanes.fluid_backlog[i]))
    stretch = _stretch(lanes, i)
    figures = stationary_in_room(
        lanes.busy[i] + lost,
        servers,
        lanes.idle[i] - lost,
        service_time,
        lanes.patience[i],
        lanes.answer_within[i],
        stretch,
        room,
    )
    for measure in range(FIGURE_COUNT):
        lanes.value[measure, i] = figures[measure]
    if queue_from != MAR:
        queue_from_backlog(lanes, i, queue_from, stretch, max(room, lanes.next_backlog[i]))
    return lanes.rate[i] * (figures.blocking + figures.abandonment)


@subroutine
def _stretch(lanes: Lanes, i: int) -> float:
    """How many times as long variation in service makes the queue: a power of `variability`.

    While the queue still grows like a random walk, that is only the square root. The long services
    of a cv above 1 also take time to gather, so there the power rises only as the queue relaxes.
    """
    service_time, piece, idle = lanes.service_time[i], lanes.piece[i], lanes.idle[i]
    variability = lanes.variability[i]
    growth = (lanes.next_backlog[i] - lanes.backlog[i]) * service_time / piece
    settled = max(1 - growth / idle, 0.0) if growth > 0 else 1.0
    power = by_chance(lanes.next_backlog[i], lanes.next_fluid_backlog[i]) * (1 + settled) / 2
    if variability > 1 and power > lanes.power[i]:
        # 4c / idle² service times is M/M/c's relaxation time near full load.
        relaxation = 4 * variability * service_time * (1 + lanes.servers[i] / idle**2)
        left = math.exp(-piece / relaxation - piece / lanes.patience[i])
        power -= (power - lanes.power[i]) * left
    lanes.next_power[i] = power
    return float(variability**power)


@inlined
def by_chance(backlog: float, fluid: float) -> float:
    """The share of the backlog that chance made. Variation doesn't stretch what overload made."""
    return max(1 - fluid / backlog, 0.0) if fluid > 0 else 1.0


@inlined
def crowding(backlog: float, room: float) -> float:
    """Those who find no room, for each service that the servers could give.

    A queue that is at Q on average is already full at times. Past full load the free places are
    geometric, with the mean K - Q where 1 / (K - Q) are turned away for each service. The factor
    Q / K lets that fade in a room that is mostly empty.
    """
    return backlog / (room * (room - backlog)) if backlog < room else math.inf


@inlined
def _within_room(uncut: float, room: float, services: float) -> float:
    """The backlog Q that solves Q = uncut - services * crowding(Q, room), a quadratic."""
    if room == 0:
        return 0.0
    softness = services / room
    root = math.sqrt((uncut - room) ** 2 + softness * (softness + 2 * (uncut + room)))
    return min(2 * uncut * room / (uncut + room + softness + root), uncut)


@subroutine
def _unstaffed_step(lanes: Lanes, i: int) -> float:
    """With no servers the backlog is the queue itself. `unstaffed` gives the figures later."""
    backlog, rate, piece = lanes.backlog[i], lanes.rate[i], lanes.piece[i]
    queue = queue_after(piece, filling(backlog, rate, lanes.patience[i], lanes.room[i]))
    lanes.next_backlog[i] = lanes.next_fluid_backlog[i] = queue
    for measure in range(FIGURE_COUNT):
        lanes.value[measure, i] = math.nan
    return max(rate - (queue - backlog) / piece, 0.0)


@subroutine
def _redial_step(lanes: Lanes, i: int, failing: float) -> bool:
    """Carry the orbit on. Where its redials aren't those guessed, guess again and return True.

    The orbit follows R' = feed - R / τ, with the feed constant over the piece.
    """
    orbit, piece, feed = lanes.orbit[i], lanes.piece[i], lanes.redial[i] * failing
    delays = piece / lanes.redial_after[i]
    returned = -math.expm1(-delays)  # The share of the orbit.
    lanes.next_orbit[i] = orbit * math.exp(-delays) + feed * lanes.redial_after[i] * returned
    prompt = max(1 - returned / delays, 0.0)  # The share of the feed that returns within the piece.
    guess = lanes.redial_rate[i]
    outcome = lanes.is_open[i] * (orbit * returned / piece + feed * prompt)
    if not abs(outcome - guess) > _CLOSE_ENOUGH * lanes.rate[i]:
        return False
    # A secant step. One more attempt brings between no and one more failure.
    slope = (outcome - lanes.last_outcome[i]) / (guess - lanes.last_guess[i])
    slope = min(slope, lanes.redial[i] * prompt) if slope > 0 else 0.0
    lanes.last_guess[i], lanes.last_outcome[i] = guess, outcome
    lanes.redial_rate[i] = max(guess + (outcome - guess) / (1 - slope), 0.0)
    return True
