"""From a study file to a checked `Study`."""

import dataclasses
import datetime
import os
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import StudyError
from pipeline.study import sweep
from pipeline.study.carrying import carried_table
from pipeline.study.checks import check_scenarios, check_size
from pipeline.study.model import ROW, Study
from pipeline.study.schema import Solve, StaffingRule, StudyFile, Validate, check_keys, parse
from pipeline.study.staffing import with_quick_staffing
from pipeline.tables.files.decoding import decode
from pipeline.tables.spec import TableSpec
from pipeline.tables.table import Table
from sbc_engine import ScenarioError
from sbc_engine.internal import (
    AUTO,
    FIELDS,
    JUDGES,
    MEASURES,
    METHODS,
    checked,
    method_for,
    shown,
    to_seconds,
)

MOST_FILE_BYTES = 20_000_000

# Stores of format 1 spell out these fields even at their defaults. Any other field is written only
# when it isn't at its default, so that a new field changes no earlier study's fingerprint.
_ALWAYS_WRITTEN = {
    *("interval", "arrivals", "servers", "service_time", "service_cv", "service_distribution"),
    *("patience", "answer_within", "end_of_shift", "when_closed", "initial_in_system", "start"),
}

# Names in a store that a split column's dimension can't share.
_TAKEN = {
    *(ROW, "time", "method", "measure", "arrivals", "servers", "server_hours", "draw_factor"),
    *("deviation", "relative_deviation", "validated", "done", "peak_queue_length"),
    *("inputs", "progress", "staffed", "zarr.json", "run"),
    *(form.format(name) for name in MEASURES for form in ("{}", "{}_se", "overall_{}")),
    *sweep.KEYS,
}


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file and its table, and check all that can be checked without solving.

    Raises:
        StudyError: With the place, the value and the remedy.
    """
    path = Path(path).expanduser()
    document = _read(path)
    try:
        study = _resolve(parse(StudyFile, document, ""), path)
        check_size(study)
        study = with_quick_staffing(study)
        check_scenarios(study)
    except (StudyError, ScenarioError) as error:
        raise StudyError(f"{path.name}, {error}") from None
    return study


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_FILE_BYTES + 1)
    except OSError as error:
        raise StudyError(
            f"{path}: {error.strerror}. Give the path of a study file; `sbc init` writes one."
        ) from None
    if len(data) > MOST_FILE_BYTES:
        raise StudyError(
            f"{path.name} is larger than {MOST_FILE_BYTES // 10**6} MB, too large for a study "
            "file. Keep long forecasts in a table, and name it under [table]."
        )
    text = decode(data, path.name)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise StudyError(
            f"{path.name} is not valid TOML: {error}. Text and durations need straight quotes, "
            "as in interval = \"15min\", and a path with backslashes needs 'single' ones."
        ) from None


def _resolve(file: StudyFile, path: Path) -> Study:
    swept = sweep.resolve(file.sweep)
    given = _scenario_fields(file.scenario)
    if "plan" in swept:
        given["servers"] = None
    settings: dict[str, Any] = {"name": file.name or path.stem}
    table = None
    if file.table is not None:
        spec = parse(TableSpec, file.table, "[table]")
        # A swept field needs no column, unless a staffing rule wants its base value.
        unread = {name: None for name in swept if name in FIELDS and not _rule(given)}
        table = _with_usable_split(carried_table(spec, path.parent, unread | given))
        settings["table"] = spec.model_dump(mode="json", exclude_defaults=True)
        settings["table"]["path"] = _without_credentials(spec.path)
    scenario = _with_defaults(given, table, swept)
    features = _features(scenario, table, swept)
    solve = _solve(file.solve, features)
    validate = _validate(file.validation, solve, features)
    if _rule(scenario) and scenario["servers"].get("method") == AUTO:
        scenario["servers"]["method"] = method_for(AUTO, features, among=JUDGES)
    settings |= {"scenario": scenario, "sweep": swept}
    settings |= {"solve": solve.model_dump(), "validate": validate.model_dump()}
    if table and table.outside is not None and "servers" not in table.values and not _rule(given):
        settings["close_outside"] = True  # Left out elsewhere, to keep those studies' fingerprints.
    if table and table.carry_over:
        settings["carry_over"] = True  # Beside [table], whose settings the fingerprint leaves out.
    return Study(settings | {"target": _target(file.target, solve)}, table)


def _scenario_fields(section: dict[str, Any]) -> dict[str, Any]:
    check_keys(section, FIELDS, "[scenario]")
    try:
        return {name: _scenario_field(name, value) for name, value in section.items()}
    except (StudyError, ScenarioError) as error:
        raise StudyError(f"[scenario] {error}") from None


def _scenario_field(name: str, value: Any) -> Any:
    """A field's value, checked, as a store keeps it in JSON."""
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


