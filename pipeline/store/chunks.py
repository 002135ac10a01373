"""Whole chunks as bytes.

A block owns whole chunks, so workers encode them here and skip Zarr's merging and copying.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc
from numpy.typing import DTypeLike, NDArray

COMPRESSOR, LEVEL = "lz4", 5

blosc.use_threads = False  # Dask runs one block a core.


def key(name: str, position: Iterable[int]) -> str:
    return f"{name}/" + ".".join(["c", *map(str, position)])


def fill_value(dtype: DTypeLike) -> Any:
    return {"f": np.nan, "b": False}.get(np.dtype(dtype).kind, 0)


def encode(values: NDArray[Any], shape: Sequence[int], dtype: DTypeLike) -> bytes:
    """Values that fall short of the shape, as at an array's edge, are padded."""
    chunk = np.empty(shape, dtype)
    if values.shape != chunk.shape:
        chunk[...] = fill_value(dtype)
    with np.errstate(over="ignore"):
        chunk[tuple(map(slice, values.shape))] = values
    packed = blosc.compress(chunk.reshape(-1), COMPRESSOR.encode(), LEVEL, blosc.SHUFFLE)
    return bytes(packed + _checksum(packed))


def decode(content: bytes, shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """For content that `fault` has passed."""
    return np.frombuffer(blosc.decompress(content[:-4]), dtype).reshape(shape)


def decode_text(content: bytes) -> NDArray[np.object_]:
    return np.asarray(VLenUTF8().decode(blosc.decompress(content[:-4])), dtype=object)


def fault(content: bytes | None) -> str | None:
    if content is None:
        return "missing"
    # Four zero bytes would pass as the checksum of nothing.
    return None if len(content) > 4 and _checksum(content[:-4]) == content[-4:] else "damaged"


def fault_message(store: str, chunk_key: str, content: bytes | None) -> str:
    return f"{store}: {chunk_key} is {fault(content)}. Run the study again to mend it."


def _checksum(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(4, "little")
