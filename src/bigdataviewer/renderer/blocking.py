"""Rendering that waits for every cell."""

import warnings
from contextlib import ExitStack
from typing import cast

import numpy as np

from bigdataviewer.errors import BigDataViewerWarning, MissingViewError
from bigdataviewer.renderer.painting import Brush, GridBrush, as_image, clear, continuous_brush, paint, pieces
from bigdataviewer.renderer.placement import best_level, may_show, place, source_to_screen
from bigdataviewer.renderer.scene import Image, Scene
from bigdataviewer.source import ContinuousSource, is_grid


def render_scene(scene: Scene) -> Image:
    """The complete picture, however small the cache. A view that the files lack is left out, with a warning."""
    picture = np.empty(scene.size[::-1], np.uint32)
    linear = scene.interpolation == "linear"
    brushes: list[Brush] = [clear]
    pinned_bytes = 0
    with ExitStack() as pins:
        for layer in scene.layers:
            source = layer.source
            if not source.is_present(scene.timepoint):
                continue
            to_screen = source_to_screen(scene, layer)
            if not is_grid(source):
                brushes.append(
                    continuous_brush(cast(ContinuousSource, source), layer, to_screen, scene.timepoint)
                )
                continue
            try:
                levels = source.levels(scene.timepoint)
            except MissingViewError as error:
                warnings.warn(str(error), BigDataViewerWarning, stacklevel=3)
                continue
            if not may_show(levels, to_screen, scene.size):
                continue
            placement = place(levels[best_level(levels, to_screen)], to_screen, scene.size)
            if placement is None:
                continue
            for rectangle, footprint in pieces(placement, placement.rectangle, linear):
                if pinned_bytes and pinned_bytes + footprint.nbytes > footprint.volume.cache.limit_bytes / 2:
                    paint(picture, brushes)
                    brushes, pinned_bytes = [], 0
                    pins.close()
                addresses = pins.enter_context(footprint.volume.pinned(footprint.indices))
                pinned_bytes += footprint.nbytes
                brushes.append(GridBrush(footprint, footprint.table(addresses), rectangle, linear, layer))
        paint(picture, brushes)
    return as_image(picture)
