import sys
import zlib

import numpy as np
import pytest

from bigdataviewer.exporter.formats.hdf5 import deflating
from bigdataviewer.exporter.formats.scratch import Scratch


def unpacked(packed):
    *streams, rest = np.split(packed.content, np.cumsum(packed.sizes))
    assert not rest.size
    return list(map(zlib.decompress, streams))


@pytest.mark.skipif(sys.platform != "linux", reason="other platforms may not export the library's functions")
@pytest.mark.parametrize("size", [1, 2, 255, 8192, 65535, 65536, 1_500_000])
def test_both_ways_give_streams_that_zlib_reads(size):
    random = np.random.default_rng(size)
    cells = np.array([random.integers(0, top, size) for top in (1, 3, 40, 256, 256)], np.uint8)
    for streams in (
        deflating._in_one_call(deflating._functions(), cells, Scratch()),
        deflating._one_by_one(cells),
    ):
        assert unpacked(streams) == [cell.tobytes() for cell in cells]


def test_without_the_c_functions_the_binding_does_the_work(monkeypatch):
    monkeypatch.setattr(deflating, "_functions", lambda: None)
    assert unpacked(deflating.deflated(np.eye(2, dtype=np.uint8), Scratch())) == [b"\1\0", b"\0\1"]


def test_scratch_memory_is_used_again_only_once_its_last_view_is_gone():
    scratch = Scratch()
    view = scratch.take(2**20).reshape(4, -1)[1:].view(np.uint16)[0]
    address, other = view.ctypes.data - 2**18, scratch.take(2**20)
    assert not np.shares_memory(view, other)
    del view
    assert scratch.take(2**21).ctypes.data == address
