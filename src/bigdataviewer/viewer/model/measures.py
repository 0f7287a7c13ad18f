"""Lengths and times in the data's own units: the scale bar, the ruler and time stamps."""

import math
from dataclasses import dataclass

import numpy as np

from bigdataviewer.display.state import SourceState, ViewerState
from bigdataviewer.geometry import Matrix, invert
from bigdataviewer.viewer.model import numbers

_PIXELS = 100


@dataclass(frozen=True, eq=False)
class Ruler:
    """Two global points."""

    start: Matrix
    end: Matrix


def scale_bar(state: ViewerState) -> tuple[float, str] | None:
    """A length of about 100 pixels and what it measures, if a source is calibrated."""
    if (entry := _calibrated(state)) is None or (size := entry.source.voxel_size_xyz) is None:
        return None
    pixels_per_voxel = np.linalg.norm((state.transform @ entry.to_global(state.timepoint))[:3, 0])
    if not (pixels_per_voxel > 0 and 0 < abs(size[0]) < math.inf):
        return None
    per_pixel = abs(size[0]) / float(pixels_per_voxel)
    decade = 10.0 ** math.floor(math.log10(_PIXELS * per_pixel))
    length = min((decade * m for m in (1, 2.5, 5, 7.5, 10)), key=lambda n: abs(n / per_pixel - _PIXELS))
    return length / per_pixel, numbers.length(length, entry.source.unit)


def distance(state: ViewerState, offset_xyz: Matrix) -> str:
    """The length of a global vector, as the scale bar has it. Without a calibration, in global units."""
    if (entry := _calibrated(state)) is None or (size := entry.source.voxel_size_xyz) is None:
        return numbers.length(float(np.linalg.norm(offset_xyz)), None)
    to_global = entry.to_global(state.timepoint)
    sides = np.linalg.norm(to_global[:3, :3], axis=0)
    if np.allclose(sides, sides[0]):  # the registration may lack the calibration, so the voxels must tell
        physical = invert(to_global)[:3, :3] @ offset_xyz * size
    else:  # also right for a deskewed stack, whose voxels are not boxes
        physical = offset_xyz * size[0] / sides[0]
    return numbers.length(float(np.linalg.norm(physical)), entry.source.unit)


def time_stamp(state: ViewerState) -> str | None:
    """The time since the start, if the current source or the first knows it."""
    for source in (state.current.source, state.sources[0].source):
        if (times := getattr(source, "times", None)) and state.timepoint in times:
            last = max(map(abs, times.values()))
            step = (max(times.values()) - min(times.values())) / max(1, len(times) - 1)
            return numbers.duration(times[state.timepoint], last, step)
    return None


def _calibrated(state: ViewerState) -> SourceState | None:
    """The current source, or else the first: all share the global space."""
    entries = state.current, state.sources[0]
    return next(
        (e for e in entries if e.source.voxel_size_xyz and e.source.is_present(state.timepoint)), None
    )
