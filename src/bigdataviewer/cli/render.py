"""`bdv render`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bigdataviewer.errors import BigDataViewerError


class _Interpolation(StrEnum):
    nearest = "nearest"
    linear = "linear"


def command(
    data: Annotated[str, Argument(metavar="DATA", help="An XML file, a TIFF or .ims file, or a URL.")],
    output: Annotated[Path, Argument(metavar="OUT.png")],
    size: Annotated[str, Option(metavar="WxH")] = "800x600",
    timepoint: Annotated[int | None, Option(help="An id. Default: the first.")] = None,
    setup: Annotated[list[int] | None, Option(help="An id; repeat it to fuse. Default: all.")] = None,
    ranges: Annotated[
        list[str] | None,
        Option(
            "--range",
            metavar="MIN,MAX",
            help="Once, or once per setup. Default: the viewer's first contrast.",
        ),
    ] = None,
    color: Annotated[list[str] | None, Option(help="rrggbb or a name; once, or once per setup.")] = None,
    interpolation: Annotated[_Interpolation, Option()] = _Interpolation.nearest,
    transform: Annotated[
        str | None,
        Option(
            metavar="'12 NUMBERS'", help="Global to viewer, row by row. Default: the viewer's first view."
        ),
    ] = None,
    rotate: Annotated[
        str,
        Option(metavar="X,Y,Z", help="Then turn by these degrees about the picture's axes, in this order."),
    ] = "0,0,0",
    zoom: Annotated[float, Option(help="Then magnify about the centre.")] = 1.0,
) -> None:
    """Draw a slice into a PNG file."""
    from bigdataviewer import geometry
    from bigdataviewer.dataset import open as open_dataset
    from bigdataviewer.renderer import render
    from bigdataviewer.renderer.api import checked_size, choose_sources, leading_source
    from bigdataviewer.renderer.initial import first_view
    from bigdataviewer.renderer.png import save_png

    if output.suffix.lower() != ".png":
        raise BigDataViewerError(f"The output {output} must end in .png")
    if not zoom > 0:
        raise BigDataViewerError(f"--zoom must be positive, not {zoom:g}")
    width, height = checked_size(_numbers("--size", size.lower().replace("x", ","), 2))
    limits = [_numbers("--range", text, 2) for text in ranges or ()]
    adjustment = geometry.scaling(zoom)
    for axis, degrees in enumerate(_numbers("--rotate", rotate, 3)):
        adjustment = geometry.rotation(axis, degrees) @ adjustment
    with open_dataset(data) as dataset:
        sources, timepoint = choose_sources(dataset, setup or None, timepoint)
        if transform is None:
            view = first_view(leading_source(sources, timepoint), timepoint, (width, height))
        else:
            view = geometry.as_affine(_numbers("--transform", transform, 12), "--transform")
        image = render(
            dataset,
            geometry.about(((width - 1) / 2, (height - 1) / 2, 0), adjustment) @ view,
            size=(width, height),
            timepoint=timepoint,
            setups=setup or None,
            ranges=[(low, high) for low, high in limits] or None,
            colors=color or None,
            interpolation=interpolation.value,
        )
    save_png(image, output)


def _numbers(option: str, text: str, count: int) -> tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.replace(",", " ").split()))
    except ValueError:
        numbers = ()
    if len(numbers) != count:
        raise BigDataViewerError(f"{option} takes {count} numbers, not '{text}'")
    return numbers
