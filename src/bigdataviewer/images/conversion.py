"""Converting values to 16 bits, as Java does."""

import math
from collections.abc import Iterable

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.native import kernel


def finite_extremes(planes: Iterable[Voxels]) -> tuple[float, float]:
    """The least and the greatest finite value; (inf, −inf) without any."""
    low, high = math.inf, -math.inf
    for plane in planes:
        finite = plane if np.isfinite(plane).all() else plane[np.isfinite(plane)]
        if finite.size:
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    return low, high


def stretched(voxels: Voxels, value_range: tuple[float, float]) -> Voxels:
    """With the range spread over 0 to 65535, rounded and clipped. NaN gives 0."""
    flat, out = voxels.reshape(-1).view(), np.empty(voxels.shape, np.uint16)
    flat.flags.writeable = False  # or numba would compile it for both kinds of array
    _stretch(np.ascontiguousarray(flat), out.reshape(-1), value_range[0], value_range[1] - value_range[0])
    return out


@kernel
def _stretch(values: Voxels, out: Voxels, low: float, span: float) -> None:
    for i in range(values.size):
        scaled = (np.float64(values[i]) - low) / span * 65535.0
        out[i] = min(scaled + 0.5, 65535.0) if scaled > 0 else 0.0
