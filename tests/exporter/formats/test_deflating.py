import sys
import zlib

import numpy as np
import pytest

from bigdataviewer.exporter.formats.hdf5 import deflating


@pytest.mark.skipif(sys.platform != "linux", reason="other platforms may not export the library's functions")
@pytest.mark.parametrize("size", [1, 2, 255, 8192, 65535, 65536, 1_500_000])
def test_both_ways_give_streams_that_zlib_reads(size):
    random = np.random.default_rng(size)
    cells = np.array([random.integers(0, top, size) for top in (1, 3, 40, 256, 256)], np.uint8)
    for streams in (deflating._in_one_call(deflating._functions(), cells), deflating._one_by_one(cells)):
        assert [zlib.decompress(stream) for stream in streams] == [cell.tobytes() for cell in cells]


def test_without_the_c_functions_the_binding_does_the_work(monkeypatch):
    monkeypatch.setattr(deflating, "_functions", lambda: None)
    assert [zlib.decompress(stream) for stream in deflating.deflated(np.eye(2, dtype=np.uint8))] == [
        b"\1\0",
        b"\0\1",
    ]
