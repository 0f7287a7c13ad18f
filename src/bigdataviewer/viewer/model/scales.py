"""Bringing files whose coordinates count in different lengths to one scale. This reads no voxels."""

import math
from dataclasses import replace

import numpy as np

from bigdataviewer import units
from bigdataviewer.display.state import SourceState, ViewerState, changed
from bigdataviewer.geometry import Matrix, scaling
from bigdataviewer.viewer.model import numbers

_ALIKE = 0.01


def to_scale(
    state: ViewerState, own: ViewerState, title: str, may_scale: bool
) -> tuple[ViewerState, str | None]:
    """The `own` state of more data, scaled to fit what is shown, or else with a warning.

    A registration that scales, or one voxel grid under two calibrations, may be meant to line the two up as they are.
    """
    ours, theirs = _calibrated(state), _calibrated(own)
    if not (ours and theirs):
        return own, None
    first, new = ours[0], theirs[0]
    length = _metres(new, new.source.registration(own.timepoint))
    lengths = [_metres(entry, entry.to_global(state.timepoint)) for entry in ours]
    usual = _metres(first, first.source.registration(state.timepoint)) / first.rescale
    if any(math.isclose(length, each, rel_tol=_ALIKE) for each in (usual, *lengths)):
        return own, None
    is_plain = _is_plain(first, state.timepoint) and _is_plain(new, own.timepoint)
    if may_scale and is_plain and _grid(first, state.timepoint) != _grid(new, own.timepoint):
        return replace(own, sources=tuple(_scaled(entry, length / usual) for entry in own.sources)), None
    both = f"{numbers.length(length, 'm')}, not {numbers.length(usual, 'm')}"
    return own, f"{title} is not to scale with the rest: a unit of its coordinates is {both}"


def in_own_coordinates(entry: SourceState) -> Matrix:
    """A source's manual transform, as its file would hold it."""
    return np.asarray(scaling(1 / entry.rescale) @ np.asarray(entry.adjustment))


def _scaled(entry: SourceState, factor: float) -> SourceState:
    manual = entry.manual_transform
    moved = None if manual is None else scaling(factor) @ manual @ scaling(1 / factor)
    return changed(entry, rescale=factor, manual_transform=moved)


def _calibrated(state: ViewerState) -> list[SourceState]:
    return [
        entry
        for entry in state.sources
        if entry.source.is_present(state.timepoint)
        and 0 < _metres(entry, entry.source.registration(state.timepoint)) < math.inf
    ]


def _metres(entry: SourceState, to_global: Matrix) -> float:
    """The length of a global unit, or 0 if that is not known."""
    size, width = entry.source.voxel_size_xyz, math.hypot(*to_global[:3, 0])
    return (units.metres(entry.source.unit) or 0) * abs(size[0]) / width if size and width else 0.0


def _is_plain(entry: SourceState, timepoint: int) -> bool:
    """Whether the coordinates count in the file's unit, or in a side of its voxels."""
    size = np.abs(entry.source.voxel_size_xyz or (1.0,))
    counted = size[0] / math.hypot(*entry.source.registration(timepoint)[:3, 0])
    return any(math.isclose(counted, each, rel_tol=_ALIKE) for each in (1.0, *size))


def _grid(entry: SourceState, timepoint: int) -> object:
    return getattr(entry.source, "size_xyz", None), entry.source.registration(timepoint).tolist()
