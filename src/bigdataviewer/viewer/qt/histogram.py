"""The histogram of the current source, with its display range as two lines to drag."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from bigdataviewer.display import contrast, ranges
from bigdataviewer.display.histogram import Histogram
from bigdataviewer.display.state import Range, ViewerState
from bigdataviewer.viewer.model.background import Lane, Post
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt import theme

_PAD = 12


class HistogramView(QWidget):
    def __init__(self, session: Session, post: Post) -> None:
        super().__init__()
        self.histogram: Histogram | None = None
        self._session = session
        self._lane = Lane(post, self._fail)
        self._asked: object = None
        self._excuse = ""
        self._drag: tuple[int, Range] | None = None  # the end of the range, and the axis when it began
        self.setFixedHeight(140)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.setToolTip("Voxel counts on a log scale, from a few planes. Drag a line to set the range.")

    def refresh(self, state: ViewerState) -> None:
        source, timepoint = state.current.source, state.timepoint
        if (source, timepoint) != self._asked:
            self._asked = source, timepoint
            self.histogram, self._excuse = None, "reading…"
            self._lane.run(lambda: contrast.histogram_of([source], timepoint), self._show)
        self.update()

    def _show(self, histogram: Histogram | None) -> None:
        if not self._lane.unfinished:
            self.histogram, self._excuse = histogram, "no voxels to count"
            self.update()

    def _fail(self, error: Exception) -> None:
        self._asked, self._excuse = None, str(error)
        self.update()

    @property
    def _plot(self) -> QRectF:
        return QRectF(self.rect()).adjusted(_PAD, _PAD, -_PAD, -self.fontMetrics().height() - 10)

    def _axis(self, histogram: Histogram) -> Range:
        if self._drag is not None:
            return self._drag[1]
        ends = (*histogram.span, *self._session.state.range_of(self._session.state.current))
        return min(ends), max(ends)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(theme.FIELD))
            painter.drawRoundedRect(self.rect(), 8, 8)
            if self.histogram is None:
                painter.setPen(QColor(theme.MUTED))
                painter.drawText(
                    self._plot, Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self._excuse
                )
            else:
                self._paint_plot(painter, self.histogram)

    def _paint_plot(self, painter: QPainter, histogram: Histogram) -> None:
        state, plot, axis = self._session.state, self._plot, self._axis(histogram)
        sides = plot.left(), plot.right()
        xs = np.interp(np.linspace(*histogram.span, len(histogram.counts) + 1), axis, sides).repeat(2)
        heights = np.log1p(histogram.counts) / np.log1p(histogram.counts.max())
        ys = plot.bottom() - plot.height() * np.pad(heights.repeat(2), 1)
        painter.setBrush(QColor(*state.current.color, 150))
        painter.drawPolygon([QPointF(x, y) for x, y in zip(xs.tolist(), ys.tolist(), strict=True)])

        low, high = np.interp(state.range_of(state.current), axis, sides).tolist()
        for left, right in ((plot.left(), low), (high, plot.right())):
            painter.fillRect(QRectF(left, plot.top(), right - left, plot.height()), QColor(20, 22, 26, 150))
        painter.setPen(QPen(QColor(theme.MUTED), 1, Qt.PenStyle.DashLine))
        painter.drawLine(QPointF(low, plot.bottom()), QPointF(high, plot.top()))
        painter.setPen(QPen(QColor(theme.ACCENT), 1.5))
        painter.setBrush(QColor(theme.TEXT))
        for x, y in ((low, plot.bottom()), (high, plot.top())):
            painter.drawLine(QPointF(x, plot.top()), QPointF(x, plot.bottom()))
            painter.drawEllipse(QPointF(x, y), 4, 4)
        painter.setPen(QColor(theme.MUTED))
        below = QRectF(plot.left(), plot.bottom() + 6, plot.width(), self.fontMetrics().height())
        painter.drawText(below, Qt.AlignmentFlag.AlignLeft, f"{axis[0]:.6g}")
        painter.drawText(below, Qt.AlignmentFlag.AlignRight, f"{axis[1]:.6g}")

    def _value_at(self, event: QMouseEvent, axis: Range) -> float:
        return axis[0] + (event.position().x() - self._plot.left()) / self._plot.width() * (axis[1] - axis[0])

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.histogram is not None:
            state, axis = self._session.state, self._axis(self.histogram)
            self._drag = int(self._value_at(event, axis) > sum(state.range_of(state.current)) / 2), axis
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._drag is not None:
            (end, axis), state = self._drag, self._session.state
            self._session.update(
                ranges.edited(
                    state,
                    ranges.members(state)[state.current.range_group],
                    lambda v: ranges.slid(v, end, self._value_at(event, axis), v.bounds),
                )
            )

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._drag = None
        self.update()
