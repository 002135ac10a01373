"""`solve`: check the arguments, hand plain arrays to a method, and label what comes back."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.methods.completing import solve_batch
from sbc_engine.methods.table import METHODS, check_features, method_for
from sbc_engine.model.batch import Batch, Request
from sbc_engine.model.durations import Duration, format_duration, to_length
from sbc_engine.model.figures import measures_for
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.measures import MEASURES, weight_of
from sbc_engine.model.scenario import Scenario, features_of
from sbc_engine.wording import check_choice, shown

MOST_STEPS = 10_000_000
MOST_REPLICATIONS = 100_000_000


def solve(
    scenario: Scenario,
    method: str = "sbc",
    *,
    step: Duration | None = None,
    sample: str = "mean",
    measures: Iterable[str] | None = None,
    period: Duration | None = None,
    replications: int = 1000,
    seed: int = 0,
) -> xr.Dataset:
    """The measures of a scenario or a batch, along `time`, which labels the start of each step.

    Args:
        scenario: What to solve.
        method: "sbc", "near_exact", "exact", "simulation", or another of the paper's
            approximations. "auto" is "near_exact" if that can take the scenario, and else
            "simulation"; `attrs["method"]` says which.
        step: The reporting step. It defaults to the interval and must divide it.
        sample: "mean" averages the state measures over each step; "end" takes them at its end.
        measures: The variables wanted; by default the seven standard ones, and those of the
            features in use. A share comes with its denominator, where that isn't the arrivals.
        period: SBC's period, SIPP's planning period or ASA's window.
        replications: For "simulation", which adds a standard error `<measure>_se` to each measure.
        seed: For "simulation".

    Raises:
        ScenarioError: For bad input, or a feature that the method can't model.
    """
    method, labels, batch, request = _prepare(
        scenario, method, step, sample, measures, period, replications, seed
    )
    columns = solve_batch(method, batch, request)
    no_arrivals, no_servers = batch.arrivals == 0, labels.rows("servers") == 0
    labelled = {}
    for name in request.measures:
        measure, steps = MEASURES[name], request.steps_per_interval
        empty, undefined = no_arrivals if measure.per_customer else no_servers, None
        if weight := weight_of(name, request.measures):
            undefined = columns[weight] == 0
        elif (measure.per_customer or measure.per_server) and empty.any():
            undefined = empty.repeat(steps, axis=1)
        for column, attrs in ((name, measure.attrs), (f"{name}_se", measure.error_attrs)):
            if column in columns:
                if undefined is not None:
                    columns[column][undefined] = np.nan
                labelled[column] = (columns[column], attrs)
    result = labels.dataset(labelled, request.steps_per_interval)
    result.attrs = {"method": method, "sample": "end" if request.at_end else "mean"}
    return result


def check(scenario: Scenario, method: str = "sbc", **arguments: Any) -> None:
    """Raise what `solve` would raise, without solving."""
    _prepare(scenario, method, **arguments)


def estimate_seconds(scenario: Scenario, method: str = "sbc", **arguments: Any) -> float:
    """Roughly what the same call to `solve` costs on one core, with the kernels compiled."""
    method, _, batch, request = _prepare(scenario, method, **arguments)
    return METHODS[method].estimate_seconds(batch, request)


def inputs_by_step(scenario: Scenario, step: Duration | None = None) -> xr.Dataset:
    """`arrivals` and `servers` on `solve`'s time axis, each with only its own batch dimensions."""
    labels = Labelling(scenario)
    steps = steps_per_interval(labels, step)
    inputs = {}
    for name, units in (("arrivals", "customers"), ("servers", "servers")):
        value = getattr(scenario, name)
        if value is None:
            continue
        variable = value.variable if isinstance(value, xr.DataArray) else xr.Variable((), value)
        sizes = {dim: size for dim, size in labels.sizes.items() if dim in variable.dims}
        values = variable.set_dims(sizes | {"time": labels.intervals}).values.repeat(steps, axis=-1)
        inputs[name] = xr.Variable(
            (*sizes, "time"),
            values / steps if name == "arrivals" else values,
            {"units": units, "long_name": name},
        )
    dims = {dim for variable in inputs.values() for dim in variable.dims}
    coords = {name: coord for name, coord in labels.coords.items() if dims.issuperset(coord.dims)}
    return xr.Dataset(inputs, coords | {"time": labels.time(steps)})


def steps_per_interval(labels: Labelling, step: Duration | None) -> int:
    if step is None:
        return 1
    interval = labels.scenario.interval
    ratio = interval / to_length(step, "step")
    if ratio * labels.intervals > MOST_STEPS:
        raise ScenarioError(
            f"step: {shown(step)} makes more than {MOST_STEPS:,} steps. Choose a longer one."
        )
    if abs(ratio - round(ratio)) > 1e-9 * ratio:
        raise ScenarioError(
            f"step: {shown(step)} doesn't divide the interval of {format_duration(interval)}. "
            "Choose a step that fits into it a whole number of times."
        )
    return round(ratio)


def _prepare(
    scenario: Scenario,
    method: str,
    step: Duration | None = None,
    sample: str = "mean",
    measures: Iterable[str] | None = None,
    period: Duration | None = None,
    replications: int = 1000,
    seed: int = 0,
) -> tuple[str, Labelling, Batch, Request]:
    labels = Labelling(scenario)
    features = features_of(scenario)
    method = method_for(method, features)
    request = Request(
        steps_per_interval=steps_per_interval(labels, step),
        at_end=check_choice("sample", sample, ("mean", "end")) == "end",
        measures=measures_for(features, None if measures is None else _measure_names(measures)),
        period=None if period is None else to_length(period, "period"),
        replications=_whole("replications", replications, 2, MOST_REPLICATIONS),
        seed=_whole("seed", seed, 0, 2**63 - 1),
    )
    batch = labels.batch()
    check_features(method, scenario, batch, request)
    return method, labels, batch, request


def _measure_names(measures: Any) -> tuple[str, ...]:
    is_many = isinstance(measures, Iterable) and not isinstance(measures, str)
    names = list(measures) if is_many else [measures]
    if not names:
        raise ScenarioError("measures: the list is empty. Name at least one, or leave it out.")
    return tuple(dict.fromkeys(check_choice("measures", name, MEASURES) for name in names))


def _whole(place: str, value: Any, least: int, most: int) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_whole and least <= value <= most):
        raise ScenarioError(
            f"{place}: {shown(value)} can't be used. Give a whole number from {least} to {most:,}."
        )
    return int(value)
