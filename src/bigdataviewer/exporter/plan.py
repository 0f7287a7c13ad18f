"""Deciding what an export writes: each setup's pyramid and type, and which views go into which part."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bigdataviewer.cache import MAX_CHUNK_BYTES, MAX_CHUNK_SIDE
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.inputs.volume import Volume
from bigdataviewer.exporter.options import Options, ValueRange
from bigdataviewer.exporter.pyramid.proposal import Pyramid, propose_pyramid
from bigdataviewer.geometry import Float3, Int3, int3
from bigdataviewer.spimdata import Setup, SpimData, View

if TYPE_CHECKING:
    from bigdataviewer.exporter.formats.protocol import Format

_ANY_FACTOR = 1024  # up to this, a factor may exceed the volume


@dataclass(frozen=True)
class Contents:
    """What is to be exported."""

    description: SpimData
    volumes: Mapping[View, Volume]
    """Every view that is not missing."""
    input_factors_xyz: Mapping[int, Float3] = field(default_factory=dict)
    """By setup, where the input is itself coarser than the grid that the registrations refer to."""
    source_files: Sequence[Path] = ()
    """Files that the volumes read without holding them open, and that must not be replaced."""
    companions: Sequence[Path] = ()
    """Folders that the XML expects beside it."""


@dataclass(frozen=True)
class SetupPlan:
    pyramid: Pyramid
    dtype: np.dtype[Any]
    labels: bool
    input_factors_xyz: Float3
    value_range: ValueRange | None = None

    @property
    def resolutions_xyz(self) -> list[list[float]]:
        """The factors of each level, from the grid that the registrations refer to."""
        return [
            [float(f * own) for f, own in zip(level, self.input_factors_xyz, strict=True)]
            for level in self.pyramid.factors_xyz
        ]

    def chunk_shape(self, level: int) -> Int3:
        return self.pyramid.chunks_xyz[level][::-1]


@dataclass(frozen=True)
class Part:
    """The views that are written in one go: a partition, or all of them."""

    name: str
    timepoints: tuple[int, ...]
    setups: Mapping[int, SetupPlan]
    volumes: Mapping[View, Volume]

    @property
    def voxels(self) -> int:
        return sum(math.prod(volume.shape) for volume in self.volumes.values())


def setup_sizes_xyz(volumes: Mapping[View, Volume], factors_xyz: Mapping[int, Float3]) -> dict[int, Int3]:
    """Large enough for every view, since programs take a setup's extent from it. Reduced inputs do not tell it."""
    sizes: dict[int, Int3] = {}
    for (_, setup), volume in volumes.items():
        if factors_xyz[setup] == (1, 1, 1):
            sizes[setup] = int3(map(max, volume.shape[::-1], sizes.get(setup, (0, 0, 0))))
    return sizes


def plan_parts(
    contents: Contents, options: Options, stem: str, format: "Format", *, for_cluster: bool
) -> list[Part]:
    data = contents.description
    by_setup: dict[int, list[Volume]] = {setup: [] for setup in data.setups}
    for (_, setup), volume in contents.volumes.items():
        by_setup[setup].append(volume)
    plans = {
        id_: _plan_setup(
            setup,
            by_setup[id_],
            options,
            format.chunk_bits,
            contents.input_factors_xyz.get(id_, (1.0, 1.0, 1.0)),
        )
        for id_, setup in data.setups.items()
    }
    lengths = options.timepoints_per_partition, options.setups_per_partition
    if for_cluster and not any(lengths):
        lengths = 1, 1
    runs = product(enumerate(_runs(data.timepoints, lengths[0])), enumerate(_runs(list(plans), lengths[1])))
    return [
        Part(
            f"{stem}-{i:02d}-{j:02d}{format.suffix}" if any(lengths) else stem + format.suffix,
            timepoints,
            {setup: plans[setup] for setup in setups},
            {
                view: contents.volumes[view]
                for view in product(timepoints, setups)
                if view in contents.volumes
            },
        )
        for (i, timepoints), (j, setups) in runs
    ]


def _runs(ids: Sequence[int], length: int) -> list[tuple[int, ...]]:
    length = length or len(ids)
    return [tuple(ids[first : first + length]) for first in range(0, len(ids), length)]


def _plan_setup(
    setup: Setup, volumes: Sequence[Volume], options: Options, chunk_bits: int, input_factors: Float3
) -> SetupPlan:
    """Java wants a pyramid and a type also for a setup whose views are all missing."""
    if setup.labels and options.value_range is not None:
        raise BigDataViewerError(f"Setup {setup.id} holds labels, whose ids a value range would change")
    dtype = volumes[0].dtype if volumes and options.value_range is None else np.dtype(np.uint16)
    for volume in volumes:
        if volume.dtype != dtype and options.value_range is None:
            raise BigDataViewerError(
                f"A setup has one pixel type, but {volumes[0].name} is {dtype} and {volume.name} is {volume.dtype}"
            )
    size = np.max([v.shape[::-1] for v in volumes] or [setup.size_xyz or (1, 1, 1)], axis=0).tolist()
    voxel_size = np.abs(setup.voxel_size_xyz or (1.0, 1.0, 1.0)) * input_factors
    pyramid = propose_pyramid(size, voxel_size.tolist(), options.factors_xyz, chunk_bits)
    for factors in options.factors_xyz or ():
        if volumes and any(f > max(_ANY_FACTOR, 2 * n) for f, n in zip(factors, size, strict=True)):
            raise BigDataViewerError(f"The factors {factors} are far larger than {volumes[0].name}: {size}")
    if chunks := options.chunks_xyz:
        levels = len(pyramid.factors_xyz)
        if len(chunks) not in (1, levels):
            raise BigDataViewerError(
                f"There are {len(chunks)} chunk sizes for the {levels} levels {pyramid.factors_xyz}; "
                "give one for each level, or one for all"
            )
        if math.prod(largest := max(chunks, key=math.prod)) * dtype.itemsize > MAX_CHUNK_BYTES:
            raise BigDataViewerError(
                f"A chunk of {largest} is larger than {MAX_CHUNK_BYTES} bytes, the limit"
            )
        if (side := max(map(max, chunks))) > MAX_CHUNK_SIDE:
            raise BigDataViewerError(f"A chunk side of {side} is longer than {MAX_CHUNK_SIDE}, the limit")
        pyramid = Pyramid(pyramid.factors_xyz, chunks * (levels // len(chunks)))
    return SetupPlan(pyramid, dtype, options.labels or setup.labels, input_factors)
