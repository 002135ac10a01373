"""The sweep keys: what each may hold, its labels, and what it does to a scenario."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.study import what_ifs
from pipeline.study.leaves import SERVICE_TIMES
from pipeline.study.schema import Draw, OwnDraws, PlanFile, Range, check_keys, parse
from sbc_engine import ScenarioError
from sbc_engine.internal import FIELDS, MOST_SERVERS, Field, checked, shown, to_seconds

MOST_LABELS = 1_000_000


@dataclass(frozen=True)
class Key:
    long_name: str
    units: str | None = None
    read: Callable[[Any], Any] | None = None  # A checked label from one value in the file.
    replaces: str | None = None  # The scenario's field, if the key stands in for one.
    numeric: bool = True
    plain_name: str = ""  # As a planner would say it, where `long_name` won't do.


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _number(rule: str, allows: Callable[[Any], bool], kind: type, value: Any) -> Any:
    if not (_is_finite(value) and allows(value)):
        raise StudyError(f"{shown(value)} can't be used. Give {rule}.")
    return kind(value)


def _field(name: str, value: Any) -> Any:
    if isinstance(value, list | dict):
        raise StudyError(f"{value} can't be used. Give one value for the whole scenario.")
    label = checked(name, value)
    if FIELDS[name].numeric and isinstance(label, str):
        raise StudyError(
            f"{shown(value)} can't be used, since a sweep takes only numbers here. "
            "Give it under [scenario], in a study of its own."
        )
    return label


def _replacing(field: Field) -> Key:
    read = partial(_field, field.name)
    return Key(field.long_name, field.units, read, field.name, field.numeric, field.plain_name)


_factor = partial(_number, "a factor of 0 or more, such as 1.1", lambda x: x >= 0, float)
_stretch = partial(_number, "a factor above 0, such as 1.1", lambda x: x > 0, float)
_share = partial(_number, "a share from 0 to below 1, such as 0.3", lambda x: 0 <= x < 1, float)
_people = partial(
    _number, "a whole number of servers", lambda x: x == int(x) and abs(x) <= MOST_SERVERS, int
)

KEYS = {
    "arrival_scale": Key("arrival scale", "1", _factor, plain_name="demand against forecast"),
    "service_time_scale": Key(
        "service time scale", "1", _stretch, plain_name="service time against forecast"
    ),
    "server_scale": Key("server scale", "1", _factor, plain_name="staffing against plan"),
    "extra_servers": Key("extra servers", "servers", _people),
    "shrinkage": Key("shrinkage", "1", _share),
    **{name: _replacing(field) for name, field in FIELDS.items() if field.swept},
    "plan": Key("staffing plan", replaces="servers", numeric=False, plain_name="plan"),
    "draw": Key("forecast draw", plain_name="draw"),
    "what_if": Key("what-if", numeric=False),
}

# A batch of scenarios shares one value of each of these, so their labels are solved apart.
UNBATCHED = tuple(name for name, field in FIELDS.items() if field.swept and not field.numeric)

# The keys that each stored input depends on.
AFFECTS = {
    "arrivals": ("arrival_scale", "draw"),
    "servers": ("plan", "server_scale", "extra_servers", "shrinkage"),
}


def resolve(sweep: Mapping[str, Any]) -> dict[str, Any]:
    """The `[sweep]` section, checked, with durations in seconds. Ranges stay ranges."""
    check_keys(sweep, KEYS, "[sweep]")
    resolved: dict[str, Any] = {}
    for name, given in sweep.items():
        place = f"[sweep] {name}"
        if name == "plan":
            resolved[name] = _plans(given, place)
        elif name == "what_if":
            example = "{ base = [], busy = [{ arrival_scale = 1.1 }] }"
            resolved[name] = what_ifs.resolve(_table(given, place, example))
        elif name == "draw":
            given = _table(given, place, '{ count = 200, cv = 0.1 } or { column = "member" }')
            draws = parse(OwnDraws if "column" in given else Draw, given, place)
            resolved[name] = draws.model_dump(exclude_none=True)
        elif isinstance(given, dict) and KEYS[name].numeric:
            resolved[name] = _range(name, given, place)
        else:
            resolved[name] = _list(name, given, place)
        count = size(name, resolved[name])
        if count > MOST_LABELS:
            raise StudyError(
                f"{place}: {count:,} values are more than the {MOST_LABELS:,} that one key may "
                "have. Take fewer, or a longer step."
            )
    return resolved


def size(name: str, resolved: Any) -> int:
    if name == "draw":
        return int(resolved.get("count", 1))  # A column's is known once the table is read.
    if not KEYS[name].numeric or isinstance(resolved, list):
        return len(resolved)
    first, last, step = _decimals(resolved)
    return int((last - first) / step) + 1


def labels(name: str, resolved: Any) -> NDArray[Any]:
    if name == "draw":
        own = resolved.get("labels", range(resolved["count"]))
        return np.array(own, object if isinstance(own[0], str) else np.int64)
    if not KEYS[name].numeric:
        return np.array(list(resolved), dtype=object)
    if isinstance(resolved, list):
        return np.array([math.inf if value == "inf" else value for value in resolved])
    # Decimal steps give the numbers that a person would type: 1.07, not 1.0700000000000003.
    first, _, step = _decimals(resolved)
    kind = type(resolved["from"])
    return np.array([kind(first + index * step) for index in range(size(name, resolved))])


def values(name: str, resolved: Any) -> xr.Variable:
    """What each label stands for, along the key's dimension."""
    if name == "plan" and not from_files(name, resolved):
        rows = np.array(np.broadcast_arrays(*resolved.values()))
        return xr.Variable(("plan", "time")[: rows.ndim], rows)
    if name != "draw":
        return xr.Variable(name, labels(name, resolved))
    if "factors" in resolved:
        return xr.Variable(name, np.array(resolved["factors"]))
    count, variance = resolved["count"], resolved["cv"] ** 2
    if variance < 1e-30:
        return xr.Variable(name, np.ones(count))
    # RandomState's stream is the same in every version of NumPy; Generator's is not.
    generator = np.random.RandomState(resolved["seed"])
    return xr.Variable(name, generator.gamma(1 / variance, variance, count))


