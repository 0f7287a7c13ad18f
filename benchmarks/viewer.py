"""Drags, replayed in the real window at 1920×1080: three fused trilinear sources, three panes, and a mosaic.

Without a display it paints off screen, which leaves out only the final copy to the screen.
"""

import copy
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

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
    enlarge(viewer, sources=3)
    viewer.interpolation, viewer.transform = "linear", harness.oblique()
    return viewer


def enlarge(viewer, sources):
    window = viewer._window
    window.panel.show()
    window.grid.setFixedSize(*harness.SCREEN)
    window.resize(harness.SCREEN[0] + 340, harness.SCREEN[1] + 80)
    assert window.session.state.size == harness.SCREEN and len(window.session.state.visible) == sources


def mosaic(folder):
    """Two channels of 10 × 10 tiles that overlap by a tenth."""
    voxels = np.random.default_rng(0).poisson(300, (4, 320, 480)).astype(np.uint16)
    views = [
        bdv.ExportView(
            voxels,
            setup=100 * channel + tile,
            attributes={"channel": channel, "tile": tile},
            registration=geometry.translation((432 * (tile % 10), 288 * (tile // 10), 0)),
        )
        for channel in range(2)
        for tile in range(100)
    ]
    return bdv.export(views, Path(folder) / "mosaic.xml", deflate=False)


def replay(viewer, pans=False):
    """The screen scale of each frame painted in the slowest pane, and the gaps between mouse events."""
    from PySide6.QtCore import QEventLoop, QPoint, Qt, QTimer
    from PySide6.QtTest import QTest

    canvas, loop, times = viewer._window.canvas, QEventLoop(), [time.perf_counter()]
    painted = {pane: {} for pane in viewer._window.grid.canvases}
    centre, button = canvas.rect().center(), Qt.MouseButton.RightButton if pans else Qt.MouseButton.LeftButton

    def note_frame(painter, view):
        pane = painter.device()
        painted[pane].setdefault(view.transform.tobytes(), pane.picture.frame.scale)

    def move():
        times.append(time.perf_counter())
        angle = 2 * np.pi * (times[-1] - times[0]) / DRAG_SECONDS
        # Ctrl makes it a tenth of a degree per pixel, so that the volumes keep filling the screen.
        QTest.mouseMove(canvas, centre + QPoint(round(120 * np.sin(angle)), round(120 * np.cos(angle)) - 120))
        if angle > 2 * np.pi:
            loop.quit()

    viewer.add_overlay(note_frame)
    QTest.mousePress(canvas, button, Qt.KeyboardModifier.ControlModifier, centre)
    mouse = QTimer(interval=MOUSE_MS, timerType=Qt.TimerType.PreciseTimer)
    mouse.timeout.connect(move)
    mouse.start()
    loop.exec()
    mouse.stop()
    QTest.mouseRelease(canvas, button)
    viewer.remove(note_frame)
    return list(min(painted.values(), key=len).values()), np.diff(times)


def stall(name, gaps):
    detail = f"median {1000 * np.median(gaps):.0f} ms between mouse events sent every {MOUSE_MS} ms"
    return harness.Result(
        f"Longest stall of the GUI thread: {name}", 1000 * gaps.max(), detail, at_most=50, unit=" ms"
    )


def warm_drag(name, viewer, pans=False):
    assert viewer.screenshot()[200:-200].any()  # also compiles
    replay(viewer, pans)  # fills the cache
    scales, gaps = replay(viewer, pans)
    detail = f"median screen scale {statistics.median(scales):g}"
    yield harness.Result(
        f"Drag at 1920×1080: {name}", len(scales) / DRAG_SECONDS, detail, at_least=30, unit=" frames/s"
    )
    yield stall(name, gaps)


def many_sources():
    """The time from a new maximum for a channel of 2,500 tiles until the window is painted."""
    voxels = np.random.default_rng(0).integers(0, 9, (4, 16, 16), np.uint16)
    tile = bdv.ArraySource(voxels)
    tile.levels(0)
    tiles = [copy.copy(tile) for _ in range(5000)]
    for number, each in enumerate(tiles):
        place = geometry.translation((16 * (number // 2 % 50), 16 * (number // 100), 0))
        each.name, each.channel_name, each._transform = f"tile {number}", "ab"[number % 2], place
    viewer = bdv.show(tiles, block=False)
    enlarge(viewer, sources=5000)
    viewer.screenshot()
    window, seconds = viewer._window, []
    for maximum in range(10, 20):
        start = time.perf_counter()
        window.panel.brightness.ends[1].entered.emit(maximum)
        window.repaint()
        seconds.append(time.perf_counter() - start)
    assert sum(layer.display_range[1] == 19 for layer in viewer.layers) == 2500
    viewer.close()
    median, detail = 1000 * statistics.median(seconds), f"longest {1000 * max(seconds):.0f} ms"
    return harness.Result(
        "Editing 2,500 of 5,000 sources in the panel", median, detail, at_most=100, unit=" ms"
    )


def run():
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with bdv.open(harness.dataset()) as dataset:
        for delay in (0.0, 0.2):
            cache = CellCache(2**31)
            viewer = open_viewer([Angle(dataset, index, cache, delay) for index in range(3)])
            if delay:
                yield stall("200 ms per chunk", replay(viewer)[1])
            else:
                yield from warm_drag("three fused trilinear sources", viewer)
                viewer.orthogonal = True
                yield from warm_drag("the same in three panes", viewer)
            viewer.close()
            cache.close()
    with tempfile.TemporaryDirectory() as folder:
        viewer = bdv.show(mosaic(folder), block=False)
        enlarge(viewer, sources=200)
        yield from warm_drag("a mosaic of 200 tiles, all in view", viewer, pans=True)
        viewer.close()
    yield many_sources()


if __name__ == "__main__":
    harness.main(run)
