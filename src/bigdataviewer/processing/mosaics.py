"""What a stage's positions mean for fusion. Each function takes, for each fused volume, the views that go into it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bigdataviewer.errors import BigDataViewerWarning
from bigdataviewer.processing.grid import Extent

Volumes = Sequence[Sequence[Extent]]


def warn_of_piles(name: str, volumes: Volumes) -> None:
    """Tiles without positions all lie at the origin, and so do unrelated series, whatever their voxel size."""
    for views in volumes:
        first_at: dict[tuple[float, ...], str] = {}
        for view in views:
            if tile := view.setup.attributes.get("tile"):
                axes, origin = view.registration[:3, :3], view.registration[:3, 3]
                directions = np.round(axes / np.linalg.norm(axes, axis=0).clip(1e-300), 6)
                first = first_at.setdefault((*directions.flat, *origin), tile.name)
                if first != tile.name:
                    message = f"{name}: tiles {first} and {tile.name} lie at the same place, and are mixed"
                    advice = "if the images have no positions, give them a grid, as in --grid '3x2 10%'"
                    warnings.warn(f"{message}; {advice}", BigDataViewerWarning, stacklevel=3)
                    return


def common_plane(volumes: Volumes) -> float | None:
    """The lowest z, if all views are 2D tiles whose z only follows the focus, rather than sections of a stack."""
    every = [view for views in volumes for view in views]
    if any(view.size_xyz[2] or view.registration[2, :2].any() for view in every):
        return None
    return None if any(map(_are_stacked, volumes)) else min(float(view.registration[2, 3]) for view in every)


def in_plane(view: Extent, z: float) -> Extent:
    """A 2D tile at this z. Its stated depth is often a mere 1, which must not pass for its finest edge."""
    matrix = view.registration.copy()
    depth = max(abs(matrix[2, 2]), np.linalg.norm(matrix[:2, :2], axis=0).min())
    matrix[:3, 2], matrix[2, 3] = (0, 0, depth), z
    return replace(view, registration=matrix)


def _are_stacked(views: Sequence[Extent]) -> bool:
    """Whether two at different z overlap by more than half along both x and y."""
    if len({view.registration[2, 3] for view in views}) < 2:
        return False
    centres = np.array([view.registration[:3] @ (*np.divide(view.size_xyz, 2), 1) for view in views])
    halves = np.min([np.abs(view.registration[:2, :3]) @ view.size_xyz for view in views], axis=0) / 2
    centres = centres[centres[:, 0].argsort()]
    for apart in range(1, len(centres)):
        gaps = np.abs(centres[apart:] - centres[:-apart])
        if ((gaps[:, :2] <= halves).all(axis=1) & (gaps[:, 2] > 0)).any():
            return True
        if (gaps[:, 0] > halves[0]).all():
            break
    return False
