"""Choosing display ranges by looking at voxels. All but `with_estimates` may block on I/O."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bigdataviewer.cache import RGBA
from bigdataviewer.display import ranges
from bigdataviewer.display.histogram import Histogram, histogram
from bigdataviewer.display.state import Range, RangeGroup, ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.source import GridSource, Source, is_grid

T = TypeVar("T")

_FEW, _MANY = 8, 1024
"""How many of a channel's sources are read for a quick estimate, and at most for the one that follows."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A display range for those of some sources that still have the range that it `replaces`."""

    sources: Sequence[Source]
    values: RangeGroup
    replaces: Range | None = None
    forced: bool = False
    """It replaces any."""


def with_estimates(state: ViewerState, estimates: Iterable[Estimate]) -> ViewerState:
    places = {id(entry.source): index for index, entry in enumerate(state.sources)}
    now = [entry.display_range for entry in state.sources]
    parts: dict[tuple[int, ...], RangeGroup] = {}
    for estimate in estimates:
        known = (places[id(source)] for source in estimate.sources if id(source) in places)
        if waiting := tuple(index for index in known if estimate.forced or now[index] == estimate.replaces):
            parts[waiting] = estimate.values
            for index in waiting:
                now[index] = estimate.values.current
    return ranges.regrouped(state, parts.items()) if parts else state


def first_estimates(state: ViewerState, only: Iterable[int] | None = None) -> Iterator[Estimate]:
    """A range for each min-max group that lacks one: first from a coarse level of a few sources, then truly.

    Where those few differ in voxel type, each type gets its own. An error is raised only at the end.
    """
    lacking = {
        i for i in (range(len(state.sources)) if only is None else only) if not state.sources[i].display_range
    }
    visible = {state.sources[index].range_group for index in state.visible}
    errors: list[BigDataViewerError] = []
    rough: list[Estimate] = []
    for _, members in sorted(enumerate(ranges.members(state)), key=lambda pair: pair[0] not in visible):
        if waiting := [state.sources[index].source for index in members if index in lacking]:
            try:
                for sources in _by_type(waiting, state.timepoint):
                    yield (estimate := Estimate(sources, _group_for(sources, state.timepoint, rough=True)))
                    rough += [estimate] * (len(sources) > _FEW or _has_pyramid(sources, state.timepoint))
            except BigDataViewerError as error:
                errors.append(error)
    for estimate in rough:
        yield Estimate(
            estimate.sources, _group_for(estimate.sources, state.timepoint), estimate.values.current
        )
    if errors:
        raise errors[0]


def fresh_estimate(state: ViewerState, indices: Sequence[int]) -> RangeGroup:
    """One range for some sources, whatever they have now."""
    return _group_for([state.sources[index].source for index in indices], state.timepoint)


def histogram_of(
    sources: Sequence[Source], timepoint: int, most: int, rough: bool = False
) -> Histogram | None:
    return histogram(_spread(_with_voxels(sources, timepoint), most), timepoint, rough)


def _has_pyramid(sources: Sequence[Source], timepoint: int) -> bool:
    try:
        return any(len(source.levels(timepoint)) > 1 for source in _with_voxels(sources, timepoint))
    except BigDataViewerError:
        return False


def _with_voxels(sources: Sequence[Source], timepoint: int) -> list[GridSource]:
    return [source for source in sources if is_grid(source) and source.is_present(timepoint)]


def _spread(items: list[T], count: int) -> list[T]:
    """By the golden ratio, since even steps could keep to one edge of a mosaic."""
    if len(items) <= count:
        return items
    return [items[at] for at in sorted({int((0.5 + 0.618034 * n) % 1 * len(items)) for n in range(count)})]


def _by_type(sources: list[Source], timepoint: int) -> list[list[Source]]:
    """Sources that were not opened go with the first type. Nothing, if none has this timepoint."""
    types: dict[int, np.dtype[Any]] = {}
    errors: list[BigDataViewerError] = []
    for source in _spread(_with_voxels(sources, timepoint), _FEW):
        try:
            types[id(source)] = source.levels(timepoint)[0].volume.dtype
        except BigDataViewerError as error:
            errors.append(error)
    if errors and not types:
        raise errors[0]
    if not any(source.is_present(timepoint) for source in sources):
        return []
    first = next(iter(types.values()), None)
    parts: dict[object, list[Source]] = {}
    for each in sources:
        parts.setdefault(str(types.get(id(each), first)), []).append(each)
    return list(parts.values())


def _group_for(sources: Sequence[Source], timepoint: int, rough: bool = False) -> RangeGroup:
    """The sliders span a small integer type, as Java's do."""
    if (found := histogram_of(sources, timepoint, _FEW if rough else _MANY, rough)) is None:
        return ranges.with_headroom(getattr(sources[0], "display_range", None) or (0.0, 1.0))
    if found.dtype == RGBA:
        return RangeGroup((0.0, 255.0), (0.0, 255.0))
    if found.dtype.kind in "iu" and found.dtype.itemsize <= 2:
        limits = np.iinfo(found.dtype)
        return ranges.spanning(found.contrast, (float(limits.min), float(limits.max)))
    return ranges.with_headroom(found.contrast)
