"""A store as Zarr's readers see it, with no chunk of a finished block passed off as NaN."""

import asyncio
import math
from typing import Self

import xarray as xr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import MemoryStore, WrapperStore

from pipeline.errors import RunError
from pipeline.store import chunks
from pipeline.store.aids import with_aids
from pipeline.store.files import Files, Location, accessed, files_at
from pipeline.store.integrity import done_blocks, is_due
from pipeline.store.record import ROOT, Record, read_created_record

_MOST_BYTES_IN_ONE_PIECE = 2**25


def stored_dataset(store: Location) -> xr.Dataset:
    """Whatever a store holds so far."""
    files = files_at(store)
    record = read_created_record(files)
    return checked_dataset(files, record, accessed(files, lambda: done_blocks(files, record)))


def checked_dataset(files: Files, record: Record, done: set[int]) -> xr.Dataset:
    # `to_zarr` refuses a selection that cuts across the chunks, of the encoding or of Dask.
    largest = max(4 * math.prod(node.get("shape", ())) for node in record.nodes.values())
    results = xr.open_zarr(
        CheckedStore(files, record, done),
        chunks=-1 if largest <= _MOST_BYTES_IN_ONE_PIECE else {},
        consolidated=True,
        zarr_format=3,
    )
    results = with_aids(results.drop_encoding())
    results.attrs["store"] = results.encoding["source"] = files.url
    return results


def lazy_group(files: Files, record: Record, group: str) -> xr.Dataset:
    """Without Dask, so that a worker can read the part that it needs within its own task."""
    store = CheckedStore(files, record, set())
    return xr.open_zarr(store, group=group, chunks=None, consolidated=True, zarr_format=3)


class CheckedStore(WrapperStore[Store]):
    """Serves the metadata that was checked when the store was opened, and chunks from its files.

    Zarr fills a missing chunk with NaN or 0, which here would look like a result.
    """

    def __init__(self, files: Files, record: Record, done: set[int]) -> None:
        root = default_buffer_prototype().buffer.from_bytes(record.content())
        super().__init__(MemoryStore({ROOT: root}, read_only=True))
        self._files, self._record, self._done = files, record, done

    def with_read_only(self, read_only: bool = False) -> Self:
        return self  # It never writes.

    def __dask_tokenize__(self) -> object:
        return self._files.url, self._record.id, sorted(self._done)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        path, _, name = key.rpartition("/")
        if name == ROOT or path not in self._record.nodes:
            return await super().get(key, prototype, byte_range)
        # Only shards are read in part, and a store has none.
        content = await asyncio.to_thread(accessed, self._files, lambda: self._chunk(key))
        return None if content is None else prototype.buffer.from_bytes(content)

    def _chunk(self, key: str) -> bytes | None:
        (content,) = self._files.read([key])
        fault = chunks.fault(content)
        if fault and is_due(self._files, self._record, key, self._done):
            raise RunError(chunks.fault_message(self._files.url, key, content))
        return None if fault else content
