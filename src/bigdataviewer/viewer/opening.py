"""Turning whatever a user passes into sources. Opening a dataset and its settings blocks."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import Any

from bigdataviewer import dataset as datasets
from bigdataviewer.colors import parse_color
from bigdataviewer.dataset.array_source import array_sources
from bigdataviewer.display.content import new_state
from bigdataviewer.display.first_picture import with_found_settings
from bigdataviewer.display.settings import settings_path
from bigdataviewer.display.state import Range, SourceState, ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.source import Source

_CHANNEL_COLORS = ((255, 0, 255), (0, 255, 0), (0, 255, 255), (255, 255, 0), (255, 0, 0), (0, 0, 255))


@dataclass(frozen=True, eq=False)
class Opened:
    title: str
    entries: Sequence[SourceState]
    timepoints: Sequence[int]
    dataset: datasets.Dataset | None = None
    owns_dataset: bool = False
    """It was opened here, so the viewer closes it."""

    @property
    def settings_path(self) -> Path:
        """Where to propose saving the settings."""
        if self.dataset is not None and isinstance(self.dataset.location, Path):
            return settings_path(self.dataset.location)
        return settings_path(Path("viewer.xml"))

    def close(self) -> None:
        if self.owns_dataset and self.dataset is not None:
            self.dataset.close()


def open_any(data: Any, **placement: Any) -> Opened:
    """From a path, URL, dataset, source or array. `placement` holds the options of `ArraySource`."""
    placement = {key: value for key, value in placement.items() if value is not None}
    is_path = isinstance(data, str | os.PathLike)
    is_source = hasattr(data, "is_present") and hasattr(data, "registration")
    if is_path or is_source or isinstance(data, datasets.Dataset):
        if placement:
            raise BigDataViewerError(f"{', '.join(placement)}: only for arrays; other data brings its own")
        if is_source:
            return _from_sources(data.name, [data])
        dataset = datasets.open(data) if is_path else data
        entries = [SourceState(source, setup) for setup, source in dataset.sources.items()]
        location = dataset.location
        title = location.name if isinstance(location, Path) else location
        if not entries:
            raise BigDataViewerError(f"{location} has no setups, so there is nothing to show")
        return Opened(title, entries, dataset.timepoints, dataset, is_path)
    return _from_array(data, placement)


def first_state(opened: Opened) -> tuple[ViewerState, str | None]:
    """The state of a new viewer, and a warning about the settings if there is one."""
    state = new_state(opened.entries, opened.timepoints)
    if opened.dataset is None:
        return replace(state, fused=len(opened.entries) > 1), None
    return with_found_settings(state, opened.dataset)


def style(color: str | Sequence[int] | None, display_range: Range | None) -> dict[str, Any]:
    """Checked options, as fields of `SourceState`."""
    fields: dict[str, Any] = {} if color is None else {"color": parse_color(color)}
    if display_range is not None:
        try:
            low, high = map(float, display_range)
        except (TypeError, ValueError):
            low = high = math.nan
        if not 0 < high - low < math.inf:
            raise BigDataViewerError(
                f"display_range must be (min, max) with min < max, not {display_range!r}"
            )
        fields["display_range"] = low, high
    return fields


def _from_array(data: Any, placement: dict[str, Any]) -> Opened:
    sources = array_sources(data, **placement)
    title = placement.get("name", sources[0].name if len(sources) == 1 else "array")
    return _from_sources(title, sources)


def _from_sources(title: str, sources: Sequence[Source]) -> Opened:
    entries = [
        SourceState(source, index, display_range=getattr(source, "display_range", None), range_group=index)
        for index, source in enumerate(sources)
    ]
    if len(entries) > 1:
        entries = [replace(entry, color=color) for entry, color in zip(entries, cycle(_CHANNEL_COLORS))]
    return Opened(title, entries, getattr(sources[0], "timepoints", None) or ())
