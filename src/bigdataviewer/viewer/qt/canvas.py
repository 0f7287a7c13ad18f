"""The widget that shows the slice and takes the mouse."""

import math
import traceback
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from PySide6.QtCore import QEvent, QSize, Qt, QTimer
from PySide6.QtGui import (
    QMouseEvent,
    QNativeGestureEvent,
    QPainter,
    QPaintEvent,
    QResizeEvent,
    QWheelEvent,
)
from PySide6.QtWidgets import QWidget

from bigdataviewer.display.state import CANVAS_SIZE, ViewerState
from bigdataviewer.renderer.scene import Frame, Image
from bigdataviewer.viewer.model.background import Post
from bigdataviewer.viewer.model.lookups import Lookups
from bigdataviewer.viewer.model.overlay import OverlayView
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt import boxes, hud, mouse
from bigdataviewer.viewer.qt.picture import Picture, as_qimage, paint_frame

Overlay: TypeAlias = Callable[[QPainter, OverlayView], object]

_TICK_MS = 16
_OVERDUE_MS = 50  # before the overlays follow the view without waiting for a frame
_PATIENCE_MS = 600  # before the canvas says that it is loading


class Canvas(QWidget):
    def __init__(self, session: Session, lookups: Lookups, post: Post) -> None:
        super().__init__()
        self.overlays: list[Overlay] = []
        self.shows = {"Box Overview": True, "Names and Coordinates": True, "Scale Bar": True}
        self.picture = Picture(session, post, self.update)
        self._session, self._lookups, self._post = session, lookups, post
        self._drag: mouse.Drag | None = None
        self._ticker = QTimer(self, singleShot=True, timerType=Qt.TimerType.PreciseTimer)
        self._ticker.timeout.connect(session.tick)
        self._patience = QTimer(self, singleShot=True, interval=_PATIENCE_MS)
        self._patience.timeout.connect(self.update)
        self._patience.start()
        self._overdue = QTimer(self, singleShot=True, interval=_OVERDUE_MS)
        self._overdue.timeout.connect(self.update)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.setMouseTracking(True)
        self.setMinimumSize(160, 120)
        session.listeners.append(self._follow)

    def sizeHint(self) -> QSize:
        return QSize(*CANVAS_SIZE)

    def decorated(self, image: Image, state: ViewerState, pixel_ratio: float) -> Image:
        """A rendering of `state` with the overlays, but without messages or what depends on the pointer."""
        result = image.copy()
        target = as_qimage(result)
        target.setDevicePixelRatio(pixel_ratio)
        with QPainter(target) as painter:
            painter.setFont(self.font())
            self._paint_scene(painter, Frame(state.scene(pixel_ratio), image, 1.0, True), state, pixel_ratio)
            self._paint_labels(painter, state, live=False)
        return result

    def _follow(self) -> None:
        session, scene = self._session, self._session.state.scene(self.devicePixelRatio())
        if session.needs_first_view or not self.picture.request(scene):
            self.update()
        else:  # the frame to come will repaint; doing it now as well would only slow the renderer
            self._patience.start()
            if not self._overdue.isActive():
                self._overdue.start()
        if (seconds := session.seconds_to_tick) is None:
            self._ticker.stop()
        else:
            wait = max(_TICK_MS, math.ceil(1000 * seconds))
            if not self._ticker.isActive() or self._ticker.remainingTime() > wait:
                self._ticker.start(wait)

    def paintEvent(self, event: QPaintEvent) -> None:
        session, frame, state = self._session, self.picture.frame, self._session.state
        self._overdue.stop()
        with QPainter(self) as painter:
            if frame is None or frame.scene.size != state.scene(self.devicePixelRatio()).size:
                painter.fillRect(self.rect(), Qt.GlobalColor.black)
            if frame is not None:
                self._paint_scene(painter, frame, state, self.devicePixelRatio())
            self._paint_labels(painter, state, live=True)
            awaited = self._lookups.is_starting or not (self.picture.is_complete or session.needs_first_view)
            hud.paint_messages(painter, session, loading=awaited and not self._patience.isActive())

    def _paint_scene(self, painter: QPainter, frame: Frame, state: ViewerState, pixel_ratio: float) -> None:
        view = paint_frame(painter, frame, state.size, pixel_ratio)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for overlay in list(self.overlays):
            painter.save()
            painter.translate(0.5, 0.5)  # viewer coordinates name the centres of pixels
            try:
                overlay(painter, view)
            except Exception as error:
                traceback.print_exc()
                self.overlays.remove(overlay)
                self._post(partial(self._session.complain, f"An overlay failed, and was removed: {error!r}"))
            painter.restore()
        if self._session.selection is not None:
            boxes.paint_selection(painter, self._session.selection, view.transform)

    def _paint_labels(self, painter: QPainter, state: ViewerState, live: bool) -> None:
        session = self._session
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if self.shows["Names and Coordinates"]:
            hud.paint_names(painter, state)
            hud.paint_position(painter, state, session.pointer if live else None, self._lookups.readings)
        if self.shows["Box Overview"] and not session.needs_first_view:
            boxes.paint_overview(painter, state, self._lookups.outlines, session.flash if live else 0.0)
        if self.shows["Scale Bar"] and not session.needs_first_view:
            hud.paint_scale_bar(painter, state)

    def resizeEvent(self, event: QResizeEvent) -> None:
        if (size := (self.width(), self.height())) != self._session.state.size:
            self._session.update(self._session.state.resized(size))

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QNativeGestureEvent):
            mouse.gesture(self._session, event)
            return True
        if event.type() == QEvent.Type.DevicePixelRatioChange:
            self._follow()
        return super().event(event)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._drag = mouse.begin_drag(self._session, event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._drag = None
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        session, pointer = self._session, mouse.position(event)
        if self._drag is not None:
            session.pointer = None  # reading values under it would load full resolution all along the way
            self._drag(pointer)
            return
        session.pointer = pointer if self.rect().contains(event.position().toPoint()) else None
        grip = None if session.selection is None else session.selection.grip(session.state.transform, pointer)
        if grip is None:
            self.unsetCursor()
        else:
            self.setCursor(Qt.CursorShape.CrossCursor if grip.faces else Qt.CursorShape.SizeAllCursor)
        session.notify()

    def leaveEvent(self, event: QEvent) -> None:
        self._session.pointer = None
        self._session.notify()

    def wheelEvent(self, event: QWheelEvent) -> None:
        mouse.scroll(self._session, event)
