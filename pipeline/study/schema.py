"""The shape of a study file. The engine and the sweep judge the values."""

import dataclasses
import difflib
from collections.abc import Collection, Mapping
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from pipeline.errors import StudyError
from sbc_engine import Scenario
from sbc_engine.internal import shown

SCENARIO_KEYS = tuple(field.name for field in dataclasses.fields(Scenario))

Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class StudyFile(Section):
    name: str | None = Field(None, min_length=1, max_length=200)
    table: dict[str, Any] | None = None
    scenario: dict[str, Any] = {}
    sweep: dict[str, Any] = {}
    solve: dict[str, Any] = {}
    validation: dict[str, Any] = Field({}, alias="validate")
    target: dict[str, Any] = {}


class Solve(Section):
    methods: list[str] = Field(["sbc"], min_length=1)
    step: Any = None
    sample: Literal["mean", "end"] = "mean"
    measures: list[str] | None = Field(None, min_length=1)
    period: Any = None

    @field_validator("methods", "measures", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value


class Validate(Section):
    method: Literal["simulation", "exact", "none"] = "simulation"
    replications: int = Field(1000, ge=2)
    seed: int = Field(0, ge=0, lt=2**63)
    scenarios: Any = "all"
    max_deviation: dict[str, Any] = {}

    @field_validator("scenarios")
    @classmethod
    def _all_or_count(cls, value: Any) -> Any:
        if value != "all" and not (type(value) is int and value >= 1):
            raise ValueError(
                f'{shown(value)} can\'t be used. Write "all" or a whole number of 1 or more; '
                'method = "none" turns validation off.'
            )
        return value


class Range(Section):
    first: Any = Field(alias="from")
    last: Any = Field(alias="to")
    step: Any


class Draw(Section):
    count: int = Field(ge=1)
    cv: float = Field(ge=0, le=10)
    seed: int = Field(0, ge=0, lt=2**32)


class StaffingRule(Section):
    erlang_c: float | None = Field(None, gt=0, lt=1)
    occupancy: float | None = Field(None, gt=0, le=1)
    service_level: float | None = Field(None, gt=0, lt=1)
    method: Literal["exact", "sbc", "sipp"] | None = None


def parse(model: type[Model], values: Mapping[str, Any], place: str) -> Model:
    """The model, or one message about the first thing wrong."""
    keys = [field.alias or name for name, field in model.model_fields.items()]
    check_keys(values, keys, place)
    try:
        return model.model_validate(values)
    except ValidationError as errors:
        error = errors.errors()[0]
    where = f"{place} {error['loc'][0]}".strip() if error["loc"] else place
    if error["type"] == "missing":
        raise StudyError(f"{where}: this key is needed. Add it.")
    if error["type"] == "value_error":
        raise StudyError(f"{where}: {error['ctx']['error']}")
    rule = error["msg"].replace("Input should", "It must").replace("valid dictionary", "table")
    raise StudyError(f"{where}: {shown(error['input'])} can't be used. {rule}.")


def check_keys(given: Collection[str], known: Collection[str], place: str) -> None:
    for key in given:
        if key not in known:
            nearest = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f' Did you mean "{nearest[0]}"?' if nearest else ""
            raise StudyError(
                f'{place or "top level"}: "{key}" is not known here.{hint} '
                f"Choose from {', '.join(known)}."
            )
