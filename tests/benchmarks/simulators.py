"""Other ways to simulate a pre-emptive day with one service time and patient customers."""

import math
import random
from dataclasses import dataclass

import ciw
import numpy as np
import simpy


@dataclass(frozen=True)
class Day:
    interval: float
    arrivals: list[float]
    servers: list[int]
    service_time: float
    answer_within: float = 20.0
    lognormal_cv: float | None = None  # None for exponential service.
    shares: tuple[float, ...] = (1.0,)  # Of the classes, most urgent first. For Ciw alone.

    @property
    def horizon(self):
        return self.interval * len(self.arrivals)

    def summarise(self, arrival, first_start, departure):
        """One replication's customers, those answered in time, total wait and mean in system."""
        arrival, wait = np.array(arrival), np.subtract(first_start, arrival)
        present = (np.minimum(departure, self.horizon) - arrival).sum() / self.horizon
        return len(wait), (wait <= self.answer_within).sum(), wait.sum(), present


def ciw_replication(day, seed):
    ciw.seed(seed)
    ends = [day.interval * (index + 1) for index in range(len(day.arrivals))]
    rates = [count / day.interval for count in day.arrivals]
    service = ciw.dists.Exponential(1 / day.service_time)
    if day.lognormal_cv is not None:
        variance = math.log1p(day.lognormal_cv**2)
        service = ciw.dists.Lognormal(math.log(day.service_time) - variance / 2, variance**0.5)
    overtime = 10 * day.horizon  # The last crew clears the queue.
    classes = {f"class {rank}": share for rank, share in enumerate(day.shares)}
    network = ciw.create_network(
        arrival_distributions={
            name: [ciw.dists.PoissonIntervals([share * rate for rate in rates], ends, day.horizon)]
            for name, share in classes.items()
        },
        service_distributions={name: [service] for name in classes},
        priority_classes={name: rank for rank, name in enumerate(classes)},
        number_of_servers=[ciw.Schedule(day.servers, [*ends[:-1], overtime], preemption="resume")],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(overtime - 1)
    records = [customer.data_records for customer in simulation.nodes[-1].all_individuals]
    return day.summarise(
        [own[0].arrival_date for own in records],
        [own[0].service_start_date for own in records],
        [own[-1].exit_date for own in records],
    )


def simpy_replication(day, seed):
    draw, clock, records = random.Random(seed), simpy.Environment(), []
    desks = simpy.PreemptiveResource(clock, max(day.servers))

    def customer():
        arrival, first_start, work = clock.now, None, draw.expovariate(1 / day.service_time)
        while work > 0:
            with desks.request(priority=arrival, preempt=False) as request:
                yield request
                began = clock.now
                first_start = began if first_start is None else first_start
                try:
                    yield clock.timeout(work)
                    work = 0
                except simpy.Interrupt:
                    work -= clock.now - began
        records.append((arrival, first_start, clock.now))

    def roster():
        closed = []  # A desk with no server is held by a request that outranks every customer.
        for servers in day.servers:
            while len(closed) < desks.capacity - servers:
                closed.append(desks.request(priority=-1))
            while len(closed) > desks.capacity - servers:
                desks.release(closed.pop())
            yield clock.timeout(day.interval)

    def source():
        for index, count in enumerate(day.arrivals):
            end = day.interval * (index + 1)
            while (gap := draw.expovariate(count / day.interval)) < end - clock.now:
                yield clock.timeout(gap)
                clock.process(customer())
            yield clock.timeout(end - clock.now)

    clock.process(roster())
    clock.process(source())
    clock.run()
    return day.summarise(*zip(*records, strict=True))


def numpy_in_system(day, replications, seed):
    """The uniformized chain in NumPy: the mean number in system, (replication, interval)."""
    draw = np.random.default_rng(seed)
    present = np.zeros(replications, np.float32)
    means = []
    for arrivals, servers in zip(day.arrivals, day.servers, strict=True):
        services = day.interval / day.service_time
        bound = arrivals + servers * services
        events = draw.poisson(bound, replications)
        total = present.copy()
        for event in range(events.max()):
            mark, live = draw.random(replications, np.float32) * bound, event < events
            present += live & (mark < arrivals)
            present -= live & (bound - mark <= present * services) & (mark >= arrivals)
            total += present * live
        means.append(total / (events + 1))
    return np.transpose(means)
