"""A store as Zarr's readers see it, with no chunk of a finished block passed off as NaN."""

import asyncio
from typing import Self

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import MemoryStore, WrapperStore

from pipeline.errors import RunError
from pipeline.store import chunks
from pipeline.store.files import Files, accessed
from pipeline.store.integrity import is_due
from pipeline.store.record import ROOT, Record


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
            raise RunError(f"{self._files.url}: {key} is {fault}. Run the study again to mend it.")
        return None if fault else content
