"""The planes of voxels that a view steps through."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.display.framing import Extents
from bigdataviewer.display.state import ViewerState, zoom_of
from bigdataviewer.geometry import Matrix, apply, invert, translation
from bigdataviewer.viewer.model.panes import crossing

_ON_A_PLANE = 1e-3


@dataclass(frozen=True, eq=False)
class Planes:
    """Numbered as the voxels of one source are, along its axis that points most into the screen."""

    view: Matrix
    axis: str
    position: float
    """Of the slice, at the centre of the canvas."""
    per_pixel: float
    """Planes per unit of the viewer's depth; negative if they count towards the eye."""
    first: int
    last: int
    """The ends of all that is visible, which may lie beyond that source."""

    @property
    def count(self) -> int:
        return self.last - self.first + 1

    @property
    def spacing(self) -> float:
        """In global units."""
        return 1 / abs(self.per_pixel) / zoom_of(self.view)

    def view_of(self, plane: int) -> Matrix:
        return translation((0, 0, (self.position - plane) / self.per_pixel)) @ self.view

    def stepped(self, steps: int) -> int:
        """From between two planes, the first step ends on one of them."""
        start = (
            math.floor(self.position + _ON_A_PLANE) if steps > 0 else math.ceil(self.position - _ON_A_PLANE)
        )
        return min(max(start + steps, self.first), self.last)


def global_boxes(state: ViewerState, extents: Extents) -> tuple[Matrix, NDArray[np.bool_]]:
    """The corners of each source in `extents`, and whether it is visible."""
    return state.derived(
        "boxes",
        (state.layout, state.visible, extents),
        lambda: (extents.boxes(state), np.isin(extents.indices, state.visible)),
    )


def planes_of(state: ViewerState, extents: Extents | None) -> Planes | None:
    """Those of the current source, or else of the first that is visible. None if no source has voxels."""
    if extents is None or not extents.indices:
        return None
    boxes, shown = global_boxes(state, extents)
    known = state.current_source in extents.indices
    row = extents.indices.index(state.current_source) if known else int(shown.argmax())
    after = state.sources[extents.indices[row]].adjustment
    to_voxels = invert(state.transform @ (np.eye(4) if after is None else after) @ extents.to_global[row])
    axis = int(np.argmax(np.abs(to_voxels[:3, 2]) / np.linalg.norm(to_voxels[:3, :3], axis=1)))
    position = float(apply(to_voxels, (*crossing(state), 0))[axis])
    per_pixel = float(to_voxels[axis, 2])
    depths = (boxes[shown] if shown.any() else boxes[row]) @ state.transform[2, :3] + state.transform[2, 3]
    low, high = sorted(position + per_pixel * float(end) for end in (depths.min(), depths.max()))
    first = math.ceil(low + _ON_A_PLANE)
    return Planes(
        state.transform, "xyz"[axis], position, per_pixel, first, max(first, math.floor(high - _ON_A_PLANE))
    )
