"""What both ends of BigDataServer's protocol must agree on: the `init` document and the numbering of cells."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.backends.network.http_json import numbers, reading_json, shape_zyx, whole_numbers
from bigdataviewer.geometry import Float3, Int3, reduced_shape

BATCH_HEADER = "X-BDV-Max-Cells"
"""On the reply to `init`: the server also answers `p=cells/…`, for up to this many cells at once."""

_DTYPES = {"uint16": np.dtype(np.uint16), "int16": np.dtype(np.int16)}


@dataclass(frozen=True)
class Grid:
    """A level cut into cells. Shapes and positions are z, y, x; a cell's index is flat, x fastest."""

    shape: Int3
    chunk_shape: Int3

    @cached_property
    def counts(self) -> Int3:
        """The number of cells on each axis."""
        return reduced_shape(self.shape, self.chunk_shape)

    def positions(self, indices: Sequence[int]) -> NDArray[np.int64]:
        return np.column_stack(np.unravel_index(indices, self.counts))

    def indices(self, positions: NDArray[np.int64]) -> list[int]:
        return list(np.ravel_multi_index(tuple(positions.T), self.counts).tolist())

    def extents(self, positions: NDArray[np.int64]) -> NDArray[np.int64]:
        """Each cell's shape, cut at the edge of the volume."""
        return np.asarray(np.minimum(self.chunk_shape, self.shape - positions * self.chunk_shape))

    def cell_numbers(self, position: NDArray[np.int64]) -> list[int]:
        """The end of a `cell` request: the size and then the first voxel, as x, y, z."""
        return [*self.extents(position)[::-1].tolist(), *(position * self.chunk_shape)[::-1].tolist()]

    def grid_numbers(self) -> list[int]:
        """The middle of a `cells` request: the level's size and then the cell size, as x, y, z."""
        return [*self.shape[::-1], *self.chunk_shape[::-1]]


@dataclass(frozen=True)
class Mipmap:
    """One level of a setup, the same at all timepoints."""

    factors_xyz: Float3
    offset_xyz: Float3
    chunk_shape: Int3


@dataclass(frozen=True)
class Pyramid:
    levels: tuple[Mipmap, ...]
    dtype: np.dtype[Any]
    """Java knows only uint16, and reads the bits of int16 as such."""


@dataclass(frozen=True)
class Metadata:
    """The reply to `init`."""

    pyramids: Mapping[int, Pyramid]
    """By setup id."""
    grids: Mapping[Int3, Grid]
    """By timepoint id, setup id and level, for the data that exists."""

    @classmethod
    def parse(cls, content: bytes | bytearray, url: str) -> Self:
        with reading_json(content, url) as document:
            pyramids = {int(key): _read_pyramid(info) for key, info in document["perSetupMipmapInfo"].items()}
            grids = {}
            for key, entry in document["dimsAndExistence"] or ():
                if entry["exists"]:
                    timepoint, setup, level = whole_numbers(
                        [key["timepointId"], key["setupId"], key["level"]], 3
                    )
                    usual = pyramids[setup].levels[level].chunk_shape
                    chunk_shape = shape_zyx(entry["blockSize"]) if entry.get("blockSize") else usual
                    grids[timepoint, setup, level] = Grid(shape_zyx(entry["dimensions"]), chunk_shape)
            return cls(pyramids, grids)

    def to_json(self, timepoints: Sequence[int]) -> bytes:
        """Java's client needs an entry for every timepoint, also where there is no data."""
        document = {
            "maxNumTimepoints": max(timepoints) + 1,
            "maxNumSetups": max(self.pyramids) + 1,
            "maxNumLevels": max(len(pyramid.levels) for pyramid in self.pyramids.values()),
            "perSetupMipmapInfo": {
                setup: _write_pyramid(pyramid) for setup, pyramid in self.pyramids.items()
            },
            "dimsAndExistence": [
                [
                    {"timepointId": timepoint, "setupId": setup, "level": level},
                    _write_grid(self.grids.get((timepoint, setup, level))),
                ]
                for timepoint in timepoints
                for setup, pyramid in self.pyramids.items()
                for level in range(len(pyramid.levels))
            ],
        }
        return json.dumps(document, separators=(",", ":")).encode()


def _read_pyramid(info: Any) -> Pyramid:
    levels = []
    for transform, subdivision in zip(info["transforms"], info["subdivisions"], strict=True):
        fx, xy, xz, x, yx, fy, yz, y, zx, zy, fz, z = numbers(transform, 12)
        if any((xy, xz, yx, yz, zx, zy)) or min(fx, fy, fz) <= 0:
            raise ValueError(f"the level transform {transform} is not a scaling with an offset")
        levels.append(Mipmap((fx, fy, fz), (x, y, z), shape_zyx(subdivision)))
    name = info.get("dataType", "uint16")
    if name not in _DTYPES:
        raise ValueError(f"the voxel type {name!r:.40} is neither uint16 nor int16")
    return Pyramid(tuple(levels), _DTYPES[name])


def _write_pyramid(pyramid: Pyramid) -> dict[str, object]:
    info: dict[str, object] = {
        "resolutions": [level.factors_xyz for level in pyramid.levels],
        "transforms": [
            np.column_stack([np.diag(level.factors_xyz), level.offset_xyz]).ravel().tolist()
            for level in pyramid.levels
        ],
        "subdivisions": [level.chunk_shape[::-1] for level in pyramid.levels],
        "maxLevel": len(pyramid.levels) - 1,
    }
    return info if pyramid.dtype == np.uint16 else {**info, "dataType": pyramid.dtype.name}


def _write_grid(grid: Grid | None) -> dict[str, object]:
    if grid is None:
        return {"dimensions": (1, 1, 1), "exists": False}
    return {"dimensions": grid.shape[::-1], "blockSize": grid.chunk_shape[::-1], "exists": True}
