"""A plain NumPy model of the pyramid, and reading exports back with nothing but h5py."""

import math

import h5py
import numpy as np


def noise(shape, dtype=np.uint16, seed=0):
    """Values over the whole range of the type."""
    random, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "f":
        return random.normal(0, 1000, shape).astype(dtype)
    return random.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def averaged(voxels, ratio_zyx):
    if set(ratio_zyx) == {1}:
        return voxels
    real = np.float32 if np.can_cast(voxels.dtype, np.float32) else np.float64
    padding = [(0, -n % f) for n, f in zip(voxels.shape, ratio_zyx, strict=True)]
    mean = np.pad(voxels, padding, mode="edge").astype(real)
    for axis in (2, 1, 0):
        f = ratio_zyx[axis]
        mean = sum(mean.take(range(i, mean.shape[axis], f), axis) for i in range(f)) * real(1 / f)
    if voxels.dtype.kind == "f":
        return mean
    largest = np.iinfo(voxels.dtype).max
    largest = np.nextafter(float(largest), 0) if voxels.itemsize == 8 else largest
    return np.minimum(np.floor(mean.astype(np.float64) + 0.5), largest).astype(voxels.dtype)


def voted(voxels, ratio_zyx):
    out = np.empty([-(-n // f) for n, f in zip(voxels.shape, ratio_zyx, strict=True)], voxels.dtype)
    for at in np.ndindex(out.shape):
        block = voxels[tuple(slice(i * f, (i + 1) * f) for i, f in zip(at, ratio_zyx, strict=True))]
        values, counts = np.unique(block.view(f"u{voxels.itemsize}"), return_counts=True)
        out[at] = values[counts == counts.max()].max().view(voxels.dtype)
    return out


def pyramid(voxels, factors_xyz, reduce=averaged):
    levels = []
    for index, factors in enumerate(np.array(factors_xyz)):
        dividing = [i for i in range(index) if not (factors % factors_xyz[i]).any()]
        if dividing and math.prod(factors_xyz[dividing[-1]]) >= 8:
            levels.append(reduce(levels[dividing[-1]], (factors // factors_xyz[dividing[-1]])[::-1].tolist()))
        else:
            levels.append(reduce(voxels, factors[::-1].tolist()))
    return levels


def stored_levels(xml, timepoint=0, setup=0):
    with h5py.File(xml.with_suffix(".h5"), "r") as file:
        described = file[f"s{setup:02d}"]
        dtype = described.attrs.get("dataType", b"uint16").decode()
        view = file[f"t{timepoint:05d}/s{setup:02d}"]
        return [view[f"{level}/cells"][()].view(dtype) for level in range(len(described["resolutions"]))]


def assert_levels_equal(actual, expected):
    assert len(actual) == len(expected)
    for got, wanted in zip(actual, expected, strict=True):
        np.testing.assert_array_equal(got, wanted, strict=True)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


class Planes:
    """A streamed input over a (t, c, z, y, x) array, which notes its reads and calls `before_read(count)`."""

    voxel_size_xyz = unit = None

    def __init__(self, voxels, block_shape=None, before_read=lambda count: None):
        self.voxels, self.shape, self.dtype = voxels, voxels.shape, voxels.dtype
        self.block_shape = block_shape or (1, *voxels.shape[3:])
        self.before_read, self.boxes = before_read, []

    def read(self, frame, channel, start, stop):
        self.before_read(len(self.boxes))
        self.boxes.append((start, stop))
        return self.voxels[frame, channel, *map(slice, start, stop)]
