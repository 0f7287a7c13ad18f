"""Deflating a run of chunks with ISA-L.

Its Python binding gives up and retakes the GIL for every chunk, which costs as much as compressing a small one. So a
kernel calls the library inside that binding, where the platform exports it.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import isal
import numpy as np
from isal import igzip_lib
from numpy.typing import NDArray

from bigdataviewer.exporter.formats.scratch import Scratch
from bigdataviewer.native import kernel
from bigdataviewer.native.instructions import call
from bigdataviewer.native.records import record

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
_STREAM_BYTES = 2**18
_STATE_BYTES = _STREAM_BYTES + _LEVEL_BUFFER_BYTES

Bytes = NDArray[np.uint8]


class Packed(NamedTuple):
    """Stored chunks, end to end."""

    content: Bytes
    sizes: NDArray[np.int64]


def plain(cells: Bytes, _: Scratch) -> Packed:
    return Packed(cells.reshape(-1), np.full(len(cells), cells.shape[1], np.int64))


def deflated(cells: Bytes, scratch: Scratch) -> Packed:
    """Each row as a zlib stream."""
    functions = _functions()
    return (functions and _in_one_call(functions, cells, scratch)) or _one_by_one(cells)


def inflated(stored: bytes, dtype: np.dtype[Any]) -> NDArray[Any]:
    """The values of a chunk that was shuffled and deflated."""
    shuffled = np.frombuffer(igzip_lib.decompress(stored, igzip_lib.DECOMP_ZLIB), np.uint8)
    return np.stack(list(shuffled.reshape(dtype.itemsize, -1)), axis=1).view(dtype)


def _one_by_one(cells: Bytes) -> Packed:
    settings = DEFLATE_LEVEL, igzip_lib.COMP_ZLIB, igzip_lib.MEM_LEVEL_SMALL, _WINDOW_BITS
    streams = [igzip_lib.compress(cell, *settings) for cell in cells]
    return Packed(np.frombuffer(b"".join(streams), np.uint8), np.array(list(map(len, streams)), np.int64))


def _in_one_call(functions: tuple[int, int], cells: Bytes, scratch: Scratch) -> Packed | None:
    count, size = cells.shape
    room = size + size // 8 + 1024
    memory, sizes = scratch.take(_STATE_BYTES + count * room), np.empty(count, np.int64)
    used = _deflate_rows(*functions, cells, memory, room, sizes)
    return Packed(memory[_STATE_BYTES : _STATE_BYTES + used], sizes) if used else None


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
    direct, bound = _in_one_call((start, run), probe, Scratch()), _one_by_one(probe)
    return (start, run) if direct and np.array_equal(direct.content, bound.content) else None


@kernel
def _deflate_rows(
    start: int, run: int, cells: Bytes, memory: Bytes, room: int, sizes: NDArray[np.int64]
) -> int:
    """`memory` holds the library's state, and then the output. Gives the size of that, or 0 if it fails."""
    address, size, used = np.int64(memory.ctypes.data), cells.shape[1], 0
    stream = record(address, _STREAM)
    for i in range(len(cells)):
        call(start, (address,))
        stream.next_in, stream.avail_in = np.int64(cells.ctypes.data) + i * size, size
        stream.next_out, stream.avail_out = address + _STATE_BYTES + used, room
        stream.level, stream.level_buf = DEFLATE_LEVEL, address + _STREAM_BYTES
        stream.level_buf_size = _LEVEL_BUFFER_BYTES
        stream.end_of_stream, stream.gzip_flag, stream.hist_bits = 1, _ZLIB_FORMAT, _WINDOW_BITS
        if call(run, (address,)) != 0 or stream.avail_in != 0 or stream.avail_out < 64:
            return 0
        sizes[i] = stream.total_out
        used += sizes[i]
    return used
