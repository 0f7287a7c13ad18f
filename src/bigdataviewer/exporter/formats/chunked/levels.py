"""A level as files in a folder: one for each chunk, or Zarr's shards. Triples are z, y, x."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import google_crc32c
import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.formats.chunked.codecs import Codec, Stored
from bigdataviewer.exporter.formats.chunked.folder import Documents, Folder
from bigdataviewer.exporter.formats.encoding import decode, encode
from bigdataviewer.exporter.formats.scratch import Scratch
from bigdataviewer.geometry import Int3, int3, reduced_shape

_SHARD_BYTES = 2**29  # before compression; a terabyte is then some thousand files
_MAX_CHUNKS_PER_SHARD = 2**14  # a reader fetches 16 bytes of index for each


def chunks_per_shard(shape: Int3, chunk_shape: Int3, itemsize: int) -> Int3:
    """As near to a cube of chunks as the level allows."""
    room = min(_SHARD_BYTES // (math.prod(chunk_shape) * itemsize), _MAX_CHUNKS_PER_SHARD)
    grid, counts = reduced_shape(shape, chunk_shape), [1, 1, 1]
    while 2 * math.prod(counts) <= room and (short := [a for a in (2, 1, 0) if counts[a] < grid[a]]):
        axis = min(short, key=lambda axis: counts[axis] * chunk_shape[axis])
        counts[axis] = min(2 * counts[axis], grid[axis])
    return int3(counts)


@dataclass
class ChunkFiles:
    folder: Folder
    chunk_shape: Int3
    dtype: np.dtype[Any]
    """In the byte order of the files."""
    codec: Codec
    name_of: Callable[[Int3], str]
    """The path of a file, from its place in the grid of files."""
    describe: Callable[[Int3], Documents]
    """The metadata for a final shape. It comes last, so that a part of a level never opens."""
    header: bytes = b""
    watch: Callable[[Voxels], None] | None = None

    @property
    def _cell_bytes(self) -> int:
        return math.prod(self.chunk_shape) * self.dtype.itemsize

    def write(self, origin: Int3, voxels: Voxels) -> Iterator[int]:
        def compress(cells: Voxels, scratch: Scratch) -> list[Stored]:
            return self.codec.compress(cells.view(voxels.dtype).astype(self.dtype, copy=False), scratch)

        if self.watch:
            self.watch(voxels)
        for positions, runs in encode(
            voxels, origin, self.chunk_shape, compress, self.folder.scratch, shuffle=False
        ):
            self._store(zip(map(tuple, positions.tolist()), chain.from_iterable(runs), strict=True))
            yield len(positions)

    def read(self, start: Int3, stop: Int3) -> Voxels:
        def cell_at(position: Int3) -> Voxels:
            return np.frombuffer(self.codec.decompress(self._stored(position)), self.dtype)

        self.folder.wait()
        return decode(start, stop, self.chunk_shape, self.dtype.newbyteorder("="), cell_at)

    def close(self, shape: Int3) -> None:
        self.folder.describe(self.describe(shape))

    def _store(self, chunks: Iterable[tuple[Int3, Stored]]) -> None:
        for position, data in chunks:
            self.folder.write(self.name_of(position), [self.header, data], 0, self._cell_bytes)

    def _stored(self, position: Int3) -> bytes:
        return (self.folder.path / self.name_of(position)).read_bytes()[len(self.header) :]


@dataclass(kw_only=True)
class Shards(ChunkFiles):
    """Chunks are appended to their shards as they come, and only the indexes stay in memory."""

    counts: Int3
    """Of the chunks in a shard."""
    _indexes: dict[Int3, Voxels] = field(default_factory=dict)
    _sizes: dict[Int3, int] = field(default_factory=dict)

    def close(self, shape: Int3) -> None:
        while self._indexes:
            shard, index = self._indexes.popitem()
            checksum = google_crc32c.value(table := index.tobytes()).to_bytes(4, "little")
            self.folder.write(self.name_of(shard), [table, checksum], self._sizes[shard])
        super().close(shape)

    def _store(self, chunks: Iterable[tuple[Int3, Stored]]) -> None:
        added: dict[Int3, tuple[int, list[Stored]]] = {}
        for position, data in chunks:
            shard, inner = self._place(position)
            if shard not in self._indexes:  # all ones mean that a chunk is absent
                self._indexes[shard], self._sizes[shard] = np.full((*self.counts, 2), 2**64 - 1, "<u8"), 0
            self._indexes[shard][inner] = self._sizes[shard], len(data)
            added.setdefault(shard, (self._sizes[shard], []))[1].append(data)
            self._sizes[shard] += len(data)
        for shard, (offset, pieces) in added.items():
            self.folder.write(self.name_of(shard), pieces, offset, len(pieces) * self._cell_bytes)

    def _stored(self, position: Int3) -> bytes:
        shard, inner = self._place(position)
        offset, size = self._indexes[shard][inner].tolist()
        with (self.folder.path / self.name_of(shard)).open("rb") as file:
            file.seek(offset)
            return file.read(size)

    def _place(self, position: Int3) -> tuple[Int3, Int3]:
        (z, k), (y, j), (x, i) = map(divmod, position, self.counts)
        return (z, y, x), (k, j, i)
