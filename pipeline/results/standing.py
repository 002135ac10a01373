"""Whose figures an answer of the accessor stands on, and a warning where they fall short."""

import warnings

import xarray as xr

from pipeline.errors import StudyError
from pipeline.results.classes import widened
from pipeline.results.completing import PATIENT_SECONDS, Completer, automatic_method
from pipeline.results.dataset import by_method, methods_of, outline_of, solved
from pipeline.results.origin import own_study
from pipeline.results.wording import source_name
from pipeline.study.checks import extremes
from pipeline.study.schema import check_keys
from sbc_engine.internal import AUTO, VALIDATORS, check


def named_method(results: xr.Dataset, method: str) -> str:
    """One of the results' methods, or one that can check them and takes their scenarios."""
    stored = methods_of(results)
    check_keys([method], list(dict.fromkeys([*stored, *VALIDATORS, AUTO])), "method")
    if method in stored:
        return method
    study = own_study(results)
    if method == AUTO:
        return automatic_method(study)
    for _, scenario in study.batches(extremes(study)):
        check(scenario, method, **study.solve_arguments(method))
    return method


def standing(results: xr.Dataset, method: str | None, through_time: bool = False) -> xr.Dataset:
    """One method's results, `widened`. One that is named is solved on the spot where it lacks."""
    results = widened(results)
    if method is None:
        one = by_method(results, None)
        if (name := methods_of(one)[0]) not in VALIDATORS and _has_no_better(results):
            _warn(
                f"These figures are by {source_name(name)}, an approximation, which can be many "
                'points off. Pass method="auto" to check them now, or add "auto" to the study\'s '
                f'[solve] methods. method="{name}" takes them as they are.'
            )
    else:
        one = _completed(results, named_method(results, method), through_time)
    known = solved(one)
    if not known.all():
        _warn(
            f"{int((~known).sum()):,} of these {known.size:,} scenarios have not been solved by "
            f"{source_name(methods_of(one)[0])}, and are left out. Where that leaves a question "
            "open, its answer is NaN. Select fewer, or run the study to its end with that method "
            "among its [solve] methods."
        )
    return one


def _has_no_better(results: xr.Dataset) -> bool:
    """Who selects an approximation from among several methods, or solves by it, has chosen it."""
    if "method" in results.attrs:
        return False
    return "method" in results.dims or len(outline_of(results).methods) == 1


def _completed(results: xr.Dataset, method: str, through_time: bool) -> xr.Dataset:
    stored = by_method(results, method) if method in methods_of(results) else None
    if stored is not None and solved(stored).all():
        return stored
    try:
        study = own_study(results)
        if "done" not in results or any(dim not in results.coords for dim in study.sizes):
            raise StudyError(
                f"method: solving by {method} needs `done` and every label of the selection. "
                "Select without drop=True, and keep all variables."
            )
    except StudyError:
        if stored is None:
            raise
        return stored
    completer = Completer(study, method)
    if not through_time:
        return completer.completed(results, PATIENT_SECONDS)
    if (whole := completer.through_time(results, PATIENT_SECONDS)) is not None:
        return whole
    if stored is None:
        raise StudyError(f"method: solving all these by {method} would take long. Select fewer.")
    return stored


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=4)  # The line that called the accessor
