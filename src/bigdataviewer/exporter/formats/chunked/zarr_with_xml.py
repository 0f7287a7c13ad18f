"""XML with OME-Zarr, as BigStitcher reads it: an image for each view, which the XML alone places."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.formats.chunked.codecs import Codec
from bigdataviewer.exporter.formats.chunked.folder import Documents, Folder, assemble, holds_only
from bigdataviewer.exporter.formats.chunked.levels import ChunkFiles
from bigdataviewer.exporter.formats.chunked.store import StoreFormat
from bigdataviewer.exporter.formats.chunked.zarr import METADATA_FILES, Zarr, multiscales
from bigdataviewer.exporter.plan import Contents, Part, SetupPlan
from bigdataviewer.geometry import Int3, float3
from bigdataviewer.spimdata import Element, Partition, Setup, View, add_path, new_loader, values

_AS_BIGSTITCHER_WRITES = Zarr(2, Codec.parse("zstd"))


@dataclass(frozen=True)
class ZarrWithXmlFormat(StoreFormat):
    zarr: Zarr = _AS_BIGSTITCHER_WRITES
    setups: Mapping[int, Setup] = field(default_factory=dict)
    suffix: ClassVar[str] = ".ome.zarr"

    def fitted(self, contents: Contents, parts: Sequence[Part]) -> Self:
        for setup, plan in (item for part in parts for item in part.setups.items()):
            if plan.resolutions_xyz[0] != [1, 1, 1]:
                raise BigDataViewerError(
                    f"In XML with OME-Zarr the first level counts as the full resolution, but that of setup {setup} "
                    f"is reduced by {plan.resolutions_xyz[0]}; choose the format hdf5 or n5"
                )
        return replace(self, setups=dict(contents.description.setups))

    def join(self, target: Path, parts: Mapping[Path, Part]) -> None:
        moved = {path: [_group(view) for view in part.volumes] for path, part in parts.items()}
        assemble(target, moved, self.zarr.group("", {}))

    def loader(self, target: Path, partitions: Sequence[Partition], views: Iterable[View]) -> Element:
        loader = new_loader("bdv.multimg.zarr")
        loader.set("version", "3.0")
        add_path(loader, "zarr", target)
        groups = values.add(loader, "zgroups")
        for view in sorted(views):
            values.add(groups, "zgroup", setup=view[1], tp=view[0], path=_group(view), indicies="0 0")
        return loader

    def recognises(self, path: Path) -> bool:
        return holds_only(path, rf"{METADATA_FILES}|s\d+-t\d+\.zarr")

    def level(self, folder: Folder, plan: SetupPlan, view: View, level: int, shape: Int3) -> ChunkFiles:
        zarr, setup = self.zarr, self.setups[view[1]]
        array = f"{_group(view)}/{level}/"

        def describe(final: Int3) -> Documents:
            documents = dict(zarr.array(array, (1, 1, *final), plan, level, shape))
            if level == len(plan.pyramid.factors_xyz) - 1:
                size = float3(np.abs(setup.voxel_size_xyz or (1, 1, 1)))
                documents |= zarr.group(f"{_group(view)}/", multiscales(setup.name, plan, size, setup.unit))
            return documents

        return zarr.level(folder, zarr.volume_folder(array, 0, 0), shape, plan, level, describe)


def _group(view: View) -> str:
    return f"s{view[1]}-t{view[0]}.zarr"
