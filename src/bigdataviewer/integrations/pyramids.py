"""Setups as pyramids along the global axes, for programs that know only a scale and a shift.

A view that lies on the grid is read as it is stored. Any other is resampled, and fused with its channel's others.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bigdataviewer.cache import RGBA, CachedVolume
from bigdataviewer.dataset.dataset import Dataset, pixels_of
from bigdataviewer.dataset.stack import holds
from bigdataviewer.display.channels import covered, described
from bigdataviewer.display.state import SourceState
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning, MissingViewError
from bigdataviewer.exporter.pyramid.proposal import propose_factors
from bigdataviewer.geometry import (
    Matrix,
    apply,
    float3,
    int3,
    invert,
    level_transform,
    reduced_shape,
    scaling,
)
from bigdataviewer.processing.fusion import Recipe, Uncached, extent_of
from bigdataviewer.processing.grid import Extent, Grid, plan_grid
from bigdataviewer.processing.mosaics import common_plane, in_plane
from bigdataviewer.source import GridSource
from bigdataviewer.spimdata import list_ids

Views = Mapping[int, Mapping[int, Extent]]
"""By setup and timepoint."""

_KEPT_VOLUMES = 64
_NUMBERED = re.compile("channel [0-9]+")


@dataclass(frozen=True, eq=False)
class Pyramid:
    """One channel at all timepoints. Any thread may read it."""

    dataset: Dataset
    views: Views
    grids: Sequence[Grid]
    """Finest first."""
    dtype: np.dtype[Any]
    _volumes: dict[tuple[int, int], CachedVolume] = field(default_factory=dict)

    @property
    def labels(self) -> bool:
        """Other programs take only integers as such."""
        return self.dtype.kind in "iu" and self.dataset.setups[next(iter(self.views))].labels

    @property
    def timepoints(self) -> list[int]:
        """Those at which it has a view."""
        return sorted({timepoint for extents in self.views.values() for timepoint in extents})

    def volume(self, timepoint: int, level: int) -> CachedVolume:
        """Its type may be narrower than the pyramid's. Raises `MissingViewError` if there is no view."""
        if (volume := self._volumes.get((timepoint, level))) is None:
            if len(self._volumes) >= _KEPT_VOLUMES:
                self._volumes.clear()
            volume = self._volumes[timepoint, level] = self._volume(timepoint, self.grids[level])
        return volume

    def _volume(self, timepoint: int, grid: Grid) -> CachedVolume:
        pixels = pixels_of(self.dataset)
        placed = {s: found[timepoint].registration for s, found in self.views.items() if timepoint in found}
        if not placed:
            raise MissingViewError(f"{self.dataset.location} has no such view at timepoint {timepoint}")
        if len(placed) == 1:
            ((setup, registration),) = placed.items()
            for level in pixels.levels(timepoint, setup):
                fits = level.volume.shape == grid.shape and holds(self.dtype, level.volume.dtype)
                if fits and _same(registration @ level.transform, grid.to_global):
                    return level.volume
        name = f"{self.dataset.location}, resliced"
        are_ids = self.dataset.setups[next(iter(placed))].labels
        recipe = Recipe(name, pixels, grid, "linear", "blend", are_ids, finest=False)
        return Uncached(recipe.volume(timepoint, placed, self.dtype))


