"""Checking an approximation by a method that solves the model, if that takes no long wait."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from pipeline.errors import StudyError
from pipeline.text import rough_time
from sbc_engine import Scenario, ScenarioError, solve
from sbc_engine.internal import (
    AUTO,
    METHODS,
    VALIDATORS,
    check,
    estimate_seconds,
    features_of,
    method_for,
)

# Limits on estimated seconds, so that what is shown never depends on the machine.
_LONGEST_CHECK = 45.0
_LONGEST_ASIDE = 10.0  # An aside is an extra solve, for a notice or the unrostered hours.
_SIMULATED_ASIDE = 1.0  # What its replications are cut to.
_FEWEST_REPLICATIONS, _USUAL_REPLICATIONS = 20, 1000


@dataclass(frozen=True)
class Answer:
    asked: xr.Dataset  # By `--method`.
    check: xr.Dataset | None = None
    caveat: str = ""  # Why an approximation stands alone, and how to have it checked.

    @property
    def results(self) -> list[xr.Dataset]:
        """The most exact first."""
        order = [*VALIDATORS, *METHODS]
        results = [self.asked] if self.check is None else [self.asked, self.check]
        return sorted(results, key=lambda result: order.index(result.attrs["method"]))


def checked_answer(scenario: Scenario, validate: str, arguments: dict[str, Any]) -> Answer:
    """`arguments` are those of `solve`. Only `auto` ever declines to check."""
    asked = solve(scenario, **arguments)
    method = asked.attrs["method"]
    if validate == method or (validate in (AUTO, "none") and METHODS[method].validates):
        return Answer(asked)
    shared = {name: value for name, value in arguments.items() if name not in ("method", "period")}
    if validate in (AUTO, "none"):
        costs = _check_costs(scenario, shared)
        quick = [name for name, seconds in costs.items() if seconds <= _LONGEST_CHECK]
        if validate == "none" or not quick:
            caveat = f"Not checked: {method} is an approximation, and can be far off."
            return Answer(asked, caveat=f"{caveat} {_way_to_check(costs)}")
        validate = quick[0]
    elif refusal := _refusal(scenario, validate, shared):
        way = _way_to_check(_check_costs(scenario, shared))
        raise StudyError(f"--validate: {validate} can't take this scenario ({refusal}). {way}")
    return Answer(asked, solve(scenario, validate, **shared))


def solve_alike(scenario: Scenario, method: str, arguments: dict[str, Any]) -> xr.Dataset | None:
    """Another scenario as an answer's was solved; None if that would take long, or is refused."""
    arguments = {name: value for name, value in arguments.items() if name != "method"}
    if not METHODS[method].takes_period:
        arguments.pop("period", None)
    seconds = _seconds(scenario, method, arguments)
    is_quick = seconds is not None and seconds <= _LONGEST_CHECK
    return solve(scenario, method, **arguments) if is_quick else None


def usual_method(scenario: Scenario) -> str:
    """The paper's method, unless it doesn't model the scenario."""
    return "sbc" if METHODS["sbc"].takes(features_of(scenario)) else AUTO


def solve_aside(scenario: Scenario, method: str, **arguments: Any) -> xr.Dataset | None:
    """A quick solve that can stand beside one by `method`; None if there is no such thing."""
    if METHODS[method].validates:
        method = method_for(AUTO, features_of(scenario))
    seconds = _seconds(scenario, method, arguments)
    if seconds and METHODS[method].standard_errors:
        share = min(max(_SIMULATED_ASIDE / seconds, _FEWEST_REPLICATIONS / _USUAL_REPLICATIONS), 1)
        arguments["replications"] = round(_USUAL_REPLICATIONS * share)
        seconds *= share
    if seconds is None or seconds > _LONGEST_ASIDE:
        return None
    return solve(scenario, method, **arguments)


def _check_costs(scenario: Scenario, arguments: dict[str, Any]) -> dict[str, float]:
    """The seconds of each method that can check the scenario, the one that `auto` means first."""
    methods = dict.fromkeys([method_for(AUTO, features_of(scenario)), *VALIDATORS])
    costs = {method: _seconds(scenario, method, arguments) for method in methods}
    return {method: seconds for method, seconds in costs.items() if seconds is not None}


def _way_to_check(costs: dict[str, float]) -> str:
    if not costs:
        return "It is too large for every method that could check it: solve a part of it."
    # The first that is quick, or else the quickest.
    method = min(costs, key=lambda name: max(costs[name], _LONGEST_CHECK))
    text = f"--validate {method} checks it"
    if costs[method] > _LONGEST_CHECK:
        text += f" in about {rough_time(costs[method])}"
        text += ", or sooner with fewer --replications" * METHODS[method].standard_errors
    return f"{text}."


def _refusal(scenario: Scenario, method: str, arguments: dict[str, Any]) -> str:
    """The engine's reason without its remedy, which is about `--method`."""
    try:
        check(scenario, method, **arguments)
    except ScenarioError as error:
        return str(error).partition(". ")[0].removeprefix("method: ")
    return ""


def _seconds(scenario: Scenario, method: str, arguments: dict[str, Any]) -> float | None:
    """None if the method refuses the scenario."""
    try:
        return estimate_seconds(scenario, method, **arguments)
    except ScenarioError:
        return None
