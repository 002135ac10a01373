"""From a study file to a checked `Study`."""

import dataclasses
import hashlib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.study import sections, sweep
from pipeline.study.checks import check_scenarios, check_size
from pipeline.study.model import Study
from pipeline.study.plans import with_plans
from pipeline.study.schema import StudyFile, parse
from pipeline.study.staffing import with_quick_staffing
from pipeline.study.table_source import TableSource
from pipeline.tables.files.decoding import decode
from pipeline.tables.spec import TableSpec
from sbc_engine import ScenarioError
from sbc_engine.internal import (
    AUTO,
    METHODS,
    STAFFING_METHODS,
    method_for,
)

MOST_FILE_BYTES = 20_000_000


@dataclasses.dataclass(frozen=True)
class Own:
    """What a scenario from Python has beyond what a study file can hold."""

    arrays: dict[str, xr.Variable] = dataclasses.field(default_factory=dict)
    coords: dict[str, xr.Variable] = dataclasses.field(default_factory=dict)
    settings: dict[str, Any] | None = None  # A batch's `sizes`, its `extremes` and any `draws`
    zone: str | None = None


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file and its table, and check all that can be checked without solving.

    Raises:
        StudyError: With the place, the value and the remedy.
    """
    path = Path(path).expanduser()
    document = _read(path)
    try:
        return checked_study(parse(StudyFile, document, ""), path.stem, path.parent, Own())
    except (StudyError, ScenarioError) as error:
        raise StudyError(f"{path.name}, {error}") from None


def checked_study(file: StudyFile, name: str, folder: Path, own: Own) -> Study:
    study = _with_sections(_with_inputs(file, name, folder, own), file)
    check_size(study)
    study = with_quick_staffing(study)
    check_scenarios(study)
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


def _with_inputs(file: StudyFile, name: str, folder: Path, own: Own) -> Study:
    """The scenarios, with every file read. How they are solved is still open."""
    swept = sweep.resolve(file.sweep)
    given = sections.scenario_fields(file.scenario)
    if "plan" in swept:
        given["servers"] = None
    settings: dict[str, Any] = {"name": file.name or name}
    source, table, arrays = None, None, own.arrays
    class_names = list(given.get("classes", ()))
    if file.table is not None:
        source = TableSource.of(parse(TableSpec, file.table, "[table]"), folder, given, swept)
        table, ensemble = source.read()
        if ensemble:
            dims, swept["draw"] = ["draw", *filter(None, [table.split]), "time"], ensemble.settings
            arrays = {key: xr.Variable(dims[: x.ndim], x) for key, x in ensemble.stacks.items()}
        if table.classes:
            table.fields_with({"classes": given.get("classes")})  # Refuses a class that it lacks.
            class_names = list(table.classes)
            if "classes" in given:
                given["classes"] = {each: given["classes"].get(each, {}) for each in class_names}
        settings["table"] = source.settings
    elif "column" in swept.get("draw", {}):
        raise StudyError(
            "[sweep] draw: a column needs a [table] to be in. Add one; or in Python, give the "
            "scenario's arrivals a dimension of their own."
        )
    supplied = {"interval", "start", *table.values} if table else set(arrays)
    settings["scenario"] = sections.with_defaults(given, supplied, table is not None, swept)
    settings |= {"sweep": swept, "solve": {}, "validate": {}}
    is_rostered = table and table.outside is not None and "servers" not in table.values
    # Each is left out where it doesn't apply, which keeps earlier studies' fingerprints.
    extras = {
        "close_outside": bool(is_rostered) and not sections.has_rule(given),
        "carry_over": bool(table and table.carry_over),
        "classes": class_names,
        "zone": own.zone,
        "own": own.settings,
    }
    settings |= {key: value for key, value in extras.items() if value}
    study = Study(settings, table, arrays=arrays, coords=own.coords)
    if study.plan_sources:
        study = with_plans(study, folder, source)
    if not (study.arrays or study.coords):
        return study
    digest = _digest(study.arrays, study.coords)
    return dataclasses.replace(study, settings=study.settings | {"arrays": digest})


def _with_sections(study: Study, file: StudyFile) -> Study:
    sections.check_sweep_reaches(study)
    features, scenario = sections.features(study), study.settings["scenario"]
    solve = sections.solving(file.solve, features)
    validate = sections.validation(file.validation, solve, features)
    if study.rule and (judge := study.rule.method):
        if "method" not in file.scenario["servers"] and not METHODS[judge].takes(features):
            judge = AUTO
        judge = method_for(judge, features, among=STAFFING_METHODS)
        scenario = scenario | {"servers": scenario["servers"] | {"method": judge}}
    settled = {"scenario": scenario, "solve": solve.model_dump(), "validate": validate.model_dump()}
    settled["target"] = sections.target(file.target, solve, study.class_names)
    return dataclasses.replace(study, settings=study.settings | settled)


def _digest(*groups: Mapping[str, xr.Variable]) -> str:
    digest = hashlib.sha256()
    for name, array in (pair for group in groups for pair in sorted(group.items())):
        digest.update(repr((name, array.dims, array.shape, array.dtype.kind)).encode())
        if array.dtype.kind == "O":
            digest.update(repr(list(map(str, array.values.flat))).encode())
        else:
            digest.update(np.ascontiguousarray(array.values).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()
