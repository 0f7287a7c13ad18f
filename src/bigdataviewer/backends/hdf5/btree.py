"""Finding a chunk in HDF5's version 1 B-tree, the index that Java, h5py and Imaris write by default.

h5py would do this under its global lock, and trusts what it reads. In words of 8 bytes, a node is a head
of three, six for each child, and a last key. The head: "TREE", type 1, height and child count, then two
sibling addresses. A child: stored size and filter mask, the first voxel z, y, x below it, 0, its address.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.backends.hdf5.faults import BAD_INDEX
from bigdataviewer.backends.hdf5.layout import BTree
from bigdataviewer.native import snippet
from bigdataviewer.native.instructions import call
from bigdataviewer.native.records import address_of, items, pointer, record_type

_MAX_HEIGHT = 12
_HEAD, _CHILD = 3, 6
_SIGNATURE = int.from_bytes(b"TREE\x01", "little")

Words = NDArray[np.int64]

SEARCH = record_type(
    **dict.fromkeys(("root", "base", "max_children"), np.int64),
    **dict.fromkeys(("shape", "chunk", "voxel"), (np.int64, 3)),
    **dict.fromkeys(("pread", "descriptor", "path", "node_words", "offset", "skipped"), np.int64),
)


def new_search(tree: BTree, pread: int, descriptor: int) -> tuple[NDArray[Any], Words]:
    """With its path: room for the nodes from the root to a leaf, a row each, which ends with the node's address."""
    path = np.full((_MAX_HEIGHT, _HEAD + _CHILD * (tree.max_children + 1)), -1, np.int64)
    return np.array(
        (*tree, (0, 0, 0), pread, descriptor, path.ctypes.data, path.shape[1] - 1, 0, 0), SEARCH
    ), path


@snippet
def locate(search: Any, position: Any) -> Any:
    """A chunk's stored size: 0 if it was never written, or a fault. Sets its file `offset` and mask, `skipped`.

    The path keeps the nodes of the last search, which neighbouring chunks share.
    """
    for axis in range(3):
        items(search, "voxel")[axis] = position[axis] * items(search, "chunk")[axis]
    address, end = search.root, search.node_words
    if address == -1:
        return 0
    # Nodes have no checksum, and damage can make a stored chunk pass for an unwritten one. So a chunk counts
    # as unwritten only if each node on the way begins and ends with the keys that its parent has for it.
    height, consistent = 0, True
    voxel = left = right = address_of(items(search, "voxel"))
    for depth in range(_MAX_HEIGHT):
        node = pointer(search.path + 8 * (end + 1) * depth, np.int64)
        if node[end] != address:
            node[end] = -1
            count = call(search.pread, (search.descriptor, address_of(node), 8 * end, search.base + address))
            if not _is_sound(search, node, count // 8):
                break
            node[end] = address
        if (depth > 0) & (node[0] >> 40 & 0xFF != height - 1):
            break
        height = node[0] >> 40 & 0xFF
        children = node[0] >> 48 & 0xFFFF
        keys = address_of(node) + 8 * (_HEAD + 1)
        if depth > 0:
            consistent &= (_order(keys, left) == 0) & (_order(keys + 8 * _CHILD * children, right) == 0)
        elif children < search.max_children:  # the last key of a root does not look like a further child
            last = _HEAD + _CHILD * children
            consistent = (node[last] == 0) | (node[last + 4] != 0) | (node[last + 5] <= 0)
        low, high = 1, children
        while low < high:
            middle = (low + high) >> 1
            if _order(keys + 8 * _CHILD * middle, voxel) <= 0:
                low = middle + 1
            else:
                high = middle
        left, right = keys + 8 * _CHILD * (low - 1), keys + 8 * _CHILD * low
        if (children == 0) | ((height == 0) & (_order(left, voxel) != 0)):
            return 0 if consistent else BAD_INDEX
        child = _HEAD + _CHILD * (low - 1)
        address = node[child + 5]
        if height == 0:
            search.offset, search.skipped = search.base + address, node[child] >> 32 & 0xFFFFFFFF
            return node[child] & 0xFFFFFFFF
    return BAD_INDEX


@snippet
def _is_sound(search: Any, node: Any, words: int) -> bool:
    """Whether the `words` that were read hold a whole node, with its keys in order and on the grid."""
    height, children = node[0] >> 40 & 0xFF, node[0] >> 48 & 0xFFFF
    if (node[0] & 0xFFFFFFFFFF != _SIGNATURE) | (_HEAD + _CHILD * children + 5 > words):
        return False
    for index in range(children):
        child = _HEAD + _CHILD * index
        key = address_of(node) + 8 * (child + 1)
        if node[child + 5] <= 0 or (index > 0 and _order(key, key - 8 * _CHILD) <= 0):
            return False
        if height == 0:
            if node[child] & 0xFFFFFFFF == 0:
                return False
            for axis in range(3):
                start = node[child + 1 + axis]
                if not 0 <= start < items(search, "shape")[axis] or start % items(search, "chunk")[axis]:
                    return False
    return True


@snippet
def _order(first: int, second: int) -> int:
    """−1, 0 or 1, for the keys at two addresses."""
    for axis in range(3):
        own, other = pointer(first, np.int64)[axis], pointer(second, np.int64)[axis]
        if own != other:
            return -1 if own < other else 1
    return 0
