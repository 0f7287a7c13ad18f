"""The cell cache: bounded memory for decoded chunks, with blocking and background loading. It knows no format."""

from bigdataviewer.cache.cells import CellCache, shared_cache
from bigdataviewer.cache.chunked import (
    MAX_CHUNK_BYTES,
    MAX_CHUNK_SIDE,
    RGBA,
    ChunkedVolume,
    Voxels,
    addresses_of,
    chunk_slices,
)
from bigdataviewer.cache.volume import CachedVolume, passing_through, pinned_together

__all__ = [
    "MAX_CHUNK_BYTES",
    "MAX_CHUNK_SIDE",
    "RGBA",
    "CachedVolume",
    "CellCache",
    "ChunkedVolume",
    "Voxels",
    "addresses_of",
    "chunk_slices",
    "passing_through",
    "pinned_together",
    "shared_cache",
]
