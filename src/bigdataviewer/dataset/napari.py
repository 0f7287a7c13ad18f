"""A setup in the form that napari takes."""

from typing import Any

import numpy as np

from bigdataviewer.dataset.arrays import view_array
from bigdataviewer.dataset.pixels import Pixels
from bigdataviewer.spimdata import setup_label


def image_arguments(pixels: Pixels, timepoint: int, setup: int) -> dict[str, Any]:
    """The keyword arguments of `napari.Viewer.add_image`."""
    levels = pixels.levels(timepoint, setup)
    pyramid = [view_array(pixels, timepoint, setup, 0)]
    for index in range(1, len(levels)):
        if (view := view_array(pixels, timepoint, setup, index)).size < pyramid[-1].size:  # napari insists
            pyramid.append(view)
    # napari would take a scale from the coordinates, on top of the registration, which holds it already.
    pyramid = [view.drop_vars(list(view.coords)) for view in pyramid]
    order = np.ix_([2, 1, 0, 3], [2, 1, 0, 3])  # napari's axes are the array's: z, y, x
    return {
        "data": pyramid if len(pyramid) > 1 else pyramid[0],
        "multiscale": len(pyramid) > 1,
        "affine": (pixels.data.registration(timepoint, setup) @ levels[0].transform)[order],
        "name": setup_label(pixels.data.setups[setup]),
        "rgb": "rgba" in pyramid[0].dims,
    }
