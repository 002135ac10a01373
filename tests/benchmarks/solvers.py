"""The plain ways to do what `sbc` and `exact` do, for periods that divide the interval."""

import math

import numpy as np
from scipy.integrate import solve_ivp


def sbc_loop(interval, arrivals, servers, service_time, answer_within):
    """One scenario in plain Python; the measures by interval, abandonment aside."""
    periods, backlog, rows = round(interval / service_time), 0.0, []
    for count, crew in zip(arrivals, servers, strict=True):
        totals = [0.0] * 6
        for _ in range(periods):
            load = count / interval * service_time + backlog
            backlog = load * _erlang_b(load, crew)
            busy = load - backlog
            blocking = _erlang_b(busy, crew)
            values = _waiting(busy, crew, blocking, service_time, answer_within, math.exp)
            totals = [total + value for total, value in zip(totals, values, strict=True)]
        rows.append([total / periods for total in totals])
    return rows


def sbc_numpy(interval, arrivals, servers, service_time, answer_within):
    """The same with NumPy over scenarios, for (scenario, interval) arrays."""
    periods, backlog = round(interval / service_time), 0.0
    totals = np.zeros((arrivals.shape[1], 6, len(arrivals)))
    for now, (count, crew) in enumerate(zip(arrivals.T.copy(), servers.T.copy(), strict=True)):
        for _ in range(periods):
            load = count / interval * service_time + backlog
            backlog = load * _erlang_b_arrays(load, crew)
            busy = load - backlog
            blocking = _erlang_b_arrays(busy, crew)
            totals[now] += _waiting(busy, crew, blocking, service_time, answer_within, np.exp)
    return totals.transpose(2, 0, 1) / periods


def _erlang_b(load, servers):
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    return blocking


def _erlang_b_arrays(load, servers):
    blocking, fewest = np.ones_like(load), servers.min()
    for count in range(1, servers.max() + 1):
        lost = load * blocking
        lost /= count + lost
        blocking = lost if count <= fewest else np.where(count <= servers, lost, blocking)
    return blocking


def _waiting(busy, servers, blocking, service_time, answer_within, exp):
    idle = servers - busy
    delay = servers * blocking / (idle + busy * blocking)
    queue = delay * busy / idle
    level = 1 - delay * exp(-idle * answer_within / service_time)
    return busy / servers, queue, queue + busy, delay, level, delay * service_time / idle


def runge_kutta(interval, arrivals, servers, service_time, states=400):
    """Equations 2-5 by RK45; the mean number in system at each interval's end."""
    counts = np.arange(states)
    distribution, means = np.eye(states)[0], []
    for count, crew in zip(arrivals, servers, strict=True):
        up = np.where(counts < states - 1, count / interval, 0)
        down = np.minimum(counts, crew) / service_time

        def slope(_, p, up=up, down=down, out=up + down):
            change = -out * p
            change[1:] += up[:-1] * p[:-1]
            change[:-1] += down[1:] * p[1:]
            return change

        path = solve_ivp(
            slope, (0, interval), distribution, t_eval=[interval], rtol=1e-6, atol=1e-9
        )
        distribution = path.y[:, -1]
        means.append(distribution @ counts)
    return means
