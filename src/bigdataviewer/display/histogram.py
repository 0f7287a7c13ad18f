"""How the full-resolution values of some sources are distributed, from a few chunks. This blocks on I/O.

A coarse level shows where the bright parts are, but averaging has dimmed them. So coarse voxels are sorted into
strata by brightness, full-resolution patches are read in each stratum, and each is weighted by its stratum's share.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from threading import Thread
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import RGBA, CachedVolume, Voxels
from bigdataviewer.display.state import Range
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import apply, invert
from bigdataviewer.source import GridSource, Level

T = TypeVar("T")
Values: TypeAlias = NDArray[np.float64]

_BINS = 128
_SATURATED = 0.001
_VOXELS, _LOADED = 2**20, 2**25  # about how many are looked at, and loaded with their chunks
_WINDOWS = (
    (0.5, 0.5, 0.5),
    (0.3, 0.2, 0.2),
    (0.7, 0.8, 0.8),
    (0.1, 0.2, 0.8),
    (0.9, 0.8, 0.2),
)  # z, y, x, as shares
_STRATA = (0.0, 0.9, 0.99, 0.999, 0.9999)  # their lower ends, as quantiles
_PATCHES, _PATCH_SIDE, _PATCH_DEPTH = 3, 64, 8  # per stratum; in full-resolution voxels
_NOISE = 7.0  # standard deviations above the background that noise does not reach
_THREADS = 8


@dataclass(frozen=True, eq=False)
class Histogram:
    counts: Values
    span: Range
    """From the lower edge of the first bin to the upper edge of the last."""
    contrast: Range
    """The range that saturates a thousandth of the voxels at either end, or a tenth of a sparse signal."""
    bright: float
    """The share of `contrast` that a tenth of the voxels exceed. Little for a sparse signal."""
    dtype: np.dtype[Any]
    constant: float | None = None
    """The value of all voxels that were read, if they have only one."""


@dataclass(frozen=True, eq=False)
class _Plane:
    """A part of one plane of a coarse level."""

    finest: Level[CachedVolume]
    level: Level[CachedVolume]
    start: tuple[int, int, int]
    values: Values


def histogram(sources: Sequence[GridSource], timepoint: int, rough: bool = False) -> Histogram | None:
    """None without any finite value. Sources that cannot be read are left out, unless none can.

    A `rough` one is of the coarse level itself.
    """
    read = _attempts([partial(_coarse_planes, source, timepoint, len(sources)) for source in sources])
    planes = [plane for some in read for plane in some]
    pooled = _finite(np.concatenate([plane.values.ravel() for plane in planes] or [np.zeros(0)]))
    if not pooled.size:
        return None
    values, weights = (None if rough else _at_full_resolution(planes, pooled)) or (pooled, None)
    if weights is None:
        weights = np.ones(len(values))
    elif not np.isclose(usual := np.median(pooled), usual.clip(values.min(), values.max()), atol=0):
        # The coarse level holds no averages, but sums for instance. It would be all black or all white.
        values, weights = (
            np.r_[values, pooled],
            np.r_[weights, np.full(len(pooled), weights.sum() / len(pooled))],
        )
    order = np.argsort(values)
    values, weights = values[order], weights[order]
    least, most = float(values[0]), float(values[-1])
    if (constant := least if most == least else None) is not None:
        least, most = min(0.0, 2 * least), max(0.0, most) if most else 1.0
    low, high, bright = _contrast(values, weights)
    dtype, bins, width = planes[0].finest.volume.dtype, _BINS, (most - least) / _BINS
    if dtype.kind != "f":  # whole numbers to a bin, or the bars form a comb
        width = math.ceil((most - least + 1) / _BINS)
        bins = min(_BINS, math.ceil((most - least + 1) / width))
    counts = np.bincount(np.minimum((values - least) / width, bins - 1).astype(np.intp), weights, bins)
    low, high = (low, high) if low < high else (least, most)
    span, share = (least, least + bins * width), (bright - low) / (high - low)
    return Histogram(counts.astype(np.float64), span, (low, high), share, dtype, constant)


def _contrast(ascending: Values, weights: Values) -> tuple[float, float, float]:
    """The ends of the range, and the value that a tenth of the voxels exceed."""
    shares = np.cumsum(weights) / weights.sum()

    def quantile(share: float) -> float:
        return float(ascending[min(int(np.searchsorted(shares, share)), len(shares) - 1)])

    low, high, background = quantile(_SATURATED), quantile(1 - _SATURATED), quantile(0.5)
    # In a mostly empty mosaic, the brightest thousandth is still noise.
    noise = background + _NOISE * (quantile(0.84) - quantile(0.16)) / 2
    signal = 1 - float(shares[np.searchsorted(ascending, noise, "right") - 1])
    return low, max(high, quantile(1 - signal / 10)) if signal > 1e-9 else high, quantile(0.9)


def _coarse_planes(source: GridSource, timepoint: int, among: int) -> list[_Plane]:
    levels = source.levels(timepoint)
    enough = [each for each in levels if math.prod(each.volume.shape[1:]) * among >= 128**2]
    level = (enough or levels[:1])[-1]
    depth, *sides = level.volume.shape
    count = 5 if among == 1 else 3 if among <= 16 else 1
    area = min(4 * _VOXELS, _LOADED // min(depth, level.volume.chunk_shape[0])) // (among * count)
    side = max(128, math.isqrt(area))
    width = min(sides[1], side**2 // min(sides[0], side))
    height = min(sides[0], side**2 // width)
    starts = {
        (int(z * depth), int(y * (sides[0] - height)), int(x * (sides[1] - width)))
        for z, y, x in _WINDOWS[:count]
    }
    planes = []
    for z, top, left in sorted(starts):
        values = _numbers(level.volume.read((z, top, left), (z + 1, top + height, left + width))[0])
        planes.append(_Plane(levels[0], level, (z, top, left), values))
    return planes


def _at_full_resolution(planes: list[_Plane], pooled: Values) -> tuple[Values, Values] | None:
    """Values and their weights. None if the planes are at full resolution, or that cannot be read."""
    if all(plane.level is plane.finest for plane in planes):
        return None
    edges = np.unique(np.quantile(pooled, _STRATA[1:], method="lower"))
    strata = [
        np.where(np.isfinite(p.values), np.searchsorted(edges, p.values), -1).astype("i1") for p in planes
    ]
    sizes = np.array([np.bincount(each.ravel() + 1, minlength=len(edges) + 2)[1:] for each in strata])
    jobs, chunk = [], math.prod(planes[0].finest.volume.chunk_shape)
    patches = max(1, min(_PATCHES, _LOADED // (chunk * len(_STRATA))))
    for stratum, counts in enumerate(sizes.T):
        ends = np.cumsum(counts)
        for rank in {ends[-1] * (2 * i + 1) // (2 * patches) for i in range(patches) if ends[-1]}:
            at = int(np.searchsorted(ends, rank, "right"))
            row, column = np.argwhere(strata[at] == stratum)[rank - ends[at]]
            jobs.append(partial(_patch, planes[at], strata[at], row, column))
    try:
        read = _attempts(jobs)
    except BigDataViewerError:
        return None
    values, parents = (np.concatenate(parts) for parts in zip(*read, strict=True))
    known = np.isfinite(values) & (parents >= 0)
    values, parents = values[known], parents[known]
    weights = sizes.sum(axis=0)[parents] / np.bincount(parents)[parents]
    return (values, weights) if values.size else None


def _patch(plane: _Plane, strata: NDArray[Any], row: int, column: int) -> tuple[Values, NDArray[Any]]:
    """The full-resolution values around a voxel of a plane, and the stratum that each lies under."""
    to_fine = invert(plane.finest.transform) @ plane.level.transform
    factors, offsets = to_fine.diagonal()[2::-1], to_fine[2::-1, 3]
    centre = apply(to_fine, np.add(plane.start, (0, row, column))[::-1])[::-1]
    sides = np.array(
        [
            min(max(1, round(factors[0])), _PATCH_DEPTH, plane.finest.volume.chunk_shape[0]),
            _PATCH_SIDE,
            _PATCH_SIDE,
        ]
    )
    shape = np.array(plane.finest.volume.shape)
    start = np.rint(centre - (sides - 1) / 2).clip(0, shape - 1).astype(int)
    stop = np.minimum(start + sides, shape)
    values = _numbers(plane.finest.volume.read(start.tolist(), stop.tolist()))
    rows, columns = (
        np.rint((np.arange(start[a], stop[a]) - offsets[a]) / factors[a] - plane.start[a]).astype(int)
        for a in (1, 2)
    )
    parents = np.take(strata.take(rows, 0, mode="clip"), columns, 1, mode="clip")
    return values.ravel(), np.broadcast_to(parents, values.shape).ravel()


def _numbers(voxels: Voxels) -> Values:
    brightest = np.max([voxels[part] for part in "rgb"], axis=0) if voxels.dtype == RGBA else voxels
    return np.asarray(brightest, np.float64)


def _finite(values: Values) -> Values:
    """No more than are needed. An odd stride does not keep to a few columns."""
    values = values[:: len(values) // _VOXELS | 1]
    return values[np.isfinite(values)]


def _attempts(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """The results of the reads that succeed. Unlike a pool's, these threads let a process end while a server hangs."""
    outcomes: list[Future[T]] = [Future() for _ in jobs]

    def work(first: int) -> None:
        for job, outcome in zip(jobs[first::_THREADS], outcomes[first::_THREADS], strict=True):
            try:
                outcome.set_result(job())
            except Exception as error:
                outcome.set_exception(error)

    for first in range(1, min(len(jobs), _THREADS)):
        Thread(target=work, args=[first], name="bdv-histogram", daemon=True).start()
    work(0)
    results = [each.result() for each in outcomes if not isinstance(each.exception(), BigDataViewerError)]
    return results or [each.result() for each in outcomes]
