"""Turning whatever a user passes into sources, and those into a state. Opening data and its settings blocks."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bigdataviewer import dataset as datasets
from bigdataviewer.colors import Color
from bigdataviewer.dataset.array_source import array_sources
from bigdataviewer.display import content
from bigdataviewer.display.first_picture import plain_state, timepoints_of, with_found_settings
from bigdataviewer.display.settings import settings_path
from bigdataviewer.display.state import ViewerState, changed
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.source import Source
from bigdataviewer.viewer.model.scales import to_scale

_RGB: tuple[Color, ...] = ((255, 0, 0), (0, 255, 0), (0, 0, 255))


@dataclass(frozen=True, eq=False)
class Opened:
    title: str
    sources: Mapping[int, Source]
    """By setup id."""
    timepoints: Sequence[int]
    dataset: datasets.Dataset | None = None
    owns_dataset: bool = False
    """It was opened here, so the viewer closes it."""
    hint: str | None = None
    """Why the picture may not be what was meant."""

    @property
    def settings_path(self) -> Path:
        """Where to propose saving the settings."""
        if self.dataset is not None and isinstance(self.dataset.location, Path):
            return settings_path(self.dataset.location)
        return settings_path(Path("viewer.xml"))

    def close(self) -> None:
        if self.owns_dataset and self.dataset is not None:
            self.dataset.close()


@contextmanager
def closing_on_error(contents: Sequence[Opened]) -> Iterator[None]:
    try:
        yield
    except BaseException:
        for opened in contents:
            opened.close()
        raise


def open_any(data: Any, **options: Any) -> Opened:
    """From sources, or from whatever `open` takes. `options` are those of `open`, or of `ArraySource`."""
    options = {key: value for key, value in options.items() if value is not None}
    listed = list(data) if isinstance(data, list | tuple) else [data]
    are_sources = listed and all(
        hasattr(each, "is_present") and hasattr(each, "registration") for each in listed
    )
    is_open = are_sources or isinstance(data, datasets.Dataset)
    if not (is_open or isinstance(data, str | os.PathLike | list | tuple) or "grid" in options):
        return _from_array(data, options)
    if unfit := [key for key in options if is_open or key in ("name", "transform")]:
        raise BigDataViewerError(f"{', '.join(unfit)}: only for arrays; other data brings its own")
    if are_sources:
        return _from_sources(listed[0].name, listed)
    dataset = data if is_open else datasets.open(data, **options)
    location = dataset.location
    title = location.name if isinstance(location, Path) else location
    opened = Opened(title, dict(dataset.sources), dataset.timepoints, dataset, not is_open)
    if not opened.sources:
        opened.close()
        raise BigDataViewerError(f"{location} has no setups, so there is nothing to show")
    return opened


def first_state(opened: Opened, taken: Collection[Color] = ()) -> tuple[ViewerState, str | None]:
    """The state of a new viewer, and a warning if there is one. New colours avoid those that are `taken`."""
    state = plain_state(opened.sources, opened.timepoints, taken)
    return (state, opened.hint) if opened.dataset is None else with_found_settings(state, opened.dataset)


def colors_in(state: ViewerState) -> set[Color]:
    return {entry.color for entry in state.sources}


def joined(state: ViewerState, opened: Opened, own: ViewerState) -> ViewerState:
    """With more data on top, looking as in its `own` state. Settings files leave it out."""
    count, shown = len(state.sources), set(own.visible)
    entries = [changed(entry, setup=None, active=index in shown) for index, entry in enumerate(own.sources)]
    state = content.with_added(state, entries, opened.timepoints, opened.title)
    if own.even_overlaps and len(own.channels) < len(shown):
        state = replace(state, even_overlaps=True)
    return content.revealing(state, [count + index for index in shown])


def open_together(locations: Sequence[Any], **options: Any) -> tuple[list[Opened], ViewerState, list[str]]:
    """Several inputs for one window: what was opened, its state, and warnings."""
    contents: list[Opened] = []
    with closing_on_error(contents):
        for location in locations:
            contents.append(open_any(location, **options))
        state, warning = first_state(contents[0])
        warnings = [warning]
        for opened in contents[1:]:
            own, warning = first_state(opened, colors_in(state))
            own, unscaled = to_scale(state, own, opened.title, opened.dataset is not None)
            warnings += [warning, unscaled]
            state = joined(state, opened, own)
    return contents, state, list(filter(None, warnings))


def _from_array(data: Any, options: dict[str, Any]) -> Opened:
    names = options.pop("name") if isinstance(options.get("name"), list | tuple) else None
    sources = array_sources(data, **options)
    if names is not None and len(names) != len(sources):
        raise BigDataViewerError(f"Got {len(names)} names for {len(sources)} channels")
    title = options.get("name", sources[0].name if len(sources) == 1 else "array")
    for number, source in enumerate(sources):
        if names:
            source.name = str(names[number])
        elif len(sources) > 1:
            source.name = source.channel_name or source.name
    if str(options.get("axes")).lower().endswith("c") and len(sources) == 3:
        for source, color in zip(sources, _RGB, strict=True):
            source.color = source.color or color
            source.display_range = source.display_range or (
                (0.0, 255.0) if str(data.dtype) == "uint8" else None
            )
    opened = _from_sources(title, sources)
    shape = tuple(getattr(data, "shape", ()))
    is_bare = "axes" not in options and sources[0].size_xyz[0] == (shape or [0])[-1] and len(shape) in (3, 4)
    if is_bare and shape[-1] in (3, 4) and min(shape[-3:-1]) >= 16:
        axes = "zyxc"[-len(shape) :]
        hint = f'The array of shape {shape} is shown {shape[-1]} voxels wide. If it holds RGB, pass axes="{axes}"'
        return replace(opened, hint=hint)
    return opened


def _from_sources(title: str, sources: Sequence[Source]) -> Opened:
    return Opened(title, dict(enumerate(sources)), timepoints_of(sources))
