"""Deflating a run of chunks with ISA-L.

Its Python binding gives up and retakes the GIL for every chunk, which costs as much as compressing a small one. So a
kernel calls the library inside that binding, where the platform exports it.
"""

import ctypes
from functools import cache
from typing import Any

import isal
import numpy as np
from isal import igzip_lib
from numpy.typing import NDArray

from bigdataviewer.native import kernel
from bigdataviewer.native.instructions import call

DEFLATE_LEVEL = 1
"""On noisy images, ISA-L's higher levels are slower and no smaller."""

_WINDOW_BITS = 12  # reaches the previous plane of a chunk; looking further back finds only noise
# ISA-L's small buffer. It ends blocks early, which gives the low and the high bytes codes of their own.
_LEVEL_BUFFER_BYTES = (4 + 16 + 64) * 1024
_ZLIB_FORMAT = 3

# The public head of ISA-L 2's `isal_zstream`. Its private rest takes about 80 KB.
_STREAM = np.dtype(
    [
        *[("next_in", "u8"), ("avail_in", "u4"), ("total_in", "u4")],
        *[("next_out", "u8"), ("avail_out", "u4"), ("total_out", "u4")],
        *[("hufftables", "u8"), ("level", "u4"), ("level_buf_size", "u4"), ("level_buf", "u8")],
        *[("end_of_stream", "u2"), ("flush", "u2"), ("gzip_flag", "u2"), ("hist_bits", "u2")],
    ]
)
_STREAM_BYTES = 2**19

Bytes = NDArray[np.uint8]


def deflated(cells: Bytes) -> list[bytes]:
    """Each row as a zlib stream."""
    functions = _functions()
    return (functions and _in_one_call(functions, cells)) or _one_by_one(cells)


def _one_by_one(cells: Bytes) -> list[bytes]:
    settings = DEFLATE_LEVEL, igzip_lib.COMP_ZLIB, igzip_lib.MEM_LEVEL_SMALL, _WINDOW_BITS
    return [igzip_lib.compress(cell, *settings) for cell in cells]


def _in_one_call(functions: tuple[int, int], cells: Bytes) -> list[bytes] | None:
    count, size = cells.shape
    out, sizes = np.empty((count, size + size // 8 + 1024), np.uint8), np.empty(count, np.int64)
    stream, buffer = (
        np.empty(_STREAM_BYTES // _STREAM.itemsize, _STREAM),
        np.empty(_LEVEL_BUFFER_BYTES, np.uint8),
    )
    if not _deflate_rows(*functions, stream, buffer, cells, out, sizes):
        return None
    return [row[:length].tobytes() for row, length in zip(out, sizes.tolist(), strict=True)]


@cache
def _functions() -> tuple[int, int] | None:
    """The addresses of the two C functions, if they are there and give what the binding gives."""
    if isal.ISAL_MAJOR_VERSION != 2 or ctypes.sizeof(ctypes.c_void_p) != 8:
        return None
    try:
        library = ctypes.CDLL(igzip_lib.__file__)
        start, run = (
            ctypes.cast(library[name], ctypes.c_void_p).value or 0
            for name in ("isal_deflate_init", "isal_deflate")
        )
    except (AttributeError, OSError):
        return None
    probe = (np.arange(2 * 5000) ** 2 % 61).astype(np.uint8).reshape(2, -1)
    return (start, run) if _in_one_call((start, run), probe) == _one_by_one(probe) else None


@kernel
def _deflate_rows(
    start: int,
    run: int,
    streams: NDArray[Any],
    buffer: Bytes,
    cells: Bytes,
    out: Bytes,
    sizes: NDArray[np.int64],
) -> bool:
    """False if the library fails or a row outgrows its room."""
    stream, address = streams[0], np.int64(streams.ctypes.data)
    for i in range(len(cells)):
        call(start, (address,))
        stream.next_in, stream.avail_in = cells[i].ctypes.data, cells.shape[1]
        stream.next_out, stream.avail_out = out[i].ctypes.data, out.shape[1]
        stream.level, stream.level_buf, stream.level_buf_size = DEFLATE_LEVEL, buffer.ctypes.data, len(buffer)
        stream.end_of_stream, stream.gzip_flag, stream.hist_bits = 1, _ZLIB_FORMAT, _WINDOW_BITS
        if call(run, (address,)) != 0 or stream.avail_in != 0 or stream.avail_out < 64:
            return False
        sizes[i] = stream.total_out
    return True
