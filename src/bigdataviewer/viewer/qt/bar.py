"""The bar below the picture: the sliders for depth and time, and the slab's."""

from functools import partial
from typing import get_args

from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QIcon, QPainter
from PySide6.QtWidgets import QLabel, QSizePolicy, QWidget

from bigdataviewer.geometry import invert
from bigdataviewer.renderer.scene import Projection
from bigdataviewer.viewer.model import commands, measures
from bigdataviewer.viewer.model.planes import Planes, planes_of
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt import theme
from bigdataviewer.viewer.qt.widgets import Choice, Slider, button, column, drawn_icon, framed, label, row

_HEIGHT = 26
_MOST_STEPS = 2**30


class Bar(QWidget):
    """It is as high with sliders as without, so that the picture does not jump when they turn up."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.setObjectName("bar")
        self._session = session
        self._planes: Planes | None = None
        self.plane, self.time, self.thickness = Slider(), Slider(), Slider()
        self.plane.valueChanged.connect(self._go_to_plane)
        self.time.valueChanged.connect(lambda index: session.change(time_index=index))
        self.thickness.valueChanged.connect(self._set_thickness)
        self.play = button("", lambda: commands.toggle_playing(session), "Play")
        self.play.setFixedSize(_HEIGHT, _HEIGHT)
        self.play.setIconSize(QSize(12, 12))
        self._icons = [drawn_icon(48, partial(_play_sign, playing=each)) for each in (False, True)]
        self._shown_icon: QIcon | None = None
        self.projection = Choice(
            dict(zip(get_args(Projection), ("Maximum", "Minimum", "Mean"), strict=True)),
            lambda name: session.change(projection=name),
        )
        self.plane_text, self.time_text, self.slab_text, self._axis = (label(role="muted") for _ in range(4))
        self._flat_hint = label("2D: the wheel zooms, a right drag pans, a left drag turns", "muted")
        self._flat_hint.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        for widget in (self.plane, self.time, self.thickness, self.play):
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # the keys stay with the canvas
        self._depth_row = framed(row(self._axis, self.plane, self.plane_text))
        self._time_row = framed(row(self.play, self.time, self.time_text))
        self._slab_row = framed(row(self.projection, self.thickness, self.slab_text))
        sliders = row()
        sliders.setSpacing(20)
        for part in (self._flat_hint, self._depth_row, self._time_row):
            sliders.addWidget(part, 1)
        (strip := framed(sliders)).setFixedHeight(_HEIGHT)
        layout = column(self._slab_row, strip)
        layout.setSpacing(4)
        layout.setContentsMargins(12, 4, 12, 4)
        self.setLayout(layout)
        self.setMinimumWidth(160)
        self._seen: object = None
        session.listeners.append(self._follow)
        self._follow()

    def _follow(self) -> None:
        session, state = self._session, self._session.state
        if (seen := (state, session.extents, session.flat, session.playing)) == self._seen:
            return
        self._seen = seen
        self._planes = planes = None if session.flat else planes_of(state, session.extents)
        self._flat_hint.setVisible(session.flat and len(state.timepoints) == 1)
        self._depth_row.setVisible(planes is not None)
        self._time_row.setVisible(len(state.timepoints) > 1)
        self._slab_row.setVisible(state.thickness > 0)
        if planes is not None:
            steps, at = min(planes.count - 1, _MOST_STEPS), round(planes.position) - planes.first
            self.plane.show_value(min(max(at, 0), steps), steps)
            self._axis.setText(planes.axis)
            _count(self.plane_text, str(at) if 0 <= at <= steps else "–", steps)
            if state.thickness:
                thickness = max(1, round(state.thickness / planes.spacing))
                self.thickness.show_value(min(thickness - 1, steps), steps)
                inwards = invert(state.transform)[:3, 2]
                length = measures.distance(state, inwards * state.thickness / float(inwards @ inwards) ** 0.5)
                _steady(self.slab_text, f"{thickness} plane{'s' * (thickness > 1)} · {length}")
        self.projection.show_value(state.projection)
        self.time.show_value(state.time_index, len(state.timepoints) - 1)
        _count(self.time_text, str(state.timepoint), state.timepoints[-1])
        if self._icons[session.playing] is not self._shown_icon:
            self._shown_icon = self._icons[session.playing]
            self.play.setIcon(self._shown_icon)

    def _go_to_plane(self, index: int) -> None:
        if self._planes is not None:
            self._session.place(self._planes.view_of(self._planes.first + index))

    def _set_thickness(self, index: int) -> None:
        if self._planes is not None:
            self._session.change(thickness=(index + 1) * self._planes.spacing)


def _count(target: QLabel, at: str, last: int) -> None:
    _steady(target, f"{at:\N{FIGURE SPACE}>{len(str(last))}} / {last}")


def _steady(target: QLabel, text: str) -> None:
    """A label that never shrinks, or the slider beside it would move under the pointer."""
    if text != target.text():
        target.setText(text)
        target.setMinimumWidth(max(target.minimumWidth(), target.sizeHint().width()))


def _play_sign(painter: QPainter, playing: bool) -> None:
    """Drawn, since a font may lack the signs."""
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(theme.TEXT))
    if playing:
        painter.drawRects([QRectF(6, 2, 13, 44), QRectF(29, 2, 13, 44)])
    else:
        painter.drawPolygon([QPointF(6, 0), QPointF(46, 24), QPointF(6, 48)])
