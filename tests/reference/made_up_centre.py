"""Histories with known parameters, from a plain simulation that shares no code with the engine."""

import math

import numpy as np
import pandas as pd
from numba import njit

INTERVAL = 1800.0
SERVICE = 200.0
WEEK = np.array([1.15, 1.05, 1.0, 0.95, 1.0, 0.9, 0.9])


@njit(cache=False)
def _day(arrival, work, patience, places, speed, wait, served):
    """Fill in each call's wait, and whether it was served.

    Whoever loses a place goes back to the head. Loops stand in for array operations, which take
    numba several times as long to compile.
    """
    count, last = len(arrival), len(places) - 1
    left = work.copy()  # The work still to do in each busy place
    handed_back, backs = work.copy(), 0
    now, busy, interval, arrived, head = 0.0, 0, 0, 0, 0
    while head < count:
        soonest = 0
        for place in range(busy):
            if left[place] < left[soonest]:
                soonest = place
        ends = now + left[soonest] / speed[interval] if busy else math.inf
        comes = arrival[arrived] if arrived < count else math.inf
        changes = (interval + 1) * INTERVAL if interval < last else math.inf
        then = min(ends, comes, changes)
        for place in range(busy):
            left[place] -= (then - now) * speed[interval]
        now = then
        if then == ends:
            busy -= 1
            left[soonest] = left[busy]
        elif then == comes:
            arrived += 1
        else:
            interval += 1
            while busy > places[interval]:
                busy -= 1
                handed_back[backs], backs = left[busy], backs + 1
        while busy < places[interval] and (backs or head < arrived):
            if backs:
                backs -= 1
                left[busy], busy = handed_back[backs], busy + 1
                continue
            wait[head] = min(now - arrival[head], patience[head])
            if now - arrival[head] <= patience[head]:
                served[head], left[busy], busy = True, work[head], busy + 1
            head += 1


def history(seed, servers, availability=0.8, patience=240.0, days=28, cv=0.06, slack=0.5):
    """A log and an interval report of the same days, open from 8 to 20.

    `servers` are on duty at the peak. The roster follows the usual load with `slack` standard
    deviations to spare, give or take, and never sees a day's own volume.
    """
    random = np.random.default_rng(seed)
    shape = 0.55 + 0.45 * np.sin(np.pi * (np.arange(24) + 0.5) / 24)
    peak = (math.sqrt(slack**2 / 4 + servers * availability) - slack / 2) ** 2
    logs, reports = [], []
    for day in range(days):
        load = peak * shape * WEEK[day % 7] / WEEK.max()
        spare = (slack + 0.25 * random.standard_normal(24)) * np.sqrt(load)
        agents = np.maximum(np.rint((load + spare) / availability), 1)
        factor = random.gamma(cv**-2, cv**2) if cv else 1
        counts = random.poisson(factor * load * INTERVAL / SERVICE)
        slot = np.repeat(np.arange(24), counts)
        arrival = np.sort((slot + random.random(len(slot))) * INTERVAL)
        work = random.exponential(SERVICE, len(slot))
        places = np.ceil(agents * availability - 1e-9).astype(np.int64)
        limits = patience * random.exponential(1, len(slot))
        wait, served = np.zeros(len(slot)), np.zeros(len(slot), bool)
        _day(arrival, work, limits, places, agents * availability / places, wait, served)

        opening = pd.Timestamp("2024-04-01 08:00") + pd.Timedelta(days=day)
        answered, in_time, waited, handled = (
            np.bincount(slot, served * each, 24) for each in (1, wait <= 20, wait, work)
        )
        with np.errstate(invalid="ignore"):
            report = {
                "Interval": opening + pd.to_timedelta(np.arange(24) * INTERVAL, "s"),
                "Offered": counts,
                "Agents": agents,
                "AHT": (handled / answered).round(1),
                "Abandoned": counts - answered,
                "Answered within 20s": in_time,
                "ASA": (waited / answered).round(2),
            }
        reports.append(pd.DataFrame(report))
        log = {
            "Arrival": opening + pd.to_timedelta(arrival.astype(int), "s"),
            "Wait": wait.round(2),
            "Outcome": pd.Categorical.from_codes(served.astype(int), ["abandoned", "answered"]),
            "Service time": (work * served).round(2),
        }
        logs.append(pd.DataFrame(log))
    return pd.concat(logs, ignore_index=True), pd.concat(reports, ignore_index=True)
