"""Multiview Reconstruction's loaders for TIFF stacks that are named by a pattern. Both give uint16."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice, product
from pathlib import Path
from typing import Literal, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from bigdataviewer.backends.tiff.volume import RecentStacks, Stack, TiffVolume
from bigdataviewer.backends.volumes import volume_name
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning, MissingViewError
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, values

_PLACEHOLDER = re.compile(r"\{(t+|c+|i+|a+|x+)\}")
_AXES = {"t": "timepoint", "c": "channel", "i": "illumination", "a": "angle", "x": "tile"}
_ALL_IN_ONE_FILE = 2

ValueRange: TypeAlias = tuple[float, float] | Literal["all"]

_chosen_ranges = WeakKeyDictionary[SpimData, ValueRange]()


class _StackLoader:
    _pages_are_z: bool
    _shifts_signed: bool
    """Whether signed voxels are shifted to start at 0, as ImageJ does, or wrap around."""

    def __init__(self, spimdata: SpimData) -> None:
        self._spimdata = spimdata
        self._folder = spimdata.resolve_path(values.child(spimdata.loader, "imagedirectory"))
        self._patterns = [part.strip() for part in values.text(spimdata.loader, "filePattern").split(";")]
        self._stacks = RecentStacks()

    def levels(self, timepoint: int, setup: int) -> list[Level[TiffVolume]]:
        path, stack, frame, channel = self._locate(timepoint, setup)
        dtype = stack().dtype
        convert: Callable[[Voxels], Voxels] | None = None
        if dtype.itemsize > 2:
            convert = partial(_scaled, *self._value_range)
        elif dtype != np.uint16:
            convert = partial(_shifted, -np.iinfo(dtype).min if self._shifts_signed else 0)
        return [Level(TiffVolume(volume_name(path, timepoint, setup, 0), stack, frame, channel, convert))]

    def close(self) -> None:
        self._stacks.clear()

    def _indices(self, timepoint: int, setup: int) -> tuple[int, int, int]:
        """The series, frame and channel within the file."""
        return 0, 0, 0

    def _locate(self, timepoint: int, setup: int) -> tuple[Path, Callable[[], Stack], int, int]:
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
            return path, partial(self._stacks.planes, _slices_in, path), frame, channel
        return path, partial(self._stacks.file, path, series, self._pages_are_z), frame, channel

    def _name(self, axis: str, timepoint: int, setup: int) -> str:
        if axis == "timepoint":
            return str(timepoint)
        attribute = self._spimdata.setups[setup].attributes.get(axis)
        return attribute.name if attribute else "0"

    def stored_images(self) -> Iterator[tuple[Stack, int, int]]:
        """The stack, frame and channel of each view that the files hold."""
        for view in product(self._spimdata.timepoints, self._spimdata.setups):
            if self._spimdata.has_view(*view):
                with suppress(MissingViewError):
                    _, stack, frame, channel = self._locate(*view)
                    yield stack(), frame, channel

    @cached_property
    def _value_range(self) -> tuple[float, float]:
        """One range for all views. By default, as in Java, that of the first image with wide voxels."""
        chosen = _chosen_ranges.get(self._spimdata)
        if isinstance(chosen, tuple):
            return chosen
        wide = (image for image in self.stored_images() if image[0].dtype.itemsize > 2)
        low, high = _finite_range(wide if chosen == "all" else islice(wide, 1))
        if chosen is None:
            message = f"in all views, {low:g} to {high:g}, the range of the first, become 0 to 65535"
            warnings.warn(
                f"{self._spimdata.location} has TIFFs of over 16 bits; {message}",
                BigDataViewerWarning,
                stacklevel=2,
            )
        return low, high


class ImageJStackLoader(_StackLoader):
    """The format `spimreconstruction.stack.ij`."""

    _pages_are_z = _shifts_signed = True


class LociStackLoader(_StackLoader):
    """The format `spimreconstruction.stack.loci`, for TIFF files."""

    _pages_are_z = _shifts_signed = False

    def _indices(self, timepoint: int, setup: int) -> tuple[int, int, int]:
        for axis in ("angle", "illumination"):
            if (
                self._in_one_file(axis)
                and len({s.attributes.get(axis) for s in self._spimdata.setups.values()}) > 1
            ):
                raise values.problem(
                    self._spimdata.loader, f"puts all {axis}s in one file, but TIFF has no such axis"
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
    """Whether the first stored image is one that these loaders scale to 16 bits. Reads only its header."""
    loaders = {
        "spimreconstruction.stack.ij": ImageJStackLoader,
        "spimreconstruction.stack.loci": LociStackLoader,
    }
    loader = loaders.get(spimdata.loader_format or "")
    first = next(loader(spimdata).stored_images(), None) if loader else None
    return first is not None and first[0].dtype.itemsize > 2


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


def _finite_range(images: Iterable[tuple[Stack, int, int]]) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for stack, frame, channel in images:
        depth, height, width = stack.shape[2:]
        for z in range(depth):
            plane = stack.read(frame, channel, (z, 0, 0), (z + 1, height, width))
            if (finite := plane[np.isfinite(plane)]).size:
                low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    return (low, high if high > low else low + 1) if low <= high else (0.0, 1.0)


def _scaled(low: float, high: float, voxels: Voxels) -> Voxels:
    scaled = np.nan_to_num((voxels.astype(np.float64) - low) / (high - low) * 65535).clip(0, 65535)
    return np.floor(scaled + 0.5)  # type: ignore[no-any-return]


def _shifted(offset: int, voxels: Voxels) -> Voxels:
    return (voxels.astype(np.int32) + offset).astype(np.uint16)
