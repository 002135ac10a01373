"""Finding one's way in a store's Dataset, or in any selection from it."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.results.classes import parts_of, variables_of
from pipeline.store import read_study
from pipeline.store.aids import AIDS
from pipeline.study import Study
from pipeline.study.labels import Label, plain
from pipeline.study.schema import check_keys
from pipeline.study.sweep import UNBATCHED
from sbc_engine.internal import CLASS_DIM, MEASURES, VALIDATORS

# What a planner chooses. The other dimensions are conditions that the plan has to live with.
STAFFING = ("plan", "server_scale", "extra_servers")
UNCHANGED = {"arrival_scale": 1, "service_time_scale": 1, "server_scale": 1, "extra_servers": 0}
OVERALL = (
    *(f"overall_{name}" for name, measure in MEASURES.items() if measure.per_customer),
    "peak_queue_length",
)


def outline_of(results: xr.Dataset) -> Study:
    """The study's settings alone, from the attributes. `study_of` reads its table too."""
    if "study" not in results.attrs:
        raise StudyError(
            "This Dataset has no `study` attribute. The `sbc` accessor works on what "
            "`pipeline.open_results` returns, and on selections from it."
        )
    return Study(json.loads(results.attrs["study"]))


def validator_of(results: xr.Dataset) -> str | None:
    return outline_of(results).validator


def sampler_of(results: xr.Dataset) -> str | None:
    """The method that the `_se` variables belong to."""
    return outline_of(results).sampler


def study_of(results: xr.Dataset) -> Study:
    outline_of(results)  # Refuses a Dataset that is not from a store.
    if "store" in results.coords:  # From `open_runs`, whose attributes are the latest run's.
        if results["store"].size != 1:
            raise StudyError("Each run has its own scenarios. Select one, as in .isel(run=-1).")
        return read_study(str(results["store"].values.flat[0]))
    store = results.attrs.get("store") or results.encoding.get("source")
    if not store:
        raise StudyError(
            "These results don't name one store, and scenarios are rebuilt from the store. "
            "Open it with `pipeline.open_results`."
        )
    study = read_study(store)
    if study.fingerprint != results.attrs.get("fingerprint"):
        raise StudyError(f"{store} has been replaced since it was opened. Open it again.")
    return study


def sweep_dims(results: xr.Dataset) -> list[str]:
    """The dimensions that tell scenarios apart, in the store's order."""
    outline = outline_of(results)
    swept, others = outline.sweep_keys, ["method", "time", "measure"]
    others += [CLASS_DIM] * bool(outline.class_names)
    dims = [str(dim) for dim in results.dims if dim not in others]
    return sorted(dims, key=lambda dim: swept.index(dim) if dim in swept else -1)


def aids_of(results: xr.Dataset) -> list[str]:
    """`solver` and `hour`, unless the study has a dimension of that name."""
    own = json.loads(results.attrs.get("blocks", "{}")).get("sizes", {})
    return [name for name in AIDS if name in results.coords and name not in own]


def fixed_labels(results: xr.Dataset) -> dict[str, Label]:
    """The labels that a selection has settled."""
    swept = outline_of(results).sweep_keys
    others = ["method", "time", "measure", "draw_factor", "rank", "point", "store"]
    others += aids_of(results)
    names = [str(n) for n, coord in results.coords.items() if not coord.ndim and n not in others]
    names.sort(key=lambda name: swept.index(name) if name in swept else -1)
    return {name: results[name].values.flat[0] for name in names}


def narrowed(results: xr.Dataset, free: Collection[str], what: str) -> xr.Dataset:
    """With one label on every dimension but the free ones, or an error that says how to get it."""
    others = [dim for dim in sweep_dims(results) if dim not in free]
    if many := [dim for dim in others if results.sizes[dim] != 1]:
        for dim in many:
            if not results.sizes[dim]:
                raise StudyError(f"The selection holds no label along {dim}.")
        example = {dim: plain(results[dim].values[0]) for dim in many}
        raise StudyError(
            f"{what} needs one label along {', '.join(many)}. Select first, as in .sel({example})."
        )
    return results.squeeze(others)


def chosen_dims(results: xr.Dataset, over: str | Sequence[str] | None) -> list[str]:
    dims = sweep_dims(results)
    if over is None:
        return [dim for dim in dims if dim in STAFFING]
    names = list(dict.fromkeys([over] if isinstance(over, str) else over))
    check_keys(names, dims, "over")
    return names


def methods_of(results: xr.Dataset) -> list[str]:
    if "method" not in results.coords:
        raise StudyError("These results have lost their `method` label. Select without drop=True.")
    return [str(method) for method in np.ravel(results["method"].values)]


def by_method(results: xr.Dataset, method: str | None) -> xr.Dataset:
    """One method's results: by default the most faithful one that covers every scenario."""
    methods = methods_of(results)
    if method is None:
        whole = [name for name in methods if bool(_covered(results, name).all())]
        method = next((name for name in VALIDATORS if name in whole), methods[0])
    check_keys([method], methods, "method")
    # As a keyword, `method` would be the way in which `sel` matches labels.
    return results.sel({"method": method}) if "method" in results.dims else results


