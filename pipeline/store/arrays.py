"""The arrays that blocks fill, and how a block's chunks are named and shaped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pipeline.store import chunks
from pipeline.study import Study
from pipeline.study.blocks import BlockPlan
from pipeline.study.outline import Outline
from sbc_engine.internal import CLASS_DIM, MEASURES

COMPARISONS = ("deviation", "relative_deviation")


@dataclass(frozen=True)
class Array:
    dims: tuple[str, ...]
    dtype: str
    attrs: dict[str, str] = field(default_factory=dict)


def block_arrays(study: Study) -> dict[str, Array]:
    swept, arrays = tuple(study.sizes), {}
    for name in study.measures:
        measure = MEASURES[name]
        each = (*swept, CLASS_DIM) if measure.by_class else swept
        arrays[name] = Array(("method", *each, "time"), "<f4", measure.attrs)
        if study.sampler:
            arrays[f"{name}_se"] = Array((*each, "time"), "<f4", measure.error_attrs)
        if kind := _summary_kind(name):
            attrs = measure.attrs | {"long_name": f"{kind} {measure.long_name}"}
            arrays[f"{kind}_{name}"] = Array(("method", *each), "<f4", attrs)
    demand, staffing = tuple(study.dims_of("arrivals")), tuple(study.dims_of("servers"))
    compared = ("method", *swept, "measure")
    return arrays | {
        "arrivals": Array((*demand, "time"), "<f8", _attrs("arrivals", "customers")),
        "servers": Array((*staffing, "time"), "<i4", _attrs("servers", "servers")),
        "server_hours": Array(staffing, "<f8", _attrs("server hours", "h")),
        "deviation": Array(compared, "<f4", {"long_name": "mean absolute deviation"}),
        "relative_deviation": Array(compared, "<f4", _attrs("mean relative deviation", "1")),
        "validated": Array(swept, "bool", {"long_name": "solved by the validating method"}),
        "done": Array(swept, "bool", {"long_name": "solved and written"}),
    }


def result_names(study: Outline, method: str) -> list[str]:
    """The arrays that a method's solution fills. A store has one method's standard errors."""
    summaries = [f"{kind}_{name}" for name in study.measures if (kind := _summary_kind(name))]
    errors = [f"{name}_se" for name in study.measures if method == study.sampler]
    return [*study.measures, *summaries, *errors]


def all_sizes(study: Study) -> dict[str, int]:
    others = {"method": len(study.methods), "time": study.steps, "measure": len(study.measures)}
    return study.sizes | others | ({CLASS_DIM: len(study.class_names)} if study.class_names else {})


def chunk_shape(dims: Sequence[str], study: Study, plan: BlockPlan) -> list[int]:
    """One method, one block's box, and all of time, the classes or the measures."""
    edges = all_sizes(study) | plan.edges | {"method": 1}
    return [edges[dim] for dim in dims]


def chunk_key(name: str, dims: Sequence[str], position: Mapping[str, int], method: int = 0) -> str:
    return chunks.key(name, (method if dim == "method" else position.get(dim, 0) for dim in dims))


def _summary_kind(name: str) -> str | None:
    return "overall" if MEASURES[name].per_customer else "peak" if name == "queue_length" else None


def _attrs(long_name: str, units: str) -> dict[str, str]:
    return {"units": units, "long_name": long_name}
