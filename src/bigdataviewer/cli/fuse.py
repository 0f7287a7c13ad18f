"""`bdv fuse`, whose options and way of writing `bdv project` inherits."""

import inspect
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bigdataviewer.cli import values
from bigdataviewer.cli.export import CompressionOption, FormatOption, ZarrVersionOption, cluster_client
from bigdataviewer.cli.progress import progress_bar
from bigdataviewer.cli.values import choice_option, text_option
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning

if TYPE_CHECKING:
    from bigdataviewer.dataset import Dataset
    from bigdataviewer.images import Image

_TILES_CACHE_BYTES = 2**29


class Fusion(StrEnum):
    BLEND = "blend"
    MEAN = "mean"
    MAX = "max"


class Interpolation(StrEnum):
    LINEAR = "linear"
    NEAREST = "nearest"


Step = Annotated[
    str,
    Option(
        metavar="SIZE",
        help="The output's voxel size in global units: one number, X,Y,Z, 'native' or 'isotropic'.",
    ),
]
_Text = str | None
_Texts = list[str] | None


@dataclass(frozen=True, kw_only=True)
class Fuse:
    """Fuse the tiles, angles and illuminations of each channel and timepoint into one volume."""

    data: Annotated[str, Argument(metavar="DATA", help="A dataset, or images.")]
    output: Annotated[str, Argument(metavar="OUT", help="Ends in .ome.zarr, .tif or .xml.")]
    fusion: Annotated[Fusion, choice_option("What becomes of overlaps.")] = Fusion.BLEND
    step: Step = "isotropic"
    bounds: Annotated[
        _Text, text_option("X,Y,Z,X,Y,Z", "The lowest and highest corner, in global units.")
    ] = None
    interpolation: Annotated[Interpolation, choice_option()] = Interpolation.LINEAR
    timepoints: Annotated[_Texts, text_option("IDS", "Only these, such as 0,5-9:2.")] = None
    setups: Annotated[_Texts, text_option("IDS", "Likewise.")] = None
    channel: Annotated[_Texts, text_option("NAMES", "Only these, such as 488,561.")] = None
    one_channel: Annotated[bool, Option("--one-channel", help="Fuse setups whatever their channel.")] = False
    labels: Annotated[
        bool, Option("--labels", help="The values are ids, though the data does not say so.")
    ] = False
    axes: Annotated[_Text, text_option("LETTERS", "The axes of input images, such as tzyx.")] = None
    voxel_size: Annotated[_Text, text_option("X,Y,Z", "Of input images, in place of their own.")] = None
    unit: Annotated[_Text, text_option("NAME", "Of that voxel size, such as um.")] = None
    grid: Annotated[_Text, text_option("LAYOUT", "Where input tiles lie, such as '3x2 10% snake'.")] = None
    format: FormatOption = None
    compression: CompressionOption = None
    zarr_version: ZarrVersionOption = None
    scheduler: Annotated[_Text, text_option("ADDRESS", "Compute on this dask.distributed cluster.")] = None
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an output of this name.")] = False

    def run(self) -> None:
        from bigdataviewer.processing.fused_images import fused_images

        options: dict[str, Any] = {
            "voxel_size_xyz": _step(self.step),
            "timepoints": values.ids(self.timepoints, "--timepoints"),
            "bounds_xyz": _corners(self.bounds),
            "interpolation": self.interpolation.value,
            "fusion": self.fusion.value,
            "labels": self.labels,
            "one_channel": self.one_channel,
        }
        with self._open() as dataset:
            setups = _of_channels(dataset, values.ids(self.setups, "--setups"), self.channel)
            images = self._write(fused_images(dataset, setups=setups, **options))
        counts = {"channel": sum(image.shape[1] for image in images), "timepoint": images[0].shape[0]}
        print(
            f"Wrote {self.output}: {_size(images[0])}",
            *(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items()),
            sep=", ",
        )

    def derive(self, images: list["Image"], tiff: bool, show: Callable[[float], None]) -> list["Image"]:
        """What to write of the fused images. Reading it may `show` the fraction done."""
        return images

    def _open(self) -> "Dataset":
        """Each box of a mosaic needs cells of its own, so a small cache will do. Turned views come back to theirs."""
        import numpy as np

        from bigdataviewer.dataset import open
        from bigdataviewer.memory import usable_memory

        data, size = values.path(self.data), values.numbers(self.voxel_size, "--voxel-size", 3)
        options: dict[str, Any] = {
            "voxel_size_xyz": size,
            "axes": self.axes,
            "unit": self.unit,
            "grid": self.grid,
        }
        dataset = open(data, cache_bytes=min(_TILES_CACHE_BYTES, usable_memory() // 4), **options)
        first = dataset.timepoints[0]
        normals = [
            source.registration(first)[2, :3]
            for source in dataset.sources.values()
            if source.is_present(first)
        ]
        if all(np.hypot(x, y) < 0.1 * abs(z) for x, y, z in normals):
            return dataset
        dataset.close()
        return open(data, **options)

    def _write(self, fused: list["Image"]) -> list["Image"]:
        from bigdataviewer.exporter import export
        from bigdataviewer.exporter.formats.tiff import TiffFormat
        from bigdataviewer.exporter.output import checked_output
        from bigdataviewer.processing.spreading import spread, thread_count

        output = values.path(self.output)
        options = {key: getattr(self, key) for key in ("format", "compression", "zarr_version")}
        checked = checked_output(output, **options)
        tiff, done = isinstance(checked.format, TiffFormat), 0.0
        # The size is in the title, so that a step in the wrong unit shows before the hours that it would cost.
        with cluster_client(self.scheduler) as client, progress_bar(f"Fusing {_size(fused[0])}") as draw:

            def show(fraction: float) -> None:
                nonlocal done
                draw(done := max(done, fraction))

            images = self.derive(fused, tiff, show)
            if not checked.has_xml and (gaps := sum(len(image.missing) for image in images)):
                message = f"{output} has zeros where a channel has no view: in {gaps} of its volumes"
                warnings.warn(message, BigDataViewerWarning, stacklevel=1)
                images = [replace(image, missing=frozenset()) for image in images]
            # With volumes for all, each worker writes its own. A TIFF is one file, which only this process can write.
            volumes = sum(image.shape[0] * image.shape[1] for image in images)
            if client and (tiff or volumes < max(2, thread_count(client))):
                images, client = [spread(image, client) for image in images], None
            export(
                images,
                output,
                overwrite=self.overwrite,
                progress=lambda report: show(report.fraction),
                client=client,
                **options,
            )
        return images


def as_command(options: type[Fuse]) -> Callable[..., None]:
    """A function for Typer that takes the fields, those of the class itself first."""

    def command(**given: Any) -> None:
        options(**given).run()

    own, parameters = inspect.get_annotations(options), inspect.signature(options).parameters.values()
    command.__doc__ = options.__doc__
    command.__signature__ = inspect.Signature(sorted(parameters, key=lambda each: each.name not in own))  # type: ignore[attr-defined]
    return command


command = as_command(Fuse)


def _step(text: str) -> Sequence[float] | str | None:
    if re.match(r"\s*[a-zA-Z]", text):
        if text.strip().lower() in ("native", "isotropic"):
            return "native" if text.strip().lower() == "native" else None
    elif len(sizes := values.numbers(text, "--step")) in (1, 3) and min(sizes) > 0:
        return sizes * (3 // len(sizes))
    raise BigDataViewerError(f"--step takes one positive number or three, native or isotropic, not {text!r}")


def _corners(text: str | None) -> list[tuple[float, ...]] | None:
    if (numbers := values.numbers(text, "--bounds", 6)) is None:
        return None
    if any(low > high for low, high in zip(numbers[:3], numbers[3:], strict=True)):
        raise BigDataViewerError(f"--bounds takes the lowest X,Y,Z and then the highest, not {text!r}")
    return [numbers[:3], numbers[3:]]


def _size(image: "Image") -> str:
    counts = "×".join(map(str, image.shape[:1:-1]))
    edges = "×".join(f"{edge:.4g}" for edge in image.voxel_size_xyz or ())
    return f"{counts} voxels of {edges} {image.unit or 'global units'}"


def _of_channels(
    dataset: "Dataset", setups: Sequence[int] | None, texts: list[str] | None
) -> Sequence[int] | None:
    wanted = values.names(texts, "--channel")
    if wanted is None:
        return setups
    by_name: dict[str, set[int]] = {}
    for setup in dataset.setups.values():
        attribute = setup.attributes.get("channel")
        for name in filter(None, (attribute.name if attribute else None, setup.channel_name)):
            by_name.setdefault(name, set()).add(setup.id)
    if unknown := [name for name in wanted if name not in by_name]:
        known = ", ".join(by_name) or "none"
        raise BigDataViewerError(f"{dataset.location} has no channel {unknown[0]}; it has {known}")
    others = set(dataset.setups).difference(*(by_name[name] for name in wanted))
    return [id_ for id_ in setups or dataset.setups if id_ not in others]
