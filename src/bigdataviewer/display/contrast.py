"""Choosing display ranges by looking at voxels. All but `with_estimates` may block on I/O."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from bigdataviewer.cache import RGBA
from bigdataviewer.display import ranges
from bigdataviewer.display.framing import extents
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
    bright: float = 0.0
    """As in `Histogram`."""


def with_estimates(state: ViewerState, estimates: Iterable[Estimate]) -> ViewerState:
    places = {id(entry.source): index for index, entry in enumerate(state.sources)}
    now = [entry.display_range for entry in state.sources]
    parts: dict[tuple[int, ...], RangeGroup] = {}
    for each in estimates:
        known = (places[id(source)] for source in each.sources if id(source) in places)
        if waiting := tuple(index for index in known if each.forced or now[index] == each.replaces):
            parts[waiting] = each.values
            for index in waiting:
                now[index] = each.values.current
    return ranges.regrouped(state, parts.items()) if parts else state


def first_estimates(state: ViewerState, only: Iterable[int] | None = None) -> Iterator[Estimate]:
    """A range for each min-max group that lacks one: first from a coarse level of a few sources, then truly.

    Where those few differ in voxel type, each type gets its own. Last, channels that would add up to white are
    dimmed. An error is raised only at the end.
    """
    lacking = {
        i for i in (range(len(state.sources)) if only is None else only) if not state.sources[i].display_range
    }
    visible = {state.sources[index].range_group for index in state.visible}
    errors: list[BigDataViewerError] = []
    found: list[Estimate] = []
    for _, members in sorted(enumerate(ranges.members(state)), key=lambda pair: pair[0] not in visible):
        if waiting := [state.sources[index].source for index in members if index in lacking]:
            try:
                for sources in _by_type(waiting, state.timepoint):
                    found.append(estimate(sources, state.timepoint, rough=True))
                    yield found[-1]
            except BigDataViewerError as error:
                errors.append(error)
    for number, first in enumerate(found):
        if len(first.sources) > _FEW or _has_pyramid(first.sources, state.timepoint):
            found[number] = replace(estimate(first.sources, state.timepoint), replaces=first.values.current)
            yield found[number]
    yield from _dimmed(state, found)
    if errors:
        raise errors[0]


def estimate(sources: Sequence[Source], timepoint: int, rough: bool = False) -> Estimate:
    """One range for all. The sliders span a small integer type, as Java's do."""
    if (found := histogram_of(sources, timepoint, _FEW if rough else _MANY, rough)) is None:
        return Estimate(
            sources, ranges.with_headroom(getattr(sources[0], "display_range", None) or (0.0, 1.0))
        )
    if found.dtype == RGBA:
        return Estimate(sources, RangeGroup((0.0, 255.0), (0.0, 255.0)))
    if found.dtype.kind in "iu" and found.dtype.itemsize <= 2:
        limits = np.iinfo(found.dtype)
        values = ranges.spanning(found.contrast, (float(limits.min), float(limits.max)))
    else:
        values = ranges.with_headroom(found.contrast)
    return Estimate(sources, values, bright=found.bright)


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


def _dimmed(state: ViewerState, estimates: Sequence[Estimate]) -> Iterator[Estimate]:
    """Wider ranges for channels whose bright parts would sum to white, so that the sum just reaches full colour."""
    shown = {id(state.sources[index].source): index for index in state.present(state.visible)}
    leaders = {}  # by the index of one source that stands for the channel
    for each in estimates:
        if (index := next((shown[id(s)] for s in each.sources if id(s) in shown), None)) is not None:
            leaders[index] = each
    lights = {
        index: each.bright * np.array(state.sources[index].color) / 255 for index, each in leaders.items()
    }
    if state.blending != "sum" or np.min(sum(lights.values())) <= 1:
        return
    placed = extents(state, list(leaders))
    boxes, light = placed.boxes(state), np.array([lights[index] for index in placed.indices])
    lows, highs = boxes.min(axis=1), boxes.max(axis=1)
    for index, middle in zip(placed.indices, (lows + highs) / 2, strict=True):
        total, old = light[((lows <= middle) & (middle <= highs)).all(axis=1)].sum(axis=0), leaders[index]
        if total.min() > 1 and old.bright > 0:
            low, high = old.values.current
            wider = low, ranges.rounded(low + float(total.max()) * (high - low), (low, high))
            yield Estimate(old.sources, ranges.spanning(wider, old.values.bounds), old.values.current)
