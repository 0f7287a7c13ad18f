"""C functions that kernels call by address, so that a batch of chunks never needs the GIL.

Where a platform does not export one, a Python callback with the same signature stands in.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import c_int32, c_int64, c_void_p
from typing import Any, TypeAlias

import deflate
import numpy as np
from numpy.typing import NDArray

Inflater: TypeAlias = tuple[int, int, NDArray[np.int64]]
"""A function (state, source, count, target, room, &written) -> 0 if well; a thread's state and `written`."""


def _python_pread(descriptor: int, target: int, count: int, offset: int) -> int:
    try:
        os.lseek(descriptor, offset, os.SEEK_SET)  # safe, since threads share no descriptor
        content = os.read(descriptor, count)
        ctypes.memmove(target, content, len(content))
    except BaseException:  # nothing can be raised through a kernel
        return -1
    return len(content)


def _python_inflate(_: int, source: int, count: int, target: int, room: int, written: Any) -> int:
    try:
        content = deflate.zlib_decompress(ctypes.string_at(source, count), room)
        ctypes.memmove(target, bytes(content), len(content))
        written[0] = len(content)
    except BaseException:
        return 1
    return 0


_PYTHON_PREAD = ctypes.CFUNCTYPE(c_int32, c_int64, c_void_p, c_int64, c_int64)(_python_pread)
_PYTHON_INFLATE = ctypes.CFUNCTYPE(
    c_int32, c_void_p, c_void_p, c_int64, c_void_p, c_int64, ctypes.POINTER(c_int64)
)(_python_inflate)


def _address(function: Any) -> int:
    return ctypes.cast(function, c_void_p).value or 0


def _find_libdeflate() -> ctypes.PyDLL | None:
    try:
        library = ctypes.PyDLL(sys.modules["deflate._deflate"].__file__)
        library.libdeflate_alloc_decompressor.restype = c_void_p
        library.libdeflate_free_decompressor.argtypes = [c_void_p]
        library.libdeflate_zlib_decompress.restype = c_int32
    except (AttributeError, KeyError, OSError):
        return None
    return library


_LIBDEFLATE = _find_libdeflate()

PREAD = _address(ctypes.CDLL(None).pread if hasattr(os, "pread") else _PYTHON_PREAD)
"""(descriptor, target, count, offset) -> bytes read."""


@contextmanager
def inflater() -> Iterator[Inflater]:
    written = np.zeros(1, np.int64)
    state = _LIBDEFLATE.libdeflate_alloc_decompressor() if _LIBDEFLATE else None
    if not _LIBDEFLATE or not state:
        yield _address(_PYTHON_INFLATE), 0, written
        return
    try:
        yield _address(_LIBDEFLATE.libdeflate_zlib_decompress), state, written
    finally:
        _LIBDEFLATE.libdeflate_free_decompressor(state)
