"""Putting sources into a state, showing and hiding them, and taking them out."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bigdataviewer.display import ranges
from bigdataviewer.display.channels import OPACITIES
from bigdataviewer.display.state import Channel, RangeGroup, SourceState, ViewerState, changed
from bigdataviewer.source import Source


def new_state(entries: Sequence[SourceState], timepoints: Sequence[int]) -> ViewerState:
    """Sources share a min-max group where they share its number, and a range is that of the group's first."""
    return with_added(ViewerState((), (), range_groups=()), entries, timepoints)


def with_added(
    state: ViewerState, entries: Sequence[SourceState], timepoints: Sequence[int], origin: str = ""
) -> ViewerState:
    """Append sources in new min-max groups. Source i joins group i, if that is empty.

    A name that is taken gets the `origin` before it, or else a number after it.
    """
    groups: dict[int, RangeGroup] = {}
    for entry in entries:
        if entry.range_group not in groups:
            given = entry.display_range
            groups[entry.range_group] = RangeGroup() if given is None else ranges.with_headroom(given)
    places = {number: len(state.range_groups) + place for place, number in enumerate(groups)}
    aliases = _aliases([entry.name for entry in state.sources], [entry.name for entry in entries], origin)
    renamed = _renamed_channels(state, entries, origin)
    new = (
        changed(
            entry,
            range_group=places[entry.range_group],
            alias=alias or entry.alias,
            channel=renamed.get(entry.channel, entry.channel),
        )
        for entry, alias in zip(entries, aliases, strict=True)
    )
    added = replace(
        with_timepoints(state, timepoints),
        sources=(*state.sources, *new),
        range_groups=(*state.range_groups, *groups.values()),
    )
    for index in range(len(state.sources), min(len(added.sources), len(added.groups))):
        if not added.groups[index].members:
            added = added.with_group(index, members=frozenset({index}))
    return added


def with_timepoints(state: ViewerState, timepoints: Sequence[int]) -> ViewerState:
    """With more timepoints, at the same one."""
    merged = tuple(sorted({*state.timepoints, *timepoints})) or (0,)
    index = merged.index(state.timepoint) if state.timepoints else 0
    return replace(state, timepoints=merged, time_index=index)


def _renamed_channels(
    state: ViewerState, entries: Sequence[SourceState], origin: str
) -> dict[Channel, Channel]:
    new = list(dict.fromkeys(entry.channel for entry in entries))
    aliases = _aliases(
        [channel.name for channel in state.channels], [channel.name for channel in new], origin
    )
    return {channel: Channel(alias) for channel, alias in zip(new, aliases, strict=True) if alias and origin}


def _aliases(old: list[str], new: list[str], origin: str) -> list[str | None]:
    prefix = f"{origin}: " if origin and origin not in new and not set(old).isdisjoint(new) else ""
    taken, repeats = set(old), Counter[str]()
    aliases: list[str | None] = []
    for name in new:
        alias = prefix + name
        while alias in taken:
            repeats[name] += 1
            alias = f"{prefix}{name} ({repeats[name] + 1})"
        taken.add(alias)
        aliases.append(None if alias == name else alias)
    return aliases


def styled(state: ViewerState, indices: Sequence[int], fields: Mapping[str, Any]) -> ViewerState:
    """Set fields of some sources. A display range makes a min-max group of them; a colour ends a colour map.

    Those that become labels or an image get the opacity for that, unless they had been given their own.
    """
    if "labels" in fields:
        usual = [i for i in indices if state.sources[i].opacity == OPACITIES[state.sources[i].labels]]
        state = state.with_sources(usual, opacity=OPACITIES[fields["labels"]])
    state = state.with_sources(indices, **({"colormap": None} if "color" in fields else {}) | dict(fields))
    if "display_range" in fields:
        return ranges.split(state, indices, ranges.with_headroom(fields["display_range"]))
    return state


def with_visibility(state: ViewerState, indices: Iterable[int], shown: bool) -> ViewerState:
    """Show or hide some sources and leave the others as they are, which takes fused mode without groups."""
    wanted = set(state.visible).union(indices) if shown else set(state.visible).difference(indices)
    if wanted == set(state.visible):
        return state
    flipped = {
        i: {"active": i in wanted} for i, entry in enumerate(state.sources) if entry.active != (i in wanted)
    }
    return replace(state.with_each(flipped), fused=True, grouped=False)


def revealing(state: ViewerState, indices: Collection[int]) -> ViewerState:
    """Show some new sources on top of what is shown now."""
    if state.grouped:
        members = state.groups[state.current_group].members
        return state.with_group(state.current_group, members=members | set(indices), active=True)
    return with_visibility(state, indices, True)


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
