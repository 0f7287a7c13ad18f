"""Editing min-max groups. Every source is in exactly one, and none is empty."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from bigdataviewer.display.state import Range, RangeGroup, ViewerState, changed


def members(state: ViewerState, known: list[list[int]] | None = None) -> list[list[int]]:
    """The indices of each group's sources. A caller that has them already spares later ones the search."""

    def gather() -> list[list[int]]:
        found: list[list[int]] = [[] for _ in state.range_groups]
        for index, entry in enumerate(state.sources):
            found[entry.range_group].append(index)
        return found

    return state.derived("range groups", (state.sources, len(state.range_groups)), lambda: known or gather())


def regrouped(state: ViewerState, parts: Iterable[tuple[Collection[int], RangeGroup]]) -> ViewerState:
    """Make a group of each part. One that is all of an old group keeps its place."""
    old, groups, sources = members(state), list(state.range_groups), list(state.sources)
    for indices, values in parts:
        group = state.sources[min(indices)].range_group
        if old[group] == sorted(indices):
            groups[group] = values
        else:
            group = len(groups)
            groups.append(values)
        for index in indices:
            sources[index] = changed(sources[index], range_group=group, display_range=values.current)
    new = replace(state.restyled(sources), range_groups=tuple(groups))
    if len(groups) > len(old):
        return without_empty_groups(new)
    members(new, known=old)
    return new


def split(state: ViewerState, sources: Collection[int], values: RangeGroup) -> ViewerState:
    return regrouped(state, [(sources, values)])


def join(state: ViewerState, sources: Iterable[int], group: int) -> ViewerState:
    current = state.range_groups[group].current
    return without_empty_groups(state.with_sources(sources, range_group=group, display_range=current))


def edited(
    state: ViewerState, sources: Iterable[int], edit: Callable[[RangeGroup], RangeGroup]
) -> ViewerState:
    """Edit the groups of some sources. Where they are only a part of a group, they leave it."""
    parts: dict[int, list[int]] = {}
    for index in sources:
        parts.setdefault(state.sources[index].range_group, []).append(index)
    return regrouped(state, [(part, edit(shown(state, part[0]))) for part in parts.values()])


def shown(state: ViewerState, source: int) -> RangeGroup:
    """A source's group, with its own range: in Java's files the two can differ."""
    entry = state.sources[source]
    return spanning(state.range_of(entry), state.range_groups[entry.range_group].bounds)


def typed(values: RangeGroup, end: int, value: float) -> RangeGroup:
    """With a new minimum (end 0) or maximum (1). The ends of the sliders give way to it."""
    return spanning(_with_end(values.current, end, value, slider_step(values.bounds)), values.bounds)


def slid(values: RangeGroup, end: int, value: float, bounds: Range) -> RangeGroup:
    """With one end as a slider across `bounds` sets it: round, and within them."""
    step = slider_step(bounds)
    limited = min(max(rounded(value, bounds), bounds[0] + end * step), bounds[1] - (1 - end) * step)
    return spanning(_with_end(values.current, end, limited, step), values.bounds)


def bounded(values: RangeGroup, end: int, value: float) -> RangeGroup:
    """With one end of the sliders moved. The display range gives way to it."""
    bounds = _with_end(values.bounds, end, value, values.bounds[1] - values.bounds[0] or 1.0)
    low, high = max(values.current[0], bounds[0]), min(values.current[1], bounds[1])
    return RangeGroup((low, high) if low < high else bounds, bounds)


def with_headroom(current: Range) -> RangeGroup:
    """A group whose sliders have round ends, some way beyond the display range."""
    low, high = sorted(current)
    width = high - low or 1.0
    step = 10.0 ** math.floor(math.log10(width))
    below = 0.0 if 0 <= low < width else math.floor((low - width) / step) * step
    return spanning(current, (below, math.ceil((high + width) / step) * step))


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
        sources=tuple(changed(entry, range_group=new_index[entry.range_group]) for entry in state.sources),
    )


def slider_step(bounds: Range) -> float:
    """A round step that cuts a slider into at most 100,000 positions. Whole numbers stay whole."""
    width = bounds[1] - bounds[0] or 1.0
    step = 10.0 ** math.ceil(math.log10(width) - 5)
    return max(step, 1.0) if width >= 255 else step * 10


def rounded(value: float, bounds: Range) -> float:
    return round(value, -round(math.log10(slider_step(bounds))))


def _with_end(span: Range, end: int, value: float, step: float) -> Range:
    """Move one end, pushing the other ahead so that they stay a step apart."""
    step = max(step, math.ulp(value))
    if end == 0:
        return value, span[1] if span[1] > value else value + step
    return span[0] if span[0] < value else value - step, value
