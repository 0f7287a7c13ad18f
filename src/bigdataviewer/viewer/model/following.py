"""Taking in the views that a writer has finished while the window is open."""

from collections.abc import Sequence
from dataclasses import replace

from bigdataviewer.dataset import Dataset
from bigdataviewer.display import channels, content
from bigdataviewer.display.state import SourceState, ViewerState, changed
from bigdataviewer.viewer.model.lookups import Lookups
from bigdataviewer.viewer.model.opening import colors_in
from bigdataviewer.viewer.model.session import Session


def take_in(session: Session, lookups: Lookups, dataset: Dataset, views: Sequence[tuple[int, int]]) -> None:
    """Move on to the newest timepoint, unless the user has gone back to an earlier one."""
    if not views:
        return
    old = session.state
    state = _with_new_setups(content.with_timepoints(old, dataset.timepoints), dataset)
    if old.time_index == len(old.timepoints) - 1:
        state = replace(state, time_index=len(state.timepoints) - 1)
    session.revision += 1
    session.update(state)
    if len(state.sources) > len(old.sources):
        lookups.refit()


def _with_new_setups(state: ViewerState, dataset: Dataset) -> ViewerState:
    """A new tile looks as its channel does. A new channel gets a colour and a range of its own."""
    known = {id(entry.source): entry for entry in state.sources}
    sources = dict(dataset.sources)
    if all(id(source) in known for source in sources.values()):
        return state
    described = channels.described(sources, dataset.timepoints[0], colors_in(state))
    siblings = {entry.channel: known[id(entry.source)] for entry in described if id(entry.source) in known}
    has_ids = any(entry.setup is not None for entry in siblings.values())
    rescale = next((entry.rescale for entry in siblings.values()), 1.0)
    tiles, others = list[SourceState](), list[SourceState]()
    for entry in (entry for entry in described if id(entry.source) not in known):
        own = {"source": entry.source, "setup": entry.setup if has_ids else None, "manual_transform": None}
        (tiles if entry.channel in siblings else others).append(
            changed(siblings.get(entry.channel, entry), **own, alias=None, rescale=rescale)
        )
    grown = content.with_added(_with_tiles(state, tiles), others, ())
    if len(state.sources) == 1:  # the mode was never a choice
        return replace(grown, fused=not channels.are_alternatives(grown.sources))
    return grown


def _with_tiles(state: ViewerState, tiles: Sequence[SourceState]) -> ViewerState:
    """A group that holds all of a channel goes on doing so."""
    grown = replace(state, sources=(*state.sources, *tiles))
    for channel, members in state.channels.items():
        for index, group in enumerate(grown.groups):
            if group.members.issuperset(members):
                grown = grown.with_group(index, members=group.members.union(grown.channels[channel]))
    return grown
