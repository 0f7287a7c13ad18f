"""Fusion in plain NumPy, voxel by voxel from the definitions."""

from itertools import product

import numpy as np

import bigdataviewer as bdv


def open_views(folder, *views, cache_bytes=2**18, name="views.xml", **options):
    """A dataset of (voxels, registration) pairs, by default without coarser levels."""
    listed = [bdv.ExportView(data, setup=i, registration=matrix) for i, (data, matrix) in enumerate(views)]
    options = {"factors_xyz": [(1, 1, 1)], **options}
    return bdv.open(bdv.export(listed, folder / name, **options), cache_bytes=cache_bytes)


def sampled(data, registration, axes_xyz, step_xyz, linear, blended):
    """A view's values and weights at the points of a grid."""
    z, y, x = np.meshgrid(*axes_xyz[::-1], indexing="ij")
    at = np.stack([x, y, z, np.ones_like(x)], -1) @ np.linalg.inv(registration)[:3].T
    last = np.array(data.shape[::-1]) - 1
    depth = np.minimum(at, last - at)
    weights = np.clip(depth + 1, 0, 1) * (depth > -1 + 1e-6) if linear else 1.0 * (depth >= -0.5)
    if blended:
        width = 40 / np.linalg.norm(registration[:3, :3] / np.reshape(step_xyz, (3, 1)), axis=0)
        cosine = np.maximum((1 - np.cos(np.pi * np.clip(depth / width, 0, 1))) / 2, 1e-12)
        weights = np.where(last > 0, cosine * (weights > 0), weights)
    at = np.clip(at, 0, last)
    if not linear:
        return data[tuple(np.moveaxis(np.floor(at + 0.5).astype(int), -1, 0)[::-1])], weights.prod(-1)
    low, values = np.floor(at).astype(int), 0.0
    for corner in product((0, 1), repeat=3):
        voxels = data[tuple(np.moveaxis(np.minimum(low + corner, last), -1, 0)[::-1])]
        values = values + voxels * np.where(corner, at - low, 1 - (at - low)).prod(-1)
    return values, weights.prod(-1)


def fused(views, like, fusion, linear=True):
    """The views on the grid of the array `like`: unrounded, or for the fusion "labels" in their own type."""
    axes, step = [like[axis].values for axis in "xyz"], [like[axis].step for axis in "xyz"]
    blended = fusion in ("blend", "labels")
    values, weights = map(
        np.array, zip(*(sampled(*view, axes, step, linear, blended) for view in views), strict=True)
    )
    if fusion == "labels":
        weights = weights * (values != 0)
        return np.take_along_axis(values, weights.argmax(0)[None], 0)[0] * weights.any(0)
    if fusion == "max":
        return np.where(weights.any(0), np.where(weights > 0, values, -np.inf).max(0), 0)
    return (values * weights).sum(0) / np.maximum(weights.sum(0), 1e-300)
