"""Mouse, wheel and trackpad events as the actions that a keymap gives them."""

from collections.abc import Callable
from typing import cast

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QMouseEvent, QNativeGestureEvent, QSinglePointEvent, QWheelEvent

from bigdataviewer.viewer.model import gestures, navigation
from bigdataviewer.viewer.model.actions import ACTIONS
from bigdataviewer.viewer.model.keymap import Keymap, trigger
from bigdataviewer.viewer.model.navigation import Point
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.keys import held

_BUTTONS = {
    Qt.MouseButton.LeftButton: "button1",
    Qt.MouseButton.MiddleButton: "button2",
    Qt.MouseButton.RightButton: "button3",
}
_NOTCH = 120  # eighths of a degree


def position(event: QSinglePointEvent) -> Point:
    return event.position().x(), event.position().y()


def press(
    session: Session, keymap: Keymap, event: QMouseEvent, perform: Callable[[str], object]
) -> gestures.Drag | None:
    """Begin a drag, or `perform` the action of a click."""
    button, modifiers = _BUTTONS.get(event.button(), ""), held(event)
    if button == "button1" and (drag := gestures.use_tool(session, position(event))) is not None:
        return drag
    candidates = [trigger(modifiers, button)]
    if event.type() == QEvent.Type.MouseButtonDblClick:
        candidates.insert(0, trigger({*modifiers, "double-click"}, button))
    if (name := keymap.action([*candidates, button], session.flat)) is None:
        return None
    if (action := ACTIONS[name]).kind == "drag" and action.run is not None:
        return cast(gestures.Drag, action.run(session, position(event)))
    perform(name)
    return None


def scroll(session: Session, keymap: Keymap, event: QWheelEvent) -> None:
    modifiers, sideways, forwards = held(event), event.angleDelta().x(), event.angleDelta().y()
    if not forwards and modifiers & {"shift", "alt"}:  # with these, some systems turn the wheel sideways
        sideways, forwards = 0, sideways
    name = keymap.action([trigger(modifiers, "scroll")], session.flat)
    if name is not None and (run := ACTIONS[name].run) is not None and (forwards or "translate" in name):
        run(session, position(event), (-sideways / _NOTCH, -forwards / _NOTCH))


def gesture(session: Session, event: QNativeGestureEvent) -> None:
    pivot = session.fixed(position(event))
    if event.gestureType() == Qt.NativeGestureType.ZoomNativeGesture:
        session.move(navigation.zoom(session.view, pivot, 1 + event.value()))
    elif event.gestureType() == Qt.NativeGestureType.RotateNativeGesture:
        session.move(navigation.rotate(session.view, pivot, 2, event.value()))