def from_files(name: str, resolved: Any) -> bool:
    """Whether the key's values are among the study's arrays, and not in its settings."""
    if name == "plan":
        return any(isinstance(plan, dict) for plan in resolved.values())
    return name == "draw" and "column" in resolved


def apply(base: Mapping[str, Any], swept: Mapping[str, Any]) -> dict[str, Any]:
    """The base leaves under the swept values. The order of the keys plays no part."""
    fields = dict(base)
    for name, value in swept.items():
        if replaced := KEYS[name].replaces:
            fields[replaced] = value
    for name in AFFECTS["arrivals"]:
        if name in swept:
            fields["arrivals"] = swept[name] * fields["arrivals"]
    if "service_time_scale" in swept:
        for key in fields.keys() & SERVICE_TIMES:
            fields[key] = swept["service_time_scale"] * fields[key]
    if swept.keys() & {"server_scale", "extra_servers", "shrinkage"}:
        rostered = swept.get("server_scale", 1) * fields["servers"] + swept.get("extra_servers", 0)
        present = rostered * (1 - swept.get("shrinkage", 0))
        # The nudge rounds 45 × 0.7 up, though in binary it falls just short of 31.5.
        fields["servers"] = np.maximum(np.floor(present + (0.5 + 1e-9)), 0) * (
            fields["servers"] > 0
        )
    return fields


def _label(name: str, value: Any, place: str) -> Any:
    read = KEYS[name].read
    assert read is not None
    try:
        return read(value)
    except (StudyError, ScenarioError) as error:
        raise StudyError(f"{place}: {str(error).removeprefix(f'{name}: ')}") from None


