"""The metadata and the blocks of an N5 dataset."""

import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigdataviewer.backends.chunked.array import Array, describing, sizes, stored_type
from bigdataviewer.backends.chunked.codecs import Pipeline, Room, Step, n5_steps
from bigdataviewer.backends.chunked.stores import Bytes, Json, Place
from bigdataviewer.cache import Voxels

_WITH_COUNT = 1  # a mode of block, in which the number of voxels follows the size


def n5_array(place: Place, attributes: Json, name: str) -> Array:
    with describing(name):
        shape = sizes(attributes["dimensions"], "dimensions")[::-1]
        chunks = sizes(attributes["blockSize"], "blockSize", len(shape))[::-1]
        if attributes.get("isLabelMultiset"):
            raise ValueError("Paintera's label multisets are not supported")
        dtype = stored_type(attributes["dataType"], "dataType", chunks, name).newbyteorder(">")
        compression = attributes.get("compression")
        # The first versions of N5 have only the name.
        kind = compression.get("type") if isinstance(compression, dict) else attributes["compressionType"]
        key = "/".join(f"{{{axis}}}" for axis in reversed(range(len(shape))))
        blocks = _Blocks(chunks, dtype, n5_steps(str(kind)))
        return Array(place, "attributes.json", shape, chunks, dtype, 0, [key], blocks)


@dataclass(frozen=True)
class _Blocks:
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    steps: tuple[Step, ...]
    plain = True

    def decode(self, content: Bytes, room: Room) -> Voxels:
        mode, rank = struct.unpack_from(">HH", content)
        if mode > _WITH_COUNT or not 0 < rank <= len(self.chunks):
            raise ValueError("its header does not fit the dataset")
        shape = struct.unpack_from(f">{rank}I", content, 4)[::-1]
        if rank < len(self.chunks):  # zarr-python 2 leaves out the axes of length 1
            whole = [n for n in shape if n > 1] == [n for n in self.chunks if n > 1]
            shape = self.chunks if whole else (1,) * (len(self.chunks) - rank) + shape
        if not math.prod(shape) or any(n > most for n, most in zip(shape, self.chunks, strict=True)):
            raise ValueError("its header does not fit the dataset")
        pipeline = Pipeline(shape, self.dtype, self.steps, tuple(range(len(shape))))
        return pipeline.decode(memoryview(content)[4 + 4 * (rank + mode) :], room)
