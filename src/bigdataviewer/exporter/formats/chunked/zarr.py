"""OME-Zarr's groups and t, c, z, y, x arrays: 0.5 on Zarr 3, in shards, or 0.4 on Zarr 2."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigdataviewer import units
from bigdataviewer.colors import Color
from bigdataviewer.exporter.formats.chunked.codecs import Codec
from bigdataviewer.exporter.formats.chunked.folder import Documents, Folder
from bigdataviewer.exporter.formats.chunked.levels import ChunkFiles, Shards, chunks_per_shard
from bigdataviewer.exporter.plan import SetupPlan
from bigdataviewer.geometry import Float3, Int3

METADATA_FILES = r"\.z(group|attrs|metadata)|zarr\.json"
"""As a pattern."""

_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}


@dataclass(frozen=True)
class Zarr:
    """Paths of groups and arrays end in a slash, and the root's is empty."""

    version: int
    codec: Codec

    def group(self, path: str, ome: Mapping[str, Any]) -> Documents:
        if self.version == 3:
            attributes = {"ome": {"version": "0.5", **ome}} if ome else {}
            return {f"{path}zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": attributes}}
        versioned = dict(ome)
        if "multiscales" in ome:
            versioned["multiscales"] = [{"version": "0.4", **each} for each in ome["multiscales"]]
        if "image-label" in ome:
            versioned["image-label"] = {"version": "0.4", **ome["image-label"]}
        return {f"{path}.zgroup": {"zarr_format": 2}} | ({f"{path}.zattrs": versioned} if ome else {})

    def array(
        self, path: str, shape: tuple[int, ...], plan: SetupPlan, level: int, full_shape: Int3
    ) -> Documents:
        """`full_shape` is the z, y, x that the shards were chosen for."""
        chunk = plan.chunk_shape(level)
        if self.version == 2:
            document = {
                "zarr_format": 2,
                "shape": shape,
                "chunks": (1, 1, *chunk),
                "dtype": plan.dtype.newbyteorder("<").str,
                "compressor": self.codec.for_zarr2(),
                "fill_value": 0,
                "order": "C",
                "filters": None,
                "dimension_separator": "/",
            }
            return {f"{path}.zarray": document}
        counts = chunks_per_shard(full_shape, chunk, plan.dtype.itemsize)
        shard = [1, 1, *(count * side for count, side in zip(counts, chunk, strict=True))]
        sharding = {
            "chunk_shape": (1, 1, *chunk),
            "codecs": [_LITTLE_ENDIAN, *self.codec.for_zarr3(plan.dtype.itemsize)],
            "index_codecs": [_LITTLE_ENDIAN, {"name": "crc32c"}],
            "index_location": "end",
        }
        document = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": shape,
            "data_type": plan.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shard}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": 0,
            "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
            "dimension_names": list("tczyx"),
            "attributes": {},
        }
        return {f"{path}zarr.json": document}

    def volume_folder(self, array: str, frame: int, channel: int) -> str:
        """No file holds more than one frame and channel, so each can be written by itself."""
        return f"{array}{'c/' * (self.version == 3)}{frame}/{channel}"

    def level(
        self,
        folder: Folder,
        inner: str,
        shape: Int3,
        plan: SetupPlan,
        level: int,
        describe: Callable[[Int3], Documents],
    ) -> ChunkFiles:
        """`inner` is the `volume_folder`."""

        def name_of(position: Int3) -> str:
            return "/".join([inner, *map(str, position)])

        chunk = plan.chunk_shape(level)
        common = folder, chunk, plan.dtype.newbyteorder("<"), self.codec, name_of, describe
        if self.version == 2:
            return ChunkFiles(*common)
        return Shards(*common, counts=chunks_per_shard(shape, chunk, plan.dtype.itemsize))


def multiscales(
    name: str | None,
    plan: SetupPlan,
    voxel_size_xyz: Float3,
    unit: str | None,
    origin_xyz: Float3 = (0.0, 0.0, 0.0),
    seconds: tuple[float, float] | None = None,
) -> dict[str, Any]:
    """Levels are named 0, 1, 2…, which BigStitcher relies on. `seconds` are the first frame's time and the step."""
    space = {"type": "space"} | ({"unit": word} if (word := units.ome_name(unit)) else {})
    axes = [
        {"name": "t", "type": "time"} | ({"unit": "second"} if seconds else {}),
        {"name": "c", "type": "channel"},
        *({"name": axis, **space} for axis in "zyx"),
    ]
    start, step = seconds or (0.0, 1.0)
    datasets = []
    for level, factors in enumerate(plan.pyramid.factors_xyz):
        sides = list(zip(factors, voxel_size_xyz, origin_xyz, strict=True))[::-1]
        scale = [step, 1.0, *(f * size for f, size, _ in sides)]
        shift = [start, 0.0, *(origin + (f - 1) / 2 * size for f, size, origin in sides)]
        steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    multiscale = {"name": name or "image", "axes": axes, "datasets": datasets}
    return {"multiscales": [multiscale | {"type": "mode" if plan.labels else "mean"}]}


def omero(
    channels: Sequence[tuple[str, Color, tuple[float, float]]], dtype: np.dtype[Any], depth: int
) -> dict[str, Any]:
    """From the name, colour and display range of each channel."""
    described = []
    for label, color, (start, end) in channels:
        if start == end:
            start, end = min(start, 0), max(end, 1)
        low, high = (start, end) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        window = {"min": min(low, start), "max": max(high, end), "start": start, "end": end}
        described.append(
            {"label": label, "color": bytes(color).hex().upper(), "active": True, "window": window}
        )
    return {"channels": described, "rdefs": {"model": "color", "defaultT": 0, "defaultZ": depth // 2}}


def label_folder(name: str, id_: int, taken: Iterable[str]) -> str:
    """`labels/NAME/`, in letters that every file system and URL takes, and unlike the folders that are taken."""
    plain, used = re.sub(r"[^A-Za-z0-9-]+", "_", name).strip("_")[:60] or "labels", set(map(str.lower, taken))
    while f"labels/{plain}/".lower() in used:
        plain += f"_{id_}"
    return f"labels/{plain}/"
