"""Erlang's stationary models: B (loss), C (delay) and A (delay with abandonment).

All rest on sums of state probabilities relative to that of "just all servers busy", which need
no factorial and stop early, after a number of terms near the square root of the servers.
Loads are in erlangs, and the kernels measure time in mean service times.
"""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from sbc_engine.compiling import kernel
from sbc_engine.errors import ScenarioError
from sbc_engine.model.batch import Floats, Integers
from sbc_engine.model.fields import FIELDS
from sbc_engine.model.figures import (
    FIGURE_COUNT,
    Figures,
)

# One number, or an array of them, which may have labels.
Numbers = float | NDArray[np.float64] | xr.DataArray

_NEGLIGIBLE = 1e-17
_UNSTABLE = Figures(*[math.nan] * FIGURE_COUNT)


def erlang_b(load: ArrayLike, servers: ArrayLike) -> Numbers:
    """The share of arrivals that an M/M/c/c loss system turns away. Arguments broadcast."""
    return _elementwise(_blocking_of_each, load=load, servers=servers)


def erlang_c(load: ArrayLike, servers: ArrayLike) -> Numbers:
    """The probability of waiting in M/M/c; 1 where `load` reaches `servers`."""
    return erlang_a(load, servers, math.inf)


def erlang_a(load: ArrayLike, servers: ArrayLike, patience: ArrayLike) -> Numbers:
    """The probability of waiting in M/M/c+M, with `patience` in mean service times.

    For the model's other measures, use `solve` with the method "sipp".
    """
    return _elementwise(_delay_of_each, load=load, servers=servers, patience=patience)


def terms_to_expect(servers: Integers) -> Floats:
    """For estimates of cost: about how many terms a model's sums take before they stop."""
    return np.minimum(servers, 14 * np.sqrt(servers))


_RULES = {
    "load": (lambda load: (load >= 0) & (load < np.inf), "Give a number of erlangs, 0 or more"),
    "servers": (FIELDS["servers"].allows, FIELDS["servers"].rule),
    "patience": (lambda ratio: ratio > 0, "Give the mean patience over the mean service time"),
}


def _elementwise(function: Any, **arguments: Any) -> Any:
    def apply(*values: Any) -> Any:
        arrays = []
        for name, value in zip(arguments, values, strict=True):
            allows, rule = _RULES[name]
            array = np.asarray(value)
            if array.dtype.kind not in "iuf":
                raise ScenarioError(f"{name}: {value!r} is not numeric. {rule}.")
            if not allows(array).all():
                raise ScenarioError(f"{name}: {array[~allows(array)][0]} can't be used. {rule}.")
            arrays.append(array)
        try:
            arrays = list(np.broadcast_arrays(*arrays))
        except ValueError:
            shapes = " and ".join(str(array.shape) for array in arrays)
            raise ScenarioError(
                f"{', '.join(arguments)}: the shapes {shapes} don't broadcast. Make them match."
            ) from None
        flat = (np.array(array, np.float64).ravel() for array in arrays)
        return function(*flat).reshape(arrays[0].shape)[()]

    if any(isinstance(value, xr.DataArray) for value in arguments.values()):
        return xr.apply_ufunc(apply, *arguments.values(), keep_attrs=False)
    return apply(*arguments.values())


@kernel
def _blocking_of_each(load: Floats, servers: Floats) -> Floats:
    blocking = np.empty(len(load))
    for i in range(len(load)):
        blocking[i] = 1 / (1 + _weight_of_free_states(load[i], servers[i]))
    return blocking


@kernel
def _delay_of_each(load: Floats, servers: Floats, patience: Floats) -> Floats:
    delay = np.empty(len(load))
    for i in range(len(load)):
        spare = servers[i] - load[i]
        measures = stationary(load[i], servers[i], spare, 1.0, patience[i], 0.0, 1.0)
        delay[i] = 1.0 if math.isnan(measures.delay_probability) else measures.delay_probability
    return delay


@kernel
def stationary_of_each(
    load: Floats,
    servers: Floats,
    service_time: Floats,
    patience: Floats,
    answer_within: Floats,
    variability: Floats,
) -> Floats:
    """`stationary` as (measure, scenario, point). The last three hold one value a scenario."""
    out = np.empty((FIGURE_COUNT, *load.shape))
    for row in range(load.shape[0]):
        for point in range(load.shape[1]):
            spare = servers[row, point] - load[row, point]
            measures = stationary(
                load[row, point],
                servers[row, point],
                spare if spare > 1e-9 * load[row, point] else 0.0,  # Full load, but for rounding.
                service_time[row, point],
                patience[row],
                answer_within[row],
                variability[row],
            )
            for measure in range(FIGURE_COUNT):
                out[measure, row, point] = measures[measure]
    return out


