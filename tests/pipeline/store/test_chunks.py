import numpy as np
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from zarr.codecs import BloscCodec, Crc32cCodec

from pipeline.store import chunks


@given(
    arrays(st.sampled_from(["<f4", "<f8", "<i4", "bool"]), array_shapes(min_dims=0, max_dims=3)),
    st.integers(0, 2),
)
def test_zarr_reads_the_chunks_that_we_encode(values, padding):
    shape, buffers = [size + padding for size in values.shape], {}
    array = zarr.create_array(
        buffers,
        name="x",
        shape=values.shape,
        chunks=tuple(shape),
        dtype=values.dtype,
        compressors=[BloscCodec(cname="lz4"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
    )
    content = chunks.encode(values, shape, values.dtype)
    buffers[chunks.key("x", [0] * values.ndim)] = type(buffers["x/zarr.json"]).from_bytes(content)
    np.testing.assert_array_equal(array[...], values)


def test_any_cut_flipped_or_zeroed_chunk_is_a_fault():
    content = chunks.encode(np.arange(30.0), [30], "<f4")
    assert (chunks.fault(content), chunks.fault(None)) == (None, "missing")
    for place in range(len(content)):
        flipped = content[:place] + bytes([content[place] ^ 8]) + content[place + 1 :]
        assert {chunks.fault(bad) for bad in (content[:place], flipped, bytes(place))} == {
            "damaged"
        }
