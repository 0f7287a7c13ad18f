"""Blur and threshold the middle of a view with ImageJ Ops, and export the mask as a dataset of its own.

    FIJI_HOME=/path/to/Fiji python examples/fiji_ops_threshold.py data.xml mask.xml

Only the chunks of the subvolume are read, so the view may be of any size.
"""

import sys

import numpy as np

import bigdataviewer as bdv
from bigdataviewer import fiji

SIDE = 128  # of the subvolume, in voxels
SIGMA = 2.0  # in voxels


def main(source, target):
    ij = fiji.start(headless=True)
    with bdv.open(source) as ds:
        timepoint, setup = ds.timepoints[0], next(iter(ds.setups.values()))
        image = fiji.imagej_dataset(ij, ds, timepoint=timepoint, setup=setup.id)

        size_xyz = np.array(image.dimensionsAsLongArray())
        low = np.maximum(0, (size_xyz - SIDE) // 2)
        high = np.minimum(size_xyz, low + SIDE)
        box = image[tuple(map(slice, low.tolist(), high.tolist()))]  # a Java image is indexed x, y, z

        blurred = ij.op().filter().gauss(box, SIGMA)
        mask = ij.op().run("threshold.otsu", blurred)

        # Place the mask where the subvolume lies, so that both line up in the viewer.
        shift = np.eye(4)
        shift[:3, 3] = low
        view = bdv.ExportView(
            mask,
            name="mask",
            voxel_size_xyz=setup.voxel_size_xyz,
            unit=setup.unit,
            registration=ds.registration(timepoint=timepoint, setup=setup.id) @ shift,
        )
        print("Wrote", bdv.export(view, target, labels=True))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
