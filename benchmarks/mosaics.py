"""Dragging over cached mosaics in the progressive renderer, without a window."""

import queue
import time
from contextlib import closing

import harness
import numpy as np
from harness import SCREEN, Result

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.renderer.progressive import ProgressiveRenderer
from bigdataviewer.renderer.scene import Layer, Scene


def drag(work, columns, rows, side, shown, target, clock=time.perf_counter):
    """Two channels of tiles that overlap by a tenth, zoomed so that this share of their width fills the screen."""
    tile, step = harness.blobs((4, side, side)), 0.9 * side
    layers = tuple(
        Layer(
            bdv.ArraySource(tile, transform=geometry.translation((x * step, y * step, 0))),
            (0, 400),
            color,
            channel=color,
        )
        for color in ((255, 0, 255), (0, 255, 0))
        for y in range(rows)
        for x in range(columns)
    )
    frames, seconds, scales = queue.Queue(), [], []
    with closing(ProgressiveRenderer(frames.put, print)) as renderer:
        for move in range(30):
            view = geometry.scaling(SCREEN[0] / (shown * columns * step)) @ geometry.translation(
                (-move / 9, 0, -2)
            )
            scene, start = Scene(layers, view, SCREEN), clock()
            renderer.show(scene)
            while (frame := frames.get(timeout=600)).scene is not scene or not (move or frame.complete):
                pass
            seconds.append(clock() - start)
            scales.append(frame.scale)
            assert np.mean(frame.image[::9, ::9, :3].min(axis=-1) > 30) > 0.9
    detail = f"at screen scale {np.median(scales[5:]):g}"
    return Result(work, 1 / np.median(seconds[5:]), detail, at_least=target, unit=" frames/s")


def run():
    yield drag("198 tiles of two channels, all in view", 18, 11, 128, 1, 30)
    yield drag("5,000 sources, 200 in view", 64, 39, 64, 0.2, 30)
    yield drag("5,000 sources, all in view", 64, 39, 32, 1, 10)


if __name__ == "__main__":
    harness.main(run)
