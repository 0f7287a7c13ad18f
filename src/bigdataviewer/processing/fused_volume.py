"""A volume that is fused when it is read."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bigdataviewer.cache import CachedVolume, Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3, int3
from bigdataviewer.processing.blocks import block_shape
from bigdataviewer.processing.layout import JOB, LABEL, LARGEST_LABEL, TOUCH, TYPES, axes_of
from bigdataviewer.threads import CORES, for_each, sheltered

Integers = NDArray[np.int64]
Records = NDArray[np.void]

_TILE, _DEEPEST_BLOCK = 256, 128
# A box is halved until its pieces keep within these. Python runs once per piece and view, so they are generous.
_PIECE_VOXELS = 2**25 * CORES
_PIECE_VIEWS = 64
_PIECE_ENTRIES = 2**18
_SHARE_OF_CACHE = 1 / 3
_VOXELS_PER_THREAD = 2**15
_MARKED_ALONE = 2**22  # voxels; finding the cells of fewer takes less than waking a thread


@dataclass(frozen=True, eq=False)
class FusedVolume:
    """A `ChunkedVolume` that is quickest when `read` in large boxes. It pickles if its sources do."""

    name: str
    shape: Int3
    dtype: np.dtype[Any]
    sources: Sequence[Callable[[], CachedVolume]]
    """Asked only for the views that a box meets."""
    views: Records
    """A `VIEW` for each source."""
    mode: int
    linear: bool
    fades: bool = False
    """Beyond a lone view's outermost voxels the values fall to 0, rather than going on."""

    @cached_property
    def is_stored(self) -> bool:
        """Whether there is one view, whose voxels and chunks lie on the grid."""
        rates, origins, chunks = self._rates, self._axes["origin"], self._axes["chunk"]
        return len(rates) == 1 and np.array_equal(rates[0], np.eye(3)) and not (origins % chunks).any()

    @property
    def is_lone_and_turned(self) -> bool:
        return len(self.views) == 1 and int(np.count_nonzero(self._rates)) > 3

    @property
    def chunk_shape(self) -> Int3:
        if self.is_stored:
            return int3(self._axes["chunk"][0, ::-1])
        return 1, min(self.shape[1], _TILE), min(self.shape[2], _TILE)

    @property
    def block_shape(self) -> Int3:
        """For reading it all: about as deep as a cell, since the cache may not hold a whole layer of them."""
        if self.is_stored:
            return self.chunk_shape
        per_plane = np.abs(self._rates[:, :, 2]) / self._axes["chunk"]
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

    def covered(self, start_zyx: Int3, stop_zyx: Int3) -> NDArray[np.bool_]:
        """Which voxels of a box some view reaches. In each row, a view does so from one x to another."""
        z, y, x = np.ogrid[tuple(map(slice, start_zyx, stop_zyx))]
        reach, mask = 1 - TOUCH if self.linear else 0.5 + TOUCH, np.zeros((z.size, y.size, x.size), bool)
        for axes in self._axes[self._meeting(start_zyx[::-1], stop_zyx[::-1], np.arange(len(self.views)))]:
            first, last = -np.inf, np.inf
            for axis in axes:
                at = axis["per_z"] * z + axis["per_y"] * y + axis["origin"]
                with np.errstate(divide="ignore", invalid="ignore"):
                    ends = (-reach - at) / axis["per_x"], (axis["last"] + reach - at) / axis["per_x"]
                first, last = np.maximum(first, np.minimum(*ends)), np.minimum(last, np.maximum(*ends))
            mask |= (x > first) & (x < last)
        return mask

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what was worked out since, so that dask always gives it the same name."""
        return FusedVolume, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @cached_property
    def _axes(self) -> Records:
        return axes_of(self.views)

    @cached_property
    def _rates(self) -> NDArray[np.float64]:
        """For each view, the 3×3 matrix from a step on the grid to one in its voxels."""
        return np.dstack([self._axes["per_x"], self._axes["per_y"], self._axes["per_z"]])

    def _meeting(self, start_xyz: ArrayLike, stop_xyz: ArrayLike, among: Integers) -> Integers:
        starts, stops = self._axes["grid_start"][among], self._axes["grid_stop"][among]
        found: Integers = among[(np.less(starts, stop_xyz) & np.greater(stops, start_xyz)).all(axis=1)]
        return found

    def _copy(self, start: Integers, stop: Integers, out: Voxels) -> bool:
        """Read the box as it is stored, if it lies within such a view."""
        if not self.is_stored:
            return False
        volume, shift = self._source(0), self._axes["origin"][0, ::-1].astype(np.int64)
        if volume.dtype != out.dtype or (start + shift < 0).any() or (stop + shift > volume.shape).any():
            return False
        volume.read((start + shift).tolist(), (stop + shift).tolist(), out)
        return True

    def _fill(self, out: Voxels, start: Integers, among: Integers) -> None:
        """Halving the box makes a k-d tree of the views: each half looks only at those that met the whole."""
        size = np.array(out.shape[::-1])
        among = self._meeting(start, start + size, among)
        if not len(among):
            out[...] = 0
            return
        # How many cells a walk along each side passes. Cutting the longest keeps the halves from sharing cells.
        per_step = np.abs(self._rates[among]) / self._axes["chunk"][among, :, None]
        passed = per_step.max(axis=(0, 1)) * (size - 1)
        final, small = passed.max() < 1, out.size <= _PIECE_VOXELS and len(among) <= _PIECE_VIEWS
        if (final or small) and self._fuse(out, start, among, final):
            return
        axis = int(passed.argmax())
        first, second = np.split(out, [size[axis] // 2], 2 - axis)
        self._fill(first, start, among)
        self._fill(second, start + size // 2 * (np.arange(3) == axis), among)

    def _fuse(self, out: Voxels, start: Integers, among: Integers, final: bool) -> bool:
        """Pin the cells of a piece and run the kernels on it; or give False if it needs too many, unless `final`."""
        size, views = np.array(out.shape[::-1]), self.views[among]
        rates, axes = self._rates[among], axes_of(views)
        middle, reach = (
            rates @ (start + (size - 1) / 2) + axes["origin"],
            np.abs(rates) @ ((size - 1) / 2) + 2,
        )
        first, last = (
            np.clip([middle - reach, middle + reach], 0, axes["last"]).astype(np.int64) // axes["chunk"]
        )
        counts = last - first + 1
        ends = np.concatenate([[0], np.cumsum(counts.prod(axis=1))])
        if ends[-1] > _PIECE_ENTRIES and not final:
            return False
        axes["entries"] = counts.cumprod(axis=1) // counts
        views["entry"] = ends[:-1] - (first * axes["entries"]).sum(axis=1)
        most = tuple(np.abs(rates).max(axis=0).ravel().tolist())
        sides, box_voxels = block_shape(most, int3(size), bool(views["shifted"].all()))
        table = np.zeros(ends[-1], np.int64)
        job = self._job(start, size, sides, views, table)
        threads = max(1, min(CORES, out.size // _VOXELS_PER_THREAD))
        _run(job, threads if out.size > _MARKED_ALONE else 1, 0)

        entries = np.flatnonzero(table)
        cuts, indices = entries.searchsorted(ends), table[entries] - 1
        parts = [
            (self._source(view), slice(*cut))
            for view, cut in zip(among.tolist(), pairwise(cuts.tolist()), strict=True)
            if cut[0] < cut[1]
        ]
        share = sum(
            each.cell_bytes * (part.stop - part.start) / each.cache.limit_bytes for each, part in parts
        )
        if not final and share > _SHARE_OF_CACHE and len(entries) > 8 * len(parts):  # a voxel may need 8
            return False
        with ExitStack() as pins:
            for volume, part in parts:
                table[entries[part]] = pins.enter_context(volume.pinned(indices[part]))
            self._write(job, views, out, threads, math.prod(sides), box_voxels)
        return True

    def _source(self, view: int) -> CachedVolume:
        """The kernels check nothing, and on a worker the files are opened anew."""
        volume, axes = self.sources[view](), self._axes[view]
        if (
            [length - 1 for length in volume.shape[::-1]] != axes["last"].tolist()
            or list(volume.chunk_shape[::-1]) != axes["chunk"].tolist()
            or volume.dtype != TYPES[self.views["kind"][view]]
        ):
            raise BigDataViewerError(
                f"{volume.name} has changed its shape or type since the fusion was set up"
            )
        return volume

    def _job(self, start: Integers, size: Integers, sides: Int3, views: Records, table: Integers) -> Records:
        job = np.zeros(1, JOB)
        spans = axes_of(job)
        spans["start"], spans["stop"], spans["side"] = start, start + size, sides
        job["views"], job["views_end"] = views.ctypes.data, views.ctypes.data + views.nbytes
        job["table"], job["share"] = table.ctypes.data, (-(-size // sides)).prod()
        job["mode"], job["linear"], job["rounding"] = self.mode, self.linear, 0 if self.linear else 0.5
        job["fades"] = self.fades
        job["flip"] = -(2**63) if self.dtype == np.uint64 else 0
        return job

    def _write(self, job: Records, views: Records, out: Voxels, threads: int, block: int, box: int) -> None:
        from bigdataviewer.processing.conversion import narrower, widener
        from bigdataviewer.processing.kernels import adder, scratch_bytes

        types = [TYPES[kind] for kind in views["kind"].tolist()]
        wide = any(map(is_wide, types))
        checked = wide and self.mode not in (LABEL, LARGEST_LABEL)
        target = np.empty(out.shape, np.float64) if checked else out
        if wide and not checked:  # 64-bit ids are not converted: their bits pass for a float's
            target = out.view(np.float64)
            types = [target.dtype] * len(types)
        views["widener"] = list(map(widener, types))
        views["adder"] = list(map(adder, views["shifted"].tolist()))
        job["out"], job["narrower"] = target.ctypes.data, narrower(target.dtype)
        axes_of(job)["stride"] = target.strides[::-1]
        _run(job, threads, scratch_bytes(block, box))
        if checked:
            if np.abs(target).max() >= 2**53:
                raise BigDataViewerError(
                    f"{self.name}: integers from 2^53 on cannot be resampled exactly, unless they are labels"
                )
            out[...] = target if out.dtype.kind == "f" else np.trunc(target + np.copysign(0.5, target))


def _run(job: Records, threads: int, scratch_bytes: int) -> None:
    """`job` is for one thread. It is left as it is."""
    from bigdataviewer.processing.kernels import runner

    run, taken, jobs = runner(), np.zeros(1, np.int64), job.repeat(threads)
    jobs["taken"], jobs["threads"], jobs["share"] = taken.ctypes.data, threads, -(-job["share"] // threads)

    def work(thread: int) -> None:
        own, scratch = jobs[thread : thread + 1].copy(), np.empty(scratch_bytes, np.uint8)
        own["scratch"] = scratch.ctypes.data
        run(own.ctypes.data)

    for_each(work, range(threads))


def is_wide(dtype: np.dtype[Any]) -> bool:
    """Whether a type has values that float64 lacks."""
    return dtype.kind in "iu" and dtype.itemsize == 8