@dataclass(frozen=True, eq=False)
class Survey:
    """Where the views of a dataset lie. It lacks the setups that have none."""

    dataset: Dataset
    views: Views
    types: Mapping[int, set[np.dtype[Any]]]
    scale: float
    """The length of a global unit, in `unit`."""
    unit: str | None

    def channels(self) -> list[tuple[str, list[int]]]:
        """The name and the setups of each, as the viewer has them. One that has only a number takes its setup's."""
        members: dict[Any, list[int]] = {}
        for setup, entry in zip(self.views, self._described(list(self.views)), strict=True):
            members.setdefault(entry.channel, []).append(setup)
        return [
            (
                self.own_name(setups) or channel.name if _NUMBERED.fullmatch(channel.name) else channel.name,
                setups,
            )
            for channel, setups in members.items()
        ]

    def placed_channels(self, remedy: str) -> list[tuple[str, list[int]]]:
        """Without the setups that are `covered`, since their blend would be a picture of nothing."""
        if hidden := set(self.covered(list(self.views))):
            warnings.warn(
                f"{self.dataset.location}: the fused picture leaves out the setups that lie exactly on an earlier "
                f"one ({list_ids(sorted(hidden))}). {remedy}",
                BigDataViewerWarning,
                stacklevel=2,
            )
        return [(name, [s for s in setups if s not in hidden]) for name, setups in self.channels()]

    def own_name(self, setups: Sequence[int]) -> str | None:
        """That of a lone setup, unless it is a mere number, as BigStitcher's are."""
        name = self.dataset.setups[setups[0]].name
        return name if len(setups) == 1 and name and not name.isdigit() else None

    def covered(self, setups: Sequence[int]) -> list[int]:
        """Those that lie exactly on an earlier one, as series and tiles do that nothing has placed yet."""
        return [setups[index] for index in covered(self._described(setups), self.dataset.timepoints[0])]

    def _described(self, setups: Sequence[int]) -> list[SourceState]:
        return described({setup: self.dataset.source(setup) for setup in setups}, self.dataset.timepoints[0])

    def registered(self, channels: Sequence[Sequence[int]]) -> list[Pyramid]:
        """A pyramid for each list of setups, all on the same grids, with every registration applied."""
        return self._pyramids([{setup: self.views[setup] for setup in setups} for setups in channels])

    def stored(self, setup: int) -> Pyramid:
        """A setup's own voxels. A registration that a scale and a shift cannot express is left out."""
        extents = self.views[setup]
        if self.fixed_registration(setup) is None or not is_upright(_first(extents).registration):
            stated = self.dataset.setups[setup]
            size = np.abs(stated.voxel_size_xyz or (1, 1, 1))
            matrix = scaling(np.where(size > 0, size, 1))
            unit = stated.unit if stated.voxel_size_xyz else None
            views = {setup: {t: replace(extent, registration=matrix) for t, extent in extents.items()}}
            return replace(self, views=views, scale=1.0, unit=unit).registered([[setup]])[0]
        return self.registered([[setup]])[0]

    def fixed_registration(self, setup: int) -> Matrix | None:
        """None if it changes with time."""
        first, *others = (extent.registration for extent in self.views[setup].values())
        return first if not others or _same(np.array(others), first) else None

    def share_a_grid(self, setups: Sequence[int]) -> bool:
        """Whether they need no resampling."""
        matrices = [self.fixed_registration(setup) for setup in setups]
        first = matrices[0]
        return (
            first is not None
            and is_upright(first)
            and all(m is not None and _same(m, first) for m in matrices)
        )

    def _pyramids(self, channels: Sequence[Views]) -> list[Pyramid]:
        views: Views = {setup: extents for channel in channels for setup, extents in channel.items()}
        if as_stored := self.share_a_grid(list(views)):
            grids = self._stored_grids(max(views, key=self._finest_first), _every(views))
        else:
            if len(views) > len(channels):  # a lone view's shift may correct a drift by less than a voxel
                views = _on_whole_voxels(views)
            finest = plan_grid(_every(views), None, "native", None)
            grids = _halvings(replace(finest, scale=self.scale, unit=self.unit))
        pyramids = []
        for channel in channels:
            types = [dtype for setup in channel for dtype in self.types[setup]]
            if RGBA in types and not (as_stored and len(types) == 1):
                raise BigDataViewerError(f"{self.dataset.location}: colour voxels cannot be resliced")
            placed = {setup: views[setup] for setup in channel}
            pyramids.append(Pyramid(self.dataset, placed, grids, common_type(self.dataset, types)))
        return pyramids

    def _finest_first(self, setup: int) -> tuple[float, int]:
        levels = self.dataset.levels(timepoint=min(self.views[setup]), setup=setup)
        return -float(np.prod(levels[0].factors_xyz)), len(levels)

    def _stored_grids(self, setup: int, every: Sequence[Extent]) -> list[Grid]:
        """The levels of one setup, grown to hold the largest view."""
        own = _first(self.views[setup])
        excess = np.max([extent.size_xyz for extent in every], axis=0) - own.size_xyz
        grids = []
        for level in self.dataset.levels(timepoint=min(self.views[setup]), setup=setup):
            matrix = own.registration @ level.transform
            shape = int3(level.volume.shape + np.ceil(excess / level.factors_xyz)[::-1])
            low, step = float3(matrix[:3, 3]), float3(matrix.diagonal()[:3])
            grids.append(Grid(low, step, shape, self.scale, self.unit, around_views=True))
        return grids


