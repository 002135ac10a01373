"""The sections of a study, each checked and in the form that a store keeps."""

import datetime
import math
import sys
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pipeline.errors import StudyError
from pipeline.study import sweep
from pipeline.study.model import Study
from pipeline.study.schema import Solve, StaffingRule, Validate, check_keys, parse
from sbc_engine import CustomerClass, ScenarioError
from sbc_engine.internal import (
    AUTO,
    FIELDS,
    MEASURES,
    METHODS,
    checked,
    measures_for,
    method_for,
    shown,
    to_seconds,
)

# Stores of format 1 spell out these fields even at their defaults. Any other field is written only
# when it isn't at its default, so that a new field changes no earlier study's fingerprint.
_ALWAYS_WRITTEN = {
    *("interval", "arrivals", "servers", "service_time", "service_cv", "service_distribution"),
    *("patience", "answer_within", "end_of_shift", "when_closed", "initial_in_system", "start"),
}


def scenario_fields(section: dict[str, Any]) -> dict[str, Any]:
    check_keys(section, FIELDS, "[scenario]")
    try:
        return {name: _scenario_field(name, value) for name, value in section.items()}
    except (StudyError, ScenarioError) as error:
        raise StudyError(f"[scenario] {error}") from None


def _scenario_field(name: str, value: Any) -> Any:
    """A field's value, checked, as a store keeps it in JSON."""
    if FIELDS[name].parts:
        return _classes(value)
    if not FIELDS[name].numeric:
        read = checked(name, value)
        if isinstance(read, datetime.datetime):
            return read.isoformat()
        return read if isinstance(read, float | str) else value
    if name != "servers" or not isinstance(value, dict):
        return sweep.plain_field(name, value)
    rule = parse(StaffingRule, value, name).model_dump(exclude_none=True)
    if "service_level" in rule:
        rule.setdefault("method", "exact")
    if list(rule) not in (["erlang_c"], ["occupancy"], ["service_level", "method"]):
        raise StudyError(
            "servers: give one rule: { erlang_c = 0.8 }, { occupancy = 0.85 } or "
            "{ service_level = 0.8 }. Only the last takes a method."
        )
    return rule


def _classes(given: Any) -> dict[str, dict[str, Any]]:
    """A share may be left out here, since the table or the batch may give it."""
    if not (isinstance(given, dict) and all(isinstance(x, dict) for x in given.values())):
        raise StudyError(
            f"classes: {shown(given)} can't be used. Give each class a section such as "
            "[scenario.classes.urgent], with its share, the most urgent first."
        )
    read = checked("classes", {name: {"share": 1} | parts for name, parts in given.items()})
    classes: dict[str, dict[str, Any]] = {name: {} for name in given}
    for name, parts in given.items():
        for part in FIELDS["classes"].parts:
            if part not in map(str.lower, parts):
                continue
            value = np.asarray(getattr(read[name], part))
            if value.ndim > 1:
                raise StudyError(
                    f"classes.{name}.{part}: got several sets of values. Give one value, or a "
                    "list of one an interval."
                )
            classes[name][part] = "inf" if np.all(value == math.inf) else value.tolist()
    return classes


def has_rule(fields: dict[str, Any]) -> bool:
    return isinstance(fields.get("servers"), dict)


def with_defaults(
    given: dict[str, Any], supplied: Collection[str], has_table: bool, swept: dict[str, Any]
) -> dict[str, Any]:
    fields = {}
    for name, field in FIELDS.items():
        if name in given:
            if name in _ALWAYS_WRITTEN or name in supplied or given[name] != _default(name):
                fields[name] = given[name]
        elif name in supplied or (name == "service_time" and name in swept and not has_rule(given)):
            continue
        elif field.required or name == "servers":
            remedy = (
                "name its column under [table] columns" if has_table else "read it from a [table]"
            )
            if name in swept:
                remedy += "; the staffing rule needs it before the sweep"
            raise StudyError(f"[scenario] {name}: none is given. Add it here, or {remedy}.")
        elif name in _ALWAYS_WRITTEN:
            fields[name] = _default(name)
    return fields


