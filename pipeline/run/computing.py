"""Solving one block: from its place in the plan to its encoded chunks."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.store import chunks
from pipeline.store.arrays import COMPARISONS, block_arrays, chunk_key, chunk_shape, result_names
from pipeline.store.copying import Arrays, Copied, Copies, Mask
from pipeline.study import Study
from pipeline.study.blocks import BlockPlan
from pipeline.study.checks import extremes
from pipeline.study.leaves import leaves, scenario_of
from pipeline.study.scenarios import ROW
from pipeline.study.solving import solve_scenarios
from sbc_engine import Scenario, deviation, solve
from sbc_engine.internal import CLASS_DIM, compile_together, inputs_by_step

# An array's name, its method's place, and its values in the shape of the block's box.
Piece = tuple[str, int, NDArray[Any]]


class Counts(NamedTuple):
    """A block's scenarios that came from an earlier store."""

    wholly: int = 0
    partly: int = 0  # By some methods, but not all


def block_chunks(
    study: Study, plan: BlockPlan, block: int, copies: Copies | None = None
) -> tuple[dict[str, bytes], Counts]:
    """Every chunk that the block owns, by key. A piece is encoded as soon as it is known."""
    arrays, position, contents = block_arrays(study), plan.position(block), {}
    work = _Block(study, plan, plan.box(block), copies or Copies())
    for name, method, values in work.pieces():
        array = arrays[name]
        values = values[None] if "method" in array.dims else values
        content = chunks.encode(values, chunk_shape(array.dims, study, plan), array.dtype)
        contents[chunk_key(name, array.dims, position, method)] = content
    return contents, work.counts()


class _Block:
    """Arrays here have a row for each of the block's scenarios, NaN where it has no value."""

    def __init__(
        self, study: Study, plan: BlockPlan, box: dict[str, range], copies: Copies
    ) -> None:
        self.study, self.box, self.copies = study, box, copies
        numbers = plan.numbers(box)
        self.shape, self.numbers = numbers.shape, numbers.reshape(-1)
        self.validated = study.is_validated(self.numbers)
        # A scenario that is validated anew is solved anew, since a copy is rounded to float32
        # and its deviation would not be a fresh run's.
        anew = self.validated & ~self._found(copies.results, study.validator)
        self.wanted = {
            method: self.validated | (method != study.validator) for method in study.methods
        }
        self.copied = {
            method: wanted & ~anew & self._found(copies.results, method)
            for method, wanted in self.wanted.items()
        }

    def counts(self) -> Counts:
        some = np.any(list(self.copied.values()), axis=0)
        whole = np.all([self.copied[name] == rows for name, rows in self.wanted.items()], axis=0)
        return Counts(int(whole.sum()), int((some & ~whole).sum()))

    def pieces(self) -> Iterator[Piece]:
        study = self.study
        reference = self._results(study.validator) if study.validator else {}
        for place, method in enumerate(study.methods):
            result = reference if method == study.validator else self._results(method)
            compared = self._compared(method, result, reference) if reference else {}
            for name, values in (result | compared).items():
                yield name, place, values.reshape((*self.shape, *values.shape[1:]))
        yield from input_pieces(study, self.box)
        yield "validated", 0, self.validated.reshape(self.shape)
        yield "done", 0, np.ones(self.shape, bool)

    def _results(self, method: str) -> Arrays:
        def solved(rows: Mask) -> Arrays:
            result = solve_scenarios(self.study, method, self.numbers[rows])
            names = result_names(self.study, method)
            return {name: result[name].variable.transpose(ROW, ...).values for name in names}

        copy = self.copies.results.get(method)
        return _merged(self.wanted[method], self.copied[method], copy, solved)

    def _compared(self, method: str, result: Arrays, reference: Arrays) -> Arrays:
        measures = list(self.study.measures)

        def labelled(arrays: Arrays, rows: Mask) -> xr.Dataset:
            dims = {2: (ROW, "time"), 3: (ROW, CLASS_DIM, "time")}
            some = slice(None) if rows.all() else rows
            return xr.Dataset({n: (dims[arrays[n].ndim], arrays[n][some]) for n in measures})

        def computed(rows: Mask) -> Arrays:
            found = deviation(labelled(result, rows), labelled(reference, rows))
            return {name: found[name].sel(measure=measures).values for name in COMPARISONS}

        copied = self.copied[method] & self._found(self.copies.comparisons, method)
        copy = self.copies.comparisons.get(method)
        return _merged(self.validated, self.validated & copied, copy, computed)

    def _found(self, copies: Mapping[str, Copied], method: str | None) -> Mask:
        return (
            copies[method].found
            if method and method in copies
            else np.zeros(len(self.numbers), bool)
        )


def _merged(
    wanted: Mask, copied: Mask, copy: Copied | None, compute: Callable[[Mask], Arrays]
) -> Arrays:
    """The copied rows, and the other wanted ones computed. Nothing if none is wanted."""
    fresh = wanted & ~copied
    parts = [(fresh, compute(fresh))] if fresh.any() else []
    if copy and copied.any():
        some = slice(None) if copied.all() else copied
        parts.append((copied, {name: values[some] for name, values in copy.arrays.items()}))
    merged: Arrays = {}
    for rows, arrays in parts:
        if rows.all():
            return arrays
        for name, values in arrays.items():
            if name not in merged:
                merged[name] = np.full((len(rows), *values.shape[1:]), np.nan)
            merged[name][rows] = values
    return merged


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
        compile_together(small, study.methods)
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
