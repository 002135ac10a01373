"""The files of an empty store: metadata, coordinates and inputs, built in memory."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from pipeline.store import chunks, inputs
from pipeline.store.aids import with_aids
from pipeline.store.arrays import Array, all_sizes, block_arrays, chunk_shape
from pipeline.study import Study
from pipeline.study.blocks import BlockPlan
from pipeline.study.sweep import KEYS
from sbc_engine.internal import CLASS_DIM

# With "." an array is one folder, where "/" would make a tree of them.
_CHUNK_NAMES: Any = {"name": "default", "configuration": {"separator": "."}}


def skeleton(study: Study, plan: BlockPlan) -> dict[str, bytes]:
    """The same study and plan give the same files, so writing them again does no harm."""
    buffers: dict[str, Any] = {}
    store = MemoryStore(buffers)
    root = zarr.create_group(store, zarr_format=3)
    coordinates = with_aids(_coordinates(study))
    _write(root, coordinates, plan.edges)
    sizes = all_sizes(study)
    for name, array in block_arrays(study).items():
        shape = [sizes[dim] for dim in array.dims]
        _create(root, name, array, shape, chunk_shape(array.dims, study, plan))
    root.create_group("progress")
    group = root.create_group("inputs")
    if study.table:
        _write(group, inputs.table_dataset(study.table), {})
    if study.arrays or study.coords:
        _write(group.create_group("arrays"), inputs.arrays_dataset(study), plan.edges)
    contents = _staffing(group, study)
    with warnings.catch_warnings():
        # Zarr warns that this is its own extension; without it, xarray warns every reader.
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(store)
    return contents | {key: buffer.to_bytes() for key, buffer in buffers.items()}


def _coordinates(study: Study) -> xr.Dataset:
    coords: dict[str, Any] = {
        "method": np.array(study.methods, dtype=object),
        "measure": np.array(study.measures, dtype=object),
        "time": study.time,
    }
    for dim, labels in study.labels.items():
        key = KEYS[dim] if dim in study.swept else None
        attrs = {"long_name": key.long_name, "units": key.units} if key else {}
        coords[dim] = (dim, labels, {name: text for name, text in attrs.items() if text})
    coords |= study.coords
    if study.class_names:
        coords[CLASS_DIM] = np.array(study.class_names, dtype=object)
    if "draw" in study.swept:
        about = {"long_name": "factor on arrivals", "units": "1"}
        coords["draw_factor"] = ("draw", study.swept["draw"].values, about)
    return xr.Dataset(coords=coords)


def _staffing(group: zarr.Group, study: Study) -> dict[str, bytes]:
    if study.staffed is None:
        return {}
    plan, intervals = inputs.staffing_plan(study), study.staffed.shape[-1]
    array = Array((*plan.sizes, "time"), "<i8", {"long_name": "servers by the staffing rule"})
    _create(group, "staffed", array, study.staffed.shape, [*plan.edges.values(), intervals])
    contents: dict[str, bytes] = {}
    for part in range(0 if study.provisional else plan.count):
        servers = study.staffed[inputs.staffing_rows(study, part)]
        contents |= inputs.staffing_chunk(study, part, servers)
    return contents


def _write(group: zarr.Group, dataset: xr.Dataset, edges: Mapping[str, int]) -> None:
    """An index is one chunk. The rest go by these edges, so that a block reads only its own."""
    group.attrs.update(dataset.attrs)
    if beside := [str(name) for name in dataset.coords if name not in dataset.dims]:
        group.attrs["coordinates"] = " ".join(beside)
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "mM":
            days = variable.values.astype(f"{variable.dtype.kind}8[D]")
            is_date = name != "time" and variable.dtype.kind == "M" and (days == variable).all()
            variable = _encoded_times(variable, bool(is_date))
        dtype = "str" if variable.dtype.kind in "OTU" else variable.dtype.name
        array = Array(tuple(map(str, variable.dims)), dtype, variable.attrs)
        chunk = [edges.get(str(dim), size) for dim, size in variable.sizes.items()]
        chunk = list(variable.shape) if name in dataset.dims else chunk
        _create(group, str(name), array, variable.shape, chunk)[...] = variable.values


def _encoded_times(variable: xr.Variable, is_date: bool) -> xr.Variable:
    """CF's encoding, in whole numbers of a unit that is pinned, never inferred."""
    seconds = variable.values.astype(f"{variable.dtype.kind}8[s]")
    unit, word = ("s", "seconds") if (seconds == variable.values).all() else ("us", "microseconds")
    if is_date:
        unit, word = "D", "days"
    numbers = variable.values.astype(f"{variable.dtype.kind}8[{unit}]").astype(np.int64)
    attrs = {"units": word, "dtype": "timedelta64[ns]"}
    if variable.dtype.kind == "M":
        attrs = {"units": f"{word} since 1970-01-01", "calendar": "proleptic_gregorian"}
    return xr.Variable(variable.dims, numbers, variable.attrs | attrs)


def _create(group: zarr.Group, name: str, array: Array, shape: Any, chunk: Any) -> Any:
    compressor: Any = chunks.COMPRESSOR
    return group.create_array(
        name,
        shape=tuple(shape),
        chunks=tuple(chunk),
        dtype=array.dtype,
        fill_value="" if array.dtype == "str" else chunks.fill_value(array.dtype),
        dimension_names=array.dims,
        attributes=dict(array.attrs),
        compressors=[
            BloscCodec(cname=compressor, clevel=chunks.LEVEL, shuffle="shuffle"),
            Crc32cCodec(),
        ],
        chunk_key_encoding=_CHUNK_NAMES,
        config={"write_empty_chunks": True},  # So that a missing chunk is always a fault.
    )
