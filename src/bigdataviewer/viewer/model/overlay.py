"""What an overlay callback is told."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bigdataviewer.geometry import Matrix, apply


@dataclass(frozen=True, eq=False)
class OverlayView:
    """The slice that lies under an overlay."""

    transform: Matrix
    """4×4, global to viewer. x and y are the painter's coordinates; z is the depth behind the slice."""
    timepoint: int
    size: tuple[int, int]
    """Width and height."""

    def to_viewer(self, points_xyz: ArrayLike) -> NDArray[np.float64]:
        """Viewer coordinates of a global point, or of an array whose last axis is x, y, z."""
        return apply(self.transform, points_xyz)
