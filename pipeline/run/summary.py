"""How far each method lay from the validator, gathered block by block in bounded memory."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import RunError
from pipeline.results.tally import Tally, where_defined
from pipeline.retrying import retried
from pipeline.store import chunks
from pipeline.store.arrays import chunk_key, chunk_shape
from pipeline.store.files import Files
from pipeline.study import Study, describe_labels
from pipeline.study.blocks import BlockPlan
from pipeline.study.labels import Label
from sbc_engine.internal import Floats


@dataclass(frozen=True)
class Deviation:
    """One method and measure, over the validated scenarios. Figures are NaN if none has one."""

    method: str
    measure: str
    mean: float
    worst: float
    mean_relative: float | None
    worst_labels: dict[str, Label]
    limit: float | None
    past_limit: int  # Those in `undefined` included
    undefined: int = 0  # Scenarios in which the method has no answer for some step.


@dataclass(frozen=True)
class Summary:
    name: str
    store: str
    scenarios: int
    validated: int
    validator: str | None
    started: str
    finished: str
    deviations: tuple[Deviation, ...]
    methods: tuple[str, ...] = ()  # Those that solved every scenario
    thresholds: tuple[float, ...] = ()  # The least and greatest `answer_within`, if it counts
    # Of the scenarios that this run did: those copied from `reuse`, and those it solved.
    reused: int = field(default=0, compare=False)
    solved: int = field(default=0, compare=False)

    @property
    def breaches(self) -> tuple[str, ...]:
        """A sentence for each limit of `max_deviation` that some scenario passed."""
        return tuple(self._breach(found) for found in self.deviations if found.past_limit)

    @property
    def headline(self) -> Deviation | None:
        """The figure to show if there is room for one."""
        return min(
            self.deviations,
            key=lambda found: (not found.past_limit, found.measure != "service_level"),
            default=None,
        )

    def _breach(self, found: Deviation) -> str:
        text = (
            f"{found.method}'s {found.measure} is further than {found.limit:g} from "
            f"{self.validator} in {found.past_limit:,} of {self.validated:,} validated scenarios"
        )
        if found.past_limit > found.undefined:
            text += f"; the worst is {found.worst:.3g} at {describe_labels(found.worst_labels)}"
        if found.undefined:
            text += f"; in {found.undefined:,} it has no answer for some step"
        return f"{text}."


def thresholds(study: Study) -> tuple[float, ...]:
    if "service_level" not in study.measures:
        return ()
    seconds = np.asarray(study.swept.get("answer_within", study.base["answer_within"]), float)
    if classes := study.base.get("classes"):
        each = [np.ravel(parts.get("answer_within", seconds)) for parts in classes.values()]
        seconds = np.concatenate(each)
    return tuple(np.unique([seconds.min(), seconds.max()]).tolist())


def deviations(files: Files, study: Study, plan: BlockPlan) -> tuple[Deviation, ...]:
    if study.validator is None:
        return ()
    limits, solving = study.validation.max_deviation, study.methods[:-1]
    tallies = {
        (method, measure): (Tally(limits.get(measure)), Tally(None))
        for method in solving
        for measure in study.measures
    }
    for block in range(plan.count):
        numbers = plan.numbers(plan.box(block)).reshape(-1)
        validated = study.is_validated(numbers)
        if not validated.any():
            continue
        absolute, relative = _read_block(files, study, plan, block, validated)
        for (method, measure), (of_absolute, of_relative) in tallies.items():
            row, column = solving.index(method), study.measures.index(measure)
            defined, shares = where_defined(absolute[-1, :, column]), relative[row, :, column]
            of_absolute.add(numbers[validated], absolute[row, :, column], defined)
            of_relative.add(numbers[validated], shares, defined & np.isfinite(shares))
    return tuple(_deviation(study, *key, *pair) for key, pair in tallies.items())


def _deviation(
    study: Study, method: str, measure: str, absolute: Tally, relative: Tally
) -> Deviation:
    return Deviation(
        method=method,
        measure=measure,
        mean=absolute.mean,
        worst=absolute.worst if absolute.count else math.nan,
        mean_relative=relative.mean if relative.count else None,
        worst_labels=study.labels_of(absolute.worst_number) if absolute.count else {},
        limit=absolute.limit,
        past_limit=absolute.past_limit,
        undefined=absolute.unanswered,
    )


def _read_block(
    files: Files, study: Study, plan: BlockPlan, block: int, rows: NDArray[np.bool_]
) -> Floats:
    """Absolute and relative deviations, each as (method, validated scenario, measure)."""
    dims = ("method", *study.sizes, "measure")
    keys = [
        chunk_key(name, dims, plan.position(block), method)
        for name in ("deviation", "relative_deviation")
        for method in range(len(study.methods))
    ]
    inside: Any = (0, *(slice(len(span)) for span in plan.box(block).values()))
    found = []
    for key, content in zip(keys, retried(lambda: files.read(keys)), strict=True):
        if content is None or chunks.fault(content):
            raise RunError(chunks.fault_message(files.url, key, content))
        values = chunks.decode(content, chunk_shape(dims, study, plan), "<f4")[inside]
        found.append(values.reshape(-1, len(study.measures))[rows])
    return np.array(found, np.float64).reshape(2, len(study.methods), -1, len(study.measures))
