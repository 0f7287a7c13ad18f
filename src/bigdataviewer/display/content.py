"""Putting sources into a viewer's state, and taking them out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bigdataviewer.display import ranges
from bigdataviewer.display.state import RangeGroup, SourceState, ViewerState
from bigdataviewer.source import Source


def new_state(entries: Sequence[SourceState], timepoints: Sequence[int]) -> ViewerState:
    """Sources share a min-max group where they share its number, and a range is that of the group's first."""
    return with_added(ViewerState((), (), range_groups=()), entries, timepoints)


def with_added(state: ViewerState, entries: Sequence[SourceState], timepoints: Sequence[int]) -> ViewerState:
    """Append sources in new min-max groups. Source i joins group i, if that is empty."""
    groups: dict[int, RangeGroup] = {}
    for entry in entries:
        given = entry.display_range
        groups.setdefault(entry.range_group, RangeGroup() if given is None else ranges.with_headroom(given))
    places = {number: len(state.range_groups) + place for place, number in enumerate(groups)}
    merged = tuple(sorted({*state.timepoints, *timepoints})) or (0,)
    added = replace(
        state,
        sources=(*state.sources, *(replace(e, range_group=places[e.range_group]) for e in entries)),
        range_groups=(*state.range_groups, *groups.values()),
        timepoints=merged,
        time_index=merged.index(state.timepoint) if state.timepoints else 0,
    )
    for index in range(len(state.sources), min(len(added.sources), len(added.groups))):
        if not added.groups[index].members:
            added = added.with_group(index, members=frozenset({index}))
    return added


def styled(state: ViewerState, indices: Sequence[int], fields: Mapping[str, Any]) -> ViewerState:
    """Set fields of some sources. A display range makes a min-max group of them."""
    state = state.with_sources(indices, **fields)
    return (
        ranges.split(state, indices, ranges.with_headroom(fields["display_range"]))
        if "display_range" in fields
        else state
    )


def revealing(state: ViewerState, indices: Sequence[int]) -> ViewerState:
    """Show some sources on top of what is shown now."""
    if state.grouped:
        members = state.groups[state.current_group].members
        return state.with_group(state.current_group, members=members | set(indices), active=True)
    shown = {*state.visible, *indices}
    hidden = set(range(len(state.sources))) - shown
    return replace(state.with_sources(shown, active=True).with_sources(hidden, active=False), fused=True)


def without(state: ViewerState, source: Source) -> ViewerState:
    kept = [index for index, entry in enumerate(state.sources) if entry.source is not source]
    moved = {old: new for new, old in enumerate(kept)}
    groups = (replace(g, members=frozenset(moved[i] for i in g.members if i in moved)) for g in state.groups)
    smaller = replace(
        state,
        sources=tuple(state.sources[index] for index in kept),
        groups=tuple(groups),
        current_source=moved.get(state.current_source, 0),
    )
    return ranges.without_empty_groups(smaller)
