"""The part that sources with one fixed transform share."""

from numpy.typing import ArrayLike

from bigdataviewer.geometry import Float3, Matrix, as_affine, invert


class PlacedSource:
    def __init__(
        self, name: str, transform: ArrayLike, voxel_size_xyz: Float3 | None = None, unit: str | None = None
    ) -> None:
        self.name = name
        self.voxel_size_xyz = voxel_size_xyz
        self.unit = unit
        what = f"The transform of source '{name}'"
        self._transform = as_affine(transform, what)
        invert(self._transform, what)

    def registration(self, timepoint: int) -> Matrix:
        return self._transform
