"""The picture area: one pane, or three of one size with the box overview beside them. It also runs the clock."""

import math
from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QPoint, QRect, QSize, Qt, QTimer
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import QWidget

from bigdataviewer.display.state import CANVAS_SIZE, ViewerState
from bigdataviewer.renderer.scene import Image
from bigdataviewer.viewer.model import panes
from bigdataviewer.viewer.qt import boxes, theme
from bigdataviewer.viewer.qt.canvas import Canvas, Shared

_GAP = 2
_TICK_MS, _OVERVIEW_MS = 16, 40
_LARGEST_OVERVIEW = QSize(360, 270)
_LONGEST_FRAME = 2.0  # seconds for which playing waits for a timepoint to be complete


class PaneGrid(QWidget):
    def __init__(self, shared: Shared) -> None:
        super().__init__()
        self.shared, self._session = shared, shared.session
        self.canvases = [Canvas(self, shared, 0)]
        """The other two are made when they are first needed."""
        self.player = QTimer(self, interval=100, timerType=Qt.TimerType.PreciseTimer)
        self.player.timeout.connect(self._play_on)
        self._played_at = 0.0
        self._count = 1
        self._ticker = QTimer(self, singleShot=True, timerType=Qt.TimerType.PreciseTimer)
        self._ticker.timeout.connect(self._session.tick)
        self._overview_due = QTimer(self, singleShot=True, interval=_OVERVIEW_MS)
        self._overview_due.timeout.connect(lambda: self.update(self._overview_place()))
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(160, 120)
        self.setFocusProxy(self.canvases[0])
        self._session.listeners.append(self._follow)

    def sizeHint(self) -> QSize:
        return QSize(*CANVAS_SIZE)

    def screenshot(self) -> tuple[Callable[[], list[Image]], Callable[[list[Image]], Image]]:
        """Of what is shown now, in two steps: one that blocks, and one for the GUI thread."""
        state, ratio, shown = self._session.state, self.devicePixelRatio(), self.canvases[: self._count]

        def render() -> list[Image]:
            from bigdataviewer.renderer.blocking import render_scene

            return [render_scene(panes.seen_in(state, pane).scene(ratio)) for pane in range(len(shown))]

        def decorate(images: list[Image]) -> Image:
            parts = [
                canvas.decorated(image, state, ratio) for canvas, image in zip(shown, images, strict=True)
            ]
            if len(parts) == 1:
                return parts[0]
            blank = np.zeros_like(parts[0]) + np.array([0, 0, 0, 255], np.uint8)
            return np.vstack([np.hstack(parts[:2]), np.hstack([parts[2], blank])])

        return render, decorate

    def _follow(self) -> None:
        session = self._session
        if (count := 3 if session.orthogonal else 1) != self._count:
            self._count = count
            self.canvases += [Canvas(self, self.shared, pane) for pane in range(len(self.canvases), count)]
            self._arrange()
        for canvas in self.canvases[:count]:
            canvas.follow()
        if count > 1 and not self._overview_due.isActive():
            self._overview_due.start()
        if session.playing != self.player.isActive():
            self.player.start() if session.playing else self.player.stop()
        if (seconds := session.seconds_to_tick) is None:
            self._ticker.stop()
        else:
            wait = max(_TICK_MS, math.ceil(1000 * seconds))
            if not self._ticker.isActive() or self._ticker.remainingTime() > wait:
                self._ticker.start(wait)

    def _play_on(self) -> None:
        session, state = self._session, self._session.state
        is_drawn = all(canvas.picture.is_complete for canvas in self.canvases[: self._count])
        if is_drawn or session.clock() > self._played_at + _LONGEST_FRAME:
            self._played_at = session.clock()
            session.change(time_index=(state.time_index + 1) % len(state.timepoints))

    def _cell(self, number: int) -> QRect:
        if self._count == 1:
            return self.rect()
        width, height = (self.width() - _GAP) // 2, (self.height() - _GAP) // 2
        return QRect(number % 2 * (width + _GAP), number // 2 * (height + _GAP), width, height)

    def _overview_place(self) -> QRect:
        place = QRect(QPoint(), self._cell(3).size().boundedTo(_LARGEST_OVERVIEW))
        place.moveCenter(self._cell(3).center())
        return place

    def _arrange(self) -> None:
        for pane, canvas in enumerate(self.canvases):
            canvas.setGeometry(self._cell(pane))
            canvas.setVisible(pane < self._count)
        if (size := (self._cell(0).width(), self._cell(0).height())) != self._session.state.size:
            self._session.resize(size)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._count > 1:
            with QPainter(self) as painter:
                painter.fillRect(self.rect(), QColor(theme.LINE))
                painter.fillRect(self._cell(3), QColor(theme.FIELD))
                self._paint_overview(painter, self._session.state)

    def _paint_overview(self, painter: QPainter, state: ViewerState) -> None:
        if self.shared.shows["Box Overview"]:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            box = self._overview_place()
            place = box.x() + 16, box.y() + 16, box.width() - 32, box.height() - 32
            boxes.paint_overview(
                painter, place, state, self._session.extents, self._session.flash, framed=False
            )