def survey(
    dataset: Dataset,
    setups: Sequence[int] | None = None,
    timepoints: Sequence[int] | None = None,
    *,
    thorough: bool = False,
) -> Survey:
    """Unless `thorough`, a setup whose first and last views agree is taken to keep its size and type."""
    views: dict[int, dict[int, Extent]] = {}
    types: dict[int, set[np.dtype[Any]]] = {}
    lacking = MissingViewError(f"{dataset.location} declares every view missing")
    for setup in dataset.setups if setups is None else setups:
        source, typical = dataset.source(setup), None
        present = list(filter(source.is_present, timepoints or dataset.timepoints))
        for timepoint in present:
            if typical:
                views[setup][timepoint] = replace(typical, registration=source.registration(timepoint).copy())
                continue
            try:
                extent, finest = extent_of(dataset, timepoint, setup), source.levels(timepoint)[0].volume
            except MissingViewError as error:
                lacking = error
                continue
            if not thorough and setup not in views and _is_like(finest, source, present[-1]):
                typical = extent
            views.setdefault(setup, {})[timepoint] = extent
            types.setdefault(setup, set()).add(finest.dtype)
    if not views:
        raise lacking
    firsts = [_first(extents) for extents in views.values()]
    point = plan_grid(firsts, None, None, [apply(firsts[0].registration, firsts[0].first_xyz)] * 2)
    return _in_focus(Survey(dataset, views, types, point.scale, point.unit))


def _in_focus(found: Survey) -> Survey:
    """2D tiles whose z only follows the focus are put into one plane, or a slice would show just some of them."""
    if len({extent.registration[2, 3] for extent in _every(found.views)}) == 1:
        return found
    volumes = [
        [found.views[setup][t] for setup in setups if t in found.views[setup]]
        for _, setups in found.channels()
        for t in found.dataset.timepoints
    ]
    if (z := common_plane(volumes)) is None:
        return found
    views = {s: {t: in_plane(each, z) for t, each in extents.items()} for s, extents in found.views.items()}
    return replace(found, views=views)


def _on_whole_voxels(views: Views) -> Views:
    """Tiles that differ only by shifts move by up to half a voxel, since interpolating would blur each differently."""
    grid = plan_grid(_every(views), None, "native", None)
    matrices = invert(grid.to_global) @ np.array([extent.registration for extent in _every(views)])
    edges = np.sort(np.abs(matrices[:, :3, :3]))
    if not np.allclose(edges, (0, 0, 1), rtol=0, atol=1e-9):
        return views
    matrices[:, :3, 3] = np.floor(matrices[:, :3, 3] + 0.5 + 1e-6)  # all ties go the same way
    moved = iter(grid.to_global @ matrices)
    return {
        s: {t: replace(e, registration=next(moved)) for t, e in each.items()} for s, each in views.items()
    }


def _is_like(volume: CachedVolume, source: GridSource, timepoint: int) -> bool:
    try:
        other = source.levels(timepoint)[0].volume
    except MissingViewError:
        return False
    return (other.shape, other.dtype) == (volume.shape, volume.dtype)


def time_axis(dataset: Dataset) -> tuple[float, float] | None:
    """The seconds of the first timepoint and between two, if they are known and the ids are evenly spaced."""
    gaps, step = set(np.diff(dataset.timepoints).tolist()), dataset.time_step
    return (dataset.timepoints[0] * step, step * max(gaps, default=1)) if step and len(gaps) <= 1 else None


def common_type(dataset: Dataset, types: Sequence[np.dtype[Any]]) -> np.dtype[Any]:
    dtype: np.dtype[Any] = RGBA if RGBA in types else np.result_type(*set(types))
    if not all(holds(dtype, each) for each in types):
        listed = " and ".join(sorted({"RGB" if each == RGBA else each.name for each in types}))
        raise BigDataViewerError(f"{dataset.location} has voxels of {listed}, which no one type holds")
    return dtype


def is_upright(registration: Matrix) -> bool:
    """Whether it only scales, by positive factors, and shifts."""
    linear = registration[:3, :3]
    return bool((linear.diagonal() > 0).all()) and _same(linear, np.diag(linear.diagonal()))


def _halvings(finest: Grid) -> list[Grid]:
    grids = []
    for factors in propose_factors(finest.shape[::-1], finest.step_xyz):
        shape, depth, along_z = reduced_shape(finest.shape, factors[::-1]), finest.shape[0], float(factors[2])
        if (shape[0] - 0.5) * along_z > depth:  # the last plane would lie beyond the views, and be black
            along_z = depth / shape[0]
        matrix = finest.to_global @ level_transform((*factors[:2], along_z))
        low, step = float3(matrix[:3, 3]), float3(matrix.diagonal()[:3])
        grids.append(replace(finest, low_xyz=low, step_xyz=step, shape=shape))
    return grids


def _every(views: Views) -> list[Extent]:
    return [extent for extents in views.values() for extent in extents.values()]


def _first(extents: Mapping[int, Extent]) -> Extent:
    return next(iter(extents.values()))


def _same(one: Matrix, other: Matrix) -> bool:
    """But for rounding, whatever the unit."""
    return bool(np.allclose(one, other, rtol=1e-12, atol=1e-9 * np.abs(other[:3, :3]).max()))
