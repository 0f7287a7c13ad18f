"""Multiview Reconstruction's loaders for stacks that are named by a pattern."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any, Literal, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from bigdataviewer.backends.tiff.plain import PlainTiff
from bigdataviewer.cache import ChunkedVolume, Voxels
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning, MissingViewError
from bigdataviewer.geometry import Int3
from bigdataviewer.images.bigstitcher.views import RecentImages, view_levels
from bigdataviewer.images.conversion import finite_extremes, stretched
from bigdataviewer.images.image import Image
from bigdataviewer.images.stacks import Stack, StackLevels, stack_image
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, values
from bigdataviewer.spimdata.growing import present_views

_PLACEHOLDER = re.compile(r"\{(t+|c+|i+|a+|x+)\}")
_AXES = {"t": "timepoint", "c": "channel", "i": "illumination", "a": "angle", "x": "tile"}
_ALL_IN_ONE_FILE = 2

ValueRange: TypeAlias = tuple[float, float] | Literal["all"]

_chosen_ranges = WeakKeyDictionary[SpimData, ValueRange]()


class _StackLoader:
    def __init__(self, spimdata: SpimData) -> None:
        self._spimdata = spimdata
        self._folder = spimdata.resolve_path(values.child(spimdata.loader, "imagedirectory"))
        self._patterns = [part.strip() for part in values.text(spimdata.loader, "filePattern").split(";")]
        self._images = RecentImages()

    def levels(self, timepoint: int, setup: int) -> Sequence[Level[ChunkedVolume]]:
        image, frame, channel = self._locate(timepoint, setup)
        if (convert := self._conversion(image.dtype)) and isinstance(image.levels, StackLevels):
            image = stack_image(_Converted(image.levels.stack, convert), image.name, missing=image.missing)
        return view_levels(image, frame, channel)

    def _conversion(self, dtype: np.dtype[Any]) -> Callable[[Voxels], Voxels] | None:
        """To uint16, as Java does it. 32-bit values are kept."""
        return None if dtype.itemsize > 2 or dtype == np.uint16 else partial(_shifted, 0)

    def _open(self, path: Path, series: int, channel: int, setup: int) -> tuple[Image, int]:
        return self._images.channel(path, series, channel, self._spimdata.setups[setup].size_xyz)

    def close(self) -> None:
        self._images.clear()

    def _indices(self, timepoint: int, setup: int) -> tuple[int, int, int]:
        """The series, frame and channel within the file."""
        return 0, 0, 0

    def _locate(self, timepoint: int, setup: int) -> tuple[Image, int, int]:
        def fill(placeholder: re.Match[str]) -> str:
            return self._name(_AXES[placeholder[1][0]], timepoint, setup).rjust(len(placeholder[1]), "0")

        paths = [
            self._folder / _PLACEHOLDER.sub(fill, text.replace("\\", "/")) for text in self._patterns if text
        ]
        path = next(filter(os.path.exists, paths), None)
        if path is None:
            raise MissingViewError(
                f"{self._spimdata.location}: timepoint {timepoint} of setup {setup} should be in "
                f"{' or '.join(map(str, paths))}, which does not exist"
            )
        series, frame, channel = self._indices(timepoint, setup)
        if path.is_dir():
            return self._images.planes(_slices_in, path), frame, channel
        image, channel = self._open(path, series, channel, setup)
        return image, frame, channel

    def _name(self, axis: str, timepoint: int, setup: int) -> str:
        if axis == "timepoint":
            return str(timepoint)
        attribute = self._spimdata.setups[setup].attributes.get(axis)
        return attribute.name if attribute else "0"


class ImageJStackLoader(_StackLoader):
    """The format `spimreconstruction.stack.ij`."""

    def _conversion(self, dtype: np.dtype[Any]) -> Callable[[Voxels], Voxels] | None:
        if dtype.itemsize > 2:
            return partial(stretched, value_range=self._value_range)
        return None if dtype == np.uint16 else partial(_shifted, -np.iinfo(dtype).min)

    def _open(self, path: Path, series: int, channel: int, setup: int) -> tuple[Image, int]:
        return stack_image(PlainTiff(path, pages_are_z=True), str(path)), channel

    def stored_images(self) -> Iterator[Image]:
        for view in sorted(present_views(self._spimdata)):
            with suppress(MissingViewError):
                yield self._locate(*view)[0]

    @cached_property
    def _value_range(self) -> tuple[float, float]:
        """One range for all views. By default, as in Java, that of the first image with wide voxels."""
        chosen = _chosen_ranges.get(self._spimdata)
        if isinstance(chosen, tuple):
            return chosen
        wide = (image for image in self.stored_images() if image.dtype.itemsize > 2)
        low, high = finite_extremes(_planes(wide if chosen == "all" else islice(wide, 1)))
        low, high = (low, high) if low <= high else (0.0, 1.0)
        if chosen is None:
            message = f"in all views, {low:g} to {high:g}, the range of the first, become 0 to 65535"
            warnings.warn(
                f"{self._spimdata.location} has TIFFs of over 16 bits; {message}",
                BigDataViewerWarning,
                stacklevel=2,
            )
        return low, high


class LociStackLoader(_StackLoader):
    """The format `spimreconstruction.stack.loci`."""

    def _indices(self, timepoint: int, setup: int) -> tuple[int, int, int]:
        for axis in ("angle", "illumination"):
            if (
                self._in_one_file(axis)
                and len({s.attributes.get(axis) for s in self._spimdata.setups.values()}) > 1
            ):
                raise values.problem(
                    self._spimdata.loader, f"puts all {axis}s in one file, which cannot be read"
                )
        series, frame, channel = (
            self._index(axis, timepoint, setup) for axis in ("tile", "timepoint", "channel")
        )
        return series, frame, channel

    def _in_one_file(self, axis: str) -> bool:
        layout = values.find(self._spimdata.loader, f"layout{axis.capitalize()}s")
        return layout is not None and values.integer(layout) == _ALL_IN_ONE_FILE

    def _index(self, axis: str, timepoint: int, setup: int) -> int:
        name = self._name(axis, timepoint, setup) if self._in_one_file(axis) else "0"
        if not re.fullmatch("[0-9]{1,9}", name):
            raise BigDataViewerError(
                f"{self._spimdata.location}: with all {axis}s in one file, each must be named by its index "
                f"there, not {name!r}"
            )
        return int(name)


def needs_value_range(spimdata: SpimData) -> bool:
    """Whether the first stored image is one that `stack.ij` scales to 16 bits. Reads only its header."""
    scales = spimdata.loader_format == "spimreconstruction.stack.ij"
    first = next(ImageJStackLoader(spimdata).stored_images(), None) if scales else None
    return first is not None and first.dtype.itemsize > 2


def set_value_range(spimdata: SpimData, value_range: ValueRange) -> None:
    """Choose what becomes 0 and 65535, before any pixel is read. "all" takes the extremes of all views."""
    if value_range != "all" and not -np.inf < value_range[0] < value_range[1] < np.inf:
        raise BigDataViewerError(
            f"The value range {value_range} must go from a smaller number to a larger one"
        )
    _chosen_ranges[spimdata] = value_range


def _slices_in(folder: Path) -> list[Path]:
    paths = sorted(
        (
            path
            for path in folder.iterdir()
            if path.suffix.lower() in (".tif", ".tiff") and path.name[0] != "."
        ),
        key=lambda path: path.name,
    )
    if not paths:
        raise MissingViewError(f"The folder {folder} holds no TIFF file")
    return paths


def _planes(images: Iterable[Image]) -> Iterator[Voxels]:
    for image in images:
        assert isinstance(image.levels, StackLevels)
        for z in range(image.shape[2]):
            yield image.levels.stack.read(0, 0, (z, 0, 0), (z + 1, *image.shape[3:]))


class _Converted:
    dtype = np.dtype(np.uint16)

    def __init__(self, stack: Stack, convert: Callable[[Voxels], Voxels]) -> None:
        self._stack, self._convert = stack, convert
        self.shape, self.block_shape = stack.shape, stack.block_shape

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        return self._convert(self._stack.read(frame, channel, start, stop))


def _shifted(offset: int, voxels: Voxels) -> Voxels:
    return (voxels.astype(np.int32) + offset).astype(np.uint16)
