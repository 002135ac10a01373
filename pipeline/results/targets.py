"""What counts as good enough, and which scenarios are."""

import numbers
from collections.abc import Mapping

import xarray as xr

from pipeline.errors import StudyError
from pipeline.results.classes import for_class, is_level, parts_of
from pipeline.results.dataset import outline_of, require, solved
from pipeline.results.limits import Target, within
from sbc_engine.internal import MEASURES, Duration, shown, to_seconds

USUAL_SERVICE_LEVEL = 0.8

Limit = Duration | Mapping[str, Duration] | None


def stated_target(results: xr.Dataset) -> Target:
    """The study's `[target]`, else the service level that its rule staffs for, else nothing."""
    study = outline_of(results)
    given = {name: study.target[name] for name in MEASURES if name in study.target}
    for measure, limits in study.class_target.items():
        given |= {for_class(measure, name): limit for name, limit in limits.items()}
    if given:
        return given
    level = study.rule and (study.rule.erlang_c or study.rule.service_level)
    return {"service_level": level} if level else {}


def study_target(results: xr.Dataset) -> Target:
    return stated_target(results) or {"service_level": USUAL_SERVICE_LEVEL}


def usable_target(results: xr.Dataset) -> Target:
    """The study's target, or nothing if the results lack a measure that it needs."""
    target = study_target(results)
    return target if all(f"overall_{name}" in results for name in target) else {}


def target_from(results: xr.Dataset, **limits: Limit) -> Target:
    """The limits that are given, checked; the study's if none is."""
    given: Target = {}
    for measure, value in limits.items():
        if value is not None and MEASURES[measure].by_class:
            classes = [name for own, name in map(parts_of, results) if own == measure and name]
            each = value if isinstance(value, Mapping) else dict.fromkeys(classes, value)
            if not classes:
                require(results, f"overall_{measure}")
            given |= {for_class(measure, name): _limit(measure, x) for name, x in each.items()}
        elif value is not None:
            given[measure] = _limit(measure, value)
    target = given or study_target(results)
    for name in target:
        require(results, f"overall_{name}")
    return target


def badness(figure: xr.DataArray) -> xr.DataArray:
    """Lower is better."""
    return -figure if is_level(figure.name) else figure


def meets(results: xr.Dataset, target: Target) -> xr.DataArray:
    """For one method. No answer is a miss, but with no arrivals nobody is let down."""
    known = met = solved(results)
    for name, limit in target.items():
        figure = results[f"overall_{name}"].reset_coords(drop=True).compute()
        good = within(name, figure, limit)
        if "arrivals" in results and (figure.isnull() & known & ~good).any():
            good |= results["arrivals"].sum("time").reset_coords(drop=True).compute() == 0
        met = good & met
    return met.rename("met").drop_attrs(deep=False)


def require_draws(results: xr.Dataset) -> None:
    if "draw" not in results.dims:
        raise StudyError(
            "This needs the dimension `draw`. Select no single draw, or add one to [sweep]: "
            "draw = { count = 200, cv = 0.1 }."
        )


def chance_of_missing(results: xr.Dataset, target: Target) -> xr.DataArray:
    """Among the draws that this method has solved."""
    require_draws(results)
    met = meets(results, target)
    draws = solved(results).broadcast_like(met).sum("draw")
    chance = (draws - met.sum("draw")) / draws.where(draws > 0)
    chance.attrs = {"long_name": "chance of missing the target", "units": "1"}
    return chance.rename("chance_of_missing")


def share(name: str, value: object) -> float:
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and 0 <= float(value) <= 1):
        raise StudyError(f"{name}: {shown(value)} is not a share. Give 0 to 1, as 0.8 for 80%.")
    return float(value)


def _limit(name: str, value: object) -> float:
    if MEASURES[name].units == "1":
        return share(name, value)
    seconds = to_seconds(value, name)
    if not 0 <= seconds < float("inf"):
        raise StudyError(f'{name}: {shown(value)} can\'t be a limit. Give one such as "30s".')
    return seconds
