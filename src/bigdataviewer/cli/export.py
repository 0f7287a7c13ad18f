"""`bdv export`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any

from typer import Argument, Option

from bigdataviewer.cli.progress import progress_bar
from bigdataviewer.errors import BigDataViewerError

_CONNECT_SECONDS = 10


class Each(StrEnum):
    CHANNEL = "channel"
    TIMEPOINT = "timepoint"
    ANGLE = "angle"
    ILLUMINATION = "illumination"
    TILE = "tile"


def _text(metavar: str, meaning: str) -> Any:
    return Option(metavar=metavar, help=meaning, show_default=False)


def command(
    inputs: Annotated[
        list[str],
        Argument(metavar="INPUT...", help="Images or datasets: whatever can be opened."),
    ],
    output: Annotated[str, Argument(metavar="OUT.xml")],
    each: Annotated[Each | None, Option(help="What each of several inputs is.  [default: channel]")] = None,
    axes: Annotated[str | None, _text("LETTERS", "The input's axes, such as tzyx.")] = None,
    voxel_size: Annotated[str | None, _text("X,Y,Z", "In place of the input's own.")] = None,
    unit: Annotated[str | None, _text("NAME", "Of the voxel size, such as um.")] = None,
    grid: Annotated[str | None, _text("LAYOUT", "Where tiles lie, such as '3x2 10% snake'.")] = None,
    factors: Annotated[str | None, _text("TRIPLES", "One per level, such as '1,1,1 2,2,1'.")] = None,
    chunks: Annotated[str | None, _text("TRIPLES", "One per level, or one for all.")] = None,
    labels: Annotated[bool, Option("--labels", help="Downsample by the most frequent value.")] = False,
    value_range: Annotated[str | None, _text("MIN,MAX|auto", "Stretch this range over 16 bits.")] = None,
    deflate: Annotated[bool, Option(help="Compress, losslessly.")] = True,
    timepoints_per_partition: Annotated[int, Option(metavar="N", help="0 does not cut.")] = 0,
    setups_per_partition: Annotated[int, Option(metavar="N", help="0 does not cut.")] = 0,
    timepoints: Annotated[str | None, _text("IDS", "Keep these, such as 0,5-9:2.")] = None,
    setups: Annotated[str | None, _text("IDS", "Likewise.")] = None,
    angle: Annotated[str | None, _text("NAMES", "Keep these, such as 0,45.")] = None,
    channel: Annotated[str | None, _text("NAMES", "Likewise.")] = None,
    illumination: Annotated[str | None, _text("NAMES", "Likewise.")] = None,
    tile: Annotated[str | None, _text("NAMES", "Likewise.")] = None,
    scheduler: Annotated[str | None, _text("ADDRESS", "Write on this dask.distributed cluster.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a dataset of this name.")] = False,
) -> None:
    """Write images, or a dataset of any format, as XML/HDF5."""
    from bigdataviewer import dataset
    from bigdataviewer.exporter import ExportProgress, export, resave

    named = {"angle": angle, "channel": channel, "illumination": illumination, "tile": tile}
    chooses = any(value is not None for value in (timepoints, setups, *named.values()))
    options: dict[str, Any] = {
        "factors_xyz": _triples(factors, "--factors"),
        "chunks_xyz": _triples(chunks, "--chunks"),
        "labels": labels,
        "value_range": "auto" if value_range == "auto" else _numbers(value_range, "--value-range"),
        "deflate": deflate,
        "timepoints_per_partition": timepoints_per_partition,
        "setups_per_partition": setups_per_partition,
        "overwrite": overwrite,
    }
    used_range = None
    with _client(scheduler) as client, progress_bar(f"Writing {output}") as show:

        def progress(report: ExportProgress) -> None:
            nonlocal used_range
            used_range = report.value_range
            show(report.fraction)

        options |= {"client": client, "progress": progress}
        stated: dict[str, Any] = {
            "axes": axes,
            "voxel_size_xyz": _numbers(voxel_size, "--voxel-size"),
            "unit": unit,
            "grid": grid,
        }
        data = _arranged(inputs, each, axes)
        if chooses:
            attributes = {
                key: re.split(r"\s*,\s*", names) for key, names in named.items() if names is not None
            }
            with dataset.open(data, **stated) as source:
                resave(
                    source,
                    output,
                    timepoints=_ids(timepoints),
                    setups=_ids(setups),
                    attributes=attributes,
                    **options,
                )
        else:
            export(data, output, **stated, **options)
    print(f"Wrote {output}" + (", with {} to {} as 0 to 65535".format(*used_range) if used_range else ""))


def _arranged(inputs: Sequence[str], each: Each | None, axes: str | None) -> Any:
    from bigdataviewer.dataset.images import as_images
    from bigdataviewer.images import Options
    from bigdataviewer.images.placing import ExportView

    if each in (None, Each.CHANNEL):
        return inputs if len(inputs) > 1 else inputs[0]
    views, free_id = [], 0
    for index, given in enumerate(inputs):
        images = as_images(given, Options(axes))
        if each == Each.TIMEPOINT:
            views.append(ExportView(given, timepoint=free_id))
            free_id += max(image.shape[0] for image in images)
        else:
            views.append(ExportView(given, setup=free_id, attributes={str(each): index}))
            free_id += sum(image.shape[1] for image in images)
    return views


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    from bigdataviewer.extras import require_extra

    require_extra("cluster", "--scheduler")
    import distributed

    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BigDataViewerError(f"Cannot reach the scheduler {address}: {error}") from error
    with client:
        yield client


def _triples(text: str | None, flag: str) -> list[list[int]] | None:
    """Takes `1,1,1 2,2,1`, and Java's `{ {1,1,1}, {2,2,1} }`."""
    if text is None:
        return None
    triple = r"(\d{1,10})\s*[,x]\s*(\d{1,10})\s*[,x]\s*(\d{1,10})"
    found = re.findall(triple, text)
    if not found or re.sub(triple, "", text).strip(" ,;/{}[]()"):
        raise BigDataViewerError(f"{flag} takes x,y,z triples of whole numbers, not {text!r}")
    return [[int(number) for number in numbers] for numbers in found]


def _numbers(text: str | None, flag: str) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise BigDataViewerError(f"{flag} takes numbers with commas between them, not {text!r}") from None


def _ids(text: str | None) -> Sequence[int] | None:
    from bigdataviewer.spimdata import parse_pattern

    return None if text is None else parse_pattern(text)