def relabelled(results: xr.Dataset, method: str) -> xr.Dataset:
    """Figures of one method, under its name."""
    names = ["method", *(["solver"] if "solver" in aids_of(results) else [])]
    return results.assign_coords(dict.fromkeys(names, method))


def solved(results: xr.Dataset) -> xr.DataArray:
    """Where one method's results are there. A NaN in those is a model without an answer."""
    done = results.get("done", xr.DataArray(True))
    return (done & _covered(results, methods_of(results)[0])).reset_coords(drop=True).compute()


def overall_names(results: xr.Dataset) -> list[str]:
    """The figures for the whole horizon that these results have, those of classes last."""
    names = [str(name) for name in results if str(name).partition("[")[0] in OVERALL]
    return sorted(names, key=lambda name: ("[" in name, OVERALL.index(name.partition("[")[0])))


def overall_figures(results: xr.Dataset) -> xr.Dataset:
    """One method's figures for the whole horizon, in memory: some 20 bytes a scenario."""
    hours = ["server_hours"] * ("server_hours" in results)
    return results[[*hours, *overall_names(results)]].compute()


def require(results: xr.Dataset, variable: str) -> None:
    if variable in results:
        return
    measure, name = parts_of(variable)
    if others := [each for own, each in map(parts_of, results) if own == measure and each]:
        raise StudyError(
            f'These results have no class "{name}". They have {", ".join(dict.fromkeys(others))}.'
        )
    present = ", ".join(name for name in MEASURES if variables_of(results, [name])) or "no measures"
    needs = " and ".join(MEASURES[measure].needs) if measure in MEASURES else ""
    raise StudyError(
        f'These results have no "{variable}"; they have {present}. A study has it when '
        + f"its scenario has {needs} and " * bool(needs)
        + f'"{measure}" is among its [solve] measures.'
    )


def variable_for(results: xr.Dataset, measure: str, kind: str = "") -> str:
    """A measure's variable, after any prefix. One by class needs a class, unless there is one."""
    check_keys([str(measure).partition("[")[0]], MEASURES, "measure")
    classes = [str(name) for name in results if str(name).startswith(f"{kind}{measure}[")]
    classes = [name for name in classes if not name.endswith("_se")]
    if len(classes) > 1:
        raise StudyError(
            f"measure: {measure} has a figure for each class. Name one, as in "
            f'"{classes[0].removeprefix(kind)}", or select one along {CLASS_DIM}.'
        )
    variable = classes[0] if classes else f"{kind}{measure}"
    require(results, variable)
    return variable


def overall_name(results: xr.Dataset, measure: str) -> str:
    """The variable that sums a measure up over the horizon."""
    if measure == "server_hours":
        require(results, measure)
        return measure
    measure = str(measure).removeprefix("overall_").removeprefix("peak_")
    check_keys([parts_of(measure)[0]], [parts_of(name)[0] for name in OVERALL], "measure")
    return variable_for(results, measure, "peak_" if measure == "queue_length" else "overall_")


def slabs(sizes: Mapping[str, int], most: int) -> Iterator[dict[str, slice]]:
    """Boxes of at most so many scenarios, which follow one another in C order."""
    edges, inner = {}, 1
    for dim, size in reversed(list(sizes.items())):
        edges[dim] = min(size, max(1, most // inner))
        inner *= size
    for corner in product(*(range(0, size, edges[dim]) for dim, size in sizes.items())):
        yield {dim: slice(at, at + edges[dim]) for dim, at in zip(sizes, corner, strict=True)}


def around(middle: int, most: int, count: int) -> slice:
    """At most so many of `count` places in a row, as nearly centred on `middle` as they can be."""
    first = max(0, min(middle - most // 2, count - most))
    return slice(first, first + most)


def labels_of(study: Study, results: xr.Dataset, given: dict[str, Any]) -> dict[str, Any]:
    """What rebuilds a selection's scenarios, where `given` labels come first."""
    labels = {}
    for dim, known in study.labels.items():
        if dim in given or dim not in results.coords:
            continue
        coord = results[dim]
        if coord.dims not in ((), (dim,)):
            raise StudyError(
                f"Here {dim} has a label for each {coord.dims[0]}. Select one of those first."
            )
        if coord.isnull().any():
            raise StudyError("No scenario meets the target here, so there is none to rebuild.")
        if not coord.ndim or (dim in UNBATCHED and coord.size == 1):
            labels[dim] = coord.values.flat[0]
        elif not np.array_equal(coord.values, known):
            labels[dim] = list(coord.values)
    return labels | given


def _covered(results: xr.Dataset, method: str) -> xr.DataArray:
    if method != validator_of(results):
        return xr.DataArray(True)
    if "validated" not in results:
        return xr.DataArray(outline_of(results).validation.scenarios == "all")
    return results["validated"] | ~results.get("done", xr.DataArray(True))
