"""How far a store has come, read from the store alone and without changing it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from numpy.typing import NDArray

from pipeline.errors import RunError, StudyError
from pipeline.store.failures import STAFFING, read_failures
from pipeline.store.files import Files, Location, accessed, files_at
from pipeline.store.inputs import STAFFED, stored_study
from pipeline.store.integrity import block_faults, done_blocks, fixed_faults
from pipeline.store.record import Record, read_record
from pipeline.study import Study
from pipeline.study.blocks import BlockPlan
from pipeline.study.labels import describe_span


@dataclass(frozen=True)
class Fault:
    block: int | None  # None for coordinates, inputs and staffing
    labels: str
    error: str


@dataclass(frozen=True)
class Status:
    name: str
    store: str
    state: str  # "creating", "unfinished", "failed", "damaged" or "finished"
    scenarios: int
    scenarios_done: int
    blocks: int
    blocks_done: int
    started: str
    finished: str | None
    failures: tuple[Fault, ...]
    damaged: tuple[Fault, ...]


def read_status(store: Location, *, verify: bool = False) -> Status:
    """With `verify`, every chunk under a done block is read and held to its checksum."""
    files = files_at(store)
    record = read_record(files)
    plan = record.plan
    labels = cache(lambda: _labels(files, record))

    def fault(block: int | None, error: str) -> Fault:
        if block is None or block == STAFFING:
            return Fault(None, "the study's inputs", error)
        return Fault(block, describe_block(labels(), plan, block), error)

    def faults() -> tuple[tuple[Fault, ...], tuple[Fault, ...]]:
        noted = read_failures(files) if record.nodes and not complete else {}
        found = _damage(files, record, done) if verify else ()
        return (
            tuple(fault(block, noted[block]) for block in sorted(noted.keys() - done)),
            tuple(fault(block, error) for block, error in found),
        )

    done = accessed(files, lambda: done_blocks(files, record))
    complete = len(done) == plan.count
    failures, damaged = accessed(files, faults)
    states = {
        "creating": not record.nodes,
        "damaged": damaged,
        "failed": failures,
        "finished": complete and record.finished,
    }
    return Status(
        name=record.attrs["name"],
        store=files.url,
        state=next((state for state, holds in states.items() if holds), "unfinished"),
        scenarios=math.prod(plan.sizes.values()),
        scenarios_done=plan.scenarios(done),
        blocks=plan.count,
        blocks_done=len(done),
        started=record.attrs["started"],
        finished=record.finished if complete else None,
        failures=failures,
        damaged=damaged,
    )


def describe_block(labels: Mapping[str, NDArray[Any]], plan: BlockPlan, block: int) -> str:
    spans = [
        f"{dim}={describe_span(dim, labels[dim][span.start : span.stop])}"
        for dim, span in plan.box(block).items()
        if dim in labels
    ]
    return ", ".join(spans) or f"block {block}"


def _labels(files: Files, record: Record) -> dict[str, Any]:
    try:
        return stored_study(files, record).labels
    except (StudyError, RunError):  # The inputs are damaged too, and the sweep's labels must do.
        return Study(record.settings).labels


def _damage(files: Files, record: Record, done: set[int]) -> Iterator[tuple[int | None, str]]:
    # Until a block is done, missing chunks of staffing are work to come and not damage.
    seen = set() if done else set(record.chunk_keys(STAFFED))
    for block in [None, *sorted(done)]:
        faults = (
            fixed_faults(files, record) if block is None else block_faults(files, record, block)
        )
        if new := [f"{key} is {fault}" for key, fault in faults.items() if key not in seen]:
            yield block, "; ".join(new)
        seen |= faults.keys()
    if record.finished:
        for block in sorted(set(range(record.plan.count)) - done):
            yield block, "its mark in done is missing"
