"""One OME-Zarr image, with its channels and its label images."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bigdataviewer.backends.chunked.array import describing
from bigdataviewer.backends.chunked.nodes import Node
from bigdataviewer.backends.volumes import MAX_LEVELS
from bigdataviewer.colors import parse_color
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.metadata import display_range
from bigdataviewer.images.readers.containers.multiscale import Axis, Multiscale, Scale, vector
from bigdataviewer.spimdata import Attribute

MAX_CHILDREN = 2**16


def with_labels(node: Node, *, lazy: bool = False, axes: tuple[Axis, ...] = ()) -> list[Image]:
    """The image, and then its label images. `axes` stand in where it declares none.

    Unless `lazy`, a server is asked for all levels at once.
    """
    notes: list[str] = []
    parts: list[Callable[[], list[Image]]] = [
        lambda: [_image(node, lazy, axes)],
        lambda: _labels(node, lazy, notes),
    ]
    image, labels = node.place.map(lambda read: read(), parts)
    frames, count = image[0].shape[:2]
    for label in labels:
        channels = [
            replace(channel, attribute=Attribute(count + 1 + i, str(channel.name)))
            for i, channel in enumerate(label.channels)
        ]
        count += len(channels)
        # A single frame holds for all.
        shape = (frames if label.shape[0] == 1 else label.shape[0], *label.shape[1:])
        image.append(replace(label, channels=channels, shape=shape))
    return noted(image, notes)


def noted(images: list[Image], notes: list[str]) -> list[Image]:
    return [replace(images[0], notes=[*images[0].notes, *notes]), *images[1:]]


def child_paths(entries: Any) -> list[str]:
    """From a list of names, or of objects with a path."""
    if not isinstance(entries, list) or len(entries) > MAX_CHILDREN:
        raise ValueError(f"expected a list of at most {MAX_CHILDREN} paths, not {entries!r:.60}")
    paths = [str(entry["path"] if isinstance(entry, dict) else entry).strip("/") for entry in entries]
    if strays := [path for path in paths if {"", ".", ".."} & set(path.replace("\\", "/").split("/"))]:
        raise ValueError(f"the path {strays[0]!r:.60} does not lead into the group")
    return list(dict.fromkeys(paths))


def _image(node: Node, lazy: bool, axes: tuple[Axis, ...] = (), label: str | None = None) -> Image:
    notes: list[str] = []
    with describing(node.place):
        multiscale = _multiscale(node, axes, notes)
    if not lazy and node.place.store.requests:
        multiscale.look_up()
    image = replace(multiscale.image(), notes=notes)
    count = image.shape[1]
    if label is not None:
        names = [label] if count == 1 else [f"{label} {i + 1}" for i in range(count)]
        return replace(
            image, channels=[Channel(name, labels=True) for name in names], title=f"labels/{label}"
        )
    omero = node.attributes.get("omero")
    entries = omero.get("channels") if isinstance(omero, dict) else None
    entries = entries[:count] if isinstance(entries, list) else []
    labels = "image-label" in node.attributes
    channels = [replace(_channel(entry), labels=labels) for entry in entries]
    return replace(image, channels=channels + [Channel(labels=labels)] * (count - len(channels)))


def _labels(node: Node, lazy: bool, notes: list[str]) -> list[Image]:
    """A label image that cannot be read does not take the image with it."""

    def read(name: str) -> Image | None:
        try:
            if group and (child := group.child(name, "group")):
                return _image(child, lazy, label=name)
            warn(f"{node.place} lacks the label image {name!r}")
        except BigDataViewerError as error:
            warn(error)
        return None

    def warn(cause: object) -> None:
        notes.append(f"{cause}; these labels are left out")

    try:
        group = node.child("labels", "group")
        with describing(node.place / "labels"):
            names = child_paths(group.attributes.get("labels", [])) if group else []
    except BigDataViewerError as error:
        warn(error)
        return []
    return [image for image in node.place.map(read, names) if image]


def _channel(entry: Any) -> Channel:
    """How a channel looks is no reason to refuse it."""
    if not isinstance(entry, dict):
        return Channel()
    name = entry.get("label", entry.get("name"))
    channel = Channel(None if name is None else str(name).strip() or None)
    with suppress(BigDataViewerError, KeyError):
        channel = replace(channel, color=parse_color(str(entry["color"]).removeprefix("#")[:6]))
    window = entry["window"] if isinstance(entry.get("window"), dict) else {}
    return replace(channel, display_range=display_range(window.get("start"), window.get("end")))


def _multiscale(node: Node, fallback: tuple[Axis, ...], notes: list[str]) -> Multiscale:
    declared = node.attributes["multiscales"]
    declared = declared if isinstance(declared, dict) else declared[0]
    datasets = declared["datasets"]
    if not isinstance(datasets, list) or not 0 < len(datasets) <= MAX_LEVELS:
        raise ValueError(f"its multiscales must list 1 to {MAX_LEVELS} datasets")
    listed = declared.get("axes") or (declared.get("coordinateSystems") or [{}])[0].get("axes") or ()
    axes = [_axis(entry) for entry in listed] or list(fallback)
    common = _common_steps(declared.get("coordinateTransformations") or [], node, notes)
    scales: list[Scale] = []
    for dataset in datasets:
        (path,) = child_paths([dataset])
        own = _flat(dataset.get("coordinateTransformations") or [])
        scale = _composed(path, own + common if own or not scales else [])
        placed = not scales or any(step["type"] == "translation" for step in own)
        # The common translation moves all levels alike, so it does not tell where one lies within the image.
        scales.append(scale if placed else replace(scale, translation=None))
    if all(scale.scale for scale in scales):
        scales.sort(key=lambda scale: math.prod(abs(step) or 1 for step in scale.scale or ()))
    if node.format == "n5" and axes and axes[0].name == "x":  # Java lists them in N5's own order
        axes.reverse()
        scales = [
            Scale(s.path, s.scale and s.scale[::-1], s.translation and s.translation[::-1]) for s in scales
        ]
    return Multiscale(node, scales, axes)


def _axis(entry: Any) -> Axis:
    if isinstance(entry, str):  # version 0.3
        return Axis(entry)
    kind, unit = entry.get("type"), entry.get("unit", entry.get("units"))
    return Axis(str(entry.get("name", "")), str(kind).lower() if kind else None, str(unit) if unit else None)


def _flat(steps: list[Any]) -> list[Any]:
    nested = (_flat(step["transformations"]) if step["type"] == "sequence" else [step] for step in steps)
    return [step for part in nested for step in part if step["type"] != "identity"]


def _common_steps(steps: list[Any], node: Node, notes: list[str]) -> list[Any]:
    """Those that name a coordinate system as their output are alternatives, of which the first is taken."""
    steps = _flat(steps[:1] if any("output" in step for step in steps) else steps)
    if others := [step["type"] for step in steps if step["type"] not in ("scale", "translation")]:
        notes.append(f"{node.place} is shown without its transformation of the type {others[0]!r:.40}")
        return []
    return steps


def _composed(path: str, steps: list[Any]) -> Scale:
    scale: Any = None
    translation: Any = None
    for step in steps:
        if step["type"] not in ("scale", "translation"):
            raise ValueError(
                f"level {path} has a transformation of the type {step['type']!r:.40}, which is not read"
            )
        values = np.array(vector(step[step["type"]]))
        if any(known is not None and len(known) != len(values) for known in (scale, translation)):
            raise ValueError(f"the transformations of level {path} differ in their number of axes")
        if step["type"] == "translation":
            translation = values if translation is None else translation + values
        else:
            scale = values if scale is None else scale * values
            translation = None if translation is None else translation * values
    return Scale(path, *(None if part is None else vector(part.tolist()) for part in (scale, translation)))
