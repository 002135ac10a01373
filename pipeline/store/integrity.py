"""Which blocks are done, and whether their files are whole. Needs only the store's metadata."""

import json
from collections.abc import Collection

from pipeline.store import chunks
from pipeline.store.aids import AIDS
from pipeline.store.arrays import COMPARISONS, chunk_key
from pipeline.store.files import Files
from pipeline.store.record import Record
from pipeline.study.outline import Outline

_READ_AT_ONCE = 64


def done_key(record: Record, block: int) -> str:
    return chunks.key("done", record.plan.position(block).values())


def done_blocks(files: Files, record: Record) -> set[int]:
    if not record.nodes:
        return set()
    keys = {f"done/{name}" for name in files.names("done")}
    return {block for block in range(record.plan.count) if done_key(record, block) in keys}


def block_faults(files: Files, record: Record, block: int) -> dict[str, str]:
    """Each chunk of a done block that is missing or damaged."""
    return _faults(files, block_keys(record, block, _any_validated(files, record, block)))


def is_due(files: Files, record: Record, key: str, done: Collection[int]) -> bool:
    """Whether a chunk must be there and whole, given the blocks that are done."""
    path, _, name = key.rpartition("/")
    if _is_fixed(record, path):
        return True
    # A chunk that several blocks share is taken as the first one's.
    places = dict(
        zip(record.nodes[path].get("dimension_names") or [], name.split(".")[1:], strict=True)
    )
    block = 0
    for dim, parts in record.plan.grid.items():
        block = block * parts + int(places.get(dim, 0))
    return block in done and key in block_keys(record, block, _any_validated(files, record, block))


def _any_validated(files: Files, record: Record, block: int) -> bool:
    """Where the block's mask is lost, any scenario may have been, if the study validates."""
    (mask,) = files.read([chunks.key("validated", record.plan.position(block).values())])
    if mask is None or chunks.fault(mask):
        return Outline(record.settings).validator is not None
    return bool(chunks.decode(mask, [-1], "bool").any())


def block_keys(record: Record, block: int, any_validated: bool) -> list[str]:
    """A block with no validated scenario has no chunks of the validator or of comparisons."""
    position, solving = record.plan.position(block), record.settings["solve"]["methods"]
    methods = record.nodes["method"]["shape"][0] if any_validated else len(solving)
    has_errors = any_validated or Outline(record.settings).sampler in solving
    keys = []
    for name, node in record.nodes.items():
        if node["node_type"] != "array" or _is_fixed(record, name):
            continue
        if has_errors if name.endswith("_se") else any_validated or name not in COMPARISONS:
            dims = node.get("dimension_names") or []
            places = range(methods if "method" in dims else 1)
            keys += [chunk_key(name, dims, position, method) for method in places]
    return keys


def fixed_faults(files: Files, record: Record) -> dict[str, str]:
    """Metadata, coordinates and inputs that are missing or damaged, or yet to be staffed."""
    keys = [f"{path}/zarr.json" for path in record.nodes]
    for path, node in record.nodes.items():
        if node["node_type"] == "array" and _is_fixed(record, path):
            keys += record.chunk_keys(path)
    return _faults(files, keys)


def _is_fixed(record: Record, path: str) -> bool:
    is_index = record.nodes[path].get("dimension_names") == [path]
    beside = ("draw_factor", *AIDS, *record.attrs.get("coordinates", "").split())
    return "/" in path or is_index or path in beside


def _faults(files: Files, keys: list[str]) -> dict[str, str]:
    faults = {}
    for first in range(0, len(keys), _READ_AT_ONCE):
        some = keys[first : first + _READ_AT_ONCE]
        for key, content in zip(some, files.read(some), strict=True):
            if fault := _json_fault(content) if key.endswith(".json") else chunks.fault(content):
                faults[key] = fault
    return faults


def _json_fault(content: bytes | None) -> str | None:
    try:
        return "missing" if content is None else None if json.loads(content) else "damaged"
    except ValueError:
        return "damaged"
