"""The grid that views are fused onto: its step, its bounds and its physical unit."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.geometry import Float3, Int3, Matrix, float3, int3, scaling, translation
from bigdataviewer.spimdata import Setup

_LONGEST_SIDE = 2**24


@dataclass(frozen=True)
class Extent:
    """Where a view lies."""

    setup: Setup
    registration: Matrix
    size_xyz: Float3
    """From its first voxel to its last, in voxels of full resolution."""
    first_xyz: Float3 = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Grid:
    """Voxel i lies at low + i·step in global coordinates, one unit of which is `scale` times `unit`."""

    low_xyz: Float3
    step_xyz: Float3
    shape: Int3
    scale: float
    unit: str | None
    around_views: bool
    """The bounds are the views' own."""

    @property
    def to_global(self) -> Matrix:
        return translation(self.low_xyz) @ scaling(self.step_xyz)

    @property
    def origin_xyz(self) -> Float3:
        return float3(np.multiply(self.low_xyz, self.scale))

    @property
    def voxel_size_xyz(self) -> Float3:
        return float3(np.multiply(self.step_xyz, self.scale))


def plan_grid(
    extents: Sequence[Extent],
    voxel_size: float | None,
    voxel_size_xyz: Any,
    bounds_xyz: ArrayLike | None,
    downsampling: float = 1,
) -> Grid:
    """`voxel_size_xyz` may be "native": along each axis, the finest sampling that any view has."""
    matrices = np.array([extent.registration for extent in extents])
    linear, sizes = matrices[:, :3, :3], np.array([extent.size_xyz for extent in extents])
    step = np.array([_plain(each) for each in _step(linear, voxel_size, voxel_size_xyz) * downsampling])
    firsts = (linear * [[extent.first_xyz] for extent in extents]).sum(axis=2) + matrices[:, :3, 3]
    edges = linear * sizes[:, None]
    least = (firsts + np.minimum(edges, 0).sum(axis=2)).min(axis=0)
    most = (firsts + np.maximum(edges, 0).sum(axis=2)).max(axis=0)
    low, high = (least, most) if bounds_xyz is None else _checked_bounds(bounds_xyz)
    if (low > most + step).any() or (high < least - step).any():
        message = f"The bounds hold none of the views, which reach from {float3(least)} to {float3(most)}"
        warnings.warn(f"{message}; all voxels will be 0", BigDataViewerWarning, stacklevel=3)
    size = np.floor((high - low) / step + 1e-6) + 1
    if size.max() > _LONGEST_SIDE:
        message = f"A voxel size of {step[size.argmax()]:g} gives {size.max():.3g} voxels along an axis"
        raise BigDataViewerError(f"{message}; the limit is {_LONGEST_SIDE:,}")
    return Grid(float3(low), float3(step), int3(size[::-1]), *_physical(extents), bounds_xyz is None)


def _step(linear: NDArray[np.float64], voxel_size: Any, voxel_size_xyz: Any) -> NDArray[np.float64]:
    if voxel_size_xyz is None:
        step = np.linalg.norm(linear, axis=1).min() if voxel_size is None else voxel_size
        if not isinstance(step, int | float | np.number) or not 0 < step < np.inf:
            raise BigDataViewerError(
                f"The voxel size must be one positive number, not {voxel_size!r}; voxel_size_xyz takes three"
            )
        return np.full(3, step, np.float64)
    if voxel_size is not None:
        raise BigDataViewerError("Give voxel_size or voxel_size_xyz, not both")
    if isinstance(voxel_size_xyz, str) and voxel_size_xyz == "native":
        return np.asarray(1 / np.linalg.norm(np.linalg.inv(linear), axis=1).max(axis=0))
    try:
        steps = np.array(voxel_size_xyz, np.float64)
        if steps.shape == (3,) and ((steps > 0) & (steps < np.inf)).all():
            return steps
    except (TypeError, ValueError):
        pass
    raise BigDataViewerError(
        f"voxel_size_xyz must be three positive numbers or 'native', not {voxel_size_xyz!r}"
    )


def _plain(step: float) -> float:
    """The edge of a turned voxel of 0.4 comes out as 0.39999999999999997, which would go into the files."""
    short = float(f"{step:.10g}")
    return short if abs(short - step) < 1e-14 * step else step


def _checked_bounds(given: ArrayLike) -> NDArray[np.float64]:
    try:
        bounds = np.array(given, np.float64)
        if bounds.shape == (2, 3) and np.isfinite(bounds).all() and (bounds[0] <= bounds[1]).all():
            return bounds
    except (TypeError, ValueError):
        pass
    raise BigDataViewerError(f"bounds_xyz must be the lowest and the highest corner, not {given!r}")


def _physical(extents: Sequence[Extent]) -> tuple[float, str | None]:
    """The length of a global unit, and its unit.

    Registrations either scale by the voxel size, or, as BigStitcher's do, by the voxel size over its shortest edge.
    Aligning the views then changes their edges a little, and correcting a refractive index changes z by more.
    """
    known = [extent for extent in extents if extent.setup.voxel_size_xyz]
    known = [extent for extent in known if extent.setup.unit == known[0].setup.unit]
    if not known:
        return 1.0, None
    sizes = np.abs(np.array([extent.setup.voxel_size_xyz for extent in known]))
    edges = np.linalg.norm([extent.registration[:3, :3] for extent in known], axis=1)
    x, y, z = map(median, (sizes / edges).T.tolist())
    if not any(extent.size_xyz[2] for extent in known):  # the depth of a single plane is anyone's guess
        z = x
    scale = min((1.0, sizes.min(), sizes[:, :2].min()), key=lambda scale: abs(x * y / scale**2 - 1))
    if max(abs(x / scale - 1), abs(y / scale - 1)) <= 0.05 and 0.7 < z / scale < 1.4:
        return float(scale), known[0].setup.unit
    return 1.0, None
