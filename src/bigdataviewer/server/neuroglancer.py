"""The state that has Neuroglancer show our OME-Zarr."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigdataviewer import units
from bigdataviewer.display.first_picture import Look
from bigdataviewer.geometry import Matrix, apply, box_corners
from bigdataviewer.integrations.pyramids import time_axis
from bigdataviewer.renderer.colormaps import colormap_table
from bigdataviewer.server.zarr_image import ZarrImage

_PANEL_PIXELS = 450
_COLORMAP_STOPS = 33


@dataclass(frozen=True)
class Shown:
    folder: str
    image: ZarrImage
    matrix: Matrix | None
    """From the image's coordinates to those of the scene, if they differ."""
    unit: str | None
    """Of the scene."""
    visible: bool = True


def drawable_type(dtype: np.dtype[Any], labels: bool) -> np.dtype[Any]:
    """Neuroglancer lacks float64 and int64."""
    if dtype.name in ("float64", "int64"):
        return np.dtype(np.uint64 if labels else np.float32)
    return dtype


def state(scene: Sequence[Shown], url: str) -> dict[str, Any]:
    """All of a scene in view, at the first timepoint that has a view. `url` is the dataset's."""
    first = scene[0].image.channels[0].pyramid
    grid, dataset = first.grids[0], first.dataset
    step = np.array(grid.voxel_size_xyz)
    if scene[0].matrix is not None:
        step[:] = np.linalg.norm(scene[0].matrix[:3, :3] * step, axis=0).min()
    corners = np.concatenate([_corners(shown) for shown in scene])
    low, high = corners.min(axis=0), corners.max(axis=0)
    start, interval = (seconds := time_axis(dataset)) or (0.0, 1.0)
    frame = dataset.timepoints.index(min(c.pyramid.timepoints[0] for s in scene for c in s.image.channels))
    dimensions = {axis: _length(size, scene[0].unit) for axis, size in zip("xyz", step, strict=True)}
    dimensions["t"] = [interval, "s" if seconds else ""]
    # In the middle of a voxel, since on a face either neighbour may be drawn.
    voxel = np.array(grid.origin_xyz) if scene[0].matrix is None else apply(scene[0].matrix, grid.origin_xyz)
    centre = voxel + np.round(((low + high) / 2 - voxel) / step) * step
    layers = [layer for shown in scene for layer in _layers(shown, url, dimensions)]
    # A slice across planes that are stored one by one would read them all.
    flat = all(shown.image.groups[""].chunk_shapes[0][0] == 1 for shown in scene)
    return {
        "dimensions": dimensions,
        "position": [*(centre / step).tolist(), start / interval + frame],
        "crossSectionScale": float((high - low).max() / step.min() / _PANEL_PIXELS / (2 if flat else 1)),
        "projectionScale": float(2 * (high - low).max() / step.min()),
        "crossSectionBackgroundColor": "#000000",
        "showAxisLines": False,
        "layers": sorted(layers, key=lambda layer: layer["type"] == "segmentation"),
        "layout": "xy" if flat else "4panel",
    }


def _layers(shown: Shown, url: str, dimensions: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for path, group in shown.image.groups.items():
        source: dict[str, Any] = {"url": f"zarr2://{url}{shown.folder}/{path}"}
        if shown.matrix is not None:
            source["transform"] = _transform(shown, shown.matrix, dimensions)
        for number, channel in enumerate(group.channels):
            layer: dict[str, Any] = {
                "name": channel.name,
                "source": source,
                "localDimensions": {"c'": [1, ""]},
                "localPosition": [number],
                "visible": shown.visible,
            }
            yield layer | (
                {"type": "segmentation"} if group.labels else _image_fields(channel.look, group.dtype)
            )


def _transform(shown: Shown, matrix: Matrix, dimensions: Mapping[str, Any]) -> dict[str, Any]:
    """Its linear part acts on physical coordinates, and its shift counts the scene's steps."""
    grid = shown.image.channels[0].pyramid.grids[0]
    own, scene = _length(1, grid.unit)[0], _length(1, shown.unit)[0]
    rows = np.eye(5, 6)
    rows[2:, 2:5] = matrix[2::-1, 2::-1] * scene / own
    rows[2:, 5] = matrix[2::-1, 3] * scene / [dimensions[axis][0] for axis in "zyx"]
    output = {"t": dimensions["t"], "c'": [1, ""], **{axis: dimensions[axis] for axis in "zyx"}}
    return {"matrix": rows.tolist(), "outputDimensions": output}


def _image_fields(look: Look, dtype: np.dtype[Any]) -> dict[str, Any]:
    low, high = look.display_range
    if dtype.kind != "f":
        low, high = (min(max(round(end), np.iinfo(dtype).min), np.iinfo(dtype).max) for end in (low, high))
    value = "level()" if look.gamma == 1 else f"pow(level(), {float(look.gamma):f})"
    if look.colormap:
        stops = colormap_table(look.colormap)[np.linspace(0, 255, _COLORMAP_STOPS).astype(int)] / 255
        table = ", ".join("vec3({:.3f}, {:.3f}, {:.3f})".format(*stop) for stop in stops)
        head = f"const vec3 stops[{len(stops)}] = vec3[]({table});"
        body = (
            f"float at = {value} * {len(stops) - 1}.0; int i = min(int(at), {len(stops) - 2}); "
            "emitRGB(mix(stops[i], stops[i + 1], at - float(i)));"
        )
    else:
        head = f'#uicontrol vec3 color color(default="#{bytes(look.color).hex()}")'
        body = f"emitRGB(color * {value});"
    return {
        "type": "image",
        "blend": "additive",
        "opacity": 1,
        "shader": f"#uicontrol invlerp level\n{head}\nvoid main() {{ {body} }}\n",
        "shaderControls": {"level": {"range": [low, high if high > low else low + 1]}},
    }


def _corners(shown: Shown) -> Matrix:
    grid = shown.image.channels[0].pyramid.grids[0]
    corners = (
        box_corners((-0.5,) * 3, np.subtract(grid.shape[::-1], 0.5)) * grid.voxel_size_xyz + grid.origin_xyz
    )
    return corners if shown.matrix is None else apply(shown.matrix, corners)


def _length(size: float, unit: str | None) -> list[Any]:
    metres = units.metres(unit)
    return [float(size) * (metres or 1), "m" if metres else ""]
