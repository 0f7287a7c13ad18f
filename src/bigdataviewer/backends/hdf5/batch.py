"""Loading a batch of chunks in one kernel call, from the file to the cache's cells."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from bigdataviewer.backends.hdf5 import c_calls
from bigdataviewer.backends.hdf5.btree import SEARCH, Words, locate, new_search
from bigdataviewer.backends.hdf5.faults import BAD_SIZE, UNREADABLE
from bigdataviewer.backends.hdf5.filters import DECODER, decode, new_decoder
from bigdataviewer.backends.hdf5.layout import BTree, Coding, most_stored_bytes
from bigdataviewer.cache import Voxels, addresses_of
from bigdataviewer.geometry import Int3
from bigdataviewer.native import routine
from bigdataviewer.native.instructions import call
from bigdataviewer.native.records import pointer, record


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


def warm_up() -> None:
    """Compile what Java's files and ours need."""
    load_from_memory([(0, b"")], Coding(1, 0, 2, 0, 2, False, False, 0), [np.empty(1, np.uint16)])


def _run(descriptor: int, tree: BTree, wanted: Words, coding: Coding, cells: Sequence[Voxels]) -> list[int]:
    size = cells[0].nbytes
    targets = addresses_of(cells)
    steps = sum(map(bool, (coding.deflate, coding.shuffle, coding.scale_offset)))
    scratch = np.empty((max(1, steps), most_stored_bytes(size)), np.uint8)
    outcomes = np.empty(len(cells), np.int64)
    search, _path = new_search(tree, c_calls.PREAD, descriptor)
    with c_calls.inflater() as inflater:
        decoder = new_decoder(coding, inflater, scratch, size)
        records, places = (search.ctypes.data, decoder.ctypes.data), (wanted.ctypes.data, targets.ctypes.data)
        _load(*records, *places, outcomes.ctypes.data, len(cells))
    return outcomes.tolist()


@routine
def _load(
    search_address: int, decoder_address: int, wanted: int, targets: int, outcomes: int, cells: int
) -> None:
    """A row of `wanted` is a grid position or, without a descriptor, an address, size and filter mask."""
    search, decoder = record(search_address, SEARCH), record(decoder_address, DECODER)
    for index in range(cells):
        row = pointer(wanted + 24 * index, np.int64)
        if search.descriptor < 0:
            address, count, skipped = row[0], row[1], row[2]
        else:
            address, count, skipped = decoder.first, locate(search, row), search.skipped
            if count > decoder.room:
                count = BAD_SIZE
            elif (
                count > 0 and call(search.pread, (search.descriptor, address, count, search.offset)) != count
            ):
                count = UNREADABLE
        if count > 0:
            count = decode(decoder, address, count, skipped, pointer(targets, np.int64)[index])
        pointer(outcomes, np.int64)[index] = count
