"""Checking an approximation by a method that solves the model, if that takes no long wait."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from pipeline.errors import StudyError
from pipeline.text import rough_time
from sbc_engine import Scenario, ScenarioError, solve
from sbc_engine.internal import AUTO, METHODS, VALIDATORS, estimate_seconds, features_of, method_for

# Limits on estimated seconds, so that what is shown never depends on the machine.
_LONGEST_CHECK, _LONGEST_ASIDE, _SIMULATED_ASIDE = 45.0, 10.0, 1.0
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
        validator = method_for(AUTO, features_of(scenario))
        seconds = _seconds(scenario, validator, shared)
        if validate == "none" or seconds is None or seconds > _LONGEST_CHECK:
            caveat = f"Not checked: {method} is an approximation, and can be far off."
            return Answer(asked, caveat=f"{caveat} {_way_to_check(scenario, shared)}")
        validate = validator
    elif _seconds(scenario, validate, shared) is None:
        raise StudyError(
            f"--validate: {validate} can't take this scenario. {_way_to_check(scenario, shared)}"
        )
    return Answer(asked, solve(scenario, validate, **shared))


def solve_aside(scenario: Scenario, method: str, **arguments: Any) -> xr.Dataset | None:
    """A quick solve that can stand beside one by `method`; None if there is no such thing."""
    if METHODS[method].validates:
        method = method_for(AUTO, features_of(scenario))
    seconds = _seconds(scenario, method, arguments)
    if seconds and METHODS[method].standard_errors:
        share = max(_SIMULATED_ASIDE / seconds, _FEWEST_REPLICATIONS / _USUAL_REPLICATIONS)
        arguments["replications"] = round(_USUAL_REPLICATIONS * min(share, 1))
        seconds *= min(share, 1)
    if seconds is None or seconds > _LONGEST_ASIDE:
        return None
    return solve(scenario, method, **arguments)


def _way_to_check(scenario: Scenario, arguments: dict[str, Any]) -> str:
    for method in dict.fromkeys([method_for(AUTO, features_of(scenario)), *VALIDATORS]):
        seconds = _seconds(scenario, method, arguments)
        if seconds is None:
            continue
        text = f"--validate {method} checks it"
        if seconds > _LONGEST_CHECK:
            text += f" in about {rough_time(seconds)}"
            text += ", or sooner with fewer --replications" * METHODS[method].standard_errors
        return f"{text}."
    return "It is too large for every method that could check it."


def _seconds(scenario: Scenario, method: str, arguments: dict[str, Any]) -> float | None:
    """None if the method refuses the scenario."""
    try:
        return estimate_seconds(scenario, method, **arguments)
    except ScenarioError:
        return None
