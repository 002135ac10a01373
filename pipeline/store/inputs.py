"""The group `inputs`, which with the study's settings is enough to rebuild every scenario."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.errors import StudyError
from pipeline.store import chunks
from pipeline.store.files import Files, Location, accessed, files_at
from pipeline.store.record import Record, read_created_record
from pipeline.study import Study
from pipeline.study.blocks import BlockPlan
from pipeline.study.outline import Outline
from pipeline.tables.table import Table
from sbc_engine.internal import Integers

ARRAYS = "inputs/arrays"
STAFFED = "inputs/staffed"
MOST_STAFFING_PARTS = 256


def read_study(store: Location) -> Study:
    """The study that a store holds, with no need for its study file or table."""
    files = files_at(store)
    record = read_created_record(files)
    return accessed(files, lambda: stored_study(files, record))


def stored_study(files: Files, record: Record) -> Study:
    study = Study(record.settings, stored_table(files, record))
    if ARRAYS in record.nodes:
        from pipeline.store.reading import lazy_group  # Most workers are spared importing Zarr.

        found = {str(name): x for name, x in lazy_group(files, record, ARRAYS).variables.items()}
        arrays = {name[1:]: found.pop(name) for name in list(found) if name.startswith("_")}
        study = dataclasses.replace(study, arrays=arrays, coords=found)
    if study.rule is None:
        return study
    shape, contents = record.chunk_shape(STAFFED), files.read(record.chunk_keys(STAFFED))
    if any(map(chunks.fault, contents)):
        return dataclasses.replace(study, provisional=True)
    parts = [chunks.decode(content, shape, "<i8") for content in contents if content]
    staffed = np.concatenate(parts)[: record.nodes[STAFFED]["shape"][0]]
    return dataclasses.replace(study, staffed=staffed)


def table_dataset(table: Table) -> xr.Dataset:
    start = table.start if isinstance(table.start, float | int) else table.start.isoformat()
    attrs = {"source": table.source, "rows": table.rows, "interval": table.interval, "start": start}
    attrs |= {name: value for name in ("zone", "split") if (value := getattr(table, name))}
    coords = {table.split: table.labels} if table.split else {}
    return xr.Dataset(table.arrays, coords, attrs)


def arrays_dataset(study: Study) -> xr.Dataset:
    """A field may share its name with a coordinate, but no coordinate begins with "_"."""
    return xr.Dataset({f"_{key}": array for key, array in study.arrays.items()}, study.coords)


def stored_table(files: Files, record: Record) -> Table | None:
    if "table" not in record.settings:
        return None
    attrs = record.nodes["inputs"]["attributes"]
    names = [path for path in record.nodes if path.rpartition("/")[0] == "inputs"]
    names = [path for path in names if path not in (ARRAYS, STAFFED)]
    keys = [record.chunk_keys(path)[0] for path in names]  # They have one chunk each.
    values, labels = {}, None
    for path, key, content in zip(names, keys, files.read(keys), strict=True):
        if content is None or chunks.fault(content):
            raise StudyError(chunks.fault_message(files.url, key, content))
        name, node = path.removeprefix("inputs/"), record.nodes[path]
        if name == attrs.get("split"):
            labels = _labels(content, node)
        else:
            values[name] = chunks.decode(content, node["shape"], node["data_type"])
    start = attrs["start"]
    if isinstance(start, str):
        start = pd.Timestamp(start)
        start = (start.tz_convert(attrs["zone"]) if start.tz else start).to_pydatetime()
    described = (attrs["source"], attrs["rows"], attrs["interval"], start, attrs.get("zone"))
    classes = tuple(record.settings["table"].get("priority", ()))
    carries = Outline(record.settings).carries
    return Table(
        *described, values, attrs.get("split"), labels, carry_over=carries, classes=classes
    )


def staffing_plan(study: Study) -> BlockPlan:
    """The split, in parts that are staffed and written one at a time."""
    sizes = {study.split: study.sizes[study.split]} if study.split else {}
    parts = 1 if study.carries else MOST_STAFFING_PARTS
    return BlockPlan(sizes, {dim: -(-size // parts) for dim, size in sizes.items()})


def staffing_rows(study: Study, part: int) -> slice:
    rows = staffing_plan(study).box(part).get(study.split or "")
    return slice(None) if rows is None else slice(rows.start, rows.stop)


def staffing_chunk(study: Study, part: int, servers: Integers) -> dict[str, bytes]:
    plan = staffing_plan(study)
    content = chunks.encode(servers, [*plan.edges.values(), servers.shape[-1]], "<i8")
    return {chunks.key(STAFFED, [*plan.position(part).values(), 0]): content}


def _labels(content: bytes, node: dict[str, Any]) -> Any:
    if node["data_type"] == "string":
        return chunks.decode_text(content)
    days = chunks.decode(content, node["shape"], node["data_type"])
    return days.astype("datetime64[D]").astype("datetime64[ns]")