def _list(name: str, given: Any, place: str) -> list[Any]:
    found = {}
    for value in given if isinstance(given, list) else [given]:
        label = _label(name, value, place)
        if label in found:
            raise StudyError(f"{place}: {shown(value)} is listed twice. Give each value once.")
        found[label] = "inf" if label == math.inf else label  # JSON has no infinity.
    if not found:
        raise StudyError(f"{place}: the list is empty. Give a value, or leave the key out.")
    return list(found.values())


def _range(name: str, given: dict[str, Any], place: str) -> dict[str, Any]:
    span = parse(Range, given, place)
    first, last = _label(name, span.first, f"{place} from"), _label(name, span.last, f"{place} to")
    step = span.step
    if name in FIELDS and FIELDS[name].duration:
        step = to_seconds(step, f"{place} step")
    if step == 0 or not all(map(_is_finite, (first, last, step))):
        raise StudyError(
            f"{place}: can't go from {shown(span.first)} to {shown(span.last)} in steps of "
            f"{shown(span.step)}. Give finite numbers, and a step other than 0."
        )
    if type(first) is int and step != int(step):
        raise StudyError(f"{place} step: {shown(step)} can't be used. Give a whole number.")
    resolved = {"from": first, "to": last, "step": type(first)(step)}
    low, high, stride = _decimals(resolved)
    steps = (high - low) / stride
    if steps < 0 or (steps < MOST_LABELS and steps != int(steps)):
        raise StudyError(
            f"{place}: steps of {shown(span.step)} from {shown(span.first)} never land on "
            f"{shown(span.last)}, and a range includes both ends. Change one of the three, "
            "or list the values."
        )
    if steps:  # Ends that are whole numbers, as those of a waiting room, say nothing of the rest.
        _label(name, type(first)(low + stride), f"{place}, second value")
    return resolved


def _plans(given: Any, place: str) -> dict[str, Any]:
    plans = {}
    for name, servers in _table(given, place, "{ lean = [4, 6, 5], safe = [5, 8, 6] }").items():
        if isinstance(servers, dict):
            plans[name] = _plan_file(servers, f'{place} "{name}"')
            continue
        try:
            plans[name] = plain_field("servers", servers)
        except (StudyError, ScenarioError) as error:
            raise StudyError(f'{place} "{name}", {error}') from None
    lengths = {name: len(plan) for name, plan in plans.items() if isinstance(plan, list)}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f'"{name}" has {length}' for name, length in lengths.items())
        raise StudyError(f"{place}: {found} intervals. Give every plan the same number.")
    return plans


def _plan_file(given: dict[str, Any], place: str) -> dict[str, Any]:
    source = parse(PlanFile, given, place).model_dump(exclude_none=True)
    if list(source) != ["column"] and ("column" in source or "roster" not in source):
        raise StudyError(
            f'{place}: give a column of the table alone, as {{ column = "Roster A" }}, or a roster '
            'file, as { roster = "shifts.csv" }.'
        )
    return source


def plain_field(name: str, given: Any) -> Any:
    """A numeric field of the scenario as JSON: one number, or a list with one an interval."""
    if isinstance(given, dict) or (
        isinstance(given, list)
        and (not FIELDS[name].by_interval or any(isinstance(x, list | dict) for x in given))
    ):
        wanted = "one value, or a list of one an interval" if FIELDS[name].by_interval else "one"
        raise StudyError(
            f"{name}: got several sets of values. Give {wanted}; variations go under [sweep]."
        )
    value = checked(name, given)
    if isinstance(value, xr.DataArray):
        return value.values.tolist()
    return None if value == math.inf else value


def _table(given: Any, place: str, example: str) -> dict[str, Any]:
    if not (isinstance(given, dict) and given):
        raise StudyError(f"{place}: {shown(given)} can't be used. Write it like {example}.")
    return given


def _decimals(span: Mapping[str, Any]) -> list[Decimal]:
    return [Decimal(repr(span[part])) for part in ("from", "to", "step")]
