"""Mouse, wheel and trackpad events as navigation."""

import sys
from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QMouseEvent, QNativeGestureEvent, QSinglePointEvent, QWheelEvent

from bigdataviewer.viewer.model import commands, navigation
from bigdataviewer.viewer.model.navigation import Point
from bigdataviewer.viewer.model.session import Session

Drag = Callable[[Point], None]

_SHIFT = Qt.KeyboardModifier.ShiftModifier
_CONTROL, _META = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.MetaModifier
if sys.platform == "darwin":  # there Qt calls the Command key Control, and the Control key Meta
    _CONTROL, _META = _META, _CONTROL
_NOTCH = 120  # eighths of a degree
_ZOOM_PER_NOTCH = 1.05


def position(event: QSinglePointEvent) -> Point:
    return event.position().x(), event.position().y()


def begin_drag(session: Session, event: QMouseEvent) -> Drag | None:
    """What moving the pointer does until this button is released."""
    view, (x, y), speed = session.view, position(event), _speed(event)
    if event.button() in (Qt.MouseButton.RightButton, Qt.MouseButton.MiddleButton):
        return lambda to: session.move(navigation.pan(view, to[0] - x, to[1] - y))
    if event.button() != Qt.MouseButton.LeftButton:
        return None
    box, shown = session.selection, session.state.transform
    if box is not None and (grip := box.grip(shown, (x, y))) is not None:
        return lambda to: session.select(session.selection and box.dragged(shown, grip, to))
    return lambda to: session.move(navigation.tumble(view, (x, y), speed * (to[0] - x), speed * (to[1] - y)))


def scroll(session: Session, event: QWheelEvent) -> None:
    """A trackpad sends fractions of a notch, and moves the view by as much."""
    modifiers, delta = event.modifiers(), event.angleDelta()
    sideways = delta.x() if modifiers & _SHIFT else 0  # some systems turn Shift+wheel into that
    notches = -(delta.y() or sideways) / _NOTCH
    if not notches:
        return
    if modifiers & _META or (modifiers & _SHIFT and modifiers & _CONTROL):
        factor = _ZOOM_PER_NOTCH ** -max(-1.0, min(1.0, notches))
        session.move(navigation.zoom(session.view, position(event), factor))
    else:
        commands.step_depth(session, _speed(event) * notches)


def gesture(session: Session, event: QNativeGestureEvent) -> None:
    if event.gestureType() == Qt.NativeGestureType.ZoomNativeGesture:
        session.move(navigation.zoom(session.view, position(event), 1 + event.value()))
    elif event.gestureType() == Qt.NativeGestureType.RotateNativeGesture:
        session.move(navigation.rotate(session.view, position(event), 2, event.value()))


def _speed(event: QSinglePointEvent) -> float:
    return commands.speed(bool(event.modifiers() & _SHIFT), bool(event.modifiers() & _CONTROL))
