"""What a viewer shows first. All of this may block on I/O."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from bigdataviewer.display.content import new_state
from bigdataviewer.display.contrast import first_estimates
from bigdataviewer.display.settings import apply_settings, find_settings
from bigdataviewer.display.state import CANVAS_SIZE, Size, SourceState, ViewerState
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.geometry import Matrix, invert
from bigdataviewer.renderer.api import SourceCollection
from bigdataviewer.renderer.initial import first_view
from bigdataviewer.renderer.scene import Scene
from bigdataviewer.source import is_grid

_MOST_TRIED = 8


class Located(SourceCollection, Protocol):
    """What the display needs of a dataset."""

    @property
    def location(self) -> Path | str: ...


def first_scene(dataset: Located, size: Size = CANVAS_SIZE) -> Scene:
    """The viewer's first picture: with the dataset's settings file if it has one, else automatic contrast."""
    entries = [SourceState(source, setup) for setup, source in dataset.sources.items()]
    state, warning = with_found_settings(new_state(entries, dataset.timepoints), dataset)
    if warning is not None:
        warnings.warn(warning, BigDataViewerWarning, stacklevel=2)
    state = replace(state, size=size)
    for estimate in first_estimates(state):
        state = estimate.applied_to(state)
    view = fitted_view(state)
    return (state if view is None else replace(state, transform=view)).scene()


def with_found_settings(state: ViewerState, dataset: Located) -> tuple[ViewerState, str | None]:
    """Apply the dataset's settings, if any. Bad ones keep no one from the data: they only give a warning."""
    try:
        root = find_settings(dataset.location)
        return (state, None) if root is None else apply_settings(state, root)
    except BigDataViewerError as error:
        return state, f"Settings ignored. {error}"


def fitted_view(state: ViewerState) -> Matrix | None:
    """The middle slice of the current source, or else of the first that can be read. None if none is present."""
    errors: list[BigDataViewerError] = []
    entries = [state.sources[index] for index in state.present(range(len(state.sources)))]
    for entry in sorted(entries, key=lambda entry: not is_grid(entry.source))[:_MOST_TRIED]:
        try:
            view = first_view(entry.source, state.timepoint, state.size)
        except BigDataViewerError as error:
            errors.append(error)
            continue
        manual = entry.manual_transform
        return view if manual is None else view @ invert(manual)
    if errors:
        raise errors[0]
    return None
