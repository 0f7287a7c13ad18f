"""Small datasets for the ImageJ tests, and ImageJ's pixels as arrays."""

import numpy as np
from jpype import JArray, JClass

import bigdataviewer as bdv


def noise(shape, dtype="uint16", seed=0):
    """Seeded values over the whole range of an integer type, or around 0 for floats."""
    random = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return random.normal(0, 100, shape).astype(dtype)
    return random.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def write_fly(path, shape=(3, 2, 8, 24, 40)):
    """Export (t, c, z, y, x) noise with 0.5×0.5×2 µm voxels and a level 4,4,2, and return the array."""
    voxels = noise(shape)
    pyramid = {"factors_xyz": [(1, 1, 1), (4, 4, 2)], "chunks_xyz": [(16, 16, 4)] * 2}
    bdv.export(voxels, path, voxel_size_xyz=(0.5, 0.5, 2), unit="µm", **pyramid)
    return voxels


def read_all(path):
    with bdv.open(path) as ds:
        return ds.to_xarray().values


def pixels(image):
    """An ImagePlus as (t, c, z, y, x), read through ImageJ's own methods."""
    width, height, channels, depth, frames = image.getDimensions()
    stack = image.getStack()
    dtype = {8: "uint8", 16: "uint16", 24: "uint32", 32: "float32"}[image.getBitDepth()]
    planes = [np.array(stack.getProcessor(n + 1).getPixels()).view(dtype) for n in range(stack.getSize())]
    return np.reshape(planes, (frames, depth, channels, height, width)).swapaxes(1, 2)


def calibration(image):
    found = image.getCalibration()
    return found.pixelWidth, found.pixelHeight, found.pixelDepth, str(found.getUnit())


def new_image(voxels, title="made in ImageJ"):
    """An ordinary ImagePlus in memory from (t, c, z, y, x), with 0.25×0.25×1.5 µm voxels."""
    frames, channels, depth, height, width = voxels.shape
    stack = JClass("ij.ImageStack")(width, height)
    processor = JClass("ij.process." + {1: "Byte", 2: "Short", 4: "Float"}[voxels.itemsize] + "Processor")
    signed = voxels if voxels.dtype.kind == "f" else voxels.view(f"i{voxels.itemsize}")
    for plane in signed.swapaxes(1, 2).reshape(-1, height * width):
        stack.addSlice(processor(width, height, JArray.of(plane), None))
    image = JClass("ij.ImagePlus")(title, stack)
    image.setDimensions(channels, depth, frames)
    found = image.getCalibration()
    found.pixelWidth, found.pixelHeight, found.pixelDepth = 0.25, 0.25, 1.5
    found.setUnit("µm")
    return image