@kernel
def stationary(
    load: float,
    servers: float,
    spare: float,
    service_time: float,
    patience: float,
    answer_within: float,
    variability: float,
) -> Figures:
    """The measures of Erlang C or A; NaN where it is unstable.

    `spare` is servers - load, from a caller that may know it to more digits. `variability` is
    (1 + cv²) / 2. It slows the clock of the waiting room and keeps the load, which gives the
    Allen-Cunneen formula for patient customers and leaves the loss and overload limits alone.
    """
    if load == 0 and servers == 0:
        return Figures(
            utilization=math.nan,
            queue_length=0.0,
            in_system=0.0,
            delay_probability=1.0,
            service_level=0.0,
            mean_wait=0.0,
            abandonment=0.0,
            blocking=0.0,
            early_abandonment=0.0,
        )
    clock = service_time * variability
    free = _weight_of_free_states(load, servers)
    if patience < math.inf:
        delay, queue, level = _impatient(
            load, servers, free, clock / patience, answer_within / clock
        )
    elif spare > 0:
        delay = servers / (spare * free + servers)
        queue = delay * load / spare
        level = 1 - delay * math.exp(-spare * answer_within / clock)
    else:
        return _UNSTABLE
    wait = queue * clock / load if load > 0 else 0.0
    abandonment = min(wait / patience, 1.0)
    busy = min(load * (1 - abandonment), servers)
    queue *= variability
    return Figures(
        utilization=busy / servers,
        queue_length=queue,
        in_system=queue + busy,
        delay_probability=delay,
        service_level=level,
        mean_wait=wait,
        abandonment=abandonment,
        blocking=0.0,
        early_abandonment=0.0,
    )


@kernel
def _weight_of_free_states(load: float, servers: float) -> float:
    """1/B - 1. It overflows to infinity at light load, where B is 0 to the last digit."""
    if servers == 0:
        return 0.0
    per_load = 1 / load
    term, total = 1.0, 0.0
    for busy in range(int(servers), 0, -1):
        term *= busy * per_load
        total += term
        if term <= _NEGLIGIBLE * total:
            break
    return total


@kernel
def _impatient(
    load: float, servers: float, free: float, leaving: float, threshold: float
) -> tuple[float, float, float]:
    """Erlang A's delay probability, queue length and service level; `leaving` is 1 / patience."""
    if free == math.inf:
        return 0.0, 0.0, 1.0
    arriving, serving = load / leaving, servers / leaving
    if servers == 0:
        return 1.0, arriving, 0.0
    log_series, mean_index = _log_gamma_series(serving + 1, arriving)
    # Every weight is divided by the series, which overflows in overload.
    per_series = math.exp(-log_series)
    total = (free + 1) * per_series + arriving
    if total == math.inf:
        return 0.0, 0.0, 1.0
    # Those who wait and are served do so late with the ratio of two incomplete gamma functions.
    gone = -math.expm1(-leaving * threshold)
    log_late = _log_gamma_series(serving + 1, arriving * (1 - gone))[0] - log_series
    log_late += arriving * gone - (serving + 1) * leaving * threshold
    level = (free * per_series - serving * math.expm1(min(log_late, 0.0))) / total
    delay = (per_series + arriving) / total
    return min(delay, 1.0), arriving * (1 + mean_index) / total, min(level, 1.0)


@kernel
def _log_gamma_series(shape: float, x: float) -> tuple[float, float]:
    """log Σ xᵏ / (shape (shape + 1) ... (shape + k)), and the mean of k under those terms."""
    if x > shape + 9 * math.sqrt(shape) + 40:
        # The incomplete gamma function is complete here, to the last digit.
        if shape < 1000:
            return math.lgamma(shape) + x - shape * math.log(x), x - shape
        excess = (x - shape) / shape  # Stirling's series, so that no large numbers cancel.
        log_sum = shape * (excess - math.log1p(excess)) + 0.5 * math.log(2 * math.pi / shape)
        return log_sum + 1 / (12 * shape) - 1 / (360 * shape**3), x - shape
    term, total, moment, index = 1.0, 1.0, 0.0, 0.0
    while term > _NEGLIGIBLE * total:
        index += 1
        term *= x / (shape + index)
        total += term
        moment += index * term
    return math.log(total / shape), moment / total
