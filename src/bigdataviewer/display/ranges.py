"""Editing min-max groups. Every source is in exactly one, and none is empty."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from bigdataviewer.display.state import Range, RangeGroup, ViewerState


def members(state: ViewerState, group: int) -> list[int]:
    return [index for index, entry in enumerate(state.sources) if entry.range_group == group]


def set_range(state: ViewerState, group: int, current: Range) -> ViewerState:
    """Give a group's sources a display range. The ends of its sliders give way to it."""
    edited = _replaced(state, group, spanning(current, state.range_groups[group].bounds))
    return edited.with_sources(members(state, group), display_range=current)


def set_bounds(state: ViewerState, group: int, bounds: Range) -> ViewerState:
    """Move the ends of a group's sliders. Its display range gives way to them."""
    low, high = state.range_groups[group].current
    low, high = max(low, bounds[0]), min(high, bounds[1])
    current = (low, high) if low < high else bounds
    return set_range(_replaced(state, group, RangeGroup(current, bounds)), group, current)


def join(state: ViewerState, sources: Iterable[int], group: int) -> ViewerState:
    current = state.range_groups[group].current
    return without_empty_groups(state.with_sources(sources, range_group=group, display_range=current))


def split(state: ViewerState, sources: Iterable[int], values: RangeGroup) -> ViewerState:
    """Move sources to a new group. If they are all of an old one, it keeps its place."""
    sources = sorted(sources)
    group = state.sources[sources[0]].range_group
    if members(state, group) == sources:
        return join(_replaced(state, group, values), sources, group)
    return join(replace(state, range_groups=(*state.range_groups, values)), sources, len(state.range_groups))


def separate(state: ViewerState, groups: Mapping[int, RangeGroup]) -> ViewerState:
    """Give each of some sources, by index, a group of its own. Groups end up in the order of their sources."""
    places: dict[object, int] = {}
    values: list[RangeGroup] = []
    sources = []
    for index, entry in enumerate(state.sources):
        key = ("own", index) if index in groups else entry.range_group
        if key not in places:
            places[key] = len(values)
            values.append(groups.get(index, state.range_groups[entry.range_group]))
        current = groups[index].current if index in groups else entry.display_range
        sources.append(replace(entry, range_group=places[key], display_range=current))
    return replace(state, sources=tuple(sources), range_groups=tuple(values))


def with_headroom(current: Range, data: Range | None = None) -> RangeGroup:
    """A group whose sliders have round ends, some way beyond the display range or the data."""
    low, high = min(*current, *(data or ())), max(*current, *(data or ()))
    width = high - low or 1.0
    step = 10.0 ** math.floor(math.log10(width))
    below = 0.0 if 0 <= low < width else math.floor((low - width) / step) * step
    return RangeGroup(current, (below, math.ceil((high + width) / step) * step))


def spanning(current: Range, bounds: Range) -> RangeGroup:
    """A group whose sliders reach at least to its display range."""
    return RangeGroup(current, (min(*bounds, *current), max(*bounds, *current)))


def without_empty_groups(state: ViewerState) -> ViewerState:
    used = sorted({entry.range_group for entry in state.sources})
    if len(used) == len(state.range_groups):
        return state
    new_index = {old: new for new, old in enumerate(used)}
    return replace(
        state,
        range_groups=tuple(state.range_groups[old] for old in used),
        sources=tuple(replace(entry, range_group=new_index[entry.range_group]) for entry in state.sources),
    )


def _replaced(state: ViewerState, group: int, values: RangeGroup) -> ViewerState:
    groups = (values if index == group else old for index, old in enumerate(state.range_groups))
    return replace(state, range_groups=tuple(groups))


def slider_step(bounds: Range) -> float:
    """A round step that cuts a slider into at most 100,000 positions. Whole numbers stay whole."""
    width = bounds[1] - bounds[0] or 1.0
    step = 10.0 ** math.ceil(math.log10(width) - 5)
    return max(step, 1.0) if width >= 255 else step * 10


def with_end(span: Range, end: int, value: float, step: float) -> Range:
    """Move the minimum (end 0) or the maximum (1), pushing the other ahead so that they stay a step apart."""
    if end == 0:
        return value, span[1] if span[1] > value else value + step
    return span[0] if span[0] < value else value - step, value


def slide(state: ViewerState, group: int, end: int, value: float) -> ViewerState:
    """Set one end of a display range as a slider does: to a round value within the bounds."""
    values = state.range_groups[group]
    step = slider_step(values.bounds)
    rounded = round(value, -round(math.log10(step)))
    limited = min(max(rounded, values.bounds[0] + end * step), values.bounds[1] - (1 - end) * step)
    return set_range(state, group, with_end(values.current, end, limited, step))
