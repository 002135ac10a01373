"""`build_study`: a study from a scenario or a batch in Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.errors import StudyError
from pipeline.study.ensembles import draw_factors
from pipeline.study.leaves import leaves, nested
from pipeline.study.loading import Own, checked_study
from pipeline.study.model import Study
from pipeline.study.schema import StudyFile, as_json, parse
from pipeline.study.table_source import taken_names, usable_name
from sbc_engine import Scenario, ScenarioError
from sbc_engine.internal import CLASS_DIM, Labelling, shown

_LONGEST_LIST = 10_000  # A longer series is kept as an array, not in the store's attributes.

Section = Mapping[str, Any] | None


def build_study(
    scenario: Scenario,
    *,
    name: str = "study",
    sweep: Section = None,
    solve: Section = None,
    validate: Section = None,
    target: Section = None,
) -> Study:
    """A study of one scenario or a batch, for `run_study` and `flows.evaluate_study`.

    Args:
        scenario: A batch's dimensions and coordinates become the store's, before the sweep's.
        name: The study's name.
        sweep: As `[sweep]` in a study file. A roster's path is relative to the working folder.
        solve: As `[solve]`.
        validate: As `[validate]`.
        target: As `[target]`.

    Raises:
        StudyError: With the place, the value and the remedy.
    """
    given = {"name": name, "sweep": sweep, "solve": solve, "validate": validate, "target": target}
    try:
        labelling = Labelling(scenario)
        document = as_json({key: value for key, value in given.items() if value is not None})
        file = parse(StudyFile, document, "")
        flat = {key: value for key, value in leaves(scenario).items() if value is not None}
        if "plan" in file.sweep:
            flat.pop("servers", None)
        elif "servers" not in flat:
            raise StudyError(
                "scenario: it has no servers. Give it some, such as those that `staff` finds, or "
                'give sweep={"plan": ...}.'
            )
        arrays = {key: flat.pop(key) for key in list(flat) if _is_large(flat[key])}
        file.scenario = as_json(nested(flat, scenario.classes or ()))
        return checked_study(file, name, Path(), _own(scenario, labelling, arrays, file))
    except ScenarioError as error:
        raise StudyError(str(error)) from None


def _own(
    scenario: Scenario, labelling: Labelling, arrays: dict[str, xr.Variable], file: StudyFile
) -> Own:
    sizes = {str(dim): size for dim, size in labelling.sizes.items()}
    arrays = {key: x.transpose(*sizes, "time", missing_dims="ignore") for key, x in arrays.items()}
    coords = _coordinates(labelling, arrays, file, bool(scenario.classes))
    batch: dict[str, Any] = {"sizes": sizes, "extremes": _extremes(arrays, sizes)}
    if "draw" in sizes:  # Then the results take them for forecasts, as they do a sweep's.
        arrivals = arrays.get("arrivals", xr.Variable((), 1.0))
        totals = arrivals.sum({*arrivals.dims} - {"draw"}).set_dims({"draw": sizes["draw"]})
        factors = draw_factors(totals.values)
        coords["draw_factor"] = xr.Variable("draw", factors)
        batch["draws"] = {"column": "draw", "count": len(factors), "cv": float(factors.std())}
    zone = _zone_name(getattr(scenario.start, "tz", None))
    return Own(arrays, coords, batch if sizes else None, zone)


def _is_large(value: Any) -> bool:
    return isinstance(value, xr.Variable) and (
        value.dims != ("time",) or value.size > _LONGEST_LIST
    )


def _zone_name(zone: Any) -> str | None:
    """A fixed offset needs none, since the start's text holds it."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _coordinates(
    labelling: Labelling, arrays: dict[str, xr.Variable], file: StudyFile, has_classes: bool
) -> dict[str, xr.Variable]:
    """A dimension without labels counts from 0, unless it is named after its one field."""
    given = {name: coord for name, coord in labelling.coords.items() if coord.ndim}
    given.pop("draw_factor", None)
    for dim, size in labelling.sizes.items():
        field = arrays.get(str(dim))
        is_field = field is not None and field.dims == (dim,) and len(np.unique(field)) == size
        given.setdefault(dim, xr.Variable(dim, np.array(field) if is_field else np.arange(size)))
    taken = taken_names() | {*file.sweep} | ({CLASS_DIM} if has_classes else set())
    coords = {}
    for name, coord in given.items():
        what = "dimension" if name in labelling.sizes else "coordinate"
        usable = usable_name(str(name))
        # The store lists its other coordinates in one attribute, with spaces between them.
        usable = usable if what == "dimension" else usable.replace(" ", "_")
        if not isinstance(name, str) or name != usable or name.lower() in taken:
            reason = "a sweep key too" if name in file.sweep else "no name that a store can take"
            raise StudyError(f"scenario: the {what} {shown(name)} is {reason}. Rename it.")
        values = coord.values
        if values.dtype.kind not in "biufmM":
            if not all(isinstance(label, str) for label in values.flat):
                raise StudyError(
                    f'scenario: the {what} "{name}" holds {shown(values.flat[0])}. Label it with '
                    "numbers, text or dates without a zone; for a MultiIndex use .reset_index."
                )
            values = values.astype(object)
        if name in labelling.sizes:
            index = pd.Index(values)
            for odd in index[index.duplicated() | index.isna()][:1]:
                raise StudyError(
                    f'scenario: along "{name}", the label {odd} names no single case. Give each '
                    "its own."
                )
        attrs = {key: text for key, text in coord.attrs.items() if key == "long_name"}
        coords[name] = xr.Variable(coord.dims, values, attrs)
    return coords


def _extremes(arrays: dict[str, xr.Variable], sizes: dict[str, int]) -> list[int]:
    """The cases in which some field is least or greatest, so that nobody need read all again."""
    cases = {0}
    for array in arrays.values():
        for at in (array.values.argmin(), array.values.argmax()) if sizes else ():
            place = dict(zip(array.dims, np.unravel_index(at, array.shape), strict=True))
            index = [place.get(dim, 0) for dim in sizes]
            cases.add(int(np.ravel_multi_index(index, tuple(sizes.values()))))
    return sorted(cases)
