"""A slow, plain simulation, event by event, written from the model's description alone."""

import math
import random
from dataclasses import dataclass

import numpy as np


@dataclass(eq=False)
class Customer:
    arrival: float
    interval: int | None  # None for those present at the start, and once the first wait is over.
    deadline: float
    work: float | None = None


def plain_simulation(replications, **fields):
    """Measure -> (means, standard errors), one an interval. Durations are seconds."""
    draw = random.Random(1)
    runs = [_replicate(draw, **fields) for _ in range(replications)]
    sums = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    arrived, figures = sums.pop("arrived"), {}
    for name, totals in sums.items():
        per_customer = name in ("service_level", "mean_wait", "abandonment")
        weights = arrived if per_customer else np.ones_like(totals)
        weight = np.where(weights.any(axis=0), weights.mean(axis=0), np.nan)
        mean = totals.mean(axis=0) / weight
        figures[name] = mean, (totals - mean * weights).std(axis=0) / weight / replications**0.5
    return figures


def _replicate(
    draw,
    interval,
    arrivals,
    servers,
    service_time,
    answer_within=20,
    patience=None,
    end_of_shift="preemptive",
    initial_in_system=0,
    service_cv=1,
):
    names = "utilization queue_length in_system delay_probability"
    names += " service_level mean_wait abandonment arrived"
    sums = {name: [0.0] * (len(arrivals) + 1) for name in names.split()}

    def deadline():
        return now + draw.expovariate(1 / patience) if patience else math.inf

    def end_wait(customer, served):
        if customer.interval is not None:
            wait = now - customer.arrival
            sums["arrived"][customer.interval] += 1
            sums["service_level"][customer.interval] += served and wait <= answer_within
            sums["mean_wait"][customer.interval] += wait
            sums["abandonment"][customer.interval] += not served
            customer.interval = None

    now, serving, off_duty, before = 0.0, [], [], servers[0]
    queue = [Customer(0, None, deadline()) for _ in range(initial_in_system)]
    overtime = 0, [count for count in servers if count][-1], service_time[-1]
    plan = [*zip(arrivals, servers, service_time, strict=True), overtime]
    for index, (expected, crew, mean) in enumerate(plan):
        end = (index + 1) * interval if index < len(arrivals) else math.inf
        # An exponential service follows the rate of the moment; any other keeps its length.
        speed, scale = (1 / mean, 1) if service_cv == 1 else (1, mean)
        if end_of_shift == "exhaustive":
            leaving = draw.sample(range(before), max(before - crew, 0))
            off_duty += [customer for desk, customer in enumerate(serving) if desk in leaving]
            serving = [customer for customer in serving if customer not in off_duty]
        while len(serving) > crew:
            queue.insert(0, serving.pop())
            queue[0].deadline = deadline()
        before = crew

        while now < end and (end < math.inf or queue):
            while queue and len(serving) < crew:
                serving.append(customer := queue.pop(0))
                end_wait(customer, served=True)
                if customer.work is None:
                    customer.work = scale * draw.gammavariate(service_cv**-2, service_cv**2)
            arrival = now + draw.expovariate(expected / interval) if expected else math.inf
            finishes = {customer: now + customer.work / speed for customer in serving + off_duty}
            then = min(end, arrival, *finishes.values(), *(waiter.deadline for waiter in queue))

            share = (then - now) / interval
            sums["utilization"][index] += share * len(serving) / crew if crew else math.nan
            sums["queue_length"][index] += share * len(queue)
            sums["in_system"][index] += share * (len(queue) + len(finishes))
            sums["delay_probability"][index] += share * (len(serving) == crew)
            for customer in finishes:
                customer.work -= (then - now) * speed
            now = then

            serving = [customer for customer in serving if finishes[customer] > now]
            off_duty = [customer for customer in off_duty if finishes[customer] > now]
            for customer in [waiter for waiter in queue if waiter.deadline <= now]:
                queue.remove(customer)
                end_wait(customer, served=False)
            if now == arrival:
                queue.append(Customer(now, index, deadline()))
    return {name: values[:-1] for name, values in sums.items()}
