"""What a study's settings say by themselves, without its table or any other array."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypedDict

from pipeline.study import what_ifs
from pipeline.study.schema import Draw, Solve, StaffingRule, Validate
from sbc_engine.internal import METHODS, Change


class SolveArguments(TypedDict):
    step: float | None
    sample: str
    measures: tuple[str, ...]
    period: float | None
    replications: int
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class Outline:
    """The part of a study that a store's root file gives.

    Attributes:
        settings: The study file's sections as JSON, exactly as a store keeps them: checked, with
            defaults filled in and durations in seconds. `solving`, `validation`, `rule`, `draws`
            and `target` give them with their types.
    """

    settings: dict[str, Any]

    @property
    def name(self) -> str:
        return str(self.settings["name"])

    @cached_property
    def solving(self) -> Solve:
        return Solve.model_construct(**self.settings["solve"])

    @cached_property
    def validation(self) -> Validate:
        return Validate.model_construct(**self.settings["validate"])

    @cached_property
    def rule(self) -> StaffingRule | None:
        servers = self.settings["scenario"].get("servers")
        return StaffingRule.model_construct(**servers) if isinstance(servers, dict) else None

    @cached_property
    def draws(self) -> Draw | None:
        draws = self.settings["sweep"].get("draw") or self.settings.get("own", {}).get("draws")
        return Draw.model_construct(**draws) if draws else None

    @property
    def target(self) -> dict[str, float]:
        return {name: x for name, x in self.settings["target"].items() if not isinstance(x, dict)}

    @property
    def class_target(self) -> dict[str, dict[str, float]]:
        """For each measure by class that has a target, the limit of each class that has one."""
        return {name: x for name, x in self.settings["target"].items() if isinstance(x, dict)}

    @property
    def class_names(self) -> list[str]:
        return list(self.settings.get("classes", ()))

    @cached_property
    def what_ifs(self) -> dict[str, list[Change]]:
        return what_ifs.read(self.settings["sweep"].get("what_if", {}))

    @property
    def plan_sources(self) -> dict[str, dict[str, Any]]:
        """For each plan from a file, its `column`, or its `roster` and its `cost` over all days."""
        plans = self.settings["sweep"].get("plan", {})
        return {name: plan for name, plan in plans.items() if isinstance(plan, dict)}

    @property
    def sweep_keys(self) -> list[str]:
        return list(self.settings["sweep"])

    @property
    def own_sizes(self) -> dict[str, int]:
        """The dimensions of the batch that the study was built on."""
        return dict(self.settings.get("own", {}).get("sizes", {}))

    @property
    def carries(self) -> bool:
        """Whether each day starts from what the day before leaves."""
        return bool(self.settings.get("carry_over"))

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self.solving.measures)

    @property
    def validator(self) -> str | None:
        method = self.validation.method
        return None if method == "none" or self.solving.methods == [method] else method

    @property
    def methods(self) -> tuple[str, ...]:
        solving = [name for name in self.solving.methods if name != self.validator]
        return (*solving, self.validator) if self.validator else tuple(solving)

    @property
    def sampler(self) -> str | None:
        """The method whose standard errors the store keeps, if any has them."""
        return next((name for name in self.methods if METHODS[name].standard_errors), None)

    def solve_arguments(self, method: str) -> SolveArguments:
        """What to pass to `solve`, after the scenario and the method, for the store's values."""
        return {
            "step": self.solving.step,
            "sample": self.solving.sample,
            "measures": self.measures,
            "period": self.solving.period if METHODS[method].takes_period else None,
            "replications": self.validation.replications,
            "seed": self.validation.seed,
        }
