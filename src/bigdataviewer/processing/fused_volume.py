"""A volume that is fused when it is read."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import CachedVolume, Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3, int3
from bigdataviewer.processing.blocks import block_shape
from bigdataviewer.processing.layout import JOB, LABEL, LARGEST_LABEL, TYPES
from bigdataviewer.threads import CORES, for_each, sheltered

Integers = NDArray[np.int64]

_TILE, _DEEPEST_BLOCK = 256, 128
# A box is halved until its pieces keep within these. Python runs once per piece and view, so they are generous.
_PIECE_VOXELS = 2**25 * CORES
_PIECE_VIEWS = 64
_PIECE_ENTRIES = 2**18
_SHARE_OF_CACHE = 1 / 3
_VOXELS_PER_THREAD = 2**15


@dataclass(frozen=True, eq=False)
class FusedVolume:
    """A `ChunkedVolume` that is quickest when `read` in large boxes. It pickles if its sources do."""

    name: str
    shape: Int3
    dtype: np.dtype[Any]
    sources: Sequence[Callable[[], CachedVolume]]
    """Asked only for the views that a box meets."""
    views: NDArray[np.void]
    """A `VIEW` for each source."""
    mode: int
    linear: bool
    fades: bool
    """Beyond a lone view's outermost voxels the values fall to 0, rather than going on."""

    @cached_property
    def is_stored(self) -> bool:
        """Whether there is one view, whose voxels and chunks lie on the grid."""
        rates, origins, chunks = (self._columns[key] for key in ("rates", "origin", "chunk"))
        return len(rates) == 1 and np.array_equal(rates[0], np.eye(3)) and not (origins % chunks).any()

    @property
    def chunk_shape(self) -> Int3:
        if self.is_stored:
            return int3(self._columns["chunk"][0, ::-1])
        return 1, min(self.shape[1], _TILE), min(self.shape[2], _TILE)

    @property
    def block_shape(self) -> Int3:
        """For reading it all: about as deep as a cell, since the cache may not hold a whole layer of them."""
        if self.is_stored:
            return self.chunk_shape
        per_plane = np.abs(self._columns["rates"][:, :, 2]) / self._columns["chunk"]
        depth = 2 ** round(math.log2(np.clip(1 / per_plane.max(axis=1).min(), 1, _DEEPEST_BLOCK)))
        return min(self.shape[0], depth), *self.chunk_shape[1:]

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        for position, cell in zip(positions, cells, strict=True):
            box, part = chunk_slices(self, position)
            self.read([side.start for side in box], [side.stop for side in box], cell[part])

    @sheltered
    def read(self, start_zyx: Sequence[int], stop_zyx: Sequence[int], out: Voxels | None = None) -> Voxels:
        """Compute a box. The cells that it needs may be far more than the cache holds."""
        start, stop = np.array(start_zyx, np.int64), np.array(stop_zyx, np.int64)
        if (start < 0).any() or (stop > self.shape).any() or (stop < start).any():
            raise BigDataViewerError(f"The box {start.tolist()} to {stop.tolist()} is not within {self.name}")
        shape = tuple((stop - start).tolist())
        if out is None:
            out = np.empty(shape, self.dtype)
        elif out.shape != shape or out.dtype != self.dtype or not out.flags.writeable:
            raise ValueError(f"out must be a writable {self.dtype} array of shape {shape}")
        elif not out.flags.c_contiguous:
            out[...] = self.read(start_zyx, stop_zyx)
            return out
        if out.size and not self._copy(start, stop, out):
            self._fill(out, start[::-1], np.arange(len(self.views)))
        return out

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what was worked out since, so that dask always gives it the same name."""
        return FusedVolume, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @cached_property
    def _columns(self) -> dict[str, NDArray[Any]]:
        """The fields of the views' axes, each as (views, axes)."""
        axes = [self.views[axis] for axis in "xyz"]
        columns = {name: np.stack([axis[name] for axis in axes], 1) for name in axes[0].dtype.names or ()}
        return columns | {"rates": np.stack([columns[f"per_{axis}"] for axis in "xyz"], 2)}

    def _copy(self, start: Integers, stop: Integers, out: Voxels) -> bool:
        """Read the box as it is stored, if it lies within such a view."""
        if not self.is_stored:
            return False
        volume, shift = self._source(0), self._columns["origin"][0, ::-1].astype(np.int64)
        if volume.dtype != out.dtype or (start + shift < 0).any() or (stop + shift > volume.shape).any():
            return False
        volume.read((start + shift).tolist(), (stop + shift).tolist(), out)
        return True

    def _fill(self, out: Voxels, start: Integers, among: Integers) -> None:
        """Halving the box makes a k-d tree of the views: each half looks only at those that met the whole."""
        size, columns = np.array(out.shape[::-1]), self._columns
        meets = (columns["grid_start"][among] < start + size) & (columns["grid_stop"][among] > start)
        among = among[meets.all(axis=1)]
        if not len(among):
            out[...] = 0
            return
        # How many cells a walk along each side passes. Cutting the longest keeps the halves from sharing cells.
        passed = (np.abs(columns["rates"][among]) / columns["chunk"][among, :, None]).max(axis=(0, 1)) * (
            size - 1
        )
        final = passed.max() < 1
        if (final or (out.size <= _PIECE_VOXELS and len(among) <= _PIECE_VIEWS)) and self._fuse(
            out, start, among, final
        ):
            return
        axis = int(passed.argmax())
        for half, offset in zip(
            np.split(out, [size[axis] // 2], 2 - axis), (0, size[axis] // 2), strict=True
        ):
            self._fill(half, start + offset * (np.arange(3) == axis), among)

    def _fuse(self, out: Voxels, start: Integers, among: Integers, final: bool) -> bool:
        """Pin the cells of a piece and run the kernels on it; or give False if it needs too many, unless `final`."""
        from bigdataviewer.processing.kernels import mark_cells

        size, views = np.array(out.shape[::-1]), self.views[among]
        rates, origins, lasts, chunks = (
            self._columns[k][among] for k in ("rates", "origin", "last", "chunk")
        )
        middle, reach = rates @ (start + (size - 1) / 2) + origins, np.abs(rates) @ ((size - 1) / 2) + 2
        first, last = (
            np.clip(at, 0, lasts).astype(np.int64) // chunks for at in (middle - reach, middle + reach)
        )
        counts = last - first + 1
        ends = np.concatenate([[0], np.cumsum(counts.prod(axis=1))])
        if ends[-1] > _PIECE_ENTRIES and not final:
            return False
        strides = np.cumprod(counts, axis=1) // counts
        views["x"]["entries"], views["y"]["entries"], views["z"]["entries"] = strides.T
        views["entry"] = ends[:-1] - (first * strides).sum(axis=1)
        most = tuple(np.abs(rates).max(axis=0).ravel().tolist())
        sides, box_voxels = block_shape(most, int3(size), bool(views["shifted"].all()))
        job = self._job(start, size, sides)
        table = np.zeros(ends[-1], np.int64)
        mark_cells(job, views, table)

        entries = np.flatnonzero(table)
        cuts = np.searchsorted(entries, ends)
        owner = np.repeat(np.arange(len(among)), np.diff(cuts))
        x, y, z = ((entries - ends[owner])[:, None] // strides[owner] % counts[owner] + first[owner]).T
        columns, rows, _ = (lasts.astype(np.int64) // chunks + 1)[owner].T
        indices = (z * rows + y) * columns + x
        parts = [
            (self._source(view), slice(*cut))
            for view, cut in zip(among.tolist(), pairwise(cuts.tolist()), strict=True)
            if cut[0] < cut[1]
        ]
        if not final and (
            sum(
                volume.cell_bytes * (part.stop - part.start) / volume.cache.limit_bytes
                for volume, part in parts
            )
            > _SHARE_OF_CACHE
            and len(entries) > 8 * len(parts)  # the least that a voxel can need
        ):
            return False
        with ExitStack() as pins:
            for volume, part in parts:
                table[entries[part]] = pins.enter_context(volume.pinned(indices[part]))
            self._run(job, views, table, out, math.prod(sides), box_voxels)
        return True

    def _source(self, view: int) -> CachedVolume:
        """The kernels check nothing, and on a worker the files are opened anew."""
        volume, columns = self.sources[view](), self._columns
        if (
            [length - 1 for length in volume.shape[::-1]] != columns["last"][view].tolist()
            or list(volume.chunk_shape[::-1]) != columns["chunk"][view].tolist()
            or volume.dtype != TYPES[self.views["kind"][view]]
        ):
            raise BigDataViewerError(
                f"{volume.name} has changed its shape or type since the fusion was set up"
            )
        return volume

    def _job(self, start: Integers, size: Integers, sides: Int3) -> NDArray[np.void]:
        job = np.zeros(1, JOB)
        for axis, first, length, side in zip("xyz", start, size, sides, strict=True):
            job[axis]["start"], job[axis]["stop"], job[axis]["side"] = first, first + length, side
        job["blocks"] = (-(-size // sides)).prod()
        job["mode"], job["linear"], job["rounding"] = self.mode, self.linear, 0 if self.linear else 0.5
        job["fades"] = self.fades
        job["flip"] = -(2**63) if self.dtype == np.uint64 else 0
        return job

    def _run(
        self,
        job: NDArray[np.void],
        views: NDArray[np.void],
        table: Integers,
        out: Voxels,
        block: int,
        box: int,
    ) -> None:
        from bigdataviewer.processing.kernels import adder, fuse_blocks, scratch_bytes

        views["adder"] = [adder(bool(shifted)) for shifted in views["shifted"].tolist()]
        wide = any(is_wide(TYPES[kind]) for kind in set(views["kind"].tolist()))
        checked = wide and self.mode not in (LABEL, LARGEST_LABEL)
        target = np.empty(out.shape, np.float64) if checked else out
        if wide and not checked:  # 64-bit ids are not converted: their bits pass for a float's
            target, views["kind"] = out.view(np.float64), TYPES.index(np.dtype(np.float64))
        job["out"], job["kind"] = target.ctypes.data, TYPES.index(target.dtype)
        job["z"]["stride"], job["y"]["stride"], job["x"]["stride"] = target.strides
        taken = np.zeros(1, np.int64)
        threads = max(1, min(CORES, out.size // _VOXELS_PER_THREAD))

        def work(_: int) -> None:
            scratch = np.empty(scratch_bytes(block, box), np.uint8)
            fuse_blocks(job.copy(), views, table, scratch.ctypes.data, taken.ctypes.data, threads)

        for_each(work, range(threads))
        if checked:
            if np.abs(target).max() >= 2**53:
                raise BigDataViewerError(
                    f"{self.name}: integers from 2^53 on cannot be resampled exactly, unless they are labels"
                )
            out[...] = target if out.dtype.kind == "f" else np.trunc(target + np.copysign(0.5, target))


def is_wide(dtype: np.dtype[Any]) -> bool:
    """Whether a type has values that float64 lacks."""
    return dtype.kind in "iu" and dtype.itemsize == 8
