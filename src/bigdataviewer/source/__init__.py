"""What can be drawn: all that the renderer knows of datasets, arrays and functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeAlias, TypeGuard, TypeVar

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import CachedVolume, CellCache, ChunkedVolume
from bigdataviewer.geometry import Float3, Matrix, level_transform

V = TypeVar("V", covariant=True)


@dataclass(frozen=True, eq=False)
class Level(Generic[V]):
    """One resolution of a view. A loader gives it with a `ChunkedVolume`, a source with a `CachedVolume`."""

    volume: V
    factors_xyz: Float3 = (1.0, 1.0, 1.0)
    offset_xyz: Float3 | None = None
    """Where voxel 0 lies at full resolution. The default, (f − 1)/2, centres it on the voxels that it covers."""

    @cached_property
    def transform(self) -> Matrix:
        """Level voxel to full-resolution voxel."""
        matrix = level_transform(self.factors_xyz)
        if self.offset_xyz is not None:
            matrix[:3, 3] = self.offset_xyz
        matrix.flags.writeable = False
        return matrix

    def cached(self: "Level[ChunkedVolume]", cache: CellCache) -> "Level[CachedVolume]":
        return Level(CachedVolume(self.volume, cache), self.factors_xyz, self.offset_xyz)


class _Placed(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def voxel_size_xyz(self) -> Float3 | None: ...

    @property
    def unit(self) -> str | None: ...

    def is_present(self, timepoint: int) -> bool:
        """Whether the source claims to have this timepoint id. Touches no file."""

    def registration(self, timepoint: int) -> Matrix:
        """Full-resolution voxel to global. Cheap, since every frame asks every source. Do not modify it."""


class GridSource(_Placed, Protocol):
    """Bounded voxel grids, read through a cache."""

    def levels(self, timepoint: int) -> Sequence[Level[CachedVolume]]:
        """Finest first. The first call may open files; later ones are cheap and give the same objects.

        Raises `MissingViewError` if there are no pixels for this timepoint.
        """


class ContinuousSource(_Placed, Protocol):
    """A value at every real point, without grid or bounds."""

    def sample(
        self, timepoint: int, x: NDArray[np.float64], y: NDArray[np.float64], z: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The values at points given in the source's own coordinates."""


Source: TypeAlias = GridSource | ContinuousSource


def is_grid(source: Source) -> TypeGuard[GridSource]:
    return hasattr(source, "levels")
