"""Where sources lie in space, and the view that fits them into a canvas. Finding out may block on I/O."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.display.state import Size, ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Matrix, apply, box_corners, plane_alignment, scaling, translation
from bigdataviewer.source import is_grid

_MOST_OPENED = 16
_SPECK = 0.01  # of the length of the picture for each source, and of its area for all
_UNIT_BOX = np.c_[box_corners((0, 0, 0), (1, 1, 1)), np.ones(8)]


@dataclass(frozen=True, eq=False)
class Extents:
    """The bounded sources that have a timepoint, one to a row."""

    indices: list[int]
    sizes_xyz: Matrix
    to_global: Matrix
    """From full-resolution voxels, without the sources' adjustments."""

    def placed(self, state: ViewerState) -> Matrix:
        """`to_global` with the adjustments."""
        matrices = self.to_global.copy()
        for row, index in enumerate(self.indices):
            if (adjustment := state.sources[index].adjustment) is not None:
                matrices[row] = adjustment @ matrices[row]
        return matrices

    def boxes(self, state: ViewerState) -> Matrix:
        """The 8 global corners of each, in the order of `box_corners`."""
        corners = _UNIT_BOX * np.c_[self.sizes_xyz, np.ones(len(self.indices))][:, None] - (0.5, 0.5, 0.5, 0)
        return np.asarray(corners @ self.placed(state)[:, :3].transpose(0, 2, 1))

    def is_flat(self, state: ViewerState) -> bool:
        """Whether all are single planes that lie in one plane."""
        if not self.indices or (self.sizes_xyz[:, 2] > 1).any():
            return False
        boxes = self.boxes(state)
        in_first = apply(np.linalg.inv(self.placed(state)[0]), (boxes[:, :4] + boxes[:, 4:]) / 2)
        return bool(np.abs(in_first[..., 2]).max() <= 0.5)


def extents(state: ViewerState, indices: Sequence[int]) -> Extents:
    """Only the first few sources are opened. The others have the size that they state, or else that of the last.

    The current source comes first. One that cannot be opened is left out; if none can, this raises. One whose
    registration is singular is left out too, for the renderer to report.
    """
    rows, errors = list[tuple[int, Sequence[int], Matrix]](), list[BigDataViewerError]()
    size: Sequence[int] | None = None
    for tried, index in enumerate(i for i in state.present(indices) if is_grid(state.sources[i].source)):
        source = state.sources[index].source
        to_global = source.registration(state.timepoint)
        if tried < _MOST_OPENED and is_grid(source):
            try:
                finest = source.levels(state.timepoint)[0]
            except BigDataViewerError as error:
                errors.append(error)
                continue
            size = finest.volume.shape[::-1]
            rows.append((index, size, to_global @ finest.transform))
        elif stated := getattr(source, "size_xyz", None) or size:
            rows.append((index, stated, to_global))
    if errors and not rows:
        raise errors[0]
    sizes, matrices = (np.array([row[part] for row in rows], np.float64) for part in (1, 2))
    sizes, matrices = sizes.reshape(-1, 3), matrices.reshape(-1, 4, 4)
    linear = matrices[:, :3, :3]
    sound = np.flatnonzero(
        np.abs(np.linalg.det(linear)) > 1e-12 * np.linalg.norm(linear, axis=1).prod(axis=1)
    )
    return Extents([rows[at][0] for at in sound], sizes[sound], matrices[sound])


@dataclass(frozen=True, eq=False)
class Framing:
    """A rectangle in space, to be seen face on."""

    orientation: Matrix
    """Global to viewer at a zoom of 1, with the rectangle's centre at the origin."""
    sides: tuple[float, float] | None
    """None for a source without bounds."""
    left_out: int = 0
    """How many sources lie too far away to be seen with the others."""

    def view(self, size: Size) -> Matrix:
        zoom = 1.0 if self.sides is None else min(size[0] / self.sides[0], size[1] / self.sides[1])
        return translation(((size[0] - 1) / 2, (size[1] - 1) / 2, 0)) @ scaling(zoom) @ self.orientation


def framing(state: ViewerState, indices: Sequence[int] | None = None) -> Framing | None:
    """Some sources, by default the visible ones, along the current one's XY plane. For one, this is Java's first view.

    If none of them has voxels to show, the first source that has stands in. None if no source has this timepoint.
    """
    try:
        found, failure = extents(state, state.visible if indices is None else indices), None
    except BigDataViewerError as error:
        found, failure = None, error
    if found is None or not found.indices:
        found = extents(state, range(len(state.sources)))
        found = Extents(found.indices[:1], found.sizes_xyz[:1], found.to_global[:1])
    if not found.indices:
        if failure is not None:
            raise failure
        return Framing(np.eye(4), None) if state.present(range(len(state.sources))) else None
    matrices = found.placed(state)
    rotation = plane_alignment(matrices[0], "xy")
    middles = np.c_[(found.sizes_xyz[:, :2] - 1) / 2, found.sizes_xyz[:, 2] // 2, np.ones(len(matrices))]
    boxes = found.boxes(state)
    # A sheared stack is wider than its slices, so of the first only the middle slice counts.
    (nx, ny, _), z = found.sizes_xyz[0], middles[0, 2]
    first = apply(matrices[0], box_corners((-0.5, -0.5, z), (nx - 0.5, ny - 0.5, z)))
    boxes[(boxes == boxes[0]).all(axis=(1, 2))] = first
    points = apply(rotation, boxes)[..., :2]
    kept = _worth_framing(points.min(axis=1), points.max(axis=1))
    low, high = points[kept].min(axis=(0, 1)), points[kept].max(axis=(0, 1))
    depths = np.sort((rotation @ matrices @ middles[..., None])[kept, 2, 0])
    centre = (*((low + high) / 2), depths[len(depths) // 2])
    width, height = (high - low).tolist()
    return Framing(translation(np.negative(centre)) @ rotation, (width, height), int((~kept).sum()))


def _worth_framing(lows: Matrix, highs: Matrix) -> NDArray[np.bool_]:
    """All rectangles, or those near the first if all would be specks on black, as far-flung stage positions are."""
    sides, whole = highs - lows, highs.max(axis=0) - lows.min(axis=0)
    if sides.max() > _SPECK * whole.max() or sides.prod(axis=1).sum() > _SPECK * whole.prod():
        return np.ones(len(lows), np.bool_)
    return np.asarray(np.abs(lows - lows[0]).max(axis=1) <= 10 * sides[0].max())
