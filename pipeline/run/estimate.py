"""What a study will cost in time and on disk, before anything is allocated."""

import math
import time
from dataclasses import dataclass

import numpy as np
from dask.system import CPU_COUNT

from pipeline.errors import StudyError
from pipeline.run.computing import input_pieces, warm
from pipeline.store import chunks
from pipeline.store.arrays import Array, all_sizes, block_arrays
from pipeline.store.files import Files
from pipeline.study import Study, sample
from pipeline.study.blocks import BlockPlan, edges_for, plan_blocks, seconds_each
from pipeline.study.solving import estimated_seconds, solve_scenarios
from pipeline.text import rough_size
from sbc_engine.internal import estimate_seconds

TRIAL_BOXES = 4
TRIAL_SECONDS = 0.15  # For each box and method
LONGEST_TRIAL_SECONDS = 3  # A dearer scenario is left to the engine's estimate.
START_SECONDS = 8  # Imports, starting and stopping a local cluster, and the report
BLOCK_SECONDS = 0.03  # For each method
STAFFING_SOLVES = 60  # What staffing a day costs, in solves of that day
FILE_BYTES = 1500  # Between what a small file holds and the page that it takes
# Compressed size over raw size: of an array that the trial left out, and of one constant value.
TYPICAL_PACKING = 0.8
NAN_PACKING = 0.005


@dataclass(frozen=True)
class Estimate:
    scenarios: int
    validated: int
    blocks: int
    workers: int
    cpu_seconds: float
    seconds: float  # Wall time on `workers`, with the start of a local cluster.
    bytes: int
    files: int


def estimate(study: Study, workers: int | None = None) -> Estimate:
    """From a short trial on this machine, which solves and compresses a few small boxes."""
    plan, workers = plan_blocks(study), workers or CPU_COUNT
    seconds, packing = _trial(study, plan)
    cpu_seconds = plan.count * len(study.methods) * BLOCK_SECONDS
    cpu_seconds += sum(each * study.count_for(method) for method, each in seconds.items())
    wall = cpu_seconds * math.ceil(plan.count / workers) / plan.count
    if study.provisional and study.rule and study.rule.method:
        days = 1 if study.carries else study.sizes.get(study.split or "", 1)
        one_day = STAFFING_SOLVES * estimate_seconds(study.forecast(), study.rule.method) / days
        cpu_seconds, wall = cpu_seconds + one_day * days, wall + one_day * math.ceil(days / workers)
    size, files = _disk(study, plan, packing)
    return Estimate(
        scenarios=study.count,
        validated=study.validated_count,
        blocks=plan.count,
        workers=workers,
        cpu_seconds=cpu_seconds,
        seconds=START_SECONDS + wall,
        bytes=size,
        files=files,
    )


def check_disk(study: Study, plan: BlockPlan, files: Files, freed: int) -> None:
    """Refuse a study that won't fit. The trial is spared where it fits even uncompressed."""
    free = files.free_bytes()
    if free is None or _disk(study, plan, dict.fromkeys(block_arrays(study), 1))[0] <= free + freed:
        return
    needed, _ = _disk(study, plan, _trial(study, plan)[1])
    if needed > free + freed:
        raise StudyError(
            f"{files.url}: the study needs about {rough_size(needed)}, and the disk has "
            f"{rough_size(free + freed)} free. Choose another disk, fewer scenarios, or fewer "
            "measures under [solve]."
        )


def _trial(study: Study, plan: BlockPlan) -> tuple[dict[str, float], dict[str, float]]:
    """Each method's seconds a scenario, and each array's compressed share of its raw size."""
    warm(study)
    arrays, seconds = block_arrays(study), {}
    sizes: dict[str, list[tuple[int, int]]] = {}

    def compress(name: str, values: np.ndarray) -> None:
        dtype = np.dtype(arrays[name].dtype)
        packed = len(chunks.encode(values, values.shape, dtype))
        sizes.setdefault(name, []).append((packed, values.size * dtype.itemsize))

    for method in study.methods:
        seconds[method] = seconds_each(study, method)
        a_horizon = seconds[method] * study.count / study.horizon_count
        if a_horizon > LONGEST_TRIAL_SECONDS:
            continue
        small = BlockPlan(plan.sizes, edges_for(study, plan.edges, TRIAL_SECONDS / a_horizon))
        boxes = min(small.count, TRIAL_BOXES if a_horizon < 1 else 1)
        spent = expected = 0.0
        for block in sample.members(small.count, boxes, 0):
            numbers = small.numbers(small.box(int(block))).reshape(-1)
            expected += estimated_seconds(study, method, numbers)
            began = time.thread_time()
            for name, array in solve_scenarios(study, method, numbers).data_vars.items():
                compress(str(name), array.values)
            spent += time.thread_time() - began
        # Too short a trial times only the overhead, which is counted by the block.
        if expected > TRIAL_SECONDS / 10:
            seconds[method] *= spent / expected
    for name, _, values in input_pieces(study, plan.box(plan.count // 2)):
        compress(name, values)
    totals = {name: np.sum(pairs, axis=0) for name, pairs in sizes.items()}
    return seconds, {name: min(packed / raw, 1.0) for name, (packed, raw) in totals.items()}


def _disk(study: Study, plan: BlockPlan, packing: dict[str, float]) -> tuple[int, int]:
    """Bytes and files."""
    sizes, arrays = all_sizes(study), block_arrays(study)
    packing = {"validated": NAN_PACKING, "done": NAN_PACKING} | packing
    size, files = 0.0, len(arrays) + 2 * len(sizes) + 3
    for name, array in arrays.items():
        dims = [dim for dim in array.dims if dim != "method"]
        raw = math.prod(sizes[dim] for dim in dims) * np.dtype(array.dtype).itemsize
        for share in _shares(study, name, array):
            written = min(1, share * study.count / plan.count)  # The share of chunks
            size += raw * (share * packing.get(name, TYPICAL_PACKING) + written * NAN_PACKING)
            files += math.ceil(written * math.prod(plan.grid.get(dim, 1) for dim in dims))
    if study.table:
        size += sum(values.nbytes for values in study.table.values.values())
    size += sum(array.nbytes for array in study.arrays.values())
    return int(size + files * FILE_BYTES), files


def _shares(study: Study, name: str, array: Array) -> list[float]:
    """For each method of an array, the share of scenarios that have a value."""
    if "measure" in array.dims:
        return [study.validated_count / study.count] * len(study.methods)
    if name.endswith("_se") and study.sampler:
        return [study.count_for(study.sampler) / study.count]
    if "method" in array.dims:
        return [study.count_for(method) / study.count for method in study.methods]
    return [1]
