"""The shape of a study file. The engine and the sweep judge the values.

A model's keys and their order go into a store and its fingerprint, so a new key must be left out
there while it has its default.
"""

import datetime
import os
from collections.abc import Collection, Mapping
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from pipeline.choices import lowered
from pipeline.errors import StudyError
from pipeline.tables.spec import Column
from sbc_engine import ScenarioError
from sbc_engine.internal import (
    AUTO,
    METHODS,
    STAFFING_METHODS,
    STANDARD_MEASURES,
    VALIDATORS,
    did_you_mean,
    shown,
    to_length,
)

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
    step: float | None = None  # Seconds, like `period`
    sample: Literal["mean", "end"] = "mean"
    measures: list[str] = Field(list(STANDARD_MEASURES), min_length=1)
    period: float | None = None

    @field_validator("methods", "measures", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    @field_validator("methods", "measures")
    @classmethod
    def _each_once(cls, names: list[str]) -> list[str]:
        return list(dict.fromkeys(names))

    @field_validator("step", "period", mode="before")
    @classmethod
    def _in_seconds(cls, value: object, info: ValidationInfo) -> float:
        return to_length(value, f"[solve] {info.field_name}")


class Validate(Section):
    method: str = "simulation"
    replications: int = Field(1000, ge=2)
    seed: int = Field(0, ge=0, lt=2**63)
    scenarios: int | Literal["all"] = "all"
    max_deviation: dict[str, float] = {}  # In each measure's unit

    @field_validator("method")
    @classmethod
    def _a_validator(cls, name: str) -> str:
        return _one_of(name, [*VALIDATORS, AUTO, "none"])

    @field_validator("scenarios", mode="before")
    @classmethod
    def _all_or_count(cls, value: object) -> object:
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
    column: str | None = None  # With the user's own forecasts, of whose totals `cv` is measured


class OwnDraws(Section):
    column: str = Field(min_length=1)


class PlanFile(Section):
    column: Column | None = None
    roster: str | None = Field(None, min_length=1)
    # How to read the roster
    columns: dict[str, str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    skip_bad_rows: bool | None = None


class StaffingRule(Section):
    erlang_c: float | None = Field(None, gt=0, lt=1)
    occupancy: float | None = Field(None, gt=0, le=1)
    service_level: float | None = Field(None, gt=0, lt=1)
    method: str | None = None

    @field_validator("method")
    @classmethod
    def _a_judge(cls, name: str) -> str:
        return _one_of(name, [*STAFFING_METHODS, AUTO])

    @property
    def kind(self) -> str:
        """The key that is given, of the first three."""
        return next(iter(self.model_dump(exclude_none=True)))

    @property
    def level(self) -> float:
        return float(getattr(self, self.kind))


def _one_of(name: str, known: Collection[str]) -> str:
    if name not in known:
        hint = "" if name in METHODS else did_you_mean(name, known)
        raise ValueError(f"{shown(name)} can't be used.{hint} Choose from {', '.join(known)}.")
    return name


def parse(model: type[Model], values: Mapping[str, object], place: str) -> Model:
    """The model, or one message about the first thing wrong."""
    keys = [field.alias or name for name, field in model.model_fields.items()]
    check_keys(values, keys, place)
    try:
        return model.model_validate(lowered("", values))
    except ValidationError as errors:
        error = errors.errors()[0]
    where = f"{place} {error['loc'][0]}".strip() if error["loc"] else place
    if error["type"] == "missing":
        raise StudyError(f"{where}: this key is needed. Add it.")
    if error["type"] == "value_error":
        cause = error["ctx"]["error"]  # The engine's errors name their place themselves.
        raise StudyError(str(cause) if isinstance(cause, ScenarioError) else f"{where}: {cause}")
    rule = error["msg"].replace("Input should", "It must").replace("valid dictionary", "table")
    raise StudyError(f"{where}: {shown(error['input'])} can't be used. {rule}.")


def as_json(value: Any) -> Any:
    """Python's and TOML's values in the forms that JSON has, and that the same checks read."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.kind}8[us]").item()
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        value = array.tolist() if array.dtype.kind not in "mM" else array[()]
        return as_json(list(value) if array.ndim else value)
    if isinstance(value, list | tuple | range):
        return list(map(as_json, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def check_keys(given: Collection[str], known: Collection[str], place: str) -> None:
    for key in given:
        if key not in known:
            raise StudyError(
                f'{place or "top level"}: "{key}" is not known here.{did_you_mean(key, known)} '
                f"Choose from {', '.join(known)}."
            )