def _rule(fields: dict[str, Any]) -> bool:
    return isinstance(fields.get("servers"), dict)


def _with_defaults(
    given: dict[str, Any], table: Table | None, swept: dict[str, Any]
) -> dict[str, Any]:
    from_table = table.fields if table else {}
    fields = {}
    for name, field in FIELDS.items():
        if name in given:
            if name in _ALWAYS_WRITTEN or name in from_table or given[name] != _default(name):
                fields[name] = given[name]
        elif name in from_table or (name == "service_time" and name in swept and not _rule(given)):
            continue
        elif field.required or name == "servers":
            remedy = "name its column under [table] columns" if table else "read it from a [table]"
            if name in swept:
                remedy += "; the staffing rule needs it before the sweep"
            raise StudyError(f"[scenario] {name}: none is given. Add it here, or {remedy}.")
        elif name in _ALWAYS_WRITTEN:
            fields[name] = _default(name)
    return fields


def _features(scenario: dict[str, Any], table: Table | None, swept: dict[str, Any]) -> set[str]:
    """The optional fields that some scenario moves from their default. They decide `auto`."""
    values = (table.fields if table else {}) | scenario
    values |= {name: sweep.labels(name, spec) for name, spec in swept.items() if name in FIELDS}
    optional = (name for name in values if name in FIELDS and not FIELDS[name].required)
    return {name for name in optional if np.any(np.asarray(values[name], object) != _default(name))}


def _default(name: str) -> Any:
    default = FIELDS[name].default
    return None if default is None else _scenario_field(name, default)


def _solve(section: dict[str, Any], features: set[str]) -> Solve:
    solve = parse(Solve, section, "[solve]")
    check_keys(solve.methods, [*METHODS, AUTO], "[solve] methods")
    named = (method_for(name, features) for name in solve.methods)
    solve.methods = list(dict.fromkeys(named))
    check_keys(solve.measures, MEASURES, "[solve] measures")
    if solve.period and not any(METHODS[name].takes_period for name in solve.methods):
        takers = ", ".join(name for name, method in METHODS.items() if method.takes_period)
        raise StudyError(
            f"[solve] period: none of the methods has one. Leave it out; it is for {takers}."
        )
    return solve


def _validate(section: dict[str, Any], solve: Solve, features: set[str]) -> Validate:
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


def _target(section: dict[str, Any], solve: Solve) -> dict[str, float]:
    check_keys(section, [name for name in MEASURES if MEASURES[name].per_customer], "[target]")
    for name in section.keys() - solve.measures:
        raise StudyError(f"[target] {name}: it isn't solved for. Add it to [solve] measures.")
    return _amounts(section, "[target]")


def _with_usable_split(table: Table) -> Table:
    """A split column's header becomes the name of a folder in the store."""
    if table.split is None:
        return table
    name = re.sub(r'[\x00-\x1f/\\:*?"<>|\[\]]', "_", table.split).strip("_. ")[:60] or "split"
    if name.lower() in _TAKEN:
        name += "_label"
    if name == table.split:
        return table
    notice = f'The column "{table.split}" becomes the dimension "{name}".'
    return dataclasses.replace(table, split=name, notices=(*table.notices, notice))


def _without_credentials(path: str) -> str:
    if "://" not in path:
        return path
    return re.sub(r"(?<=://).*@", "", re.sub(r"[?#].*", "", path))
