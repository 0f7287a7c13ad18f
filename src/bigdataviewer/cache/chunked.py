"""What the cache needs from anything that stores voxels."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.geometry import Int3

Voxels: TypeAlias = NDArray[Any]

RGBA = np.dtype([("r", "u1"), ("g", "u1"), ("b", "u1"), ("a", "u1")])
"""The voxel type of colour data."""

MAX_CHUNK_BYTES = 2**30
"""The cache refuses a volume whose decoded chunks are larger."""
MAX_CHUNK_SIDE = 2**19
"""Or longer along an axis: the renderer must be able to address a few chunks in a row with 21 bits."""


class Cells(list[Voxels]):
    """Cells whose addresses are at hand. Asking each array for its own would take a microsecond."""

    def __init__(self, cells: Iterable[Voxels], addresses: NDArray[np.int64]) -> None:
        super().__init__(cells)
        self.addresses = addresses


def addresses_of(cells: Sequence[Voxels]) -> NDArray[np.int64]:
    return (
        cells.addresses
        if isinstance(cells, Cells)
        else np.array([cell.ctypes.data for cell in cells], np.int64)
    )


class ChunkedVolume(Protocol):
    """A 3D array that is loaded chunk by chunk. Shapes and grid positions are z, y, x.

    Two attributes are optional. `threads` is how many `load` calls are worth running at once (default: one per
    core). `batch` is the most chunks to ask for in one call (default: about a megabyte).
    """

    @property
    def name(self) -> str:
        """For messages: the file, the view and the level."""

    @property
    def shape(self) -> Int3: ...

    @property
    def chunk_shape(self) -> Int3: ...

    @property
    def dtype(self) -> np.dtype[Any]:
        """An integer type, float32, float64 or `RGBA`, in native byte order."""

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        """Fill each cell with the chunk at that grid position, or raise. Several threads call this at once.

        A cell is C-contiguous, has the full `chunk_shape`, holds garbage and is valid only during the call. The
        part of it that lies beyond the volume's edge need not be written.
        """


def chunk_slices(volume: ChunkedVolume, position: Int3) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Where a chunk lies in the volume, and which part of its cell that fills."""
    spans = [
        (at * size, min((at + 1) * size, length))
        for at, size, length in zip(position, volume.chunk_shape, volume.shape, strict=True)
    ]
    return tuple(slice(*span) for span in spans), tuple(slice(stop - start) for start, stop in spans)
