"""`bdv.render`: from a user's arguments to a scene."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, Protocol, TypeVar, cast, get_args

from numpy.typing import ArrayLike

from bigdataviewer.colors import parse_color
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import as_affine, invert
from bigdataviewer.renderer.initial import first_contrast, first_view
from bigdataviewer.renderer.scene import Image, Interpolation, Layer, Scene
from bigdataviewer.source import Source, is_grid
from bigdataviewer.spimdata import list_ids

T = TypeVar("T")

_LONGEST_SIDE = 2**16


class SourceCollection(Protocol):
    """What the renderer needs of a dataset."""

    @property
    def timepoints(self) -> Sequence[int]: ...

    @property
    def sources(self) -> Mapping[int, Source]: ...


def render(
    data: SourceCollection | Source | Sequence[Source],
    transform: ArrayLike | None = None,
    *,
    size: tuple[int, int] = (800, 600),
    timepoint: int | None = None,
    setups: Sequence[int] | None = None,
    ranges: Sequence[tuple[float, float]] | None = None,
    colors: Sequence[str | Sequence[int]] | None = None,
    interpolation: Interpolation = "nearest",
) -> Image:
    """Draw a slice, and wait until it is complete. The result is uint8, (height, width, RGBA), and opaque.

    data: A dataset, a source or a list of sources. In a list, `setups` are positions.
    transform: Global to viewer, 3×4 or 4×4; pixel (x, y) shows the viewer point (x, y, 0). Default: the viewer's
        first view of the first setup drawn.
    size: Width and height.
    timepoint: An id. Default: the first.
    setups: The ids to fuse. Default: all. Missing views are left out.
    ranges: The values shown as black and as full colour: a pair for each setup, or one for all. Default: the
        viewer's first contrast.
    colors: One for each setup, or one for all. Default: white.
    interpolation: "nearest" or "linear".
    """
    from bigdataviewer.renderer.blocking import render_scene

    check_interpolation(interpolation)
    size = checked_size(size)
    sources, timepoint = choose_sources(data, setups, timepoint)
    if transform is None:
        view = first_view(leading_source(sources, timepoint), timepoint, size)
    else:
        view = as_affine(transform)
        invert(view)
    if ranges is None:
        ranges = [first_contrast(leading_source(sources, timepoint), timepoint)]
    layers = map(
        Layer,
        sources,
        _for_each_source(ranges, len(sources), "ranges", _checked_range),
        _for_each_source(["white"] if colors is None else colors, len(sources), "colors", parse_color),
    )
    return render_scene(Scene(tuple(layers), view, size, timepoint, interpolation))


def check_interpolation(interpolation: str) -> None:
    check_choice("interpolation", interpolation, get_args(Interpolation))


def check_choice(what: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        *others, last = map(repr, choices)
        raise BigDataViewerError(f"The {what} must be {', '.join(others)} or {last}, not {value!r}")


def choose_sources(
    data: Any, setups: Sequence[int] | None, timepoint: int | None
) -> tuple[list[Source], int]:
    """The sources with the given ids, and the timepoint, both checked."""
    where = getattr(data, "location", None) or "The data"
    if hasattr(data, "sources"):
        known, timepoints = data.sources, data.timepoints
    else:
        known = dict(enumerate(data if isinstance(data, list | tuple) else [data]))
        if not all(hasattr(source, "registration") for source in known.values()):
            raise BigDataViewerError(
                f"Cannot draw a {type(data).__name__}: open a file with bdv.open, wrap an array in bdv.ArraySource"
            )
        timepoints = sorted(
            {t for source in known.values() for t in getattr(source, "timepoints", None) or ()}
        )
    if timepoint is None:
        timepoint = timepoints[0] if timepoints else 0
    elif timepoints and timepoint not in timepoints:
        raise BigDataViewerError(f"{where} has no timepoint {timepoint!r}; it has {list_ids(timepoints)}")
    ids = list(known) if setups is None else [setups] if isinstance(setups, Real) else list(setups)
    if not ids:
        raise BigDataViewerError(f"{where} has no setups" if setups is None else "No setups were chosen")
    for setup in ids:
        if setup not in known:
            raise BigDataViewerError(f"{where} has no setup {setup!r}; it has {list_ids(list(known))}")
    return [known[setup] for setup in ids], timepoint


def leading_source(sources: Sequence[Source], timepoint: int) -> Source:
    """The source that decides the first view and contrast: the first with pixels at this timepoint."""
    for source in sources:
        if source.is_present(timepoint):
            with suppress(MissingViewError):
                if is_grid(source):
                    source.levels(timepoint)
                return source
    return sources[0]


def _for_each_source(values: Any, count: int, what: str, check: Callable[[Any], T]) -> list[T]:
    if isinstance(values, str | Real) or (len(values) and isinstance(values[0], Real)):
        values = [values]
    if len(values) not in (1, count):
        raise BigDataViewerError(
            f"Got {len(values)} {what} for {count} setups; give one each, or one for all"
        )
    return [check(value) for value in values] * (count // len(values))


def _checked_range(pair: Any) -> tuple[float, float]:
    try:
        low, high = map(float, pair)
        if math.isfinite(high - low) and low <= high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise BigDataViewerError(f"A display range is two finite numbers, the smaller first, not {pair!r}")


def checked_size(size: Any) -> tuple[int, int]:
    try:
        if len(size) == 2 and all(side == int(side) and 1 <= side <= _LONGEST_SIDE for side in size):
            return cast(tuple[int, int], tuple(map(int, size)))
    except (TypeError, ValueError, OverflowError):
        pass
    raise BigDataViewerError(f"The size is a width and a height from 1 to {_LONGEST_SIDE}, not {size!r}")
