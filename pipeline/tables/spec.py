"""The settings that say how to read a table: a study file's `[table]`."""

import codecs
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Any, Literal, Self, TypedDict
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import BaseModel, ConfigDict, StrictInt, ValidationInfo, field_validator

from sbc_engine.internal import MOST_CLASSES, did_you_mean, nearest

# What an interval report says happened
RECORDS = (
    "service_level",
    "answered_in_time",
    "speed_of_answer",
    "mean_wait",
    "abandoned",
    "abandonment",
    "unqueued",
)
FIELDS = (
    "time",
    "date",
    "arrivals",
    "servers",
    "service_time",
    "availability",
    "concurrency",
    "priority",
    # Only in a log of calls
    "wait",
    "outcome",
    "agent",
    *RECORDS,
)

Column = StrictInt | str | list[StrictInt | str]
Value = StrictInt | float | str


class Settings(TypedDict, total=False):
    """The keywords of `read_table`, as a caller may write them. `TableSpec` checks them."""

    sheet: int | str | None
    columns: Mapping[str, int | str | Sequence[int | str]]
    where: Mapping[str, float | str | Sequence[float | str]]
    first: datetime | date | str | None
    last: datetime | date | str | None
    split: str | None
    interval: float | str | timedelta | None
    zone: str | None
    date_order: str | None
    decimal: str | None
    separator: str | None
    encoding: str | None
    abandoned: str | Sequence[str] | None
    pool: str | Sequence[str] | None
    skip_bad_rows: bool
    carry_over: bool
    fractional: bool
    queued_only: bool
    priority: str | Sequence[float | str] | Mapping[str, float | str | Sequence[float | str]] | None


class TableSpec(BaseModel):
    """Only `path` is needed, unless the file leaves something open."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    path: str
    sheet: StrictInt | str | None = None
    columns: dict[str, Column] = {}
    where: dict[str, Value | list[Value]] = {}
    first: datetime | date | None = None
    last: datetime | date | None = None
    split: str | None = None
    interval: float | str | None = None
    zone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None
    abandoned: list[str] | None = None
    pool: list[str] | None = None
    skip_bad_rows: bool = False
    carry_over: bool = False
    fractional: bool = False
    queued_only: bool = False
    priority: dict[str, list[str]] | None = None  # Each class's headers, or values of one column

    def with_columns(self, **columns: Column) -> Self:
        return self.model_copy(update={"columns": self.columns | columns})

    @field_validator("columns")
    @classmethod
    def _known_fields(cls, columns: dict[str, Column]) -> dict[str, Column]:
        columns = {name.lower(): column for name, column in columns.items()}
        for name in columns:
            if name not in FIELDS:
                hint = did_you_mean(name, FIELDS) or f" Use {', '.join(FIELDS)}."
                raise ValueError(f'"{name}" is not a field that a column can supply.{hint}')
        return columns

    @field_validator("first", "last", mode="before")
    @classmethod
    def _date_or_moment(cls, value: Any) -> datetime | date | None:
        """A date stays a date, since as `last` it means the whole of that day."""
        if value is None or isinstance(value, date):
            return value
        text = str(value).strip()
        try:
            if re.fullmatch(r"\d{4}-?\d\d-?\d\d", text):
                return date.fromisoformat(text)
            return datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(
                f'"{text}" is not a date. Write 2023-03-06 or 2023-03-06T08:00:00.'
            ) from None

    @field_validator("interval", mode="before")
    @classmethod
    def _timedelta_as_seconds(cls, value: Any) -> Any:
        return value.total_seconds() if isinstance(value, timedelta) else value

    @field_validator("abandoned", "pool", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return None if value is None else _many(value)

    @field_validator("priority", mode="before")
    @classmethod
    def _classes_by_name(cls, value: Any) -> Any:
        """From "A,B", ["A", "B"], ["vip=2", "other=0,1"] or {"vip": 2, "other": [0, 1]}."""
        if value is None:
            return None
        pairs = list(value.items()) if isinstance(value, Mapping) else []
        for item in () if isinstance(value, Mapping) else _many(value):
            name, equals, members = item.partition("=")
            parts = [part.strip() for part in (members if equals else item).split(",")]
            pairs += [(name.strip(), parts)] if equals else [(part, part) for part in parts]
        classes = {str(name): _many(members) for name, members in pairs}
        if not 1 <= len(classes) <= MOST_CLASSES or not all(classes.values()) or "" in classes:
            raise ValueError(
                f"give 1 to {MOST_CLASSES} classes, the most urgent first, each with a name and a "
                "value, as in { urgent = [1, 2], other = 3 }."
            )
        for texts in (
            [str(name) for name, _ in pairs],
            [member.casefold() for each in classes.values() for member in each],
        ):
            for twice in (text for text in texts if texts.count(text) > 1):
                raise ValueError(f'"{twice}" is given twice. Give it one place.')
        return classes

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone is None:
            return None
        try:
            ZoneInfo(zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            names = sorted(available_timezones())
            near = [name for name in names if name.lower().endswith(zone.lower())]
            example = near[0] if near else nearest(zone, names) or "Europe/Berlin"
            raise ValueError(f'"{zone}" is not a time zone. Write one like "{example}".') from None
        return zone

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator and separator.lower() in ("tab", "\\t"):
            return "\t"
        if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
            raise ValueError(f'"{separator}" is not a separator. Give one character, or "tab".')
        return separator

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            "".encode(codecs.lookup(encoding).name)
        except (LookupError, ValueError):
            raise ValueError(
                f'"{encoding}" is not an encoding. Write one like "utf-8" or "cp1252".'
            ) from None
        return encoding

    @field_validator("carry_over")
    @classmethod
    def _between_days(cls, carry_over: bool, info: ValidationInfo) -> bool:
        if carry_over and str(info.data.get("split")).lower() != "day":
            raise ValueError(
                'it carries each day\'s queue into the next, so it needs split = "day" '
                "(--split day). Add that, or leave it out: a table that isn't split is one run."
            )
        return carry_over


def _many(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list | tuple) else [value])]
