"""N5 datasets compressed with LZ4, which Java's exporter offers and tensorstore lacks."""

import math
import struct
from collections.abc import Sequence
from pathlib import Path

import imagecodecs
import numpy as np

from bigdataviewer.backends.chunked.stores import StoreVolume
from bigdataviewer.backends.volumes import chunk_error
from bigdataviewer.cache import Voxels
from bigdataviewer.geometry import Int3

_BLOCK = struct.Struct(">HH3I")  # mode, rank, size x, y, z
_SEGMENT = struct.Struct("<8sBII4x")  # magic, method in the high 4 bits, stored and decoded bytes, checksum
_UNCOMPRESSED = 1


class Lz4Volume:
    """`metadata` is the same dataset opened as if it were raw, which checks its attributes."""

    def __init__(self, metadata: StoreVolume, folder: Path) -> None:
        self.name, self.dtype = metadata.name, metadata.dtype
        self.shape, self.chunk_shape = metadata.shape, metadata.chunk_shape
        self._folder = folder

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        for position, cell in zip(positions, cells, strict=True):
            cell.fill(0)
            try:
                _decode(self._folder.joinpath(*map(str, position[::-1])).read_bytes(), cell)
            except FileNotFoundError:
                continue
            except (OSError, ValueError, RuntimeError, struct.error) as error:
                raise chunk_error(self, position, f"its LZ4 block is damaged: {error}") from error


def _decode(block: bytes, cell: Voxels) -> None:
    mode, rank, x, y, z = _BLOCK.unpack_from(block)
    if (mode, rank) != (0, 3) or any(np.greater((z, y, x), cell.shape)):
        raise ValueError("its header does not fit the dataset")
    decoded, at, total = bytearray(), _BLOCK.size, math.prod((x, y, z, cell.itemsize))
    while len(decoded) < total:
        magic, method, stored, size = _SEGMENT.unpack_from(block, at)
        at += _SEGMENT.size + stored
        if magic != b"LZ4Block" or not 0 < size <= total - len(decoded) or at > len(block):
            raise ValueError("a segment has the wrong start or size")
        segment = block[at - stored : at]
        decoded += segment if method >> 4 == _UNCOMPRESSED else imagecodecs.lz4_decode(segment, out=size)
    cell[:z, :y, :x] = np.frombuffer(decoded, cell.dtype.newbyteorder(">")).reshape(z, y, x)
