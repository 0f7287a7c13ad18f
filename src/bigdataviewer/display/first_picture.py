"""How data is shown before anyone has touched it. All of this may block on I/O."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from bigdataviewer.colors import Color
from bigdataviewer.display import channels
from bigdataviewer.display.content import new_state
from bigdataviewer.display.contrast import first_estimates, with_estimates
from bigdataviewer.display.framing import framing
from bigdataviewer.display.settings import apply_settings, find_settings
from bigdataviewer.display.state import CANVAS_SIZE, Range, Size, SourceGroup, ViewerState
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.renderer.scene import Scene
from bigdataviewer.source import Source


class Located(Protocol):
    """What the display needs of a dataset."""

    @property
    def location(self) -> Path | str: ...

    @property
    def timepoints(self) -> Sequence[int]: ...

    @property
    def sources(self) -> Mapping[int, Source]: ...


@dataclass(frozen=True)
class Look:
    """How the viewer would first show a setup. `Layer` describes the fields."""

    color: Color
    display_range: Range
    labels: bool = False
    colormap: str | None = None
    gamma: float = 1.0


def setup_looks(
    dataset: Located, setups: Sequence[int] | None = None, *, timepoint: int | None = None
) -> dict[int, Look]:
    """By setup id: from the settings file, else from the data's own file, else chosen for each channel.

    An estimate looks only at the `setups` that were asked for.
    """
    state, chosen = _state_of(dataset, setups, timepoint, settings=True)
    wanted = range(len(state.sources)) if chosen is None else chosen
    state = with_estimates(state, first_estimates(state, wanted))
    return {
        entry.setup: Look(entry.color, state.range_of(entry), bool(entry.labels), entry.colormap, entry.gamma)
        for entry in (state.sources[index] for index in wanted)
        if entry.setup is not None
    }


def first_scene(
    data: Located | Sequence[Source],
    size: Size = CANVAS_SIZE,
    *,
    timepoint: int | None = None,
    settings: bool = True,
    setups: Sequence[int] | None = None,
) -> Scene:
    """The viewer's first picture. Given `setups`, which in a list are positions, it has those and no others."""
    state, chosen = _state_of(data, setups, timepoint, settings)
    if chosen is not None:
        state = replace(state, groups=(SourceGroup("", frozenset(chosen)),), grouped=True, fused=True)
        state = replace(state, current_source=chosen[0], current_group=0)
    groups = {state.sources[index].range_group for index in state.visible}
    sharing = [index for index, entry in enumerate(state.sources) if entry.range_group in groups]
    state = replace(with_estimates(state, first_estimates(state, sharing)), size=size)
    fit = framing(state)
    return (state if fit is None else replace(state, transform=fit.view(size))).scene()


def plain_state(
    sources: Mapping[int, Source], timepoints: Sequence[int], taken: Collection[Color] = ()
) -> ViewerState:
    """Without settings: all channels and tiles at once, in colours other than those `taken`. This reads nothing."""
    entries = channels.described(sources, timepoints[0] if timepoints else 0, taken)
    state = new_state(entries, timepoints)
    if 1 < len(state.channels) < len(entries):  # then the digits flip through channels, not through tiles
        groups = [
            SourceGroup(channel.name, frozenset(members)) for channel, members in state.channels.items()
        ]
        spare = [SourceGroup(group.name) for group in state.groups[len(groups) :]]
        state = replace(state, groups=(*groups, *spare))
    if fused := not channels.are_alternatives(entries):
        state = state.with_sources(channels.covered(entries, state.timepoint), active=False)
    return replace(state, fused=fused, even_overlaps=True)


def with_found_settings(state: ViewerState, dataset: Located) -> tuple[ViewerState, str | None]:
    """Apply the dataset's settings, if any. Bad ones keep no one from the data: they only give a warning."""
    try:
        root = find_settings(dataset.location)
        return (state, None) if root is None else apply_settings(state, root)
    except BigDataViewerError as error:
        return state, f"Settings ignored. {error}"


def timepoints_of(sources: Sequence[Source]) -> list[int]:
    return sorted({each for source in sources for each in getattr(source, "timepoints", None) or ()})


def _state_of(
    data: Any, setups: Sequence[int] | None, timepoint: int | None, settings: bool
) -> tuple[ViewerState, list[int] | None]:
    """The state, and the indices of the setups in it."""
    if hasattr(data, "sources"):
        sources, timepoints = data.sources, data.timepoints
    else:
        sources, timepoints = dict(enumerate(data)), timepoints_of(data)
    where = getattr(data, "location", "The data")
    if not sources:
        raise BigDataViewerError(f"{where} has no setups")
    state = plain_state(sources, timepoints or [timepoint or 0])
    if settings and hasattr(data, "location"):
        state, warning = with_found_settings(state, data)
        if warning is not None:
            warnings.warn(warning, BigDataViewerWarning, stacklevel=3)
    if timepoint is not None:
        if timepoint not in state.timepoints:
            raise BigDataViewerError(f"{where} has no timepoint {timepoint}")
        state = replace(state, time_index=state.timepoints.index(timepoint))
    places = {setup: index for index, setup in enumerate(sources)}
    if unknown := [setup for setup in setups or () if setup not in places]:
        raise BigDataViewerError(f"{where} has no setup {unknown[0]}")
    return state, None if setups is None else [places[setup] for setup in setups]
