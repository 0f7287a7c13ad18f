"""`bdv render`."""

import atexit
import gc
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from bigdataviewer.cli import values
from bigdataviewer.cli.values import text_option
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.threads import imported

_EACH = "Once, or once per setup."
_WHOLE_DEPTH = 1e12


def command(
    context: Context,
    data: Annotated[str, Argument(metavar="DATA", help="A dataset, an image file or folder, or a URL.")],
    output: Annotated[Path, Argument(metavar="OUT.png")],
    size: Annotated[str, Option(metavar="WxH")] = "800x600",
    timepoint: Annotated[int | None, Option(help="An id. Default: the first.")] = None,
    setup: Annotated[
        list[str] | None, text_option("IDS", "Such as 0,2-5; or repeat it. Default: all.")
    ] = None,
    ranges: Annotated[
        list[str] | None, text_option("MIN,MAX", f"{_EACH} Default: the viewer's first contrast.", "--range")
    ] = None,
    color: Annotated[
        list[str] | None, text_option("COLOUR", f"rrggbb, a name or a colour map. {_EACH}")
    ] = None,
    interpolation: Annotated[str, Option(metavar="nearest|linear")] = "nearest",
    transform: Annotated[
        str | None,
        text_option("'12 NUMBERS'", "Global to viewer, row by row. Default: the viewer's first view."),
    ] = None,
    rotate: Annotated[
        str,
        Option(metavar="X,Y,Z", help="Then turn by these degrees about the picture's axes, in this order."),
    ] = "0,0,0",
    zoom: Annotated[float, Option(help="Then magnify about the centre.")] = 1.0,
    look: Annotated[
        str,
        Option(
            metavar="plain|first|settings",
            help="Take the defaults from the viewer's first picture, without or with the settings file.",
        ),
    ] = "plain",
    gamma: Annotated[list[float] | None, text_option("NUMBER", _EACH)] = None,
    opacity: Annotated[list[float] | None, text_option("0…1", _EACH)] = None,
    labels: Annotated[
        list[str] | None, text_option("filled|outline|none", f"Draw values as objects. {_EACH}")
    ] = None,
    blending: Annotated[str | None, text_option("sum|average|max", "Default: sum.")] = None,
    thickness: Annotated[float, Option(help="Project a slab of this depth, in pixels of the picture.")] = 0.0,
    projection: Annotated[
        str, Option(metavar="max|min|mean", help="Without --thickness, of the whole depth.")
    ] = "max",
    axes: Annotated[str | None, text_option("tczyx", "The axes of an image whose file does not say.")] = None,
    voxel_size: Annotated[str | None, text_option("X,Y,Z", "In place of an image's own.")] = None,
    grid: Annotated[
        str | None, text_option("'3x2 10%'", "How to lay out tiles that have no positions.")
    ] = None,
) -> None:
    """Draw a slice or a slab into a PNG file."""
    imported("bigdataviewer.renderer.warming").compile_ahead()  # before the imports, which take a while
    from bigdataviewer import geometry
    from bigdataviewer.dataset import open as open_dataset
    from bigdataviewer.display.render import drawer, scene_of
    from bigdataviewer.renderer.png import save_png

    if output.suffix.lower() != ".png":
        raise BigDataViewerError(f"The output {output} must end in .png")
    if not 0 < zoom < float("inf"):
        raise BigDataViewerError(f"--zoom must be positive, not {zoom:g}")
    adjustment = geometry.scaling(zoom)
    for axis, degrees in enumerate(values.numbers(rotate, "--rotate", 3)):
        adjustment = geometry.rotation(axis, degrees) @ adjustment
    styles = [values.choice(text, "--labels", ("filled", "outline", "none")) for text in labels or ()]
    typed = interpolation if _is_given(context, "interpolation") else None  # or else a look may choose
    if thickness == float("inf") or (
        _is_given(context, "projection") and not _is_given(context, "thickness")
    ):
        thickness = _WHOLE_DEPTH
    options: dict[str, Any] = {
        "transform": values.numbers(transform, "--transform", 12),
        "size": values.numbers(size, "--size", 2),
        "timepoint": timepoint,
        "setups": _setups(setup or ()),
        "interpolation": values.choice(typed, "--interpolation", ("nearest", "linear")),
        "blending": values.choice(blending, "--blending", ("sum", "average", "max")),
        "thickness": thickness,
        "projection": values.choice(projection, "--projection", ("max", "min", "mean")),
        "look": values.choice(look, "--look", ("plain", "first", "settings")),
        "ranges": [values.interval(text, "--range") for text in ranges or ()] or None,
        "colors": [_color(text) for text in color or ()] or None,
        "gamma": gamma or None,
        "opacity": opacity or None,
        "labels": [None if style == "none" else style for style in styles] or None,
    }
    voxel_size_xyz = values.numbers(voxel_size, "--voxel-size", 3)
    with open_dataset(values.path(data), axes=axes, voxel_size_xyz=voxel_size_xyz, grid=grid) as dataset:
        scene = scene_of(dataset, **options)
        centre = (scene.size[0] - 1) / 2, (scene.size[1] - 1) / 2, 0
        image = drawer()(replace(scene, transform=geometry.about(centre, adjustment) @ scene.transform))
    save_png(image, values.path(output))
    atexit.register(gc.freeze)  # or the exit looks through all of numba's objects, more than once


def _is_given(context: Context, name: str) -> bool:
    origin = context.get_parameter_source(name)
    return origin is None or origin.name != "DEFAULT"


def _color(text: str) -> str | tuple[int, ...]:
    """A name such as `rgb(1, 2, 3)` begins with a letter, and `001122` has no gaps."""
    return values.integers(text, "--color", 3) if re.match(r"[\s(\[]*[0-9]+[\s,;:/]+[0-9]", text) else text


def _setups(texts: Sequence[str]) -> list[int] | None:
    """In the order given, which is that of their colours and ranges."""
    parts = [part for text in texts for part in re.split(r"(?<=\d)[\s,;]+(?=\d)", text)]
    return [each for part in parts for each in values.ids(part, "--setup") or ()] or None
