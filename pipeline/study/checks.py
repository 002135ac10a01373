"""A study's limits, and refusing before the run what the engine would refuse during it."""

import math

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.study.labels import describe_labels
from pipeline.study.model import Study
from pipeline.study.solving import in_parts
from pipeline.study.sweep import KEYS, from_files
from sbc_engine import ScenarioError
from sbc_engine.internal import Integers, check

MOST_SCENARIOS = 1_000_000_000
MOST_STEPS = 1_000_000
MOST_STORED_VALUES = 20_000_000_000  # Scenarios times steps

# A queue is longest where these are least and the others greatest.
_RELIEF = ("server_scale", "extra_servers", "availability", "concurrency", "redial_after")
_MOST_COMBINED = 1000  # Beyond so many days × plans × rules, each is varied by itself.
_VALUES_CHECKED_AT_ONCE = 2**20


def check_size(study: Study) -> None:
    if study.count > MOST_SCENARIOS:
        raise StudyError(
            f"[sweep]: {_product(study)} scenarios are more than the {MOST_SCENARIOS:,} that a "
            "study may have. Take fewer values, or divide the study."
        )


def check_scenarios(study: Study) -> None:
    try:
        steps = study.steps
        _check_windows(study)
    except ScenarioError as error:
        if str(error).startswith("["):
            raise StudyError(str(error)) from None
        section = "solve" if str(error).startswith("step") else "scenario"
        raise StudyError(f"[{section}] {error}") from None
    if study.horizon_steps > MOST_STEPS:
        remedy = "take fewer days" if study.carries else 'cut the table with split = "day"'
        raise StudyError(
            f"[solve]: {study.horizon_steps:,} steps are more than the {MOST_STEPS:,} that a "
            f"scenario may have. Report longer steps, or {remedy}."
        )
    if steps * study.count > MOST_STORED_VALUES:
        raise StudyError(
            f"[sweep]: {_product(study)} scenarios of {steps:,} steps are more than the "
            f"{MOST_STORED_VALUES:,} values that a measure may have. Take fewer, or divide the "
            "study."
        )
    cases = math.prod(study.own_sizes.values())
    each_case = np.arange(cases) * (study.count // cases)
    for part in in_parts(study, np.union1d(extremes(study), each_case), _VALUES_CHECKED_AT_ONCE):
        if refusal := _refusal(study, part):
            raise StudyError(_first_refusal(study, part, refusal))


def extremes(study: Study) -> Integers:
    """The least, greatest and most loaded corners of the sweep, for every day, plan and rule.

    Of an own batch they take the cases in which some field is least or greatest.
    """
    sizes = {dim: size for dim, size in study.sizes.items() if dim not in study.own_sizes}
    numeric = {
        dim: values.values
        for dim, values in study.swept.items()
        if KEYS[dim].numeric and not from_files(dim, study.settings["sweep"][dim])
    }
    least = {dim: values.argmin() for dim, values in numeric.items()}
    greatest = {dim: values.argmax() for dim, values in numeric.items()}
    loaded = greatest | {dim: least[dim] for dim in _RELIEF if dim in numeric}
    named = [dim for dim in sizes if dim not in numeric]
    is_few = math.prod(sizes[dim] for dim in named) <= _MOST_COMBINED
    found = []
    for corner in (least, greatest, loaded):
        for varied in [named] if is_few else [[dim] for dim in named]:
            numbers = np.array(study.settings.get("own", {}).get("extremes", [0]))
            for dim, size in sizes.items():
                places = np.arange(size) if dim in varied else np.array([corner.get(dim, 0)])
                numbers = np.add.outer(numbers * size, places).ravel()
            found.append(numbers)
    return study.horizons_of(np.unique(np.concatenate(found)))


def _check_windows(study: Study) -> None:
    """A change may miss some days, but not all."""
    index: dict[str, int | xr.Variable] = dict.fromkeys(study.sizes, 0)
    if dim := study.calendar:
        index[dim] = xr.Variable(dim, np.arange(study.sizes[dim]))
    for at in range(len(study.what_ifs)):
        study.at(index | {"what_if": at}, whole=True)


def _refusal(study: Study, numbers: Integers) -> str | None:
    place = "[scenario]"
    try:
        for _, scenario in study.batches(numbers):
            for method in study.methods:
                place = "[validate]" if method == study.validator else "[solve]"
                check(scenario, method, **study.solve_arguments(method))
            place = "[scenario]"
    except ScenarioError as error:
        return str(error) if str(error).startswith("[") else f"{place} {error}"
    return None


def _first_refusal(study: Study, numbers: Integers, refusal: str) -> str:
    """Halve a refused batch down to one scenario, to name it."""
    while len(numbers) > 1:
        half, rest = np.array_split(numbers, 2)
        numbers = half if _refusal(study, half) else rest
    refusal = (_refusal(study, numbers) or refusal).replace(", _row=0", "")
    labels = study.labels_of(int(numbers[0]))
    if study.carries:
        del labels[str(study.split)]
    return f"{refusal} (Found at {describe_labels(labels)}.)" if labels else refusal


def _product(study: Study) -> str:
    factors = " × ".join(f"{size:,} {dim}" for dim, size in study.sizes.items())
    return f"{factors} = {study.count:,}"
