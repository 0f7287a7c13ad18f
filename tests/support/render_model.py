"""The rendering rules in plain NumPy, as a second opinion on the kernels."""

import itertools

import numpy as np


def round_away(values):
    return np.trunc(values + np.copysign(0.5, values))


def stored(values, dtype):
    return values.astype(dtype).astype(np.float64) if dtype.kind == "f" else round_away(values)


def sample(volume, to_screen, size, interpolation):
    """The value at each pixel, and whether the pixel is within the volume's reach."""
    y, x = np.mgrid[: size[1], : size[0]]
    points = np.tensordot(np.linalg.inv(to_screen), [x, y, 0 * x, 0 * x + 1], 1)[2::-1]
    shape = np.reshape(volume.shape, (3, 1, 1))

    def at(voxels):
        inside = ((voxels >= 0) & (voxels < shape)).all(axis=0)
        return np.where(inside, volume[tuple(np.clip(voxels, 0, shape - 1).astype(int))], 0), inside

    if interpolation == "nearest":
        values, inside = at(round_away(points))
        return values.astype(np.float64), inside
    base = np.floor(points)
    values = np.zeros(x.shape)
    for corner in itertools.product((0, 1), repeat=3):
        voxels = base + np.reshape(corner, (3, 1, 1))
        values += at(voxels)[0].astype(np.float64) * (1 - abs(points - voxels)).prod(axis=0)
    inside = ((points > -1) & (points < shape)).all(axis=0)
    return stored(values, volume.dtype), inside


def shade(values, inside, display_range, color):
    low, high = display_range
    levels = np.floor((values - low)[..., None] * np.array(color) / (high - low) + 0.5)
    return np.where(inside[..., None], np.clip(np.nan_to_num(levels), 0, 255), 0)


def coverage(shape_zyx, to_screen, size, interpolation):
    """The weight of the voxels that exist."""
    return sample(np.ones(shape_zyx), to_screen, size, interpolation)[0]


def unfaded(volume, to_screen, size, interpolation):
    """Like `sample`, but divided by the coverage."""
    values, inside = sample(volume.astype(np.float64), to_screen, size, interpolation)
    values = values / np.maximum(coverage(volume.shape, to_screen, size, interpolation), 1e-300)
    return stored(values, volume.dtype), inside


def slab(volume, to_screen, size, interpolation, thickness, projection):
    step = 1 / np.linalg.norm(np.linalg.inv(to_screen)[:3, 2])
    depths = int(thickness / 2 / step)
    planes = []
    for depth in range(-depths, depths + 1):
        moved = to_screen.copy()
        moved[2, 3] -= depth * step
        values, inside = unfaded(volume, moved, size, interpolation)
        planes.append(np.ma.array(values, mask=~inside | np.isnan(values)))
    result = getattr(np.ma.stack(planes), projection)(axis=0)
    return result.filled(0), ~np.ma.getmaskarray(result)


def average(colors, coverages):
    alphas = np.floor(255 * np.array(coverages) + 0.5)[..., None]
    return (np.array(colors) * alphas).sum(axis=0) // np.maximum(alphas.sum(axis=0), 1)
