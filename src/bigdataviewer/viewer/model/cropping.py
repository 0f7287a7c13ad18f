"""Writing what a box holds of each source as a new dataset. All of this blocks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bigdataviewer import units
from bigdataviewer.cache import CachedVolume, Voxels
from bigdataviewer.display.state import WHITE, SourceState, ViewerState
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Int3, Matrix, apply, float3, int3, invert, translation
from bigdataviewer.images import Channel, Image
from bigdataviewer.images.stacks import stack_image
from bigdataviewer.source import is_grid
from bigdataviewer.viewer.model.selection import Selection

if TYPE_CHECKING:
    from bigdataviewer.exporter import ExportProgress

_ROUNDING = 1e-6  # voxels


def write_crop(
    state: ViewerState,
    box: Selection,
    indices: Iterable[int],
    timepoints: Sequence[int],
    path: Path,
    overwrite: bool,
    proceed: Callable[[float], bool],
) -> int:
    """Each source is cut to the box's bounds in its own voxels, without resampling, and keeps its place and look.

    Returns the number of views. `proceed` gets the fraction done, and may stop it.
    """
    from bigdataviewer.exporter import export
    from bigdataviewer.images.placing import ExportView

    def report(progress: "ExportProgress") -> None:
        if not proceed(progress.fraction):
            raise BigDataViewerError(f"Stopped. {path} was not written")

    entries, corners = [state.sources[index] for index in indices], box.corners(np.eye(4))
    ids = [entry.setup for entry in entries if entry.setup is not None]
    setups = ids if len(ids) == len(entries) else range(len(entries))
    # All in one unit, or the export would convert registrations that already share their coordinates.
    unit = next((entry.source.unit for entry in entries if units.metres(entry.source.unit)), None)
    views = [
        ExportView(image, timepoint=timepoint, setup=setup, name=entry.name)
        for timepoint in timepoints
        for setup, entry in zip(setups, entries, strict=True)
        if (image := _cut(entry, timepoint, corners, unit)) is not None
    ]
    if not views:
        raise BigDataViewerError("The box holds no voxels at these timepoints")
    export(views, path, overwrite=overwrite, progress=report)
    return len(views)


@dataclass(frozen=True)
class _Part:
    """A box of a volume, as `stack_image` takes it."""

    volume: CachedVolume
    start: Int3
    shape: tuple[int, int, int, int, int]
    dtype: np.dtype[Any]
    block_shape: Int3

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        return self.volume.read(np.add(self.start, start).tolist(), np.add(self.start, stop).tolist())


def _cut(entry: SourceState, timepoint: int, corners: Matrix, unit: str | None) -> Image | None:
    source = entry.source
    if not (is_grid(source) and source.is_present(timepoint)):
        return None
    if (stated := getattr(source, "size_xyz", None)) and not _bounds(
        entry.to_global(timepoint), corners, stated
    ):
        return None  # without opening it
    try:
        level = source.levels(timepoint)[0]
    except MissingViewError:
        return None
    to_global, volume = entry.to_global(timepoint) @ level.transform, level.volume
    if (bounds := _bounds(to_global, corners, volume.shape[::-1])) is None:
        return None
    start, size = bounds
    attributes = dict(getattr(source, "attributes", None) or {})
    seconds = (getattr(source, "times", None) or {}).get(timepoint)
    look = (
        (None, None) if entry.labels else (None if entry.color == WHITE else entry.color, entry.display_range)
    )
    voxel_size, factor = source.voxel_size_xyz, units.factor(source.unit, unit)
    return stack_image(
        _Part(volume, start[::-1], (1, 1, *size[::-1]), volume.dtype, volume.chunk_shape),
        entry.name,
        voxel_size_xyz=voxel_size and float3(np.multiply(voxel_size, factor or 1.0)),
        unit=unit if unit and factor else source.unit,
        registrations=[to_global @ translation(start)],
        channels=[
            Channel(
                getattr(source, "channel_name", None),
                *look,
                bool(entry.labels),
                attributes.pop("channel", None),
            )
        ],
        attributes=attributes,
        times=None if seconds is None else [seconds],
    )


def _bounds(to_global: Matrix, corners: Matrix, size_xyz: Sequence[int]) -> tuple[Int3, Int3] | None:
    """The start and the size of the voxels that reach into the box, if any do."""
    inside = apply(invert(to_global), corners) + 0.5
    start = np.floor(inside.min(axis=0) + _ROUNDING).clip(0, size_xyz)
    stop = np.ceil(inside.max(axis=0) - _ROUNDING).clip(0, size_xyz)
    return (int3(start), int3(stop - start)) if (stop > start).all() else None
