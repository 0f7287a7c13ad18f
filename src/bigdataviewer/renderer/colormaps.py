"""Colour maps, and the colours of labels. Importing this loads no kernels.

Kernels have the constants compiled in. Naming `bigdataviewer.native` here makes a change compile them anew.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.colors import Color
from bigdataviewer.errors import BigDataViewerError

_CATALOGUE = {
    "viridis": "bids:viridis",
    "magma": "bids:magma",
    "inferno": "bids:inferno",
    "plasma": "bids:plasma",
    "cividis": "cividis:cividis",
    "turbo": "google:turbo",
    "fire": "imagej:fire",
    "ice": "imagej:ice",
    "coolwarm": "matplotlib:coolwarm",
    "twilight": "matplotlib:twilight",
}
NAMES = (*_CATALOGUE, "inverted", "hilo")
"""The last two are grey: from white to black, and with blue and red for values at the range's ends."""

LABEL_BITS = 10
LABEL_SPREAD = 0x9E3779B97F4A7C15
"""2⁶⁴ over the golden ratio. An id times this has top bits that depend on all of its own, and far from the next's."""


@cache
def colormap_table(name: str) -> NDArray[np.uint8]:
    """256 rows of red, green and blue, from the display minimum to the maximum."""
    if name not in NAMES:
        raise BigDataViewerError(f"There is no colour map {name!r}; choose from {', '.join(NAMES)}")
    table: NDArray[np.uint8]
    if name in _CATALOGUE:
        from cmap import Colormap

        table = np.rint(Colormap(_CATALOGUE[name]).lut(256)[:, :3] * 255).astype(np.uint8)
    else:
        table = np.arange(256, dtype=np.uint8).repeat(3).reshape(256, 3)
        if name == "inverted":
            table = 255 - table
        else:
            table[0], table[-1] = (0, 0, 255), (255, 0, 0)
    table.flags.writeable = False
    return table


@cache
def label_table() -> NDArray[np.uint8]:
    """Bright colours, once around the hues. Neighbouring rows differ in saturation and brightness."""
    row = np.arange(2**LABEL_BITS)[:, None]
    pure = np.clip(abs((row / len(row) * 6 + (0, 4, 2)) % 6 - 3) - 1, 0, 1)
    saturation, brightness = 1 - row % 3 * 0.22, 1 - row % 4 * 0.1
    table: NDArray[np.uint8] = np.rint(255 * brightness * (1 - saturation * (1 - pure))).astype(np.uint8)
    table.flags.writeable = False
    return table


def label_color(label: int) -> Color:
    """The colour of an id, whatever the integer type that holds it."""
    red, green, blue = label_table()[(int(label) * LABEL_SPREAD % 2**64) >> (64 - LABEL_BITS)].tolist()
    return red, green, blue
