"""The histogram of the chosen sources, with the display range as two lines to drag."""

from collections.abc import Callable, Sequence

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from bigdataviewer.display.contrast import histogram_of
from bigdataviewer.display.histogram import Histogram
from bigdataviewer.display.state import Range, ViewerState
from bigdataviewer.viewer.model import numbers
from bigdataviewer.viewer.model.background import Lane, Post
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt import theme
from bigdataviewer.viewer.qt.panel.rows import paint_swatch
from bigdataviewer.viewer.qt.panel.sources import swatch_of
from bigdataviewer.viewer.qt.pens import brush, path_through, pen

_PAD = 10
_WIDEST_AXIS = 4  # in display ranges, beyond either end: a hot pixel must not squeeze the rest into a corner
_MOST_COUNTED = 32


class HistogramView(QWidget):
    def __init__(self, session: Session, post: Post, slide: Callable[[int, float, Range], object]) -> None:
        """`slide` gets the end that is dragged, its value, and the ends of the axis."""
        super().__init__()
        self.histogram: Histogram | None = None
        self._session, self._slide = session, slide
        self._lane = Lane(post, self._fail)
        self._counted: list[int] = []
        self._asked: object = None
        self._excuse = ""
        self._drag: tuple[int, Range] | None = None  # the end of the range, and the axis when it began
        self.setFixedHeight(112)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.setToolTip("Voxel counts on a log scale, from a sample. Drag a line to set the range.")

    def refresh(self, state: ViewerState, indices: Sequence[int], may_read: bool) -> None:
        sources, timepoint = [state.sources[index].source for index in indices], state.timepoint
        if (counted := list(map(id, sources))) != self._counted:
            self._counted, self._asked, self.histogram = counted, None, None
            self._excuse = "labels have no range" if state.current.labels else "reading…"
        if may_read and (asked := (timepoint, self._session.revision)) != self._asked:
            self._asked = asked
            self._lane.run(lambda: (counted, histogram_of(sources, timepoint, _MOST_COUNTED)), self._show)
        self.update()

    def _show(self, found: tuple[list[int], Histogram | None]) -> None:
        if found[0] == self._counted:
            self.histogram, self._excuse = found[1], "no voxels to count"
            if self.histogram is not None and (value := self.histogram.constant) is not None:
                self.histogram, self._excuse = None, f"all voxels sampled are {numbers.spell(value)}"
            self.update()

    def _fail(self, error: Exception) -> None:
        self._asked, self._excuse = None, str(error)
        self.update()

    @property
    def _plot(self) -> QRectF:
        return QRectF(self.rect()).adjusted(_PAD, _PAD, -_PAD, -self.fontMetrics().height() - 14)

    def _axis(self, histogram: Histogram) -> Range:
        if self._drag is not None:
            return self._drag[1]
        low, high = sorted(self._session.state.range_of(self._session.state.current))
        reach = _WIDEST_AXIS * max(high - low, histogram.contrast[1] - histogram.contrast[0])
        return max(min(histogram.span[0], low), low - reach), min(max(histogram.span[1], high), high + reach)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(brush(theme.FIELD))
            painter.drawRoundedRect(self.rect(), 8, 8)
            if self.histogram is None:
                painter.setPen(pen(theme.MUTED))
                painter.drawText(
                    self.rect(), Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self._excuse
                )
            else:
                self._paint_plot(painter, self.histogram)

    def _paint_plot(self, painter: QPainter, histogram: Histogram) -> None:
        state, plot, axis = self._session.state, self._plot, self._axis(histogram)
        entry, sides = state.current, (plot.left(), plot.right())
        xs = np.interp(np.linspace(*histogram.span, len(histogram.counts) + 1), axis, sides).repeat(2)
        heights = np.log1p(histogram.counts) / np.log1p(histogram.counts.max())
        painter.setBrush(brush((*swatch_of(entry)[-2 if entry.colormap else 0], 150)))
        painter.drawPath(path_through(xs, plot.bottom() - plot.height() * np.pad(heights.repeat(2), 1)))

        low, high = np.interp(state.range_of(entry), axis, sides).tolist()
        for left, right in ((plot.left(), low), (high, plot.right())):
            painter.fillRect(QRectF(left, plot.top(), right - left, plot.height()), brush((20, 22, 26, 150)))
        ramp = swatch_of(entry) if entry.colormap else [(0, 0, 0), entry.color]
        paint_swatch(painter, QRectF(low, plot.bottom() + 4, high - low, 4), ramp)
        shares = np.linspace(0, 1, 33) ** 2
        curve = path_through(low + shares * (high - low), plot.bottom() - plot.height() * shares**entry.gamma)
        painter.strokePath(curve, pen(theme.MUTED))
        painter.setPen(pen(theme.ACCENT, 1.5))
        painter.setBrush(brush(theme.TEXT))
        for x, y in ((low, plot.bottom()), (high, plot.top())):
            painter.drawLine(QPointF(x, plot.top()), QPointF(x, plot.bottom()))
            painter.drawEllipse(QPointF(x, y), 4, 4)
        painter.setPen(pen(theme.MUTED))
        below = QRectF(plot.left(), plot.bottom() + 10, plot.width(), self.fontMetrics().height())
        for value, side in zip(axis, (Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight), strict=True):
            painter.drawText(below, side, numbers.spell(float(value), (axis[1] - axis[0]) / 100))

    def _value_at(self, event: QMouseEvent, axis: Range) -> float:
        return axis[0] + (event.position().x() - self._plot.left()) / self._plot.width() * (axis[1] - axis[0])

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.histogram is not None:
            state, axis = self._session.state, self._axis(self.histogram)
            self._drag = int(self._value_at(event, axis) > sum(state.range_of(state.current)) / 2), axis
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        """The line can be pulled beyond the plot, by the plot's width at most."""
        if self._drag is not None:
            end, (low, high) = self._drag
            self._slide(end, self._value_at(event, (low, high)), (2 * low - high, 2 * high - low))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._drag = None
        self.update()
