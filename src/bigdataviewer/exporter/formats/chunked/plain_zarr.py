"""Plain OME-Zarr: one image with frames and channels, and a label image for each setup of labels."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.formats.chunked.codecs import Codec
from bigdataviewer.exporter.formats.chunked.folder import Folder, assemble, holds_only
from bigdataviewer.exporter.formats.chunked.levels import ChunkFiles
from bigdataviewer.exporter.formats.chunked.store import StoreFormat
from bigdataviewer.exporter.formats.chunked.zarr import METADATA_FILES, Zarr, label_folder, multiscales, omero
from bigdataviewer.exporter.formats.hyperstack import Hyperstack, as_hyperstack, common_type
from bigdataviewer.exporter.plan import Contents, Part, SetupPlan
from bigdataviewer.geometry import Int3, reduced_shape
from bigdataviewer.images.conversion import finite_extremes
from bigdataviewer.spimdata import Setup, View

_SHARDED = Zarr(3, Codec.parse("blosc-zstd"))


@dataclass(frozen=True)
class PlainZarrFormat(StoreFormat):
    zarr: Zarr = _SHARDED
    image: Hyperstack | None = None
    suffix: ClassVar[str] = ".ome.zarr"

    def fitted(self, contents: Contents, parts: Sequence[Part]) -> Self:
        image = as_hyperstack(contents, "OME-Zarr")
        for setups in _groups(image).values():
            if (dtype := common_type(parts, setups, "OME-Zarr")).kind == "f" and setups[0].labels:
                raise BigDataViewerError(
                    f"OME-Zarr's labels are integers, but setup {setups[0].id} is {dtype}"
                )
        return replace(self, image=image)

    def join(self, target: Path, parts: Mapping[Path, Part]) -> None:
        assert self.image
        image, groups = self.image, _groups(self.image)
        plans = {setup: plan for part in parts.values() for setup, plan in part.setups.items()}
        documents: dict[str, Mapping[str, Any]] = {}
        if len(groups) > 1:
            documents |= self.zarr.group(
                "labels/", {"labels": [path.split("/")[1] for path in groups if path]}
            )
        for path, setups in reversed(groups.items()):  # the root last, since that makes it an image
            plan = plans[setups[0].id]
            for level, factors in enumerate(plan.pyramid.factors_xyz):
                shape = reduced_shape(image.shape, factors[::-1])
                whole = len(image.timepoints), len(setups), *shape
                documents |= self.zarr.array(f"{path}{level}/", whole, plan, level, shape)
            name = _name(setups[0]) if path else re.sub(r"(?i)(\.ome)?\.zarr$", "", target.name)
            ome = multiscales(name, plan, image.voxel_size_xyz, image.unit, image.origin_xyz, image.seconds)
            if plan.labels:
                ome["image-label"] = {"source": {"image": "../../"}} if path else {}
            if not path:
                ome["omero"] = _omero(image, setups, plan, parts)
            documents |= self.zarr.group(path, ome)
        moved = {
            path: [
                _volume_folder(self.zarr, image, view, level)
                for view in part.volumes
                for level in range(len(plans[view[1]].pyramid.factors_xyz))
            ]
            for path, part in parts.items()
        }
        assemble(target, moved, documents)

    def recognises(self, path: Path) -> bool:
        """An image with its levels and labels, from any program. A plate, or tables beside an image, are more."""
        levels: list[str] = []
        for name in (".zattrs", "zarr.json"):
            with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
                document = json.loads((path / name).read_bytes())
                attributes = document.get("attributes", document)
                datasets = attributes.get("ome", attributes)["multiscales"][0]["datasets"]
                levels += [re.escape(dataset["path"].split("/")[0]) for dataset in datasets]
        labels = (each for each in path.glob("labels/*") if each.is_dir())
        return holds_only(path, "|".join([METADATA_FILES, "labels", *levels]) if levels else "") and all(
            map(self.recognises, labels)
        )

    def level(self, folder: Folder, plan: SetupPlan, view: View, level: int, shape: Int3) -> ChunkFiles:
        """A channel needs a window. Where none is known, the first frame's coarsest level gives it, by a note."""
        assert self.image
        inner = _volume_folder(self.zarr, self.image, view, level)
        if view[0] != self.image.timepoints[0] or level < len(plan.pyramid.factors_xyz) - 1:
            return self.zarr.level(folder, inner, shape, plan, level, lambda _: {})
        seen: dict[str, float] = {}

        def watch(voxels: Voxels) -> None:
            low, high = finite_extremes(voxels)
            if low <= high:
                seen.update(start=min(seen.get("start", low), low), end=max(seen.get("end", high), high))

        stored = self.zarr.level(folder, inner, shape, plan, level, lambda _: {f"window-{view[1]}": seen})
        return replace(stored, watch=watch)


def _groups(image: Hyperstack) -> dict[str, Sequence[Setup]]:
    """The setups of the root and of each label image. Labels without an image take the root."""
    channels = [setup for setup in image.setups if not setup.labels] or list(image.setups)
    groups: dict[str, Sequence[Setup]] = {"": channels}
    for setup in image.setups:
        if setup not in channels:
            groups[label_folder(_name(setup), setup.id, groups)] = [setup]
    return groups


def _volume_folder(zarr: Zarr, image: Hyperstack, view: View, level: int) -> str:
    path, channel = next(
        (path, channel)
        for path, setups in _groups(image).items()
        for channel, setup in enumerate(setups)
        if setup.id == view[1]
    )
    return zarr.volume_folder(f"{path}{level}/", image.timepoints.index(view[0]), channel)


def _name(setup: Setup) -> str:
    return setup.name or setup.channel_name or f"setup {setup.id}"


def _omero(
    image: Hyperstack, setups: Sequence[Setup], plan: SetupPlan, parts: Mapping[Path, Part]
) -> dict[str, Any]:
    channels = []
    for setup, color in zip(setups, image.colors(setups), strict=True):
        part = next(path for path, part in parts.items() if (image.timepoints[0], setup.id) in part.volumes)
        seen = json.loads((part / f"window-{setup.id}").read_bytes())
        window = setup.display_range or (seen.get("start", 0), seen.get("end", 0))
        channels.append((_name(setup), color, window))
    return omero(channels, plan.dtype, image.shape[0])
