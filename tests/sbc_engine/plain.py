"""Slow, plain versions of the mathematics, written without the engine's shortcuts."""

import math

import mpmath
import numpy as np
from scipy.linalg import expm

mpmath.mp.dps = 60


def erlang_b(load, servers):
    blocking = mpmath.mpf(1)
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    return blocking


def erlang_c_measures(load, servers, service_time, answer_within=20):
    blocking = erlang_b(load, servers)
    delay = blocking / (1 - load / servers * (1 - blocking))
    queue = delay * load / (servers - load)
    return {
        "utilization": load / servers,
        "queue_length": queue,
        "in_system": queue + load,
        "delay_probability": delay,
        "service_level": 1 - delay * mpmath.exp(-(servers - load) * answer_within / service_time),
        "mean_wait": delay * service_time / (servers - load),
        "abandonment": 0,
    }


def erlang_a_measures(load, servers, service_time, patience, answer_within=20):
    """From the birth-death probabilities and, state by state, the chance of service in time."""
    load, leaving = mpmath.mpf(load), mpmath.mpf(service_time) / patience
    weights = [mpmath.mpf(1)]
    whole = weights[0]
    while len(weights) <= servers + 1 or weights[-1] > whole * 1e-25:
        n = len(weights)
        weights.append(weights[-1] * load / (min(n, servers) + max(n - servers, 0) * leaving))
        whole += weights[-1]
    chances = [weight / whole for weight in weights]
    queue = sum(k * chance for k, chance in enumerate(chances[servers:]))
    busy = sum(min(n, servers) * chance for n, chance in enumerate(chances))
    # The k-th in line is served with chance z / (z + k), and exp(-wait / patience) is then Beta.
    z, survival = servers / leaving, mpmath.exp(-mpmath.mpf(answer_within) / patience)
    level, late, term = sum(chances[:servers]), 0, survival ** (z + 1)
    for k, chance in enumerate(chances[servers:], start=1):
        late += term
        term *= (z + k) / k * (1 - survival)
        level += chance * z / (z + k) * (1 - late)
    return {
        "utilization": busy / servers,
        "queue_length": queue,
        "in_system": queue + busy,
        "delay_probability": sum(chances[servers:]),
        "service_level": level,
        "mean_wait": queue / load * service_time,
        "abandonment": queue * leaving / load,
    }


def sbc_pieces(interval, arrivals, servers, service_time, initial=0, period=None, variant="sbc"):
    """Equations 11-20 in 60 digits: for each interval, the measures of each piece."""
    backlog, intervals = mpmath.mpf(initial), []
    for count, crew, service in zip(arrivals, servers, service_time, strict=True):
        length = mpmath.mpf(period or service)
        pieces = math.ceil(interval / length)
        intervals.append([])
        for _ in range(pieces):
            rate = mpmath.mpf(count) / interval + backlog / length
            blocked = rate * erlang_b(rate * service, crew)
            backlog += mpmath.mpf(interval) / pieces * (blocked - backlog / length)
            busy = (rate - blocked) * service
            measures = erlang_c_measures(busy, crew, service)
            if variant != "sbc":
                queue = backlog if variant == "sbc_a1" else max(backlog - (crew - busy), 0)
                measures |= {"queue_length": queue, "in_system": queue + busy}
            intervals[-1].append({name: float(value) for name, value in measures.items()})
    return intervals


def dense_states(interval, arrivals, servers, service_time, initial=0, size=200):
    """Equations 2-5 by matrix exponentials: the distribution at the end of each interval."""
    states = np.arange(size)
    distribution, ends = np.eye(size)[initial], []
    for count, crew in zip(arrivals, servers, strict=True):
        generator = np.diag(np.full(size - 1, count / interval), 1)
        generator += np.diag(np.minimum(states[1:], crew) / service_time, -1)
        generator -= np.diag(generator.sum(axis=1))
        distribution = distribution @ expm(generator * interval)
        ends.append(distribution)
    return np.array(ends)


def gauss(edges, count=10):
    """Gauss-Legendre nodes and weights for each of the panels between these edges."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    starts, halves = np.array(edges)[:-1, None], np.diff(edges)[:, None] / 2
    return (starts + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
