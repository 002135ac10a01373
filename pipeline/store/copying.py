"""Reading some scenarios' results from an earlier store, by their numbers there."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.retrying import retried
from pipeline.store import chunks
from pipeline.store.arrays import COMPARISONS, chunk_key, result_names
from pipeline.store.files import Files
from pipeline.store.record import Record
from pipeline.study.outline import Outline
from sbc_engine.internal import METHODS, Integers

Mask = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Copied:
    """Arrays with a row for each scenario of a block, which holds a result where `found`."""

    found: Mask
    arrays: Arrays


@dataclass(frozen=True)
class Copies:
    """What a block needn't work out, by method."""

    results: dict[str, Copied] = field(default_factory=dict)
    comparisons: dict[str, Copied] = field(default_factory=dict)


def obstacle(study: Outline, old: Outline, method: str) -> str | None:
    """Why a method's results in the old study are not what this one would get."""
    if method not in old.methods:
        return "it wasn't solved by that method"
    ours: Any = study.solve_arguments(method)
    theirs: Any = old.solve_arguments(method)
    sampled = ("replications", "seed") * METHODS[method].standard_errors
    for key in ("step", "sample", "period", *sampled):
        if ours[key] != theirs[key]:
            return f"`{key}` differs"
    lacking = [
        name for name in result_names(study, method) if name not in result_names(old, method)
    ]
    return f"it lacks {lacking[0]}" if lacking else None


def read_copies(study: Outline, files: Files, record: Record, numbers: Integers) -> Copies:
    """For the old scenarios of these numbers; -1 is none. A damaged chunk is just not found."""
    old, reader = Outline(record.settings), _Reader(files, record, numbers)
    mask = reader.read(["validated"], 0, numbers >= 0)
    validated = mask.found & (mask.arrays["validated"] == 1)
    copies = Copies()
    for method in study.methods:
        if obstacle(study, old, method):
            continue
        place = old.methods.index(method)
        solved = validated if method == old.validator else numbers >= 0
        copies.results[method] = reader.read(result_names(study, method), place, solved)
        if study.validator and study.validator == old.validator:
            compared = reader.read(COMPARISONS, place, validated)
            columns = [old.measures.index(name) for name in study.measures]
            arrays = {name: values[:, columns] for name, values in compared.arrays.items()}
            copies.comparisons[method] = Copied(compared.found, arrays)
    return copies


class _Reader:
    def __init__(self, files: Files, record: Record, numbers: Integers) -> None:
        self.files, self.record, self.count = files, record, len(numbers)
        blocks, self.places = record.plan.locate(numbers.clip(0))
        order = np.argsort(blocks, kind="stable")
        found, firsts = np.unique(blocks[order], return_index=True)
        self.rows = dict(zip(found.tolist(), np.split(order, firsts[1:]), strict=True))

    def read(self, names: Iterable[str], method: int, wanted: Mask) -> Copied:
        nodes, plan = self.record.nodes, self.record.plan
        dims = {name: nodes[name].get("dimension_names") or [] for name in names}
        arrays = {}
        for name in dims:
            sides = zip(dims[name], nodes[name]["shape"], strict=True)
            inner = [size for dim, size in sides if dim != "method" and dim not in plan.sizes]
            arrays[name] = np.full((self.count, *inner), np.nan, np.float32)
        found = np.zeros(self.count, bool)
        for block, rows in self.rows.items():
            rows = rows[wanted[rows]]
            keys = [chunk_key(name, dims[name], plan.position(block), method) for name in dims]
            contents = retried(lambda: self.files.read(keys)) if len(rows) else [None]  # noqa: B023
            if any(map(chunks.fault, contents)):
                continue
            for (name, array), content in zip(arrays.items(), contents, strict=True):
                assert content is not None
                chunk = chunks.decode(content, (-1, *array.shape[1:]), nodes[name]["data_type"])
                array[rows] = chunk[self.places[rows]]
            found[rows] = True
        return Copied(found, arrays)
