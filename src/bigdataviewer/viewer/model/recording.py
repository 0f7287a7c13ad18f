"""Writing the current view as PNG files. All of this blocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bigdataviewer.display.state import Size, ViewerState, zoom_of
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.renderer.blocking import render_scene
from bigdataviewer.renderer.png import save_png
from bigdataviewer.renderer.scene import Image
from bigdataviewer.viewer.model.navigation import pan


@dataclass(frozen=True)
class Recording:
    """With several slices, each frame is their maximum."""

    folder: Path
    timepoints: tuple[int, ...]
    size: Size
    slices: int = 1
    step: float = 1.0
    """From one slice to the next, into the screen, in global units."""
    overwrite: bool = False
    decorate: Callable[[Image, ViewerState], None] | None = None
    """Draws into each finished frame."""


def record(state: ViewerState, recording: Recording, proceed: Callable[[float], bool]) -> int:
    """Write a file per timepoint, and return how many. `proceed` gets the fraction done, and may stop it."""
    paths = {timepoint: recording.folder / f"img-{timepoint:03d}.png" for timepoint in recording.timepoints}
    try:
        if not recording.overwrite and (taken := next(filter(Path.exists, paths.values()), None)):
            raise BigDataViewerError(f"{taken} exists. Choose another folder, or allow replacing files")
        recording.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BigDataViewerError(f"Cannot write to {recording.folder}: {error.strerror}") from error
    state = state.resized(recording.size)
    scene = state.scene()
    step = recording.step * zoom_of(scene.transform)
    for done, (timepoint, path) in enumerate(paths.items()):
        frame = np.zeros((*recording.size[::-1], 4), np.uint8)
        for number in range(recording.slices):
            if not proceed((done + number / recording.slices) / len(paths)):
                return done
            transform = pan(scene.transform, 0, 0, -number * step)
            np.maximum(
                frame, render_scene(replace(scene, timepoint=timepoint, transform=transform)), out=frame
            )
        if recording.decorate is not None:
            recording.decorate(frame, replace(state, time_index=state.timepoints.index(timepoint)))
        save_png(frame, path)
    return len(paths)
