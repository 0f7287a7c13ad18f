"""`bdv.render`: from a user's arguments to a scene."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from bigdataviewer.colors import parse_color
from bigdataviewer.display.picture import Picture
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import as_affine, invert
from bigdataviewer.renderer import colormaps
from bigdataviewer.renderer.api import (
    SourceCollection,
    check_choice,
    checked_size,
    choose_sources,
    leading_source,
)
from bigdataviewer.renderer.initial import first_contrast, first_view
from bigdataviewer.renderer.scene import Blending, Image, Interpolation, LabelStyle, Layer, Projection, Scene
from bigdataviewer.source import Source
from bigdataviewer.threads import imported, sheltered

Look: TypeAlias = Literal["plain", "first", "settings"]


class _Default(str):
    """Tells an argument that was left out from one that was given."""


_NEAREST: Any = _Default("nearest")


def render(
    data: SourceCollection | Source | Sequence[Source],
    transform: ArrayLike | None = None,
    *,
    size: tuple[int, int] = (800, 600),
    timepoint: int | None = None,
    setups: Sequence[int] | None = None,
    ranges: Sequence[tuple[float, float]] | None = None,
    colors: Sequence[str | Sequence[int]] | None = None,
    interpolation: Interpolation = _NEAREST,
    gamma: float | Sequence[float] | None = None,
    opacity: float | Sequence[float] | None = None,
    labels: LabelStyle | Sequence[LabelStyle | None] | None = None,
    blending: Blending | None = None,
    thickness: float = 0.0,
    projection: Projection = "max",
    look: Look = "plain",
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
    colors: A colour or the name of a colour map: one for each setup, or one for all. Default: white.
    interpolation: "nearest" or "linear".
    gamma, opacity: One for each setup, or one for all. Default: 1.
    labels: "filled" or "outline" draws a setup's values as objects, over the other setups. One for each setup,
        with None for an image, or one for all.
    blending: "sum" (default), "average" or "max".
    thickness: Of a slab around the slice, in viewer units, to draw as its `projection`: "max", "min" or "mean".
    look: "first" takes the defaults from the viewer's first picture, and "settings" from what the viewer would
        show given the dataset's settings file.
    """
    scene = scene_of(
        data,
        transform,
        size=size,
        timepoint=timepoint,
        setups=setups,
        interpolation=None if interpolation is _NEAREST else interpolation,
        blending=blending,
        thickness=thickness,
        projection=projection,
        look=look,
        ranges=ranges,
        colors=colors,
        gamma=gamma,
        opacity=opacity,
        labels=labels,
    )
    return drawer()(scene).view(Picture)


@cache
@sheltered
def drawer() -> Callable[[Scene], Image]:
    """Loads numba, and has the kernels compiled alongside whatever reading the data needs."""
    imported("bigdataviewer.renderer.warming").compile_ahead()
    draw: Callable[[Scene], Image] = imported("bigdataviewer.renderer.blocking").render_scene
    return draw


def scene_of(
    data: Any,
    transform: ArrayLike | None,
    *,
    size: Any,
    timepoint: int | None,
    setups: Sequence[int] | None,
    interpolation: Interpolation | None,
    blending: Blending | None,
    thickness: float,
    projection: Projection,
    look: Look,
    **per_setup: Any,
) -> Scene:
    """Takes the arguments of `render`."""
    check_choice(
        "interpolation", "nearest" if interpolation is None else interpolation, get_args(Interpolation)
    )
    check_choice("blending", "sum" if blending is None else blending, get_args(Blending))
    check_choice("projection", projection, get_args(Projection))
    check_choice("look", look, get_args(Look))
    thickness = _number(thickness, "The thickness is a finite number from 0 on", 0, math.inf)
    size = checked_size(size)
    sources, chosen_time = choose_sources(data, setups, timepoint)
    view = None if transform is None else as_affine(transform)
    if view is not None:
        invert(view)
    drawer()
    if look == "plain":
        scene = Scene((), np.eye(4), size, chosen_time)
        if view is None:
            view = first_view(leading_source(sources, chosen_time), chosen_time, size)
        ranged = per_setup["ranges"] is not None
        contrast = None if ranged else first_contrast(leading_source(sources, chosen_time), chosen_time)
        fields: list[dict[str, Any]] = [{"source": source, "display_range": contrast} for source in sources]
    else:
        scene = _viewers_scene(data, sources, size, timepoint, setups, look)
        fields = [vars(layer).copy() for layer in scene.layers]
    for name, values in per_setup.items():
        if values is not None:
            for own, given in zip(fields, _for_each(values, len(fields), name), strict=True):
                own |= given
    return Scene(
        tuple(Layer(**own) for own in fields),
        scene.transform if view is None else view,
        size,
        scene.timepoint,
        interpolation or scene.interpolation,
        blending or scene.blending,
        thickness,
        projection,
    )


def _viewers_scene(
    data: Any, sources: list[Source], size: tuple[int, int], timepoint: int | None, setups: Any, look: Look
) -> Scene:
    """With the layers in the order of `setups`."""
    from bigdataviewer.display.first_picture import first_scene

    if not hasattr(data, "sources"):
        data, setups = sources, None if setups is None else range(len(sources))
    ids: Any = None if setups is None else [setups] if isinstance(setups, Real) else list(setups)
    scene = first_scene(data, size, timepoint=timepoint, settings=look == "settings", setups=ids)
    places = {id(source): place for place, source in enumerate(sources)}
    return replace(scene, layers=tuple(sorted(scene.layers, key=lambda layer: places[id(layer.source)])))


def _for_each(values: Any, count: int, name: str) -> list[dict[str, Any]]:
    """The fields of each layer that an argument sets."""
    listed = hasattr(values, "__len__") and not isinstance(values, str)
    if not listed or (name in ("ranges", "colors") and len(values) and isinstance(values[0], Real)):
        values = [values]
    if len(values) not in (1, count):
        what = name if name.endswith("s") else f"values of {name}"
        raise BigDataViewerError(
            f"Got {len(values)} {what} for {count} setups; give one each, or one for all"
        )
    return [_FIELDS[name](value) for value in values] * (count if len(values) == 1 else 1)


def _range(pair: Any) -> dict[str, Any]:
    try:
        low, high = map(float, pair)
        if math.isfinite(high - low) and low <= high:
            return {"display_range": (low, high)}
    except (TypeError, ValueError):
        pass
    raise BigDataViewerError(f"A display range is two finite numbers, the smaller first, not {pair!r}")


def _color(value: Any) -> dict[str, Any]:
    if isinstance(value, str) and value.strip().lower() in colormaps.NAMES:
        return {"colormap": value.strip().lower()}
    try:
        return {"color": parse_color(value), "colormap": None}
    except BigDataViewerError as error:
        raise BigDataViewerError(f"{error}; or a colour map: {', '.join(colormaps.NAMES)}") from None


def _labels(style: Any) -> dict[str, Any]:
    if style is not None:
        check_choice("style of labels", style, get_args(LabelStyle))
    return {"labels": style}


def _number(value: Any, rule: str, low: float, high: float) -> float:
    if isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high:
        return float(value)
    raise BigDataViewerError(f"{rule}, not {value!r}")


_FIELDS: dict[str, Callable[[Any], dict[str, Any]]] = {
    "ranges": _range,
    "colors": _color,
    "gamma": lambda value: {"gamma": _number(value, "Gamma is a number from 0.01 to 100", 0.01, 100)},
    "opacity": lambda value: {"opacity": _number(value, "Opacity is a number from 0 to 1", 0, 1)},
    "labels": _labels,
}
