"""Micro-Manager's stacks and NDTiff, by their own indexes, which are whole even after an aborted run."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import tifffile

from bigdataviewer.backends.tiff.table import FileSet, PlaneTable, new_places
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.metadata import (
    as_tiles,
    camera_position,
    display_range,
    number,
    packed_color,
    positive,
)
from bigdataviewer.images.readers.tiff import ome
from bigdataviewer.images.readers.tiff.sets import table_image

_METADATA_TAG = 51123
_STACK_MARK = (54773648).to_bytes(4, "little")
_NDTIFF_MARK = (483729).to_bytes(4, "little")

_Planes: TypeAlias = dict[Any, dict[tuple[Any, Any, Any], tuple[int, int, int]]]
"""By position, then by t, c, z: the file's number, the plane's place, and that of its metadata."""


def read(path: Path, file: tifffile.TiffFile, alone: bool) -> list[Image] | None:
    """None if the file is neither."""
    file.filehandle.seek(8)
    mark = file.filehandle.read(4)
    files = FileSet()
    files.number(path)
    is_stack = mark == _STACK_MARK
    if not is_stack and not (mark == _NDTIFF_MARK and path.with_name("NDTiff.index").is_file()):
        return None
    header = tifffile.read_micromanager_metadata(file.filehandle, {"Summary", "DisplaySettings"})
    summary = header.get("Summary") or {}
    planes = _stack_planes(files, alone) if is_stack else _ndtiff_planes(files)
    if not planes:
        return None
    axes = [list(dict.fromkeys(key[i] for found in planes.values() for key in found)) for i in range(3)]
    ordered: list[Sequence[Any]] = [along if isinstance(along[0], str) else sorted(along) for along in axes]
    frames, channels, depths = ordered
    if not isinstance(depths[0], str) and len(set(np.diff(depths))) > 1:
        depths = range(depths[0], depths[-1] + 1)
    if is_stack and not alone:  # the frames of an absent file must not be closed up
        frames = range(frames[0], frames[-1] + 1)
    blank = new_places(len(frames), len(channels), len(depths), path)
    ranks = [{value: rank for rank, value in enumerate(along)} for along in (frames, channels, depths)]
    addressing: Literal["directory", "pixels"] = "directory" if is_stack else "pixels"
    notes = []
    if not alone and (stated := int(number(summary.get("Positions")) or 0)) > len(planes):
        notes = [f"{path} is from a run of {stated} positions, but the files beside it hold {len(planes)}"]
    looks = _channels(path, header, channels)
    images: list[Image] = []
    for position in sorted(planes, key=lambda key: (str(type(key)), key)):
        found = planes[position]
        places = blank.copy()
        firsts: dict[int, tuple[int, int]] = {}
        for key in sorted(found, key=lambda key: (ranks[2][key[2]], ranks[1][key[1]])):
            t, c, z = (rank[value] for rank, value in zip(ranks, key, strict=True))
            places[t, c, z] = found[key][:2]
            firsts.setdefault(t, found[key][::2])
        metadata = _plane_metadata(files, *firsts[min(firsts)], is_stack)
        table = PlaneTable(files, places, addressing, (1, 1), np.dtype(np.uint8))
        described = _calibration(summary | metadata) | {"channels": looks, "notes": notes}
        name = metadata.get("PositionName")
        described["title"] = name if isinstance(name, str) and name not in ("", "null") else None
        if interval := positive(summary.get("Interval_ms")):
            described["time_step"] = interval / 1000
        images += filter(None, [table_image(table, path, alone, **described)])
    return as_tiles(_with_ome(images, path, file) if is_stack else images, "position")


def with_plane_metadata(image: Image, file: tifffile.TiffFile) -> Image:
    """When it saves a file for each plane, Micro-Manager puts the plane's metadata into ImageJ's info."""
    with suppress(ValueError, TypeError, KeyError, AttributeError):
        metadata = json.loads((file.imagej_metadata or {})["Info"])
        if positive(metadata["PixelSizeUm"]):
            return replace(image, **_calibration((metadata.get("Summary") or {}) | metadata))
    return image


def _stack_planes(files: FileSet, alone: bool) -> _Planes:
    path = files.paths[0]
    prefix, mark, _ = path.name.rpartition("_MMStack")
    others = [] if alone or not mark else sorted(path.parent.iterdir())
    planes: _Planes = defaultdict(dict)
    for one in [*(p for p in others if p.name.startswith(prefix + mark) and p.suffix == path.suffix), path]:
        with one.open("rb") as handle:
            index = tifffile.read_micromanager_metadata(handle, {"IndexMap"}).get("IndexMap")
        if index is None and one != path:
            raise BigDataViewerError(f"{one} belongs with {path.name}, but its index is damaged")
        for c, z, t, position, offset in () if index is None else index.astype(np.int64).tolist():
            if offset:
                planes[position][t, c, z] = files.number(one), offset & 0xFFFFFFFF, offset & 0xFFFFFFFF
    return planes


def _ndtiff_planes(files: FileSet) -> _Planes:
    """Axes other than time, channel and z, such as position, row and column, tell tiles apart."""
    index = files.paths[0].with_name("NDTiff.index")
    planes: _Planes = defaultdict(dict)
    for axes, name, offset, _, _, _, compression, metadata, *_ in tifffile.read_ndtiff_index(index):
        if compression:
            raise BigDataViewerError(f"{index} names compressed planes, which cannot be read")
        key = axes.pop("time", 0), axes.pop("channel", 0), axes.pop("z", 0)
        position = tuple(value for _, value in sorted(axes.items(), reverse=True))
        planes[position][key] = files.number(index.with_name(Path(name).name)), offset, metadata
    return planes


def _plane_metadata(files: FileSet, file: int, offset: int, in_tag: bool) -> dict[str, Any]:
    found = None
    with suppress(OSError, ValueError, KeyError):
        if in_tag:
            with tifffile.TiffFile(files.paths[file]) as opened:
                opened.filehandle.seek(offset)
                found = tifffile.TiffPage(opened, index=1).tags[_METADATA_TAG].value
        else:
            with files.paths[file].open("rb") as handle:
                handle.seek(offset)
                found = json.JSONDecoder().raw_decode(handle.read(2**20).decode(errors="replace"))[0]
    return found if isinstance(found, dict) else {}


def _calibration(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """A pixel size of 0 says that the microscope is not calibrated."""
    size = positive(metadata.get("PixelSizeUm")) or positive(metadata.get("PixelSize_um"))
    if not size:
        return {}
    stage = [
        number(metadata.get(f"{axis}PositionUm", metadata.get(f"{axis}Position_um_Intended"))) or 0.0
        for axis in "XYZ"
    ]
    affine = [number(word) or 0.0 for word in str(metadata.get("PixelSizeAffine")).split(";")]
    to_stage = [affine[i] for i in (0, 1, 3, 4)] if len(affine) == 6 else None
    step = abs(number(metadata.get("z-step_um")) or 0) or 1.0
    return {
        "voxel_size_xyz": (size, size, step),
        "unit": "µm",
        "origin_xyz": camera_position(stage, to_stage),
    }


def _channels(path: Path, header: Mapping[str, Any], keys: Sequence[Any]) -> list[Channel]:
    summary, settings = header.get("Summary") or {}, header.get("DisplaySettings")
    with suppress(OSError, ValueError, AttributeError):
        settings = settings or list(json.loads(path.with_name("display_settings.txt").read_bytes()).values())
    named = (
        {one.get("Name"): one for one in settings if isinstance(one, dict)}
        if isinstance(settings, list)
        else {}
    )
    channels = []
    for key in keys:
        name = key if isinstance(key, str) else next(_entry(summary, "ChNames", key), None)
        look = named.get(name, {}) if name else {}
        color = look.get("Color", next(_entry(summary, "ChColors", key), None))
        shown = display_range(look.get("Min"), look.get("Max"))
        # The whole range of the type is what it writes when nobody has looked.
        channels.append(
            Channel(name and str(name), packed_color(color), shown if shown != (0, 65535) else None)
        )
    return channels


def _entry(summary: Mapping[str, Any], key: str, index: Any) -> Iterator[Any]:
    if isinstance(listed := summary.get(key), list) and isinstance(index, int) and 0 <= index < len(listed):
        yield listed[index]


def _with_ome(images: list[Image], path: Path, file: tifffile.TiffFile) -> list[Image]:
    """The OME-XML, or else ImageJ's description, fills in what Micro-Manager's own metadata leaves out."""
    if all(image.voxel_size_xyz and image.channel(0).name for image in images):
        return images
    with suppress(BigDataViewerError):
        described = ome.read(path, file, alone=False) or []
        others = (
            described
            if len(described) == len(images)
            else [replace(d, origin_xyz=(0, 0, 0)) for d in described[:1]] * len(images)
        )
        for i, (image, other) in enumerate(zip(images, others, strict=False)):
            if not image.voxel_size_xyz:
                images[i] = replace(
                    image, voxel_size_xyz=other.voxel_size_xyz, unit=other.unit, origin_xyz=other.origin_xyz
                )
            if not image.channel(0).name and other.shape[1] == image.shape[1]:
                images[i] = replace(images[i], channels=other.channels)
    return images
