"""The first view and the first contrast."""

import numpy as np

from bigdataviewer.cache import RGBA, CachedVolume, Voxels
from bigdataviewer.errors import MissingViewError
from bigdataviewer.geometry import Matrix, apply, plane_alignment, scaling, translation
from bigdataviewer.source import Source, is_grid

_JAVA_BINS = 6535
_CUTOFFS = (0.001, 0.999)
_MOST_VOXELS = 2048**2


def first_view(source: Source, timepoint: int, size: tuple[int, int]) -> Matrix:
    """Global to viewer: the source's middle slice, fitted to the canvas. The identity if the view is missing."""
    width, height = size
    to_centre = translation(((width - 1) / 2, (height - 1) / 2, 0))
    if not is_grid(source):
        return to_centre
    if not source.is_present(timepoint):
        return np.eye(4)
    try:
        finest = source.levels(timepoint)[0]
    except MissingViewError:
        return np.eye(4)
    nz, ny, nx = finest.volume.shape
    registration = source.registration(timepoint) @ finest.transform
    rotation = plane_alignment(registration, "xy")
    centre, corner = apply(
        rotation @ registration, [((nx - 1) / 2, (ny - 1) / 2, nz // 2), (nx - 0.5, ny - 0.5, nz // 2)]
    )
    reach_x, reach_y, _ = np.abs(corner - centre)
    zoom = 1 / max(2 * reach_x / width, 2 * reach_y / height)
    return to_centre @ scaling(zoom) @ translation(-centre) @ rotation


def first_contrast(source: Source, timepoint: int) -> tuple[float, float]:
    """A display range from the middle slice of the coarsest level, without its darkest and brightest 0.1%.

    uint16 gets Java's range, unless the data spans too few of Java's bins for that to show anything.
    """
    if not is_grid(source):
        return getattr(source, "display_range", (0.0, 1.0))
    try:
        volume = source.levels(timepoint)[-1].volume
    except MissingViewError:
        return 0.0, 65535.0
    if volume.dtype == RGBA:
        return 0.0, 255.0
    values = _middle_slice(volume)
    if volume.dtype == np.uint16:
        low, high = _java_contrast(values)
        if high - low > 3 * 65535 / _JAVA_BINS:
            return low, high
    values = values[np.isfinite(values)].astype(np.float64)
    if not values.size:
        return 0.0, 1.0
    for low, high in (np.quantile(values, _CUTOFFS), (values.min(), values.max())):
        if high > low:
            return float(low), float(high)
    if low == 0:
        return 0.0, 1.0
    return min(0.0, 2 * float(low)), max(0.0, float(low))


def _middle_slice(volume: CachedVolume) -> Voxels:
    """Only the centre of a very large slice, as one without a pyramid has."""
    depth, height, width = volume.shape
    margin = max(0.0, 1 - (_MOST_VOXELS / (height * width)) ** 0.5) / 2
    top, left = int(height * margin), int(width * margin)
    return volume.read((depth // 2, top, left), (depth // 2 + 1, height - top, width - left)).ravel()


def _java_contrast(values: Voxels) -> tuple[float, float]:
    bins = np.minimum(values.astype(np.int64) * _JAVA_BINS // 65535, _JAVA_BINS - 1)
    shares = np.cumsum(np.bincount(bins, minlength=_JAVA_BINS)) / values.size
    low, high = (np.searchsorted(shares, _CUTOFFS) + 1) * 65535 // _JAVA_BINS
    return float(low), float(high)
