"""Solving one block: from its place in the plan to its encoded chunks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.store import chunks
from pipeline.store.arrays import block_arrays, chunk_key, chunk_shape
from pipeline.study import Study
from pipeline.study.blocks import BlockPlan
from pipeline.study.checks import extremes
from pipeline.study.leaves import leaves, scenario_of
from pipeline.study.model import ROW
from pipeline.study.solving import solve_scenarios
from sbc_engine import Scenario, deviation, solve
from sbc_engine.internal import Integers, inputs_by_step

# An array's name, its method's place, and its values in the shape of the block's box.
Piece = tuple[str, int, NDArray[Any]]


def block_chunks(study: Study, plan: BlockPlan, block: int) -> dict[str, bytes]:
    """Every chunk that the block owns, by key. A piece is encoded as soon as it is known."""
    arrays, position, contents = block_arrays(study), plan.position(block), {}
    for name, method, values in _pieces(study, plan, plan.box(block)):
        array = arrays[name]
        values = values[None] if "method" in array.dims else values
        content = chunks.encode(values, chunk_shape(array.dims, study, plan), array.dtype)
        contents[chunk_key(name, array.dims, position, method)] = content
    return contents


def _pieces(study: Study, plan: BlockPlan, box: dict[str, range]) -> Iterator[Piece]:
    numbers = plan.numbers(box)
    shape, numbers = numbers.shape, numbers.reshape(-1)
    validated = study.is_validated(numbers)
    rows = slice(None) if validated.all() else np.flatnonzero(validated)

    def boxed(dataset: xr.Dataset, method: int, rows: slice | Integers) -> Iterator[Piece]:
        for name, array in dataset.data_vars.items():
            values = array.variable.transpose(ROW, ...).values
            if not isinstance(rows, slice):
                sparse, values = values, np.full((len(numbers), *values.shape[1:]), np.nan, "f4")
                values[rows] = sparse
            yield (
                str(name),
                method,
                values.reshape(*shape, *values.shape[1:]) if shape else values[0],
            )

    reference = None
    if study.validator and validated.any():
        reference = solve_scenarios(study, study.validator, numbers[rows])
    for place, method in enumerate(study.methods):
        if method != study.validator:
            result = solve_scenarios(study, method, numbers)
            yield from boxed(result, place, slice(None))
            result = result.isel({ROW: rows})
        elif reference is not None:
            result = reference
            yield from boxed(result, place, rows)
        if reference is not None:
            compared = deviation(result, reference).sel(measure=list(study.measures))
            yield from boxed(compared, place, rows)
    yield from input_pieces(study, box)
    yield "validated", 0, validated.reshape(shape)
    yield "done", 0, np.ones(shape, bool)


def input_pieces(study: Study, box: dict[str, range]) -> Iterator[Piece]:
    """Blocks that share these chunks each write them, so that a done block is whole by itself."""
    for name in ("arrivals", "servers"):
        dims = study.dims_of(name)
        own = {dim: xr.Variable(dim, np.array(box[dim])) for dim in dims}
        scenario = study.at(dict.fromkeys(study.sizes, 0) | own)
        by_step = inputs_by_step(scenario, study.solving.step)[name]
        sizes = {dim: len(box[dim]) for dim in dims} | {"time": study.steps}
        values = by_step.variable.set_dims(sizes).values
        yield name, 0, values
        if name == "servers":
            yield "server_hours", 0, np.asarray(values.sum(axis=-1) * study.step / 3600)


def warm(study: Study) -> None:
    """Compile the study's kernels, or load them: once here, and not in each local worker."""
    for _, scenario in study.batches(extremes(study)):
        # Which kernels run depends on the features in use, not on the size of the queue.
        patient = np.unique(np.isinf(np.inf if scenario.patience is None else scenario.patience))
        patience = np.where(patient, np.inf, scenario.interval)
        least, most = float(np.min(scenario.service_cv)), float(np.max(scenario.service_cv))
        cvs = np.unique([least, min(max(1.0, least), most), most])
        changes: dict[str, Any] = {
            "arrivals": [1, 1],
            "servers": [3, 2],
            "service_time": scenario.interval,
            "patience": xr.DataArray(patience, dims="patient"),
            "service_cv": xr.DataArray(cvs, dims="cv"),
            "answer_within": 0,
            "initial_in_system": "steady" if isinstance(scenario.initial_in_system, str) else 0,
            "initial_waiting": None,
        }
        small = scenario_of(_two_intervals(scenario) | leaves(changes), scenario.classes or ())
        for method in study.methods:
            arguments = study.solve_arguments(method)
            arguments["replications"] = 2
            solve(small, method, **arguments)


def _two_intervals(scenario: Scenario) -> dict[str, Any]:
    """The leaves of one scenario, cut to its first interval and its last."""
    flat = leaves(scenario)
    for key, value in flat.items():
        if isinstance(value, xr.Variable):
            flat[key] = value.isel({ROW: -1, "time": [0, -1]}, missing_dims="ignore")
    return flat
