"""A dataset as one image of frames × channels on an upright grid, which is all that a format without XML holds."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigdataviewer.colors import Color
from bigdataviewer.display.channels import PALETTE
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.exporter.plan import Contents, Part
from bigdataviewer.geometry import Float3, Int3, Matrix, float3, level_transform
from bigdataviewer.spimdata import Setup, SpimData, View


@dataclass(frozen=True)
class Hyperstack:
    timepoints: tuple[int, ...]
    setups: tuple[Setup, ...]
    shape: Int3
    """z, y, x."""
    voxel_size_xyz: Float3
    origin_xyz: Float3
    """The centre of the first voxel."""
    unit: str | None
    seconds: tuple[float, float] | None
    """The time of the first frame, and the step."""

    def colors(self, setups: Sequence[Setup]) -> list[Color]:
        spare = [color for color in PALETTE if color not in [setup.color for setup in setups]]
        spare = spare if spare and len(setups) > 1 else [(255, 255, 255)]
        return [setup.color or spare[index % len(spare)] for index, setup in enumerate(setups)]


def as_hyperstack(contents: Contents, kind: str) -> Hyperstack:
    """`kind` names the format in messages."""
    data = contents.description
    first = next(iter(contents.volumes))
    lead, shape = data.setups[first[1]], contents.volumes[first].shape
    grid = _grid(contents, first)
    step = grid.diagonal()[:3]

    def refusal(
        view: View, cause: str, other_way: str = ", or resample it with `bdv fuse`"
    ) -> BigDataViewerError:
        return BigDataViewerError(
            f"A plain {kind} holds one upright image, but timepoint {view[0]} of setup {view[1]} {cause}; "
            f"give an output that ends in .xml{other_way}"
        )

    for view in ((timepoint, setup) for timepoint in data.timepoints for setup in data.setups):
        if view not in contents.volumes:
            raise refusal(view, "is missing", "")
        own, setup = _grid(contents, view), data.setups[view[1]]
        if not np.allclose(
            own[:3, :3], np.diag(np.abs(own.diagonal()[:3])), 0, 1e-9 * np.abs(own[:3, :3]).max()
        ):
            raise refusal(view, "is rotated, sheared or mirrored")
        if contents.volumes[view].shape != shape:
            raise refusal(view, "differs from the first view in size")
        alike = (setup.voxel_size_xyz, setup.unit) == (lead.voxel_size_xyz, lead.unit)
        if not (alike and np.allclose(own, grid, 1e-9, 1e-6 * step.min())):
            raise refusal(view, "differs from the first view in place or voxel size")
    per_unit = _length_per_unit(data.registration(*first), lead)
    return Hyperstack(
        data.timepoints,
        tuple(data.setups.values()),
        shape,
        float3(map(_rounded, step * per_unit)),
        float3(map(_rounded, grid[:3, 3] * per_unit)),
        lead.unit,
        _seconds(data, kind),
    )


def common_type(parts: Sequence[Part], setups: Sequence[Setup], kind: str) -> np.dtype[Any]:
    by_setup = {id_: plan.dtype for part in parts for id_, plan in part.setups.items()}
    first, *others = dict.fromkeys(by_setup[setup.id] for setup in setups)
    if others:
        raise BigDataViewerError(
            f"The channels of a plain {kind} share a type, but there are {first} and {others[0]}; "
            "give an output that ends in .xml, or a value range"
        )
    return first


def _grid(contents: Contents, view: View) -> Matrix:
    """From the input's voxels to global."""
    factors = contents.input_factors_xyz.get(view[1], (1.0, 1.0, 1.0))
    return contents.description.registration(*view) @ level_transform(factors)


def _length_per_unit(registration: Matrix, setup: Setup) -> Any:
    """Java's and BigStitcher's global space counts in voxels of the finest axis, not in the setup's unit."""
    if setup.voxel_size_xyz in (None, (1, 1, 1)):
        return 1.0
    scale = registration.diagonal()[:3]
    ratios = np.abs(setup.voxel_size_xyz) / scale
    return ratios if np.allclose(ratios, ratios[0], 1e-4, 0) or (scale == 1).all() else 1.0


def _seconds(data: SpimData, kind: str) -> tuple[float, float] | None:
    steps = np.diff(list(data.times.values()) if data.times else data.timepoints)
    if steps.size and not np.allclose(steps, steps.mean(), 0.1, 0):  # a clock's jitter passes
        message = f"The timepoints are not evenly spaced; a plain {kind} keeps only their order"
        warnings.warn(message, BigDataViewerWarning, stacklevel=1)
        return None
    step = steps.mean() if steps.size else data.timing.step
    return (data.times[data.timepoints[0]], _rounded(step)) if data.times and step else None


def _rounded(value: float) -> float:
    return float(f"{value:.15g}") + 0.0
