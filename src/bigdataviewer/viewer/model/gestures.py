"""What dragging and scrolling do to a session."""

import math
from collections.abc import Callable
from typing import TypeAlias

from bigdataviewer.geometry import apply, invert
from bigdataviewer.viewer.model import commands, navigation, panes
from bigdataviewer.viewer.model.measures import Ruler
from bigdataviewer.viewer.model.navigation import Point
from bigdataviewer.viewer.model.session import Session

Drag: TypeAlias = Callable[[Point], None]
"""What moving the pointer does until the button is released."""

_ZOOM_PER_NOTCH = 0.05


def pan(session: Session, start: Point) -> Drag:
    view = session.view
    return lambda to: session.move(navigation.pan(view, to[0] - start[0], to[1] - start[1]))


def tumble(session: Session, start: Point, speed: float) -> Drag:
    view, pivot = session.view, session.fixed(start)
    return lambda to: session.move(
        navigation.tumble(view, pivot, speed * (to[0] - start[0]), speed * (to[1] - start[1]))
    )


def turn(session: Session, start: Point) -> Drag:
    """In the plane, about the centre, so that the picture follows the pointer."""
    view, centre = session.view, session.state.centre

    def angle(point: Point) -> float:
        return math.degrees(math.atan2(point[1] - centre[1], point[0] - centre[0]))

    return lambda to: session.move(navigation.rotate(view, centre, 2, angle(to) - angle(start)))


def use_tool(session: Session, start: Point) -> Drag | None:
    """The drag of the ruler or of the box, if one of them takes this press."""
    view, box = panes.seen_in(session.state, session.pane).transform, session.selection

    def measure(to: Point) -> None:
        session.ruler = Ruler(*apply(invert(view), [(*start, 0), (*to, 0)]))
        session.notify()

    if box is not None and (grip := box.grip(view, start)) is not None:
        return lambda to: session.select(session.selection and box.dragged(view, grip, to))
    return measure if session.measuring else None


def scroll_depth(session: Session, at: Point, notches: Point, speed: float) -> None:
    """`notches` are sideways and towards the user. A trackpad sends fractions of one."""
    commands.step_depth(session, speed * notches[1])


def scroll_planes(session: Session, at: Point, notches: Point) -> None:
    session.unused_notches += notches[1]
    if steps := math.trunc(session.unused_notches):
        session.unused_notches -= steps
        commands.step_planes(session, -steps)


def scroll_zoom(session: Session, at: Point, notches: Point, speed: float = 1.0) -> None:
    """As in Java, one event counts as one notch at most, except in 2D."""
    amount = notches[1] if session.flat else max(-1.0, min(1.0, notches[1]))
    factor = (1 + _ZOOM_PER_NOTCH * speed) ** -max(-100.0, min(100.0, amount))
    session.move(navigation.zoom(session.view, session.fixed(at), factor))


def scroll_pan(session: Session, at: Point, notches: Point, speed: float) -> None:
    session.move(navigation.pan(session.view, -10 * speed * notches[0], -10 * speed * notches[1]))


def scroll_turn(session: Session, at: Point, notches: Point, speed: float) -> None:
    session.move(navigation.rotate(session.view, at, 2, speed * notches[1]))
