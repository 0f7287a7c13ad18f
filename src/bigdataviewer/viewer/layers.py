"""What a script may say about how a source looks, checked, and the handle through which it says so."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, Generic, TypeVar, cast, get_args

from bigdataviewer.colors import Color, parse_color
from bigdataviewer.display import content
from bigdataviewer.display.channels import LABEL_LOOK
from bigdataviewer.display.state import Range, ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.renderer import colormaps
from bigdataviewer.renderer.scene import LabelStyle
from bigdataviewer.source import Source

T = TypeVar("T")
Edit = Callable[[ViewerState], ViewerState]


def one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    if not any(value is choice or (isinstance(value, str) and value == choice) for choice in choices):
        raise BigDataViewerError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def within(name: str, value: Any, least: float, most: float) -> float:
    if not (isinstance(value, Real) and least <= float(value) <= most):
        raise BigDataViewerError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    return float(value)


def _range(value: Any) -> Range:
    try:
        low, high = map(float, value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < high - low < math.inf:
        raise BigDataViewerError(f"display_range must be (min, max) with min < max, not {value!r}")
    return low, high


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "color": parse_color,
    "display_range": _range,
    "colormap": lambda value: one_of("colormap", value, (None, *colormaps.NAMES)),
    "gamma": lambda value: within("gamma", value, 0.01, 100),
    "opacity": lambda value: within("opacity", value, 0, 1),
    "labels": lambda value: one_of("labels", value, (None, *get_args(LabelStyle))),
}


def styled(state: ViewerState, color: Any, display_range: Any, labels: Any) -> ViewerState:
    """With the options of `show`. Each is one value for all, or a list with one for each channel."""
    parts = list(state.channels.values())
    for name, given in (("color", color), ("display_range", display_range), ("labels", labels)):
        if given is None or given is False:
            continue
        is_list = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
        if not is_list or (name != "labels" and all(isinstance(each, Real) for each in given)):
            pairs = [(list(range(len(state.sources))), given)]
        elif len(given) == len(parts):
            pairs = list(zip(parts, given, strict=True))
        else:
            raise BigDataViewerError(
                f"{name} has {len(given)} values for {len(parts)} channels; give one each, or one"
            )
        for indices, value in pairs:
            if name == "labels" and value:
                state = content.styled(state, indices, LABEL_LOOK)
            elif name != "labels" and value is not None:
                state = content.styled(state, indices, {name: _CHECKS[name](value)})
    return state


class _Field(Generic[T]):
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, layer: "ViewerLayer", owner: type | None = None) -> T:
        if layer is None:
            return self
        state = layer._state(self._name == "display_range")
        return cast(T, getattr(state.sources[layer._index(state)], self._name))

    def __set__(self, layer: "ViewerLayer", value: Any) -> None:
        fields = {self._name: _CHECKS[self._name](value)}
        layer._edit(lambda state: content.styled(state, [layer._index(state)], fields))


class ViewerLayer:
    """How a viewer shows one source. Get them from `Viewer.layers`."""

    __slots__ = ("_edit", "_source", "_state")

    color = _Field[Color]()
    """Set it as `show` takes it. That ends a colour map."""
    display_range = _Field[Range | None]()
    """The values shown as black and as full colour. None if there were no voxels to estimate it from."""
    colormap = _Field[str | None]()
    gamma = _Field[float]()
    opacity = _Field[float]()
    labels = _Field[LabelStyle | None]()
    """"filled" or "outline" shows the values as ids of objects."""

    def __init__(
        self, source: Source, state: Callable[[bool], ViewerState], edit: Callable[[Edit], None]
    ) -> None:
        self._source, self._state, self._edit = source, state, edit

    @property
    def source(self) -> Source:
        return self._source

    @property
    def name(self) -> str:
        state = self._state(False)
        return state.sources[self._index(state)].name

    @property
    def visible(self) -> bool:
        """Changing it leaves the other sources as they are seen, which may switch to fused mode."""
        state = self._state(False)
        return self._index(state) in state.visible

    @visible.setter
    def visible(self, visible: bool) -> None:
        self._edit(lambda state: content.with_visibility(state, [self._index(state)], bool(visible)))

    def __repr__(self) -> str:
        return f"<ViewerLayer of {self._source.name}>"

    def _index(self, state: ViewerState) -> int:
        places = state.derived(
            "places", state.layout, lambda: {id(entry.source): i for i, entry in enumerate(state.sources)}
        )
        if id(self._source) not in places:
            raise BigDataViewerError(f"The source '{self._source.name}' has been removed from the viewer")
        return places[id(self._source)]
