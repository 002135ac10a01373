"""The general way through a piece of time: each lane jumps from event to event on its own clock.

Uniformization needs a bound on the rate of events, which patience or many idle servers make far
larger than the rate itself. Here an event costs a logarithm, but each is an arrival or a departure.
"""

from numpy import float32, int32

from sbc_engine.compiling import subroutine
from sbc_engine.methods.simulation.lanes import LANES, Lanes, lane_log, lane_uniform
from sbc_engine.methods.simulation.model import NO_LIMIT

# Far beyond what a float32 clock resolves, and small enough for a product to stay finite.
_HIGHEST_RATE = 1e25


@subroutine
def advance_by_jumps(
    lanes: Lanes, servers: int, room: int, arriving: float, serving: float, quitting: float
) -> None:
    """Take every lane through one piece of time, and note the state at one random instant of it.

    The rates are for the whole piece: of arrivals, of one server, and of one waiting customer.
    """
    on_duty, most_present = int32(servers), int32(min(servers + room, NO_LIMIT))
    open_rate = float32(arriving)
    service_rate = float32(min(serving, _HIGHEST_RATE))
    quitting_rate = float32(min(quitting, _HIGHEST_RATE))
    for lane in range(LANES):
        lanes.probe_time[lane], lanes.seen_by_probe[lane] = lane_uniform(lanes, lane), 0
        lanes.clock[lane] = lanes.busy[lane] = lanes.waiting[lane] = lanes.full[lane] = 0

    running = int32(1)
    while running:
        running = int32(0)
        for lane in range(LANES):
            present, now = lanes.present[lane], lanes.clock[lane]
            in_service = min(present, on_duty)
            busy, waiting = float32(in_service), float32(int32(present - in_service))
            arrival_rate = open_rate if present < most_present else float32(0)
            rate = arrival_rate + busy * service_rate + waiting * quitting_rate
            # An event past the end of the piece is dropped: the clocks have no memory.
            then = now - lane_log(lane_uniform(lanes, lane)) / rate
            happens = then < float32(1)
            then = then if happens else float32(1)
            change = int32(1) if lane_uniform(lanes, lane) * rate < arrival_rate else int32(-1)

            stay = then - now
            lanes.busy[lane] += busy * stay
            lanes.waiting[lane] += waiting * stay
            lanes.full[lane] += stay if present >= on_duty else float32(0)
            # A sum with one term, since a conditional store is very slow under AVX2.
            probed = (now <= lanes.probe_time[lane]) & (lanes.probe_time[lane] < then)
            lanes.seen_by_probe[lane] += present if probed else int32(0)
            lanes.present[lane] = present + (change if happens else int32(0))
            lanes.clock[lane] = then
            running = int32(running | int32(happens))
