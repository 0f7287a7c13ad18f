"""All that a viewer shows, as one immutable value that other threads may hold."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from bigdataviewer.colors import Color
from bigdataviewer.geometry import Matrix, scaling, translation
from bigdataviewer.renderer.scene import Blending, Interpolation, LabelStyle, Layer, Projection, Scene
from bigdataviewer.source import Source

T = TypeVar("T")

Range: TypeAlias = tuple[float, float]
Size: TypeAlias = tuple[int, int]

WHITE: Color = (255, 255, 255)
FULL_RANGE: Range = (0.0, 65535.0)
CANVAS_SIZE: Size = (800, 600)
_LOOKS = {"color", "display_range", "range_group", "colormap", "gamma", "opacity", "labels"}


@dataclass(frozen=True, eq=False)
class Channel:
    """The sources that hold the same one are tiles, angles or illuminations of one picture."""

    name: str = ""


@dataclass(frozen=True, eq=False)
class SourceState:
    """A source and how it is shown. `Layer` describes the fields that it shares."""

    source: Source
    setup: int | None = None
    """Its id in settings files. These leave out a source without one, so they keep fitting their dataset."""
    active: bool = True
    color: Color = WHITE
    display_range: Range | None = None
    """None until it has been estimated."""
    range_group: int = 0
    manual_transform: Matrix | None = None
    colormap: str | None = None
    gamma: float = 1.0
    opacity: float = 1.0
    labels: LabelStyle | None = None
    channel: Channel = field(default_factory=Channel)
    alias: str | None = None
    """In place of a name that another source has too."""
    rescale: float = 1.0
    """Brings the coordinates of a file that was added to the window to the scale of the rest."""
    _layer: Layer | None = field(default=None, init=False, repr=False)

    @property
    def name(self) -> str:
        return self.alias or self.source.name

    @property
    def adjustment(self) -> Matrix | None:
        """What acts after the registration: the change of scale, and then the manual transform."""
        if self.rescale == 1:
            return self.manual_transform
        scale = scaling(self.rescale)
        return scale if self.manual_transform is None else self.manual_transform @ scale

    def to_global(self, timepoint: int) -> Matrix:
        registration, adjustment = self.source.registration(timepoint), self.adjustment
        return registration if adjustment is None else adjustment @ registration

    def layer(self, display_range: Range, as_tile: bool) -> Layer:
        """The last is kept, so that an edit of one source among thousands makes one new layer."""
        last = self._layer
        if last is not None and last.display_range == display_range and (last.channel is None) != as_tile:
            return last
        vars(self)["_layer"] = new = Layer(
            self.source,
            display_range,
            self.color,
            self.adjustment,
            self.colormap,
            self.gamma,
            self.opacity,
            self.labels,
            (self.channel, self.color, self.colormap) if as_tile else None,
        )
        return new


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
    blending: Blending = "sum"
    even_overlaps: bool = False
    """Sources of one channel and colour are averaged where they overlap. Java has no such thing."""
    thickness: float = 0.0
    """Of the slab, in global units. 0 is the plain slice."""
    projection: Projection = "max"
    bookmarks: Mapping[str, Matrix] = field(default_factory=dict)
    """Global to viewer, with the origin at the centre of the canvas."""
    transform: Matrix = field(default_factory=lambda: np.eye(4))
    """Global to viewer, in logical pixels."""
    size: Size = CANVAS_SIZE
    settings_document: bytes | None = None
    """The settings file last loaded, so that saving keeps what is not understood."""
    estimate_failed: bool = False
    """Sources that still lack a range are no longer held back, but drawn with that of their group."""
    _derived: dict[str, tuple[object, object]] = field(default_factory=dict, repr=False)

    def derived(self, name: str, inputs: object, compute: Callable[[], T]) -> T:
        """A value that later states share until `inputs` change, so that a drag costs nothing per source."""
        known = self._derived.get(name)
        if known is None or known[0] != inputs:
            known = self._derived[name] = inputs, compute()
        return cast(T, known[1])

    @property
    def layout(self) -> object:
        """Stands for the sources as an input of `derived` that an edit of their looks leaves the same."""
        return self.derived("layout", (self.sources,), object)

    def restyled(self, sources: Iterable[SourceState]) -> "ViewerState":
        """With sources that differ from these only in their looks."""
        layout, state = self.layout, replace(self, sources=tuple(sources))
        state._derived["layout"] = (state.sources,), layout
        return state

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
            return self.derived("grouped", groups, lambda: sorted({i for g in groups for i in g.members}))
        if self.fused:
            return self.derived(
                "active", self.layout, lambda: [i for i, s in enumerate(self.sources) if s.active]
            )
        return [self.current_source]

    @property
    def channels(self) -> dict[Channel, list[int]]:
        """The indices of each channel's sources."""

        def gather() -> dict[Channel, list[int]]:
            members: dict[Channel, list[int]] = {}
            for index, entry in enumerate(self.sources):
                members.setdefault(entry.channel, []).append(index)
            return members

        return self.derived("channels", self.layout, gather)

    def present(self, indices: Iterable[int]) -> list[int]:
        """Those of some sources that have this timepoint, with the current source first."""
        found = [index for index in indices if self.sources[index].source.is_present(self.timepoint)]
        return sorted(found, key=lambda index: index != self.current_source)

    def range_of(self, entry: SourceState) -> Range:
        return entry.display_range or self.range_groups[entry.range_group].current

    def pixels(self, pixel_ratio: float) -> Size:
        return max(1, round(self.size[0] * pixel_ratio)), max(1, round(self.size[1] * pixel_ratio))

    def scene(self, pixel_ratio: float = 1.0) -> Scene:
        """What to render, with `pixel_ratio` device pixels to a logical one."""

        def layers() -> tuple[Layer, ...]:
            return tuple(
                entry.layer(entry.display_range or self.range_of(entry), self.even_overlaps)
                for entry in map(self.sources.__getitem__, self.visible)
                if entry.display_range is not None or self.estimate_failed
            )

        inputs = self.sources, self.visible, self.range_groups, self.even_overlaps, self.estimate_failed
        transform = magnification(pixel_ratio) @ self.transform
        return Scene(
            self.derived("layers", inputs, layers),
            transform,
            self.pixels(pixel_ratio),
            self.timepoint,
            self.interpolation,
            blending=self.blending,
            thickness=self.thickness and self.thickness * zoom_of(transform),
            projection=self.projection,
        )

    def with_sources(self, indices: Iterable[int], **changes: Any) -> "ViewerState":
        state = self.with_each(dict.fromkeys(indices, changes))
        return self.restyled(state.sources) if _LOOKS.issuperset(changes) else state

    def with_each(self, changes: Mapping[int, Mapping[str, Any]]) -> "ViewerState":
        """`changes` has the new fields of some sources, by index."""
        sources = list(self.sources)
        for index, fields in changes.items():
            sources[index] = changed(sources[index], **fields)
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


def changed(entry: SourceState, **changes: Any) -> SourceState:
    """As `replace`, in a fifth of the time: a slider may edit thousands of sources at each step."""
    new = object.__new__(SourceState)
    fields = entry.__dict__ | changes
    fields["_layer"] = None
    object.__setattr__(new, "__dict__", fields)
    return new


@lru_cache(8)
def magnification(ratio: float) -> Matrix:
    """Viewer coordinates to those of an image with `ratio` times as many pixels along each side. Do not modify it."""
    return translation(((ratio - 1) / 2, (ratio - 1) / 2, 0)) @ scaling(ratio)


def zoom_of(view: Matrix) -> float:
    """Pixels per global unit."""
    return float(abs(np.linalg.det(view[:3, :3])) ** (1 / 3))
