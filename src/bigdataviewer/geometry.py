"""Affine transforms as 4×4 float64 matrices that act on x, y, z columns."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bigdataviewer.errors import BigDataViewerError

Matrix: TypeAlias = NDArray[np.float64]
Int3: TypeAlias = tuple[int, int, int]
Float3: TypeAlias = tuple[float, float, float]
Plane: TypeAlias = Literal["xy", "zy", "xz"]

# Rows: the source axes that point right, down and into the screen.
_PLANE_AXES = {
    "xy": np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1]]),
    "zy": np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]]),
    "xz": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
}


def as_affine(values: ArrayLike, what: str = "The transform") -> Matrix:
    """A new 4×4 matrix from a 4×4 or 3×4 matrix, or from 12 numbers in row-major order."""
    try:
        given = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise BigDataViewerError(f"{what} is not a matrix of numbers: {error}") from error
    if given.shape not in ((12,), (3, 4), (4, 4)):
        raise BigDataViewerError(f"{what} must be 3×4, 4×4 or 12 numbers, not of shape {given.shape}")
    if not np.isfinite(given).all():
        raise BigDataViewerError(f"{what} holds a number that is not finite")
    matrix = np.eye(4)
    if given.shape == (4, 4) and np.abs(given[3] - matrix[3]).max() > 1e-9:
        raise BigDataViewerError(f"{what} is not affine: its last row must be 0 0 0 1")
    matrix[:3] = given.reshape(-1, 4)[:3]
    return matrix


def invert(matrix: Matrix, what: str = "The transform") -> Matrix:
    """The inverse, by cofactors: scalings by powers of two stay exact, which decides ties between voxels."""
    (a, b, c, x), (d, e, f, y), (g, h, i, z) = matrix[:3].tolist()
    cofactors = [
        [e * i - f * h, c * h - b * i, b * f - c * e],
        [f * g - d * i, a * i - c * g, c * d - a * f],
        [d * h - e * g, b * g - a * h, a * e - b * d],
    ]
    determinant = a * cofactors[0][0] + b * cofactors[1][0] + c * cofactors[2][0]
    if not abs(determinant) > 1e-12 * math.hypot(a, d, g) * math.hypot(b, e, h) * math.hypot(c, f, i):
        raise BigDataViewerError(f"{what} is singular: it flattens space, so it has no inverse")
    rows = [[value / determinant for value in row] for row in cofactors]
    return np.array([*([p, q, r, -p * x - q * y - r * z] for p, q, r in rows), [0.0, 0.0, 0.0, 1.0]])


def translation(offset_xyz: ArrayLike) -> Matrix:
    matrix = np.eye(4)
    matrix[:3, 3] = offset_xyz
    return matrix


def scaling(factors_xyz: ArrayLike) -> Matrix:
    """Scale by one factor, or by one per axis."""
    matrix = np.eye(4)
    matrix[:3, :3] *= np.asarray(factors_xyz, dtype=np.float64)
    return matrix


def rotation(axis: int, degrees: float) -> Matrix:
    """The right-handed rotation about axis 0 (x), 1 (y) or 2 (z)."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    u, v = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.eye(4)
    matrix[[u, u, v, v], [u, v, u, v]] = cos, -sin, sin, cos
    return matrix


def about(point_xyz: ArrayLike, matrix: Matrix) -> Matrix:
    """`matrix` with its origin moved to a point."""
    return translation(point_xyz) @ matrix @ translation(np.negative(point_xyz))


def apply(matrix: Matrix, points_xyz: ArrayLike) -> NDArray[np.float64]:
    """Transform one point, or an array of points whose last axis is x, y, z."""
    return np.asarray(points_xyz, dtype=np.float64) @ matrix[:3, :3].T + matrix[:3, 3]


def box_corners(low_xyz: ArrayLike, high_xyz: ArrayLike) -> NDArray[np.float64]:
    """The 8 corners of a box. Bit 0 of a corner's index selects the high x, bit 1 y and bit 2 z."""
    bits = np.arange(8)[:, None] >> np.arange(3) & 1
    return np.where(bits, high_xyz, low_xyz).astype(np.float64)


def reduced_shape(shape: Int3, factors: Int3) -> Int3:
    """How many blocks of a size cover a shape: a coarser level's voxels, or a grid's chunks."""
    z, y, x = (-(-n // f) for n, f in zip(shape, factors, strict=True))
    return z, y, x


def level_transform(factors_xyz: Sequence[float]) -> Matrix:
    """Level voxel to full-resolution voxel: x = f·i + (f − 1)/2."""
    return translation((np.asarray(factors_xyz) - 1) / 2) @ scaling(factors_xyz)


def plane_alignment(registration: Matrix, plane: Plane) -> Matrix:
    """The rotation, global to viewer, that shows a plane of a source face on."""
    invert(registration, "The source's registration")
    kept = {"xy": 0, "zy": 1, "xz": 2}[plane]
    second, normal = (kept + 1) % 3, (kept + 2) % 3
    axes = registration[:3, :3].T.copy()
    axes[normal] = np.cross(axes[kept], axes[second])
    axes[second] = np.cross(axes[normal], axes[kept])
    matrix = np.eye(4)
    matrix[:3, :3] = _PLANE_AXES[plane] @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
    return matrix


def int3(values: Iterable[Any]) -> Int3:
    first, second, third = map(int, values)
    return first, second, third


def float3(values: Iterable[Any]) -> Float3:
    first, second, third = map(float, values)
    return first, second, third
