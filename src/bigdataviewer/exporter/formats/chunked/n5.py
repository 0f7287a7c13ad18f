"""XML/N5, in Java BigDataViewer's layout."""

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from bigdataviewer.exporter.formats.chunked.codecs import Codec
from bigdataviewer.exporter.formats.chunked.folder import Documents, Folder, assemble, holds_only, new_folder
from bigdataviewer.exporter.formats.chunked.levels import ChunkFiles
from bigdataviewer.exporter.formats.protocol import Format
from bigdataviewer.exporter.plan import Part, SetupPlan
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import Element, Partition, View, add_path, new_loader

_GZIP = Codec.parse("gzip")  # Java needs further jars for zstd and Blosc


@dataclass(frozen=True)
class N5Format(Format):
    codec: Codec = _GZIP
    suffix: ClassVar[str] = ".n5"
    chunk_bits: ClassVar[int] = 18

    @contextmanager
    def open(self, path: Path, part: Part) -> Iterator["_Datasets"]:
        with new_folder(path) as folder:
            yield _Datasets(folder, part.setups, self.codec)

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


@dataclass(frozen=True)
class _Datasets:
    folder: Folder
    setups: Mapping[int, SetupPlan]
    codec: Codec

    def create_level(self, view: View, level: int, shape: Int3) -> ChunkFiles:
        plan, dataset = self.setups[view[1]], f"{_group(view)}/s{level}"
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
            self.folder.describe({f"{_group(view)}/attributes.json": {"multiScale": True}})
        return ChunkFiles(
            self.folder,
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
