"""Looking at voxels to choose a display range. All of this may block on I/O."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import RGBA
from bigdataviewer.display import ranges
from bigdataviewer.display.state import Range, RangeGroup, ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.renderer.initial import first_contrast
from bigdataviewer.source import Source, is_grid

_BINS = 128
_SAMPLE_PLANES = 5
_SAMPLE_SIDE = 1024
_SATURATED = 0.001
_MOST_PROBED = 16


@dataclass(frozen=True, eq=False)
class Estimate:
    """A first display range for some sources."""

    sources: tuple[Source, ...]
    values: RangeGroup

    def applied_to(self, state: ViewerState) -> ViewerState:
        """Sources that were given a range in the meantime keep it."""
        wanted = set(map(id, self.sources))
        found = [i for i, s in enumerate(state.sources) if s.display_range is None and id(s.source) in wanted]
        return ranges.split(state, found, self.values) if found else state


def first_estimates(state: ViewerState) -> Iterator[Estimate]:
    """Ranges for the sources that lack one: one for all of a min-max group, from its first readable source.

    Where the first few differ in voxel type, each type gets its own. An error is raised only at the end.
    """
    errors: list[BigDataViewerError] = []
    for group in range(len(state.range_groups)):
        waiting = [i for i in ranges.members(state, group) if state.sources[i].display_range is None]
        try:
            yield from _estimates_by_type(state, waiting)
        except BigDataViewerError as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _estimates_by_type(state: ViewerState, indices: list[int]) -> Iterator[Estimate]:
    by_type: dict[np.dtype[Any] | None, list[Source]] = {}
    errors: list[BigDataViewerError] = []
    for index in state.present(indices)[:_MOST_PROBED]:
        source = state.sources[index].source
        try:
            dtype = source.levels(state.timepoint)[0].volume.dtype if is_grid(source) else None
        except BigDataViewerError as error:
            errors.append(error)
        else:
            by_type.setdefault(dtype, []).append(source)
    if errors and not by_type:
        raise errors[0]
    typed = {id(source) for sources in by_type.values() for source in sources}
    others = [state.sources[i].source for i in indices if id(state.sources[i].source) not in typed]
    for dtype, sources in by_type.items():
        current = first_contrast(sources[0], state.timepoint)
        yield Estimate((*sources, *others), _group_for(dtype, current))
        others = []


def _group_for(dtype: np.dtype[Any] | None, current: Range) -> RangeGroup:
    """The sliders span a small integer type, as Java's do."""
    if dtype is not None and dtype == RGBA:
        return ranges.spanning(current, (0.0, 255.0))
    if dtype is not None and dtype.kind in "iu" and dtype.itemsize <= 2:
        return ranges.spanning(current, (float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)))
    return ranges.with_headroom(current)


@dataclass(frozen=True, eq=False)
class Histogram:
    counts: NDArray[np.int64]
    span: Range
    """From the lower edge of the first bin to the upper edge of the last."""
    contrast: Range
    """The range that saturates a thousandth of the voxels at either end."""


def histogram(source: Source, timepoint: int) -> Histogram | None:
    """From a few planes of a coarse level. None for a source without voxels."""
    if not is_grid(source) or not source.is_present(timepoint):
        return None
    levels = source.levels(timepoint)
    fine_enough = [level for level in levels if level.volume.shape[1] * level.volume.shape[2] >= 128**2]
    volume = (fine_enough[-1] if fine_enough else levels[0]).volume
    depth, *sides = volume.shape
    start = [max(0, (side - _SAMPLE_SIDE) // 2) for side in sides]
    stop = [min(side, first + _SAMPLE_SIDE) for side, first in zip(sides, start, strict=True)]
    planes = sorted({depth * (2 * i + 1) // (2 * _SAMPLE_PLANES) for i in range(_SAMPLE_PLANES)})
    voxels = np.concatenate([volume.read((z, *start), (z + 1, *stop)).ravel() for z in planes])
    if voxels.dtype == RGBA:
        voxels = np.concatenate([voxels[channel] for channel in "rgb"])
    values = voxels[np.isfinite(voxels)].astype(np.float64)
    if not values.size:
        return None
    least, low, high, most = np.quantile(
        values, [0, _SATURATED, 1 - _SATURATED, 1], method="nearest"
    ).tolist()
    if most == least:
        most = least + max(1.0, abs(least))
    if high == low:  # nearly all is background
        low, high = least, most
    bins, width = _BINS, (most - least) / _BINS
    if voxels.dtype.kind in "iu":  # whole numbers to a bin, or the bars form a comb
        width = math.ceil((most - least + 1) / _BINS)
        bins = math.ceil((most - least + 1) / width)
    counts = np.bincount(np.minimum((values - least) / width, bins - 1).astype(np.intp), minlength=bins)
    return Histogram(counts, (least, least + bins * width), (low, high))
