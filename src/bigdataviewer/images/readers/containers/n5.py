"""Images as n5-viewer, COSEM, Neuroglancer and n5-ij describe them, and arrays that nobody described."""

from typing import Any

from bigdataviewer.backends.chunked.array import describing
from bigdataviewer.backends.chunked.nodes import Node
from bigdataviewer.backends.chunked.stores import Json
from bigdataviewer.backends.volumes import MAX_LEVELS
from bigdataviewer.images.image import Image
from bigdataviewer.images.readers.containers.multiscale import Axis, Multiscale, Scale, Vector, vector
from bigdataviewer.images.readers.containers.ome_zarr import child_paths


def is_cosem(group: Node) -> bool:
    """Its `multiscales` look like OME's, but give each level a `transform`, there or on the array."""
    with describing(group.place):
        first = group.attributes["multiscales"]
        first = first if isinstance(first, dict) else first[0]
        level = first["datasets"][0]
        bare = group.format == "n5" and "axes" not in first
        return "coordinateTransformations" not in level and (bare or "transform" in level)


def single_array(node: Node) -> Image:
    return _image(node, {".": node}, [{}])


def pyramid_in(group: Node) -> Image | None:
    """The image whose levels the group lists, or else holds as s0, s1 and so on."""
    if "multiscales" not in group.attributes:
        levels = group.numbered("s", None, MAX_LEVELS)
        arrays = {path: node for path, node in levels.items() if node.metadata}
        return _image(group, arrays, [{}] * len(arrays)) if "s0" in arrays else None
    with describing(group.place):
        declared = group.attributes["multiscales"][0]["datasets"][:MAX_LEVELS]
        paths = child_paths(declared)
    nodes = group.place.map(lambda path: group.child(path, "array"), paths)
    return _image(group, dict(zip(paths, nodes, strict=True)), declared)


def _image(group: Node, nodes: dict[str, Any], declared: list[Json]) -> Image:
    own = [
        (node.attributes if node else {}) | entry
        for node, entry in zip(nodes.values(), declared, strict=False)
    ]
    with describing(group.place):
        if isinstance(own[0].get("transform"), dict):
            transforms = [_in_c_order(attributes.get("transform") or {}) for attributes in own]
            scales = [
                Scale(path, *(t.get(key) and vector(t[key]) for key in ("scale", "translate")))
                for path, t in zip(nodes, transforms, strict=True)
            ]
            axes = _axes(transforms[0].get("axes"), transforms[0].get("units"))
            multiscale = Multiscale(group, scales, axes, nodes=nodes)
        else:
            multiscale = _viewer_form(group, nodes, own)
    return multiscale.image()


def _in_c_order(transform: Json) -> Json:
    fastest_first = transform.get("ordering") == "F" or (transform.get("axes") or [""])[0] == "x"
    return {
        key: value[::-1] if fastest_first else value
        for key, value in transform.items()
        if isinstance(value, list)
    }


def _viewer_form(group: Node, nodes: dict[str, Any], own: list[Json]) -> Multiscale:
    """The resolution is that of the full size, and each level has factors."""
    stated, finest = group.attributes | own[0], next(iter(nodes.values()))
    metadata = (finest and finest.metadata) or {}
    count = len(metadata.get("dimensions") or metadata.get("shape") or ())
    direction = -1 if group.format == "n5" else 1

    def spread(values: Any, default: float, direction: int = direction) -> Vector | None:
        """In C order. Those of space may stand for all axes."""
        if not isinstance(values, list):
            return None
        return ((default,) * count + vector(values)[::direction])[-count:]

    names = stated.get("axes") or metadata.get("dimension_names") or stated.get("_ARRAY_DIMENSIONS")
    size, unit = (
        spread(stated.get("resolution", stated.get("voxel_size")), 1),
        stated.get("units", stated.get("unit")),
    )
    resolution: Any = stated.get("pixelResolution")
    if isinstance(resolution, dict):
        resolution, unit = resolution.get("dimensions"), resolution.get("unit")
    size = spread(resolution, 1, -1) or size
    if "pixelWidth" in stated:  # n5-ij leaves out ImageJ's axes of length 1
        lengths = {"c": "numChannels", "z": "numSlices", "t": "numFrames"}
        names = ["x", "y", *(axis for axis, key in lengths.items() if stated.get(key, 1) > 1)][::-direction]
        names = names if len(names) == count else None
        steps = {
            "x": stated["pixelWidth"],
            "y": stated.get("pixelHeight", 1),
            "z": stated.get("pixelDepth", 1),
        }
        size = vector([steps.get(axis, 1) for axis in (names[::direction] if names else "tczyx"[-count:])])
    names = names[::direction] if isinstance(names, list) else list("tczyx"[-count:])
    unit = [None] * (count - len(unit)) + unit[::direction] if isinstance(unit, list) else [unit] * count

    table: Any = next(
        (t for t in map(group.attributes.get, ("scales", "downsamplingFactors")) if _is_table(t)), []
    )
    scales = []
    for level, (path, attributes) in enumerate(zip(nodes, own, strict=True)):
        listed = table[level] if level < len(table) else attributes.get("downsamplingFactors")
        factors = spread(listed, 1, -1) or (None if level else (1.0,) * count)
        scale = factors and tuple(f * step for f, step in zip(factors, size or (1.0,) * count, strict=True))
        scales.append(
            Scale(path, scale or None, None if level or not size else spread(stated.get("offset"), 0))
        )
    return Multiscale(
        group, scales, _axes(names, unit) if 2 <= count == len(names) else (), bool(size), nodes
    )


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list)


def _axes(names: list[Any] | None, units: list[Any] | None) -> list[Axis]:
    units = [str(unit) if unit else None for unit in units or [None] * len(names or ())]
    names = names or list("tczyx"[-len(units) :] if units else "")
    if len(names) != len(units):
        raise ValueError(f"it has {len(names)} axes, but {len(units)} units")
    return [Axis(str(name), unit=unit) for name, unit in zip(names, units, strict=True)]
