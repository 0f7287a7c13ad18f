"""All that a viewer shows, as one immutable value that other threads may hold."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from bigdataviewer.colors import Color
from bigdataviewer.geometry import Matrix, scaling, translation
from bigdataviewer.renderer.scene import Interpolation, Layer, Scene
from bigdataviewer.source import Source

Range: TypeAlias = tuple[float, float]
Size: TypeAlias = tuple[int, int]

WHITE: Color = (255, 255, 255)
FULL_RANGE: Range = (0.0, 65535.0)
CANVAS_SIZE: Size = (800, 600)


@dataclass(frozen=True, eq=False)
class SourceState:
    """A source and how it is shown."""

    source: Source
    setup: int | None = None
    """Its id in settings files. These leave out a source without one, so they keep fitting their dataset."""
    active: bool = True
    color: Color = WHITE
    display_range: Range | None = None
    """None until it has been estimated."""
    range_group: int = 0
    manual_transform: Matrix | None = None

    def to_global(self, timepoint: int) -> Matrix:
        registration = self.source.registration(timepoint)
        return registration if self.manual_transform is None else self.manual_transform @ registration


@dataclass(frozen=True)
class SourceGroup:
    name: str
    members: frozenset[int] = frozenset()
    active: bool = True


@dataclass(frozen=True)
class RangeGroup:
    """A min-max group: the display range that its sources share, and the ends of its sliders."""

    current: Range = FULL_RANGE
    bounds: Range = FULL_RANGE


@dataclass(frozen=True, eq=False)
class ViewerState:
    """Sources, groups and min-max groups refer to each other by index. There is at least one of each."""

    sources: tuple[SourceState, ...]
    timepoints: tuple[int, ...] = (0,)
    groups: tuple[SourceGroup, ...] = tuple(SourceGroup(f"group {number}") for number in range(1, 11))
    range_groups: tuple[RangeGroup, ...] = (RangeGroup(),)
    current_source: int = 0
    current_group: int = 0
    time_index: int = 0
    fused: bool = False
    grouped: bool = False
    interpolation: Interpolation = "nearest"
    bookmarks: Mapping[str, Matrix] = field(default_factory=dict)
    """Global to viewer, with the origin at the centre of the canvas."""
    transform: Matrix = field(default_factory=lambda: np.eye(4))
    """Global to viewer, in logical pixels."""
    size: Size = CANVAS_SIZE
    settings_document: bytes | None = None
    """The settings file last loaded, so that saving keeps what is not understood."""
    estimate_failed: bool = False
    """Sources that still lack a range are no longer held back, but drawn with that of their group."""

    @property
    def timepoint(self) -> int:
        return self.timepoints[self.time_index]

    @property
    def current(self) -> SourceState:
        return self.sources[self.current_source]

    @property
    def centre(self) -> tuple[float, float]:
        return self.size[0] / 2, self.size[1] / 2

    @property
    def visible(self) -> list[int]:
        """The indices of the sources that the display mode shows, whether or not they have this timepoint."""
        if self.grouped:
            groups = [g for g in self.groups if g.active] if self.fused else [self.groups[self.current_group]]
            return sorted({index for group in groups for index in group.members})
        if self.fused:
            return [index for index, entry in enumerate(self.sources) if entry.active]
        return [self.current_source]

    def present(self, indices: Iterable[int]) -> list[int]:
        """Those of some sources that have this timepoint, with the current source first."""
        found = [index for index in indices if self.sources[index].source.is_present(self.timepoint)]
        return sorted(found, key=lambda index: index != self.current_source)

    def range_of(self, entry: SourceState) -> Range:
        return entry.display_range or self.range_groups[entry.range_group].current

    def scene(self, pixel_ratio: float = 1.0) -> Scene:
        """What to render, with `pixel_ratio` device pixels to a logical one."""
        layers = tuple(
            Layer(entry.source, self.range_of(entry), entry.color, entry.manual_transform)
            for entry in (self.sources[index] for index in self.visible)
            if entry.display_range is not None or self.estimate_failed
        )
        width, height = (max(1, round(length * pixel_ratio)) for length in self.size)
        transform = magnification(pixel_ratio) @ self.transform
        return Scene(layers, transform, (width, height), self.timepoint, self.interpolation)

    def with_sources(self, indices: Iterable[int], **changes: Any) -> "ViewerState":
        chosen = set(indices)
        sources = (replace(s, **changes) if i in chosen else s for i, s in enumerate(self.sources))
        return replace(self, sources=tuple(sources))

    def with_group(self, index: int, **changes: Any) -> "ViewerState":
        groups = (replace(g, **changes) if i == index else g for i, g in enumerate(self.groups))
        return replace(self, groups=tuple(groups))

    def with_current_group(self, index: int) -> "ViewerState":
        first = min(self.groups[index].members, default=self.current_source)
        return replace(self, current_group=index, current_source=first)

    def resized(self, size: Size) -> "ViewerState":
        """The same picture on another canvas: scaled with the width, about the centre."""
        old, new = ((width / 2 - 0.5, height / 2 - 0.5, 0) for width, height in (self.size, size))
        step = translation(new) @ scaling(size[0] / self.size[0]) @ translation(np.negative(old))
        return replace(self, size=size, transform=step @ self.transform)


def magnification(ratio: float) -> Matrix:
    """Viewer coordinates to those of an image with `ratio` times as many pixels along each side."""
    return translation(((ratio - 1) / 2, (ratio - 1) / 2, 0)) @ scaling(ratio)
