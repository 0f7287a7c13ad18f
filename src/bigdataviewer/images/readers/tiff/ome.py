"""OME-TIFF: OME-XML, in the file or beside it, says which page of which file is which plane."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import tifffile

from bigdataviewer import units
from bigdataviewer.backends.tiff.files import open_alone
from bigdataviewer.backends.tiff.table import FileSet, PlaneTable, new_places
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import Stamp, stamp
from bigdataviewer.geometry import float3
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.metadata import as_tiles, number, packed_color, positive
from bigdataviewer.images.readers.tiff import imagej
from bigdataviewer.images.readers.tiff.sets import table_image
from bigdataviewer.spimdata import Element, parse_xml, read_xml, values

_TYPES = {"bit": "uint8", "float": "float32", "double": "float64"}


def read(path: Path, file: tifffile.TiffFile, alone: bool) -> list[Image] | None:
    """None if the file has no OME-XML."""
    if (root := _embedded(path, file)) is None:
        return None
    home = path
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        home = _beside(path, pointer.get("MetadataFile", ""))
        if (root := _metadata_in(home, stamp(home))) is None:
            note = f"{path} is part of a set whose description, {home.name}, is absent; only its own pages are read"
            return [replace(imagej.read(path, file), notes=[] if alone else [note])]
    files = FileSet()
    files.number(path)
    images = _images(root, home, files, alone)
    if len(files.paths) == 1:
        described = max(int(image.levels.stack.places[..., 1].max()) + 1 for image in images)  # type: ignore[attr-defined]
        if len(file.pages) < described:
            raise BigDataViewerError(
                f"{path} is truncated: it has {len(file.pages)} of its {described} pages"
            )
        if len(file.pages) > described and not file.pages[described].aspage().is_reduced:
            note = f"{path} has {len(file.pages)} pages, but its OME-XML describes {described}; only those are read"
            images[0] = replace(images[0], notes=[*images[0].notes, note])
    return images


def read_companion(path: Path) -> list[Image]:
    root, files = read_xml(path), FileSet()
    if root.find("{*}Image/{*}Pixels/{*}TiffData") is None:
        raise BigDataViewerError(f"{path} names no TIFF files; pixels within OME-XML itself cannot be read")
    files.number(path)
    return _images(root, path, files, alone=False)


def _embedded(path: Path, file: tifffile.TiffFile) -> Element | None:
    text = file.pages.first.description
    if not re.search(r"<(\w+:)?OME[\s>]", text[:2000]) or not text.rstrip("\0 \r\n\t").endswith("OME>"):
        return None
    # tifffile has decoded it, whatever it declares.
    return parse_xml(re.sub(r"^\s*<\?xml[^>]*>", "", text.rstrip("\0")).encode(), f"The OME-XML of {path}")


@lru_cache(2)
def _metadata_in(path: Path, state: Stamp | None) -> Element | None:
    if state is None or state.is_folder:
        return None
    if path.suffix.lower() in (".ome", ".xml"):
        return read_xml(path)
    with open_alone(path) as file:
        return _embedded(path, file)


def _beside(path: Path, name: str) -> Path:
    """Some writers state the path that the file had on their machine."""
    given = path.parent / name.replace("\\", "/")
    return given if given.is_file() else path.parent / PureWindowsPath(name).name


def _images(root: Element, home: Path, files: FileSet, alone: bool) -> list[Image]:
    path = files.paths[0]
    names = defaultdict(set)
    for link in root.iterfind("{*}Image/{*}Pixels/{*}TiffData/{*}UUID"):
        names[values.text(link)].add(link.get("FileName", ""))
    by_uuid = {uuid: found for uuid, found in names.items() if len(found) == 1}
    # A file that was renamed still knows itself.
    own = by_uuid.get(root.get("UUID", ""), set())
    if home.suffix.lower() not in (".ome", ".xml") and len(every := set().union(*names.values())) == 1:
        own = every if not root.get("UUID") or not _beside(home, min(every)).exists() else own
    numbers = {
        name: files.number(home if name in own or not name else _beside(home, name))
        for name in sorted(set().union({""}, *names.values()))
    }
    every_pixels = [one for one in root.iterfind("{*}Image/{*}Pixels") if one.find("{*}TiffData") is not None]
    if not every_pixels and home == path and len(every_pixels := root.findall("{*}Image/{*}Pixels")) != 1:
        raise BigDataViewerError(f"{path}: its OME-XML does not say where any pixels are")
    folded = root.iter("{*}ModuloAlongZ", "{*}ModuloAlongT", "{*}ModuloAlongC")
    notes = [
        f"{path} folds a further axis ({one.get('Type')}) into {str(one.tag)[-1].lower()}, and is shown so"
        for one in folded
        if len(one) > 1 or one.get("Start") != one.get("End")
    ]
    images = []
    for pixels in every_pixels:
        described = describe_pixels(pixels, path, several=len(every_pixels) > 1)
        described["notes"] += notes
        name = next(pixels.iterancestors()).get("Name", "").strip()
        described["title"] = None if re.fullmatch(r"(Image:? ?\d*)?", name) else name
        table = _table(pixels, files, numbers, len(described["channels"]))
        if image := table_image(table, path, alone, **described):
            if image.shape[3:] != table.plane_shape:
                raise values.problem(
                    pixels, f"says {table.plane_shape}, but its pages have the shape {image.shape[3:]}"
                )
            images.append(image)
    if not images:
        raise BigDataViewerError(f"{path} holds none of the planes that {home.name} describes")
    return as_tiles(images)


def _table(pixels: Element, files: FileSet, numbers: dict[str, int], channels: int) -> PlaneTable:
    sizes = {axis: values.integer(pixels, f"@Size{axis}") for axis in "TZYX"} | {"C": channels}
    order = pixels.get("DimensionOrder", "")[:1:-1]
    if sorted(order) != ["C", "T", "Z"]:
        raise values.problem(pixels, f"has the DimensionOrder {pixels.get('DimensionOrder')!r}")
    shape = [sizes[axis] for axis in order]
    places = new_places(*shape, files.paths[0]).reshape(-1, 2)  # type: ignore[call-arg]
    for entry in pixels.findall("{*}TiffData") or [pixels.makeelement("TiffData")]:
        at = [int(entry.get(f"First{axis}", 0)) for axis in order]
        if not all(0 <= index < length for index, length in zip(at, shape, strict=True)):
            raise values.problem(entry, "names a plane beyond the image")
        first = (at[0] * shape[1] + at[1]) * shape[2] + at[2]
        count = int(
            entry.get("PlaneCount") or entry.get("NumPlanes") or (1 if "IFD" in entry.attrib else len(places))
        )
        run, link = places[first : first + max(count, 0)], entry.find("{*}UUID")
        run[:, 0] = numbers["" if link is None else link.get("FileName", "")]
        run[:, 1] = max(0, int(entry.get("IFD", 0))) + np.arange(len(run))
    by_tcz = places.reshape(*shape, 2).transpose([*map(order.index, "TCZ"), 3])
    kind = pixels.get("Type") or pixels.get("PixelType") or "uint16"
    samples = max(1, values.integer(pixels, "@SizeC") // channels)
    return PlaneTable(
        files, by_tcz, "page", (sizes["Y"], sizes["X"]), np.dtype(_TYPES.get(kind, kind)), samples
    )


def describe_pixels(pixels: Element, path: Path, *, several: bool) -> dict[str, Any]:
    stated = pixels.findall("{*}Channel")
    samples = max(1, int(stated[0].get("SamplesPerPixel", 1))) if stated else 1
    count = len(new_places(1, max(1, values.integer(pixels, "@SizeC") // samples), 1, path)[0])
    channels = [Channel(one.get("Name") or None, packed_color(one.get("Color"), shift=8)) for one in stated]
    sizes = [positive(abs(number(pixels.get(f"PhysicalSize{axis}")) or 0)) for axis in "XYZ"]
    size, unit = units.in_one_unit(
        sizes, [pixels.get(f"PhysicalSize{a}Unit", "µm") for a in "XYZ"], str(path)
    )
    firsts = {
        int(plane.get("TheT", 0)): plane
        for plane in reversed(pixels.findall("{*}Plane"))
        if plane.get("TheZ", "0") == "0"
    }
    times = [
        units.seconds(number(firsts[t].get("DeltaT")), firsts[t].get("DeltaTUnit", "s"))
        for t in sorted(firsts)
    ]
    label = next(pixels.itersiblings("{*}StageLabel", preceding=True), None)
    origin, notes = _origin(firsts.get(0), label, unit, several, path)
    return {
        "voxel_size_xyz": size,
        "unit": unit,
        "origin_xyz": origin,
        "channels": [*channels, *[Channel()] * count][:count],
        "time_step": units.seconds(
            positive(pixels.get("TimeIncrement")), pixels.get("TimeIncrementUnit", "s")
        ),
        "times": times if len(times) == values.integer(pixels, "@SizeT") and None not in times else None,
        "notes": notes,
    }


def _origin(
    plane: Element | None, label: Element | None, unit: str | None, several: bool, path: Path
) -> tuple[tuple[float, float, float], list[str]]:
    """The stage position, and what the user should know about it."""
    holder, prefix = (plane, "Position") if plane is not None and "PositionX" in plane.attrib else (label, "")
    origin, notes = [0.0] * 3, []
    for i, axis in enumerate("XYZ"):
        if holder is not None and (position := number(holder.get(prefix + axis))):
            stated = holder.get(f"{prefix}{axis}Unit", "reference frame")
            if stated == "reference frame" and several and units.symbol(unit):
                stated, notes = "µm", [f"{path} gives stage positions without a unit; they are taken as µm"]
            if ratio := units.is_unit(unit) and units.factor(stated, unit):
                origin[i] = position * ratio
            elif several:
                note = (
                    f"{path}: its stage positions in {stated!r} do not convert to its voxel size; give a grid"
                )
                return (0.0, 0.0, 0.0), [note]
    return float3(origin), notes
