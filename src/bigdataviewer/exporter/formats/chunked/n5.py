"""XML/N5, in Java BigDataViewer's layout."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from bigdataviewer.exporter.formats.chunked.codecs import Codec
from bigdataviewer.exporter.formats.chunked.folder import Documents, Folder, assemble, holds_only
from bigdataviewer.exporter.formats.chunked.levels import ChunkFiles
from bigdataviewer.exporter.formats.chunked.store import StoreFormat
from bigdataviewer.exporter.plan import Part, SetupPlan
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import Element, Partition, View, add_path, new_loader

_GZIP = Codec.parse("gzip")  # Java needs further jars for zstd and Blosc


@dataclass(frozen=True)
class N5Format(StoreFormat):
    codec: Codec = _GZIP
    suffix: ClassVar[str] = ".n5"

    def join(self, target: Path, parts: Mapping[Path, Part]) -> None:
        documents = {
            f"setup{setup}/attributes.json": {
                "dataType": plan.dtype.name,
                "downsamplingFactors": _factors(plan),
            }
            | ({"valueRange": plan.value_range} if plan.value_range else {})
            for part in parts.values()
            for setup, plan in part.setups.items()
        }
        moved = {path: [_group(view) for view in part.volumes] for path, part in parts.items()}
        assemble(target, moved, {**documents, "attributes.json": {"n5": "4.0.0"}})

    def loader(self, target: Path, partitions: Sequence[Partition], views: Iterable[View]) -> Element:
        loader = new_loader("bdv.n5")
        loader.set("version", "1.1")
        add_path(loader, "n5", target)
        return loader

    def recognises(self, path: Path) -> bool:
        return holds_only(path, r"attributes(_cache)?\.json|setup\d+") and all(
            holds_only(setup, r"attributes\.json|timepoint\d+") for setup in path.glob("setup*")
        )

    def level(self, folder: Folder, plan: SetupPlan, view: View, level: int, shape: Int3) -> ChunkFiles:
        dataset = f"{_group(view)}/s{level}"
        block_xyz = plan.pyramid.chunks_xyz[level]

        def describe(shape: Int3) -> Documents:
            attributes = {
                "dimensions": shape[::-1],
                "blockSize": block_xyz,
                "dataType": plan.dtype.name,
                "compression": self.codec.for_n5(),
                "downsamplingFactors": _factors(plan)[level],
            }
            return {f"{dataset}/attributes.json": attributes}

        if level == 0:
            folder.describe({f"{_group(view)}/attributes.json": {"multiScale": True}})
        return ChunkFiles(
            folder,
            plan.chunk_shape(level),
            plan.dtype.newbyteorder(">"),
            self.codec,
            lambda position: "/".join([dataset, *map(str, position[::-1])]),
            describe,
            header=struct.pack(">HH3I", 0, 3, *block_xyz),  # the plain mode, and three axes
        )


def _group(view: View) -> str:
    return f"setup{view[1]}/timepoint{view[0]}"


def _factors(plan: SetupPlan) -> Any:
    return [[int(f) if f.is_integer() else f for f in level] for level in plan.resolutions_xyz]
