"""Loading a batch of chunks in one kernel call, from the file to the cache's cells."""

import ctypes
from collections.abc import Sequence
from itertools import chain

import numpy as np
from numba import carray

from bigdataviewer.backends.hdf5 import c_calls
from bigdataviewer.backends.hdf5.btree import Words, empty_path, locate
from bigdataviewer.backends.hdf5.c_calls import Inflater
from bigdataviewer.backends.hdf5.faults import BAD_SIZE, UNREADABLE
from bigdataviewer.backends.hdf5.filters import decode
from bigdataviewer.backends.hdf5.layout import BTree, Coding, most_stored_bytes
from bigdataviewer.cache import Voxels
from bigdataviewer.geometry import Int3
from bigdataviewer.native import kernel
from bigdataviewer.native.instructions import byte_pointer, call

_FIRST_BYTE = ctypes.c_char.from_buffer


def load_from_file(
    descriptor: int, tree: BTree, coding: Coding, positions: Sequence[Int3], cells: Sequence[Voxels]
) -> list[int]:
    """For each chunk, its decoded size, 0 if it was never written, or a fault."""
    grid = np.fromiter(chain.from_iterable(positions), np.int64, 3 * len(cells)).reshape(-1, 3)
    return _run(descriptor, tree, grid, coding, cells)


def load_from_memory(
    chunks: Sequence[tuple[int, bytes]], coding: Coding, cells: Sequence[Voxels]
) -> list[int]:
    """The same, given each chunk's filter mask and stored bytes."""
    places = [(np.frombuffer(stored, np.uint8).ctypes.data, len(stored), mask) for mask, stored in chunks]
    return _run(-1, BTree(-1, 0, 0, (1, 1, 1), (1, 1, 1)), np.array(places, np.int64), coding, cells)


def _run(descriptor: int, tree: BTree, wanted: Words, coding: Coding, cells: Sequence[Voxels]) -> list[int]:
    size = cells[0].nbytes
    targets = np.array([ctypes.addressof(_FIRST_BYTE(cell.data)) for cell in cells], np.int64)
    steps = sum(map(bool, (coding.deflate, coding.shuffle, coding.scale_offset)))
    scratch = np.empty((max(1, steps), most_stored_bytes(size)), np.uint8)
    outcomes, path = np.empty(len(cells), np.int64), empty_path(tree)
    with c_calls.inflater() as inflater:
        _load(
            c_calls.PREAD, descriptor, tree, path, wanted, coding, inflater, scratch, targets, size, outcomes
        )
    return outcomes.tolist()


@kernel
def _load(
    pread: int,
    descriptor: int,
    tree: BTree,
    path: Words,
    wanted: Words,
    coding: Coding,
    inflater: Inflater,
    scratch: np.ndarray,
    targets: Words,
    size: int,
    outcomes: Words,
) -> None:
    """A row of `wanted` is a grid position or, without a descriptor, an address, size and filter mask."""
    for index in range(targets.size):
        if descriptor < 0:
            address, count, skipped = wanted[index, 0], wanted[index, 1], wanted[index, 2]
        else:
            offset, count, skipped = locate(tree, pread, descriptor, path, wanted[index])
            address = np.int64(scratch[0].ctypes.data)
            if count > scratch.shape[1]:
                count = BAD_SIZE
            elif count > 0 and call(pread, (descriptor, address, count, offset)) != count:
                count = UNREADABLE
        if count > 0:
            stored, cell = carray(byte_pointer(address), count), carray(byte_pointer(targets[index]), size)
            count = decode(stored, skipped, coding, inflater, scratch, cell)
        outcomes[index] = count
