"""Finding a chunk in HDF5's version 1 B-tree, the index that Java, h5py and Imaris write by default.

h5py would do this under its global lock, and trusts what it reads. In words of 8 bytes, a node is a head
of three, six for each child, and a last key. The head: "TREE", type 1, height and child count, then two
sibling addresses. A child: stored size and filter mask, the first voxel z, y, x below it, 0, its address.
"""

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.backends.hdf5.faults import BAD_INDEX
from bigdataviewer.backends.hdf5.layout import BTree
from bigdataviewer.native import subroutine
from bigdataviewer.native.instructions import call

_MAX_HEIGHT = 12
_HEAD, _CHILD = 3, 6
_SIGNATURE = int.from_bytes(b"TREE\x01", "little")

Words = NDArray[np.int64]


def empty_path(tree: BTree) -> Words:
    """Room for the nodes from the root to a leaf, a row each. A row ends with the node's address."""
    return np.full((_MAX_HEIGHT, _HEAD + _CHILD * (tree.max_children + 1)), -1, np.int64)


@subroutine
def locate(tree: BTree, pread: int, descriptor: int, path: Words, position: Words) -> tuple[int, int, int]:
    """A chunk's file offset, stored size and filter mask. The size is 0 if it was never written, or a fault.

    `path` keeps the nodes of the last search, which neighbouring chunks share.
    """
    voxel = (position[0] * tree.chunk[0], position[1] * tree.chunk[1], position[2] * tree.chunk[2])
    address = tree.root
    if address == -1:
        return 0, 0, 0
    # Nodes have no checksum, and damage can make a stored chunk pass for an unwritten one. So a chunk counts
    # as unwritten only if each node on the way begins and ends with the keys that its parent has for it.
    height, consistent = 0, True
    left = right = voxel
    for depth in range(_MAX_HEIGHT):
        node = path[depth]
        if node[-1] != address:
            node[-1] = -1
            count = call(pread, (descriptor, node.ctypes.data, 8 * (node.size - 1), tree.base + address))
            if not _is_sound(tree, node, count // 8):
                break
            node[-1] = address
        if depth > 0 and node[0] >> 40 & 0xFF != height - 1:
            break
        height = node[0] >> 40 & 0xFF
        children = node[0] >> 48 & 0xFFFF
        if depth > 0:
            consistent &= _key(node, 0) == left and _key(node, children) == right
        elif children < tree.max_children:  # the last key of a root does not look like a further child
            last = _HEAD + _CHILD * children
            consistent = node[last] == 0 or node[last + 4] != 0 or node[last + 5] <= 0
        low, high = 1, children
        while low < high:
            middle = (low + high) // 2
            if _key(node, middle) <= voxel:
                low = middle + 1
            else:
                high = middle
        left, right = _key(node, low - 1), _key(node, low)
        if children == 0 or (height == 0 and left != voxel):
            return 0, 0 if consistent else BAD_INDEX, 0
        child = _HEAD + _CHILD * (low - 1)
        address = node[child + 5]
        if height == 0:
            return tree.base + address, node[child] & 0xFFFFFFFF, node[child] >> 32 & 0xFFFFFFFF
    return 0, BAD_INDEX, 0


@subroutine
def _is_sound(tree: BTree, node: Words, words: int) -> bool:
    """Whether the `words` that were read hold a whole node, with its keys in order and on the grid."""
    height, children = node[0] >> 40 & 0xFF, node[0] >> 48 & 0xFFFF
    if words < _HEAD or node[0] & 0xFFFFFFFFFF != _SIGNATURE or _HEAD + _CHILD * children + 5 > words:
        return False
    for index in range(children):
        child = _HEAD + _CHILD * index
        if node[child + 5] <= 0 or (index > 0 and _key(node, index) <= _key(node, index - 1)):
            return False
        if height == 0:
            if node[child] & 0xFFFFFFFF == 0:
                return False
            for axis in range(3):
                start = node[child + 1 + axis]
                if not 0 <= start < tree.shape[axis] or start % tree.chunk[axis]:
                    return False
    return True


@subroutine
def _key(node: Words, index: int) -> tuple[int, int, int]:
    child = _HEAD + _CHILD * index
    return node[child + 1], node[child + 2], node[child + 3]
