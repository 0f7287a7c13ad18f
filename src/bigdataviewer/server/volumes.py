"""A dataset's levels in the form that the protocol demands: 16 bits, and one pyramid per setup."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bigdataviewer.backends.network.remote_protocol import Grid, Metadata, Mipmap, Pyramid
from bigdataviewer.cache import RGBA, CachedVolume, Voxels, chunk_slices
from bigdataviewer.dataset import Dataset
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning, MissingViewError
from bigdataviewer.geometry import Int3
from bigdataviewer.source import Level

_NO_DATA = Pyramid((Mipmap((1.0, 1.0, 1.0), (0.0, 0.0, 0.0), (1, 1, 1)),), np.dtype(np.uint16))


class NotCarriedError(BigDataViewerError):
    """The data is sound, but the protocol has no way to send it."""


def survey(dataset: Dataset) -> tuple[Metadata, dict[Int3, CachedVolume]]:
    """Open every view. Gives the volumes by timepoint id, setup id and level."""
    pyramids: dict[int, Pyramid] = {}
    volumes: dict[Int3, CachedVolume] = {}
    lacking: list[MissingViewError] = []
    for setup, source in dataset.sources.items():
        for timepoint in filter(source.is_present, dataset.timepoints):
            try:
                levels = source.levels(timepoint)
            except MissingViewError as error:
                lacking.append(error)
                continue
            own = _pyramid(levels)
            usual = pyramids.setdefault(setup, own)
            if _without_chunks(own) != _without_chunks(usual):
                raise NotCarriedError(
                    f"In {dataset.location}, setup {setup} changes its levels or its voxel type at timepoint "
                    f"{timepoint}; BigDataServer's protocol carries only one pyramid for a setup"
                )
            for number, (level, mipmap) in enumerate(zip(levels, usual.levels, strict=True)):
                volumes[timepoint, setup, number] = _with_chunks(level.volume, mipmap.chunk_shape)
    if not volumes:
        raise lacking[0] if lacking else BigDataViewerError(f"{dataset.location} has no view to serve")
    if lacking:
        _warn(f"{lacking[0]}. Views that are served as absent: {len(lacking)}")
    if any(pyramid.dtype.kind == "i" for pyramid in pyramids.values()):
        _warn(f"{dataset.location} has signed voxels; Java clients will see a negative value v as 65536 + v")
    grids = {key: Grid(volume.shape, volume.chunk_shape) for key, volume in volumes.items()}
    return Metadata({setup: pyramids.get(setup, _NO_DATA) for setup in dataset.sources}, grids), volumes


def served_type(volume: CachedVolume) -> np.dtype[Any]:
    if volume.dtype.kind in "ui" and volume.dtype.itemsize <= 2:
        return np.dtype(f"{volume.dtype.kind}2")
    kind = "RGB" if volume.dtype == RGBA else volume.dtype.name
    raise NotCarriedError(
        f"{volume.name} has {kind} voxels; BigDataServer's protocol carries only 16-bit and 8-bit integers"
    )


def _pyramid(levels: Sequence[Level[CachedVolume]]) -> Pyramid:
    mipmaps = []
    for level in levels:
        (fx, _, _, x), (_, fy, _, y), (_, _, fz, z), _ = level.transform.tolist()
        mipmaps.append(Mipmap((fx, fy, fz), (x, y, z), level.volume.chunk_shape))
    types = {served_type(level.volume) for level in levels}
    if len(types) > 1:
        raise NotCarriedError(f"{levels[0].volume.name} has both signed and unsigned levels")
    return Pyramid(tuple(mipmaps), types.pop())


def _without_chunks(pyramid: Pyramid) -> Pyramid:
    return replace(pyramid, levels=tuple(replace(level, chunk_shape=(1, 1, 1)) for level in pyramid.levels))


def _with_chunks(volume: CachedVolume, chunk_shape: Int3) -> CachedVolume:
    """Java's client cuts all timepoints of a setup into the same cells, whatever `blockSize` says."""
    if volume.chunk_shape == chunk_shape:
        return volume
    return CachedVolume(_Recut(volume, chunk_shape), volume.cache)


class _Recut:
    def __init__(self, volume: CachedVolume, chunk_shape: Int3) -> None:
        self.name, self.shape, self.dtype = volume.name, volume.shape, volume.dtype
        self.chunk_shape = chunk_shape
        self._volume = volume

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        for position, cell in zip(positions, cells, strict=True):
            box, filled = chunk_slices(self, position)
            self._volume.read([span.start for span in box], [span.stop for span in box], cell[filled])


def _warn(message: str) -> None:
    warnings.warn(message, BigDataViewerWarning, stacklevel=3)