def features(study: Study) -> dict[str, Any]:
    """As `features_of`, over all of a study's scenarios. They decide `auto` and the measures."""
    values = study.leaves | dict(study.arrays)
    values |= {name: study.swept[name] for name in study.swept if name in FIELDS}
    found: dict[str, Any] = {}
    for name, value in values.items():
        if name not in FIELDS or FIELDS[name].required or value is None:
            continue
        field, given = FIELDS[name], np.ravel(value)
        usual = field.none_means if field.default is None else checked(name, field.default)
        others = given[given != usual]
        if field.choices:  # Of the rules for abandons, one that ignores some needs `counted`.
            others = np.array(sorted(others), object)
        if len(others):
            found[name] = others[:1].item()
    if classes := study.base.get("classes"):
        found["classes"] = {
            name: CustomerClass(**{"share": None} | parts) for name, parts in classes.items()
        }
    return found


def check_sweep_reaches(study: Study) -> None:
    """A key that replaces a field does nothing where every class has its own."""
    classes = study.base.get("classes", {})
    for name in study.swept:
        if classes and all(name in parts for parts in classes.values()):
            hint = ", or sweep service_time_scale" * (name == "service_time")
            raise StudyError(
                f"[sweep] {name}: every class has its own, so this would change nothing. "
                f"Leave it out of a class{hint}."
            )


def _default(name: str) -> Any:
    default = FIELDS[name].default
    return None if default is None else _scenario_field(name, default)


def solving(section: dict[str, Any], features: Mapping[str, Any]) -> Solve:
    solve = parse(Solve, section, "[solve]")
    if "methods" not in section and not METHODS[solve.methods[0]].takes(features):
        solve.methods = [AUTO]
    check_keys(solve.methods, [*METHODS, AUTO], "[solve] methods")
    named = (method_for(name, features) for name in solve.methods)
    solve.methods = list(dict.fromkeys(named))
    check_keys(solve.measures, MEASURES, "[solve] measures")
    solve.measures = list(measures_for(features, solve.measures if "measures" in section else None))
    if solve.period and not any(METHODS[name].takes_period for name in solve.methods):
        takers = ", ".join(name for name, method in METHODS.items() if method.takes_period)
        raise StudyError(
            f"[solve] period: none of the methods has one. Leave it out; it is for {takers}."
        )
    return solve


def validation(section: dict[str, Any], solve: Solve, features: Mapping[str, Any]) -> Validate:
    limits, place = section.get("max_deviation"), "[validate] max_deviation"
    if isinstance(limits, dict):
        check_keys(limits, solve.measures, place)
        section = section | {"max_deviation": _amounts(limits, place)}
    validate = parse(Validate, section, "[validate]")
    if validate.method == AUTO:
        validate.method = method_for(AUTO, features)
    if limits and (validate.method == "none" or solve.methods == [validate.method]):
        raise StudyError(
            f'{place}: with method = "{validate.method}" there is nothing to compare. '
            "Validate by another method, or leave the limit out."
        )
    return validate


def _amounts(given: dict[str, Any], place: str) -> dict[str, float]:
    """A figure for each of some measures, in that measure's unit."""
    amounts = {}
    for name, value in sorted(given.items()):
        units = MEASURES[name].units
        amount = to_seconds(value, f"{place} {name}") if units == "s" else value
        most = 1 if units == "1" else sys.float_info.max
        if type(amount) not in (int, float) or not 0 <= amount <= most:
            wanted = "a share from 0 to 1, such as 0.1" if most == 1 else "a figure of 0 or more"
            raise StudyError(f"{place} {name}: {shown(value)} can't be used. Give {wanted}.")
        amounts[name] = float(amount)
    return amounts


def target(section: dict[str, Any], solve: Solve, class_names: list[str]) -> dict[str, Any]:
    check_keys(section, [name for name in MEASURES if MEASURES[name].per_customer], "[target]")
    for name in sorted(section.keys() - solve.measures):
        remedy = "Add it to [solve] measures"
        if needs := " and ".join(MEASURES[name].needs):
            remedy = f"Give the scenario {needs}, and name it in [solve] measures if that is given"
        raise StudyError(f"[target] {name}: it isn't solved for. {remedy}.")
    overall = {name: limit for name, limit in section.items() if not MEASURES[name].by_class}
    limits: dict[str, Any] = dict(_amounts(overall, "[target]"))
    for name in sorted(section.keys() - overall.keys()):
        given = section[name]
        given = given if isinstance(given, dict) and given else dict.fromkeys(class_names, given)
        check_keys(given, class_names, f"[target] {name}")
        limits[name] = {
            each: _amounts({name: given[each]}, f"[target] for {each},")[name]
            for each in class_names
            if each in given
        }
    return limits
