"""Where a level's chunks lie, and the version 1 B-tree that tells HDF5. `backends.hdf5.btree` has its layout."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.geometry import Int3, reduced_shape

_CHILDREN = 64  # of a full node, unless a file's superblock says otherwise
_NODE = np.dtype(
    [
        *[("signature", "S5"), ("height", "u1"), ("children", "<u2"), ("siblings", "<i8", 2)],
        ("entries", [("size", "<i8"), ("corner", "<i8", 4), ("address", "<i8")], _CHILDREN + 1),
    ]
)
NODE_BYTES = _NODE.itemsize
_NODES_AT_ONCE = 512
_PLACE_BYTES = 16
_HELD_BYTES = 2**23


class ChunkIndex:
    """The address and size of each chunk, x fastest. Those of a vast level wait in a nameless file in `folder`."""

    def __init__(self, shape: Int3, chunk_shape: Int3, itemsize: int, folder: Path) -> None:
        _, height, width = reduced_shape(shape, chunk_shape)
        self._across, self._strides = (height, width), np.array([height * width, width, 1])
        self._steps = np.array([*chunk_shape, itemsize])  # to HDF5, a voxel's bytes are a fourth axis
        self._places = SpooledTemporaryFile(_HELD_BYTES, dir=str(folder))  # noqa: SIM115
        self.close = self._places.close

    def add(self, positions: Voxels, address: int, sizes: Voxels) -> None:
        """Note chunks that lie end to end."""
        numbers = positions @ self._strides
        places = np.stack([address + np.cumsum(sizes) - sizes, sizes], axis=1)
        for first, stop in pairwise([0, *(np.flatnonzero(np.diff(numbers) != 1) + 1), len(numbers)]):
            self._places.seek(int(numbers[first]) * _PLACE_BYTES)
            self._places.write(places[first:stop].tobytes())

    def place(self, position: Int3) -> list[int]:
        return list(map(int, self._read(int(self._strides @ position), 1)[0]))

    def tree(self, depth: int, address: int) -> Iterator[Voxels]:
        """The nodes for a level of this many planes, to be stored from `address` on. The root is the last."""
        grid = -(-depth // int(self._steps[0])), *self._across
        children, height, below = math.prod(grid), 0, 0
        while height == 0 or children > 1:
            count = -(-children // _CHILDREN)
            for first in range(0, count, _NODES_AT_ONCE):
                numbers = np.arange(first, min(first + _NODES_AT_ONCE, count))
                nodes = self._nodes(numbers, height, children, grid, below)
                beside = numbers[:, None] + (-1, 1)
                nodes["siblings"] = np.where(
                    (beside >= 0) & (beside < count), address + beside * NODE_BYTES, -1
                )
                yield nodes.view(np.uint8)
            children, height, below, address = count, height + 1, address, address + count * NODE_BYTES

    def _nodes(self, numbers: Voxels, height: int, children: int, grid: Int3, below: int) -> Voxels:
        """`children` counts those of all nodes of this height. If they are nodes too, they begin at `below`."""
        first = int(numbers[0]) * _CHILDREN
        own = np.arange(first, min(first + len(numbers) * _CHILDREN, children))
        entries = np.zeros(len(numbers) * _CHILDREN + 1, _NODE["entries"].base)
        if height:
            entries["address"][: len(own)] = below + own * NODE_BYTES
        else:
            entries["address"][: len(own)], entries["size"][: len(own)] = self._read(first, len(own)).T
        # A node ends with the key of the next one's first chunk, or with one that lies beyond all chunks.
        chunks = np.minimum(np.append(own, own[-1] + 1) * _CHILDREN**height, math.prod(grid) - 1)
        entries["corner"][: len(chunks), :3] = np.transpose(np.unravel_index(chunks, grid)) * self._steps[:3]
        if own[-1] == children - 1:
            entries["corner"][len(own)] += self._steps
        nodes = np.zeros(len(numbers), _NODE)
        nodes["signature"], nodes["height"] = b"TREE\x01", height
        nodes["children"] = np.minimum(children - numbers * _CHILDREN, _CHILDREN)
        nodes["entries"][:, :-1] = entries[:-1].reshape(-1, _CHILDREN)
        nodes["entries"]["corner"][:, -1] = entries["corner"][_CHILDREN::_CHILDREN]
        return nodes

    def _read(self, first: int, count: int) -> Voxels:
        self._places.seek(first * _PLACE_BYTES)
        return np.frombuffer(self._places.read(count * _PLACE_BYTES), np.int64).reshape(count, 2)
