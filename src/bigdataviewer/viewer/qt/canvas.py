"""One pane: the widget that shows a slice and takes the mouse."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

from PySide6.QtCore import QEvent, Qt, QTimer
from PySide6.QtGui import QMouseEvent, QNativeGestureEvent, QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QWidget

from bigdataviewer.display.state import ViewerState
from bigdataviewer.renderer.scene import Frame, Image
from bigdataviewer.viewer.model import panes
from bigdataviewer.viewer.model.background import Post
from bigdataviewer.viewer.model.gestures import Drag
from bigdataviewer.viewer.model.keymap import Keymap
from bigdataviewer.viewer.model.lookups import Lookups
from bigdataviewer.viewer.model.navigation import Point
from bigdataviewer.viewer.model.overlay import OverlayView
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt import boxes, hud, mouse
from bigdataviewer.viewer.qt.picture import Picture, as_qimage, paint_frame

Overlay: TypeAlias = Callable[[QPainter, OverlayView], object]

_DRAG_MS = 12  # a mouse may report a thousand times a second, and each step takes the GIL from the renderers
_OVERDUE_MS = 50  # before the overlays follow the view without waiting for a frame
_PATIENCE_MS = 600  # before the canvas says what it is waiting for


@dataclass(frozen=True, eq=False)
class Shared:
    """What the panes of a window have in common."""

    session: Session
    lookups: Lookups
    keymap: Keymap
    post: Post
    perform: Callable[[str], object]
    overlays: list[Overlay] = field(default_factory=list)
    shows: dict[str, bool] = field(
        default_factory=lambda: {"Box Overview": True, "Names and Coordinates": True, "Scale Bar": True}
    )


class Canvas(QWidget):
    def __init__(self, parent: QWidget, shared: Shared, pane: int) -> None:
        super().__init__(parent)
        self.picture = Picture(shared.session, shared.post, self.update)
        self._shared, self._session, self._pane = shared, shared.session, pane
        self._drag: Drag | None = None
        self._dragged_to: Point | None = None
        self._cursor = Qt.CursorShape.ArrowCursor
        self._drag_pause = QTimer(
            self, singleShot=True, interval=_DRAG_MS, timerType=Qt.TimerType.PreciseTimer
        )
        self._drag_pause.timeout.connect(self._drag_on)
        self._patience = QTimer(self, singleShot=True, interval=_PATIENCE_MS)
        self._patience.timeout.connect(self.update)
        self._patience.start()
        self._overdue = QTimer(self, singleShot=True, interval=_OVERDUE_MS)
        self._overdue.timeout.connect(self.update)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.setMouseTracking(True)

    def decorated(self, image: Image, state: ViewerState, pixel_ratio: float) -> Image:
        """A rendering of this pane with the overlays, but without messages or what depends on the pointer."""
        result, state = image.copy(), panes.seen_in(state, self._pane)
        target = as_qimage(result)
        target.setDevicePixelRatio(pixel_ratio)
        with QPainter(target) as painter:
            painter.setFont(self.font())
            self._paint_scene(painter, Frame(state.scene(pixel_ratio), image, 1.0, True), state, pixel_ratio)
            self._paint_labels(painter, state, live=False)
        return result

    def follow(self) -> None:
        session = self._session
        scene = panes.seen_in(session.state, self._pane).scene(self.devicePixelRatio())
        if session.needs_first_view or not self.picture.request(scene, session.revision):
            self.update()
        else:  # the frame to come will repaint; doing it now as well would only slow the renderer
            if self.picture.frame is not None and self.picture.frame.scene.layers:
                self._patience.start()
            if not self._overdue.isActive():
                self._overdue.start()
        self._choose_cursor()

    def paintEvent(self, event: QPaintEvent) -> None:
        session, frame, ratio = self._session, self.picture.frame, self.devicePixelRatio()
        state = panes.seen_in(session.state, self._pane)
        self._overdue.stop()
        with QPainter(self) as painter:
            if frame is None or frame.scene.size != state.pixels(ratio):
                painter.fillRect(self.rect(), Qt.GlobalColor.black)
            if frame is not None:
                self._paint_scene(painter, frame, state, ratio)
            self._paint_labels(painter, state, live=True)
            if self._pane == 0:
                hud.paint_messages(
                    painter, session, self.awaited, is_blank=frame is None or not frame.scene.layers
                )

        self.picture.painted.set()

    @property
    def awaited(self) -> str | None:
        """What keeps the picture from being complete, once that has taken a while."""
        if self._patience.isActive():
            return None
        if self.picture.waiting_for is not None:
            return f"{self.picture.waiting_for}…"
        if self._shared.lookups.is_starting:
            return "Opening…" if self._session.needs_first_view else "Finding the brightness…"
        return None if self.picture.is_complete or self._session.needs_first_view else "Loading…"

    def _paint_scene(self, painter: QPainter, frame: Frame, state: ViewerState, pixel_ratio: float) -> None:
        session, overlays = self._session, self._shared.overlays
        view = paint_frame(painter, frame, state.size, pixel_ratio)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for overlay in list(overlays):
            painter.save()
            painter.translate(0.5, 0.5)  # viewer coordinates name the centres of pixels
            try:
                overlay(painter, view)
            except Exception as error:
                traceback.print_exc()
                overlays.remove(overlay)
                self._shared.post(partial(session.complain, f"An overlay failed, and was removed: {error!r}"))
            painter.restore()
        if session.selection is not None:
            boxes.paint_selection(painter, session.selection, view.transform)
        if session.ruler is not None:
            hud.paint_ruler(painter, state, session.ruler, view.transform)

    def _paint_labels(self, painter: QPainter, state: ViewerState, live: bool) -> None:
        session, shows, is_main = self._session, self._shared.shows, self._pane == 0
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        # A flat picture that is seen whole needs no map.
        has_overview = shows["Box Overview"] and not (session.orthogonal or (session.flat and session.fit))
        place = boxes.overview_place(state)
        if session.orthogonal:
            hud.paint_crosshair(painter, state, self._pane)
        if shows["Names and Coordinates"]:
            pointer = session.pointer if live and session.pane == self._pane else None
            taken = 0.0
            if is_main or pointer is not None:
                taken = hud.paint_position(
                    painter, state, pointer, self._shared.lookups.readings, session.flat
                )
            if is_main:
                hud.paint_names(painter, state, (place[0] + place[2]) * has_overview, taken)
        if is_main and not session.needs_first_view:
            if has_overview:
                boxes.paint_overview(painter, place, state, session.extents, session.flash * live)
            if shows["Scale Bar"]:
                hud.paint_scale_bar(painter, state)

    def _choose_cursor(self) -> None:
        session, shape = self._session, Qt.CursorShape.ArrowCursor
        if session.measuring:
            shape = Qt.CursorShape.CrossCursor
        elif session.selection is not None and session.pointer is not None and session.pane == self._pane:
            view = panes.seen_in(session.state, self._pane).transform
            if (grip := session.selection.grip(view, session.pointer)) is not None:
                shape = Qt.CursorShape.CrossCursor if grip.faces else Qt.CursorShape.SizeAllCursor
        if shape != self._cursor:
            self._cursor = shape
            self.setCursor(shape)

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QNativeGestureEvent):
            self._session.pane = self._pane
            mouse.gesture(self._session, event)
            return True
        if event.type() == QEvent.Type.DevicePixelRatioChange:
            self.follow()
        return super().event(event)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._session.pane, self._session.pointer = self._pane, mouse.position(event)
        self._drag = mouse.press(self._session, self._shared.keymap, event, self._shared.perform)
        self._session.dragging = self._drag is not None

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._drag_on()
        self._drag, self._session.dragging = None, False
        self.mouseMoveEvent(event)

    def _drag_on(self) -> None:
        pointer, self._dragged_to = self._dragged_to, None
        if self._drag is not None and pointer is not None:
            self._drag_pause.start()
            self._drag(pointer)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        session, pointer = self._session, mouse.position(event)
        session.pane = self._pane
        if self._drag is not None:
            session.pointer = None  # reading values under it would load full resolution all along the way
            self._dragged_to = pointer
            if not self._drag_pause.isActive():
                self._drag_on()
            return
        session.pointer = pointer if self.rect().contains(event.position().toPoint()) else None
        session.notify()

    def leaveEvent(self, event: QEvent) -> None:
        self._session.pane, self._session.pointer = 0, None
        self._session.notify()

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._session.pane = self._pane
        mouse.scroll(self._session, self._shared.keymap, event)
