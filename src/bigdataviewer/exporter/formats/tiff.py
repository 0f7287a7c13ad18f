"""One calibrated TIFF with channels and frames. Its planes are laid out first, so boxes may come in any order."""

import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import tifffile

from bigdataviewer import files, units
from bigdataviewer.cache import RGBA, Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.formats.hyperstack import Hyperstack, as_hyperstack, common_type
from bigdataviewer.exporter.formats.protocol import Format
from bigdataviewer.exporter.plan import Contents, Part
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import Setup, View

IMAGEJ_TYPES = (np.uint8, np.uint16, np.int16, np.float32, RGBA)
_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_BYTES_PER_PAGE_HEADER = 256


@dataclass(frozen=True)
class TiffFormat(Format):
    ome: bool | None = None
    """None takes ImageJ's form where that holds the type and the size, and OME-TIFF otherwise."""
    image: Hyperstack | None = None
    suffix: ClassVar[str] = ".tif"
    chunk_bits: ClassVar[int] = 0

    def fitted(self, contents: Contents, parts: Sequence[Part]) -> Self:
        image = as_hyperstack(contents, "TIFF")
        if (dtype := common_type(parts, image.setups, "TIFF")) in (np.int64, np.uint64):
            raise BigDataViewerError(
                f"A TIFF cannot hold {dtype}; give an output that ends in .xml or .ome.zarr"
            )
        return replace(self, image=image)

    @contextmanager
    def open(self, path: Path, part: Part) -> Iterator["_Planes"]:
        assert self.image
        image, dtype = self.image, part.setups[self.image.setups[0].id].dtype
        frames, channels, (depth, height, width) = len(image.timepoints), len(image.setups), image.shape
        is_large = (
            frames * channels * depth * (height * width * dtype.itemsize + _BYTES_PER_PAGE_HEADER)
            > _CLASSIC_TIFF_BYTES
        )
        ome = (is_large or dtype not in IMAGEJ_TYPES) if self.ome is None else self.ome
        samples = (3,) * (dtype == RGBA)
        options: dict[str, Any] = {
            "shape": (frames, depth, channels, height, width, *samples),
            "dtype": np.uint8 if samples else dtype,
            "photometric": "rgb" if samples else "minisblack",
            "resolution": (1 / image.voxel_size_xyz[0], 1 / image.voxel_size_xyz[1]),
            "resolutionunit": "none",
            "metadata": {"axes": "TZCYX" + "S" * len(samples), **(_ome(image) if ome else _imagej(image))},
        }
        # As ImageJ does, its form describes only the first plane of a large stack.
        options |= {"ome": True, "bigtiff": is_large} if ome else {"imagej": True, "truncate": is_large}
        with path.open("xb+") as file:
            place = tifffile.imwrite(file, returnoffset=True, **options)
            assert place
            yield _Planes(file, place[0], image, dtype)
            file.flush()
            os.fsync(file.fileno())

    def join(self, target: Path, parts: Mapping[Path, Part]) -> None:
        (path,) = parts
        files.replace(path, target)

    def recognises(self, path: Path) -> bool:
        return path.is_file()


@dataclass(frozen=True)
class _Planes:
    """The file's planes, and with a frame and a channel those of one view."""

    file: io.BufferedRandom
    offset: int
    image: Hyperstack
    dtype: np.dtype[Any]
    frame: int = 0
    channel: int = 0

    def create_level(self, view: View, level: int, shape: Int3) -> Self:
        channel = [setup.id for setup in self.image.setups].index(view[1])
        return replace(self, frame=self.image.timepoints.index(view[0]), channel=channel)

    def write(self, origin: Int3, voxels: Voxels) -> Iterator[int]:
        depth, height, width = self.image.shape
        voxel_bytes = 3 if self.dtype == RGBA else self.dtype.itemsize
        for z, plane in enumerate(voxels, origin[0]):
            index = (self.frame * depth + z) * len(self.image.setups) + self.channel
            stored = np.stack([plane[colour] for colour in "rgb"], axis=-1) if self.dtype == RGBA else plane
            for y, run in enumerate([stored] if plane.shape[1] == width else stored, origin[1]):
                self.file.seek(self.offset + ((index * height + y) * width + origin[2]) * voxel_bytes)
                self.file.write(run.data)
            yield math.prod(plane.shape)

    def read(self, start: Int3, stop: Int3) -> Voxels:
        raise AssertionError("a TIFF has no coarser level to feed")

    def close(self, shape: Int3) -> None:
        """The planes were described beforehand."""


def _channel_name(setup: Setup) -> str:
    """Not the "channel 2" that merely counts, which would hide ImageJ's own labels."""
    name = setup.channel_name or setup.name or ""
    return "" if name == f"channel {setup.id + 1}" else name


def _imagej(image: Hyperstack) -> dict[str, Any]:
    unit = image.unit if image.unit and units.is_unit(image.unit) else "pixel"
    # TIFF descriptions are ASCII. ImageJ reads Java's escapes.
    escaped = "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in unit)
    metadata: dict[str, Any] = {"spacing": image.voxel_size_xyz[2], "unit": escaped}
    for axis, origin, size in zip("xyz", image.origin_xyz, image.voxel_size_xyz, strict=True):
        metadata[f"{axis}origin"] = -origin / size + 0.0  # the voxel at which coordinates are 0
    if image.seconds:
        metadata["finterval"] = image.seconds[1]
    setups = image.setups
    if len(setups) > 1 or setups[0].color:
        ramps = [np.outer(color, np.arange(256)) // 255 for color in image.colors(setups)]
        metadata |= {"mode": "composite", "LUTs": [ramp.astype(np.uint8) for ramp in ramps]}
    if len(ranges := [setup.display_range for setup in setups if setup.display_range]) == len(setups):
        metadata |= {"Ranges": tuple(np.ravel(ranges).tolist()), "min": ranges[0][0], "max": ranges[0][1]}
    if any(names := [_channel_name(setup) for setup in setups]):
        metadata["Labels"] = names * (len(image.timepoints) * image.shape[0])
    return metadata


def _ome(image: Hyperstack) -> dict[str, Any]:
    colors = [int.from_bytes(bytes((*color, 255)), signed=True) for color in image.colors(image.setups)]
    names = [_channel_name(setup) or f"channel {i + 1}" for i, setup in enumerate(image.setups)]
    metadata: dict[str, Any] = {"Channel": {"Name": names, "Color": colors}}
    if unit := units.symbol(image.unit) or (None if image.voxel_size_xyz == (1, 1, 1) else "pixel"):
        planes = len(image.timepoints) * len(image.setups) * image.shape[0]
        for axis, size, origin in zip("XYZ", image.voxel_size_xyz, image.origin_xyz, strict=True):
            metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
            if any(image.origin_xyz):
                steps = np.arange(planes) // len(image.setups) % image.shape[0] * (axis == "Z")
                positions = {
                    f"Position{axis}": (origin + steps * size).tolist(),
                    f"Position{axis}Unit": [unit] * planes,
                }
                metadata.setdefault("Plane", {}).update(positions)
    if image.seconds:
        metadata |= {"TimeIncrement": image.seconds[1], "TimeIncrementUnit": "s"}
    return metadata
