"""Detect bright blobs in a box of your choice, and show them as a continuous source.

    python examples/detect_blobs.py [DATASET.xml]

Adjust the box and press OK; Cancel ends the asking. Without a dataset, it makes up a volume. Needs scipy.
"""

import sys

import numpy as np
from scipy import ndimage, spatial

import bigdataviewer as bdv

RADIUS = 6.0  # of a blob, in voxels along x


def made_up_volume():
    random = np.random.default_rng(0)
    seeds = np.zeros((64, 192, 256), np.float32)
    seeds[tuple(random.integers(0, seeds.shape, (250, 3)).T)] = 6e5
    return random.poisson(100 + ndimage.gaussian_filter(seeds, RADIUS / 3**0.5)).astype(np.uint16)


def detect(box):
    """The global centres and the radius of the blobs: maxima of a difference of Gaussians."""
    spacing = np.linalg.norm(box.transform[:3, :3], axis=0)  # global units per voxel, x y z
    radius = RADIUS * spacing[0]
    sigma = radius / 3**0.5 / spacing[::-1]
    voxels = box.data.values.astype(np.float32)  # only now is anything read, and only this box
    response = ndimage.gaussian_filter(voxels, sigma) - ndimage.gaussian_filter(voxels, 1.6 * sigma)
    peaks = (response == ndimage.maximum_filter(response, 3)) & (response > 0.3 * response.max())
    centres_xyz = np.argwhere(peaks)[:, ::-1]
    return centres_xyz @ box.transform[:3, :3].T + box.transform[:3, 3], radius


def spheres(centres, radius):
    """True within a radius of any centre. It has no grid, so its edges stay sharp at any zoom."""
    tree = spatial.KDTree(centres)

    def inside(x, y, z):
        return tree.query(np.stack([x, y, z], axis=-1), distance_upper_bound=radius)[0] < radius

    return bdv.FunctionSource(inside, name=f"{len(centres)} blobs")


viewer = bdv.show(sys.argv[1] if len(sys.argv) > 1 else made_up_volume(), block=False)
shown = ()
while (box := viewer.select_box()) is not None:
    centres, radius = detect(box)
    print(f"{len(centres)} blobs between {box.start_xyz} and {box.stop_xyz}")
    viewer.remove(*shown)
    shown = viewer.add(spheres(centres, radius), color="#00a040")
viewer.wait()
