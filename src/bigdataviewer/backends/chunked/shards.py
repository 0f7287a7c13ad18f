"""Zarr's shards: many chunks in one file, with an index of where each lies."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bigdataviewer.backends.chunked.codecs import DAMAGE, Decoder, Pipeline, Room
from bigdataviewer.backends.chunked.stores import Bytes, Store
from bigdataviewer.backends.chunked.stores.place import changed
from bigdataviewer.backends.chunked.stores.recent import Recent
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError

Position: TypeAlias = tuple[int, ...]

_ABSENT = 2**64 - 1
_GAP_BYTES = 2**16  # reading over a gap costs less than another request
_RUN_BYTES = 8 * 2**20

_indexes: Recent[Voxels | None] = Recent(64 * 2**20)


@dataclass(frozen=True, eq=False)
class Sharding:
    grid: tuple[int, ...]
    """The chunks in a shard, along each axis."""
    chunks: tuple[int, ...]
    inner: Decoder
    index: Pipeline
    index_first: bool

    @property
    def index_bytes(self) -> int:
        return 16 * math.prod(self.grid) + 4 * len(self.index.steps)  # the steps are checksums

    def table(self, content: Bytes) -> Voxels:
        """The start and length of each chunk."""
        return self.index.decode(content, np.empty(self.index_bytes, np.uint8))

    def contents(
        self,
        store: Store,
        key_of: Callable[[Position], str],
        positions: Sequence[Position],
        limit: int,
        absent: list[str],
    ) -> Iterator[tuple[int, Bytes | None]]:
        """As `Array.contents`. Neighbours in a file are read together. Adds the keys of absent shards to `absent`."""
        shards: dict[Position, list[tuple[int, Position]]] = defaultdict(list)
        for i, position in enumerate(positions):
            shard, within = zip(*map(divmod, position, self.grid), strict=True)
            shards[shard].append((i, within))
        for shard, wanted in shards.items():
            key, spans = key_of(shard), []
            table = self._table_of(store, key)
            if table is None:
                absent.append(key)
            for i, within in wanted:
                start, length = (_ABSENT, _ABSENT) if table is None else table[within].tolist()
                if start == length == _ABSENT:
                    yield i, None
                elif not 0 < length <= limit:
                    raise BigDataViewerError(
                        f"{store.name(key)} is damaged: it claims a chunk of {length} bytes"
                    )
                else:
                    spans.append((start, start + length, i))
            for run in _runs(sorted(spans), _GAP_BYTES if store.requests else 0):
                first, end = run[0][0], max(stop for _, stop, _ in run)
                found = store.read_part(key, first, end - first)
                if found is None:
                    raise changed(store.name(key))
                if len(found[0]) < end - first:
                    raise BigDataViewerError(f"{store.name(key)} is damaged: a chunk lies beyond its end")
                for start, stop, i in run:
                    yield i, memoryview(found[0])[start - first : stop - first]

    def _table_of(self, store: Store, key: str) -> Voxels | None:
        def read() -> tuple[Voxels | None, int]:
            size = self.index_bytes
            found = store.read_part(key, 0 if self.index_first else -size, size)
            try:
                return (None, 0) if found is None else (self.table(bytes(found[0])), size)
            except DAMAGE as error:
                raise BigDataViewerError(f"{store.name(key)} has a damaged index: {error}") from error

        return _indexes.get((self, key), read)


def _runs(spans: list[tuple[int, int, int]], gap: int) -> list[list[tuple[int, int, int]]]:
    runs: list[list[tuple[int, int, int]]] = []
    for span in spans:
        if runs and span[0] - runs[-1][-1][1] <= gap and span[1] - runs[-1][0][0] <= _RUN_BYTES:
            runs[-1].append(span)
        else:
            runs.append([span])
    return runs


@dataclass(frozen=True)
class WholeShard:
    """Decodes a shard that cannot be read in parts: one within a shard, or one that went through further codecs."""

    sharding: Sharding
    outer: Pipeline
    fill: Any
    plain = False

    def decode(self, content: Bytes, room: Room) -> Voxels:
        sharding, outer = self.sharding, self.outer
        for step in outer.steps:
            content = step(content, np.empty(2 * len(room) + sharding.index_bytes + 2**16, np.uint8))
        whole, size = memoryview(content), sharding.index_bytes
        table = sharding.table(whole[:size] if sharding.index_first else whole[-size:])
        shard = np.full(np.multiply(sharding.grid, sharding.chunks), self.fill, outer.dtype)
        for position in np.ndindex(sharding.grid):
            start, length = table[position].tolist()
            if not start == length == _ABSENT:
                box = tuple(
                    slice(at * n, (at + 1) * n) for at, n in zip(position, sharding.chunks, strict=True)
                )
                shard[box] = sharding.inner.decode(whole[start : start + length], room)
        return shard.transpose(np.argsort(outer.order))
