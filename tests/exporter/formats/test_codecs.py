import numpy as np
import pytest

from bigdataviewer.exporter.formats.chunked.codecs import Codec
from bigdataviewer.exporter.formats.scratch import Scratch


@pytest.mark.parametrize("dtype", ["u1", "<u2", ">i2", "<f4", ">f8"])
@pytest.mark.parametrize("name", ["blosc-zstd", "blosc-lz4"])
def test_blosc_shuffles_by_the_size_of_a_voxel(name, dtype):
    """Of random bytes, which need the most room."""
    codec, cells = Codec.parse(name), np.random.default_rng(0).integers(0, 256, (3, 2**17), "u1").view(dtype)
    for cell, stored in zip(cells, codec.compress(cells, Scratch()), strict=True):
        flags, typesize = bytes(stored)[2:4]
        assert (flags & 1, typesize) == (1, cells.itemsize)
        assert codec.decompress(bytes(stored)) == cell.tobytes()
