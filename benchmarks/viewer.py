"""A drag, replayed in the real window at 1920×1080 with three fused trilinear sources.

Without a display it paints off screen, which leaves out only the final copy to the screen.
"""

import os
import statistics
import sys
import time

import harness
import numpy as np

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.cache import CellCache

DRAG_SECONDS = 4.0
MOUSE_MS = 8
COLORS = ["#ff00ff", "#00ff00", "#3080ff"]


class Delayed:
    """A volume whose chunks each take a while, as from a distant server."""

    threads, batch = 10, 1

    def __init__(self, volume, seconds):
        self.name, self.shape, self.dtype = volume.name, volume.shape, volume.dtype
        self.chunk_shape, self._volume, self._seconds = volume.chunk_shape, volume, seconds

    def load(self, positions, cells):
        time.sleep(self._seconds * len(positions))
        self._volume.load(positions, cells)


class Angle:
    """The standard volume, turned a little, with cells of its own."""

    voxel_size_xyz = unit = None

    def __init__(self, dataset, index, cache, delay):
        self.name = f"angle {index}"
        self._registration = geometry.about(
            np.array(harness.SHAPE[::-1]) / 2, geometry.rotation(1, 4 * index)
        )
        self._levels = [
            bdv.Level(
                Delayed(level.volume.volume, delay) if delay else level.volume.volume, level.factors_xyz
            ).cached(cache)
            for level in dataset.levels()
        ]

    def is_present(self, timepoint):
        return True

    def registration(self, timepoint):
        return self._registration

    def levels(self, timepoint):
        return self._levels


def open_viewer(sources):
    viewer = bdv.show(sources[0], color=COLORS[0], display_range=(100, 1500), block=False)
    for source, color in zip(sources[1:], COLORS[1:], strict=True):
        viewer.add(source, color=color, display_range=(100, 1500))
    window = viewer._window
    window.canvas.setFixedSize(*harness.SCREEN)
    window.adjustSize()
    window.press("I")
    viewer.transform = harness.oblique()
    assert window.session.state.size == harness.SCREEN and len(window.session.state.visible) == 3
    return viewer


def replay(viewer):
    """The screen scale of each frame that was painted, and the longest gap between two mouse events."""
    from PySide6.QtCore import QEventLoop, QPoint, Qt, QTimer
    from PySide6.QtTest import QTest

    canvas, loop, times, painted = viewer._window.canvas, QEventLoop(), [time.perf_counter()], {}

    def note_frame(painter, view):
        painted.setdefault(view.transform.tobytes(), canvas.picture.frame.scale)

    def move():
        times.append(time.perf_counter())
        angle = 2 * np.pi * (times[-1] - times[0]) / DRAG_SECONDS
        # Ctrl makes it a tenth of a degree per pixel, so that the volumes keep filling the screen.
        QTest.mouseMove(
            canvas, QPoint(960 + round(120 * np.sin(angle)), 540 + round(120 * np.cos(angle)) - 120)
        )
        if angle > 2 * np.pi:
            loop.quit()

    viewer.add_overlay(note_frame)
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ControlModifier, QPoint(960, 540))
    mouse = QTimer(interval=MOUSE_MS, timerType=Qt.TimerType.PreciseTimer)
    mouse.timeout.connect(move)
    mouse.start()
    loop.exec()
    mouse.stop()
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton)
    viewer.remove(note_frame)
    return list(painted.values()), np.diff(times)


def run():
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with bdv.open(harness.dataset()) as dataset:
        for delay in (0.0, 0.2):
            cache = CellCache(2**31)
            viewer = open_viewer([Angle(dataset, index, cache, delay) for index in range(3)])
            if not delay:
                viewer.screenshot()  # compiles
                replay(viewer)  # fills the cache
            scales, gaps = replay(viewer)
            viewer.close()
            cache.close()
            rate, stall = len(scales) / DRAG_SECONDS, 1000 * gaps.max()
            if delay:
                detail = (
                    f"median {1000 * np.median(gaps):.0f} ms between mouse events sent every {MOUSE_MS} ms"
                )
                yield harness.Result(
                    "Longest stall of the GUI thread in a drag, 200 ms per chunk",
                    stall,
                    detail,
                    at_most=50,
                    unit=" ms",
                )
            else:
                detail = f"median screen scale {statistics.median(scales):g}; longest stall {stall:.0f} ms"
                yield harness.Result(
                    "Drag at 1920×1080, three fused trilinear sources",
                    rate,
                    detail,
                    at_least=30,
                    unit=" frames/s",
                )


if __name__ == "__main__":
    harness.main(run)
