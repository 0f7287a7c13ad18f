"""The rendering rules in plain NumPy, as a second opinion on the kernels."""

import itertools

import numpy as np


def round_away(values):
    return np.trunc(values + np.copysign(0.5, values))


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
    return (values if volume.dtype.kind == "f" else round_away(values)), inside


def shade(values, inside, display_range, color):
    low, high = display_range
    levels = np.floor((values - low)[..., None] * np.array(color) / (high - low) + 0.5)
    return np.where(inside[..., None], np.clip(np.nan_to_num(levels), 0, 255), 0)
