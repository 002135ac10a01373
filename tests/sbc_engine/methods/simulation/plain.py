"""A slow, plain simulation, event by event, written from the model's description alone."""

import math
import random
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sbc_engine import CustomerClass

STATE = ("utilization", "queue_length", "in_system", "delay_probability")
# Each share of attempts, and the count that divides it.
SHARES = {"service_level": "counted"} | dict.fromkeys(
    ("mean_wait", "abandonment", "blocking"), "attempts"
)


@dataclass(eq=False)
class Customer:
    rank: int
    arrival: float
    interval: int | None  # None for those present at the start, and once the first wait is over.
    deadline: float
    work: float | None = None  # None until service first starts.


def plain_simulation(replications, **fields):
    """Measure -> (means, standard errors), one an interval, or one a class and an interval.

    Durations are seconds. `service_time` and each class's `share` have one value an interval.
    """
    draw = random.Random(1)
    runs = [_replicate(draw, **fields) for _ in range(replications)]
    names = (*STATE, *SHARES, "attempts", "counted")
    by_class = {name: np.array([run[name][:, :-1] for run in runs]) for name in names}
    sums = {name: values.sum(axis=1) for name, values in by_class.items()}
    sums |= {f"class_{name}": values for name, values in by_class.items()}
    figures = {}
    for name, totals in sums.items():
        plain = name.removeprefix("class_")
        count = SHARES.get(plain)
        weights = sums[name.replace(plain, count)] if count else np.ones_like(totals)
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
    when_closed="finish",
    initial_in_system=0,
    service_cv=1,
    availability=1,
    concurrency=1,
    waiting_room=math.inf,
    redial=0,
    redial_after=None,
    abandons="missed",
    classes=None,
):
    count = len(arrivals)
    kinds = list((classes or {"all": CustomerClass([1] * count)}).values())
    sums = defaultdict(lambda: np.zeros((len(kinds), count + 1)))

    def any_rank(index):
        return draw.choices(range(len(kinds)), [kind.share[index] for kind in kinds])[0]

    def mean_service(customer):
        return kinds[customer.rank].service_time or service_time[min(index, count - 1)]

    def speed(customer):
        """An exponential service follows the rate of the moment; any other keeps its length."""
        return pace / mean_service(customer) if service_cv == 1 else pace

    def deadline(rank):
        mean = kinds[rank].patience or patience or math.inf
        return now + mean * draw.expovariate(1)

    def attempt(rank):
        customer = Customer(rank, now, index, deadline(rank))
        if len(serving) + len(queue) >= crew + waiting_room:
            end_wait(customer, "blocking")
        else:
            queue.append(customer)

    def end_wait(customer, fate):
        if fate != "served" and draw.random() < redial:
            away.append((now + draw.expovariate(1 / redial_after), customer.rank))
        if customer.interval is None:
            return
        cell, wait = (customer.rank, customer.interval), now - customer.arrival
        early = wait <= (kinds[customer.rank].answer_within or answer_within)
        rule = abandons if fate == "abandonment" else None
        sums["attempts"][cell] += 1
        sums[fate][cell] += 1
        sums["mean_wait"][cell] += wait
        sums["service_level"][cell] += early and (fate == "served" or rule == "met_if_early")
        sums["counted"][cell] += not (rule == "ignored" or (rule == "ignored_if_early" and early))
        customer.interval = None

    now, serving, off_duty, away, before, last_staff = 0.0, [], [], [], 0, 0
    ranks = [any_rank(0) for _ in range(initial_in_system)]
    queue = [Customer(rank, 0, None, deadline(rank)) for rank in ranks]
    for index, (expected, people) in enumerate([*zip(arrivals, servers, strict=True), (0, 0)]):
        end = (index + 1) * interval if index < count else math.inf
        closed, last_staff = not (expected or people), people or last_staff
        stays_on = closed and (when_closed == "finish" or index == count)
        offered = last_staff * availability * concurrency
        pace = offered / math.ceil(offered) if offered else 1
        crew = math.ceil(offered) if people or stays_on else 0
        if end_of_shift == "exhaustive":
            leaving = draw.sample(range(before), max(before - crew, 0))
            off_duty += [customer for desk, customer in enumerate(serving) if desk in leaving]
            serving = [customer for customer in serving if customer not in off_duty]
        while len(serving) > crew:
            queue.insert(0, serving.pop())
            queue[0].deadline = deadline(queue[0].rank)
        before = crew

        while now < end and (end < math.inf or queue):
            while queue and len(serving) < crew:
                if now or index:  # At the start, the first of those present have the servers.
                    queue.sort(key=lambda waiter: waiter.rank if waiter.work is None else -1)
                serving.append(customer := queue.pop(0))
                end_wait(customer, "served")
                if customer.work is None:
                    scale = 1 if service_cv == 1 else mean_service(customer)
                    customer.work = scale * draw.gammavariate(service_cv**-2, service_cv**2)
            arrival = now + draw.expovariate(expected / interval) if expected else math.inf
            finishes = {each: now + each.work / speed(each) for each in serving + off_duty}
            waits = [waiter.deadline for waiter in queue] + [time for time, _ in away]
            then = min(end, arrival, *finishes.values(), *waits)

            share = (then - now) / interval
            sums["utilization"][0, index] += share * len(serving) / crew if people else math.nan
            sums["queue_length"][0, index] += share * len(queue)
            sums["in_system"][0, index] += share * (len(queue) + len(finishes))
            sums["delay_probability"][0, index] += share * (len(serving) == crew)
            for customer in finishes:
                customer.work -= (then - now) * speed(customer)
            now = then

            serving = [customer for customer in serving if finishes[customer] > now]
            off_duty = [customer for customer in off_duty if finishes[customer] > now]
            for time, rank in [caller for caller in away if caller[0] <= now]:
                away.remove((time, rank))
                if not closed:
                    attempt(rank)
            for customer in [waiter for waiter in queue if waiter.deadline <= now]:
                queue.remove(customer)
                end_wait(customer, "abandonment")
            if now == arrival:
                attempt(any_rank(index))
    return sums
