"""Every figure of a page's scenarios: by the deciding method, as far as time allows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.report.findings import Findings
from pipeline.results.classes import variables_of, widened
from pipeline.results.completing import cost_of, scenario_numbers, unrostered_in_study
from pipeline.results.dataset import by_method, methods_of, overall_names, solved, sweep_dims
from pipeline.results.margins import overall_errors
from pipeline.results.totals import overall_utilization
from pipeline.study.scenarios import ROW
from pipeline.study.solving import MOST_VALUES, in_parts, solve_scenarios
from sbc_engine import ScenarioError
from sbc_engine.internal import MEASURES, METHODS, Integers

DECIDED = "_decided"  # Where the figures are the deciding method's, and not its stand-in's

_LESSER = ("in_system", "delay_probability")  # Drawn only where a study has little else


def curve_names(results: xr.Dataset) -> list[str]:
    """The variables that are drawn through time."""
    shares = [name for name, measure in MEASURES.items() if not measure.is_count]
    names = variables_of(results, [name for name in shares if name not in _LESSER])
    names = names if len(names) >= 3 else variables_of(results, shares)
    return names + variables_of(results, ["attempts"])


def is_noisy(found: Findings) -> bool:
    return any(METHODS[m].standard_errors for m in (found.evidence.method, found.evidence.stand_in))


def gathered(
    results: xr.Dataset, found: Findings, opening: Mapping[str, int], seconds: float
) -> xr.Dataset:
    """In memory, and shaped like one method's results. `opening` has the first scenario shown.

    A scenario's curves and overall figures are all by one method.
    """
    study, method = found.study, found.evidence.method
    sizes = {dim: results.sizes[dim] for dim in sweep_dims(results)}
    numbers = scenario_numbers(study, results).set_dims(sizes).values.ravel()
    curves = curve_names(results)
    if is_noisy(found):
        counts = [name for name, measure in MEASURES.items() if measure.is_count]
        curves = list(dict.fromkeys([*curves, *variables_of(results, counts)]))
        curves += [f"{name}_se" for name in curves]
    shapes = dict.fromkeys(overall_names(results), sizes)
    shapes |= dict.fromkeys(curves, sizes | {"time": results.sizes["time"]})
    rows: dict[str, NDArray[Any]] = {
        name: np.full((len(numbers), shape.get("time", 1)), np.nan, np.float32)
        for name, shape in shapes.items()
    }

    def take_stored(name: str, wanted: NDArray[np.bool_]) -> None:
        one = by_method(results, name)
        own = [v for v in rows if v in one and (name == study.sampler or not v.endswith("_se"))]
        for variable, array in one[own if wanted.any() else []].compute().items():
            values = array.variable.set_dims(shapes[str(variable)]).values
            rows[str(variable)][wanted] = values.reshape(len(numbers), -1)[wanted]

    decided = np.zeros(len(numbers), bool)
    if method in methods_of(results):
        decided |= solved(by_method(results, method)).variable.set_dims(sizes).values.ravel()
        take_stored(method, decided)
    lacking = _nearest_first(found, sizes, opening)
    lacking = _affordable(found, numbers[lacking[~decided[lacking]]], seconds)
    sorter = np.argsort(numbers)
    for part in in_parts(study, np.sort(lacking), MOST_VALUES) if len(lacking) else ():
        try:
            fresh = widened(solve_scenarios(study, method, part), study.class_names)
        except ScenarioError:  # Beyond this method, so these keep the stand-in's, and say so.
            continue
        places = sorter[np.searchsorted(numbers, part, sorter=sorter)]
        for name in rows.keys() & fresh.keys():
            rows[name][places] = fresh[name].transpose(ROW, ...).values.reshape(len(part), -1)
        decided[places] = True
    take_stored(found.evidence.stand_in, ~decided)

    hours = np.full(len(numbers), np.nan)
    if decided.any():
        hours[decided] = unrostered_in_study(study, method, numbers[decided], seconds / 3)
    rows |= {"unrostered_hours": hours, DECIDED: decided}
    shapes |= dict.fromkeys(("unrostered_hours", DECIDED), sizes)
    inputs = by_method(results, found.evidence.stand_in)[["arrivals", "servers", "server_hours"]]
    figures = inputs.compute().assign_coords({dim: results[dim].variable for dim in sizes})
    for name, shape in shapes.items():
        figures[name] = (list(shape), rows[name].reshape(tuple(shape.values())))
    if "utilization" in figures and study.solving.sample != "end":
        busy = overall_utilization(figures["utilization"], figures["servers"])
        figures["overall_utilization"] = busy
    return figures.assign(widened(overall_errors(figures[["arrivals", *curves]])))


def _nearest_first(found: Findings, sizes: dict[str, int], opening: Mapping[str, int]) -> Integers:
    """Case by case, since the cheapest option is certain only where its rivals are checked."""
    count = math.prod(sizes.values())
    places = np.unravel_index(np.arange(count), tuple(sizes.values())) if sizes else ()
    case, case_distance, option_distance = np.zeros((3, count), np.int64)
    for (dim, size), at in zip(sizes.items(), places, strict=True):
        if dim in found.over:
            option_distance += abs(at - opening[dim])
        elif not (found.study.carries and dim == found.study.split):  # Such days come together.
            case_distance += abs(at - opening[dim])
            case = case * size + at
    return np.lexsort((option_distance, case, case_distance))


def _affordable(found: Findings, numbers: Integers, seconds: float) -> Integers:
    """The first so many that the engine expects to solve in the time."""
    while (cost := cost_of(found.study, found.evidence.method, numbers)) > seconds:
        numbers = numbers[: int(len(numbers) * min(0.9, seconds / cost))]
    return numbers
