"""A synthetic light-sheet recording: a hollow embryo that folds in, seen from three angles."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bigdataviewer import geometry
from bigdataviewer.dataset import open as open_dataset
from bigdataviewer.display.content import new_state
from bigdataviewer.display.render import render
from bigdataviewer.display.settings import save_settings, settings_path
from bigdataviewer.display.state import RangeGroup, SourceState
from bigdataviewer.exporter import export
from bigdataviewer.geometry import Matrix
from bigdataviewer.images.placing import ExportView
from bigdataviewer.renderer.png import save_png

_SIZE_XYZ = np.array([352, 224, 88])
_VOXEL_XYZ = (0.5, 0.5, 1.25)
_SEMI_AXES = np.array([80.0, 48.0, 48.0])
_TIMEPOINTS = 4
_COLORS = {0: (255, 50, 170), 120: (40, 255, 120), 240: (50, 130, 255)}  # by angle
_RANGE = (100.0, 1700.0)
_NUCLEUS_RADIUS = 2.3

_Points = NDArray[np.float64]


def write_demo(folder: Path, progress: Callable[[float], None] = lambda fraction: None) -> Path:
    """Write `demo.xml`, its pixels and its viewer settings into a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)
    resting = _resting_nuclei(random)
    brightness = random.uniform(0.6, 1.3, len(resting))
    views = []
    for timepoint in range(_TIMEPOINTS):
        nuclei = _folded(resting, (timepoint + 1) / _TIMEPOINTS)
        for setup, angle in enumerate(_COLORS):
            registration = (
                geometry.rotation(0, angle)
                @ geometry.scaling(_VOXEL_XYZ)
                @ geometry.translation(-_SIZE_XYZ / 2)
            )
            views.append(
                ExportView(
                    _acquire(nuclei, brightness, registration, random),
                    timepoint=timepoint,
                    setup=setup,
                    name=f"angle {angle}°",
                    voxel_size_xyz=_VOXEL_XYZ,
                    unit="µm",
                    registration=registration,
                    attributes={"angle": angle},
                )
            )
            progress(0.7 * len(views) / (_TIMEPOINTS * len(_COLORS)))
    path = export(views, folder / "demo.xml", progress=lambda report: progress(0.7 + 0.3 * report.fraction))
    _write_settings(path)
    return path


def draw_demo(path: Path) -> Path:
    """Write a fused oblique slice beside the demo dataset."""
    view = (
        geometry.translation((600, 400, 0))
        @ geometry.scaling(6.6)
        @ geometry.rotation(2, -14)
        @ geometry.rotation(1, 9)
        @ geometry.rotation(0, 20)
    )
    with open_dataset(path) as dataset:
        colors = list(_COLORS.values())
        image = render(
            dataset, view, size=(1200, 800), ranges=[_RANGE], colors=colors, interpolation="linear"
        )
    save_png(image, path.with_suffix(".png"))
    return path.with_suffix(".png")


def _write_settings(path: Path) -> None:
    with open_dataset(path) as dataset:
        state = new_state(
            [SourceState(source, setup) for setup, source in dataset.sources.items()], dataset.timepoints
        )
        sources = tuple(
            replace(entry, color=color, display_range=_RANGE)
            for entry, color in zip(state.sources, _COLORS.values(), strict=True)
        )
        state = replace(state, sources=sources, range_groups=(RangeGroup(_RANGE, (0.0, 4000.0)),))
        save_settings(replace(state, fused=True, interpolation="linear"), settings_path(path))


def _resting_nuclei(random: np.random.Generator) -> _Points:
    """Evenly spread shells in the unit ball: a dense outer layer, and ever sparser ones inside."""
    shells = []
    for radius, count in ((1.0, 1900), (0.87, 1300), (0.72, 520), (0.55, 240), (0.37, 100), (0.18, 25)):
        x = 1 - (2 * np.arange(count) + 1) / count
        turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
        ring = np.sqrt(1 - x**2)
        shell = radius * np.stack([x, ring * np.cos(turn), ring * np.sin(turn)], axis=1)
        shells.append(shell + random.normal(0, 0.006 + 0.05 * (1 - radius), shell.shape))
    return np.concatenate(shells)


def _folded(resting: _Points, stage: float) -> _Points:
    """Global positions once a furrow has formed and the segments have begun to show."""
    x = resting[:, 0]
    girth = 1 - stage * (0.3 * np.exp(-(((x + 0.35) / 0.1) ** 2)) + 0.04 * (1 + np.cos(22 * x)) * (x > -0.2))
    nuclei: _Points = resting * _SEMI_AXES * np.stack([np.ones_like(x), girth, girth], axis=1)
    return nuclei


def _acquire(
    nuclei: _Points, brightness: NDArray[np.float64], registration: Matrix, random: np.random.Generator
) -> NDArray[np.uint16]:
    """One stack. The signal fades with depth, so that each angle sees its own side best."""
    volume = np.zeros(_SIZE_XYZ[::-1], np.float32)
    reach = 1.6 * _NUCLEUS_RADIUS / np.array(_VOXEL_XYZ)
    for centre, peak in zip(geometry.apply(geometry.invert(registration), nuclei), brightness, strict=True):
        low = np.maximum(centre - reach, 0).astype(int)
        high = np.minimum(centre + reach + 1, _SIZE_XYZ).astype(int)
        x, y, z = (
            ((np.arange(low[a], high[a]) - centre[a]) * _VOXEL_XYZ[a] / _NUCLEUS_RADIUS) ** 2
            for a in range(3)
        )
        box = volume[low[2] : high[2], low[1] : high[1], low[0] : high[0]]
        np.maximum(box, peak * np.exp(-((z[:, None, None] + y[:, None] + x) ** 2)), out=box)
    volume *= 1900 / (1 + np.exp(6 * np.linspace(-0.4, 0.6, len(volume), dtype=np.float32)))[:, None, None]
    volume += np.sqrt(volume) * random.standard_normal(volume.shape, np.float32)
    return (volume + 100.5).astype(np.uint16)
