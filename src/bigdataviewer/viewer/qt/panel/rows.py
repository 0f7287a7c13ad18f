"""A list that asks for a row only when it is painted, so that thousands of them cost nothing."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal

from PySide6.QtCore import (
    QAbstractListModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QPersistentModelIndex,
    QPointF,
    QRectF,
    Qt,
    Signal,
)
from PySide6.QtGui import QColor, QKeyEvent, QLinearGradient, QMouseEvent, QPainter, QPen
from PySide6.QtWidgets import QStyle, QStyledItemDelegate, QStyleOptionViewItem, QTableView

from bigdataviewer.colors import Color
from bigdataviewer.viewer.qt import theme
from bigdataviewer.viewer.qt.pens import brush, pen
from bigdataviewer.viewer.qt.widgets import tooltip

Index = QModelIndex | QPersistentModelIndex
Role = Qt.ItemDataRole
Part = Literal["arrow", "check", "swatch", "text"]

_ROOT = QModelIndex()
_CENTRED = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextSingleLine


@dataclass(frozen=True)
class Row:
    """What is None or empty is not drawn."""

    text: str
    detail: str = ""
    checked: Literal["all", "some", "none"] | None = None
    swatch: Sequence[Color] = ()
    is_open: bool | None = None
    indent: int = 0
    is_current: bool = False

    def places(self, cell: QRectF) -> dict[Part, QRectF]:
        widths: dict[Part, int] = {
            "arrow": 16 * (self.is_open is not None),
            "check": 22 * (self.checked is not None),
            "swatch": 28 * bool(self.swatch),
        }
        left, found = cell.left() + 4 + 16 * self.indent, {}
        for part, width in widths.items():
            found[part] = QRectF(left, cell.top(), width, cell.height())
            left += width
        return {**found, "text": QRectF(left + 2, cell.top(), cell.right() - left - 8, cell.height())}


class RowList(QTableView):
    """Its signals give a row, and come only from the user."""

    arrow_clicked, check_clicked, swatch_clicked = Signal(int), Signal(int), Signal(int)
    selected = Signal()

    def __init__(
        self, describe: Callable[[int], Row], rename: Callable[[int, str], object] | None = None
    ) -> None:
        super().__init__()
        self.describe, self._is_filling = describe, False
        self._model = _Model(self, rename)
        self.setModel(self._model)
        self.setItemDelegate(_Delegate(self))
        self.setShowGrid(False)
        self.setTabKeyNavigation(False)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setEditTriggers(QTableView.EditTrigger.DoubleClicked | QTableView.EditTrigger.EditKeyPressed)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 10)
        self.horizontalHeader().hide()
        self.horizontalHeader().setStretchLastSection(True)
        self.setMinimumHeight(3 * self.verticalHeader().defaultSectionSize() + 10)
        self.selectionModel().selectionChanged.connect(
            lambda *_: None if self._is_filling else self.selected.emit()
        )

    def fill(self, count: int, selected: Iterable[int]) -> None:
        """`selected` is in ascending order."""
        self._is_filling, wanted = True, list(selected)
        if count != self._model.count:
            scrolled = self.verticalScrollBar().value()
            self._model.beginResetModel()
            self._model.count = count
            self._model.endResetModel()
            self.verticalScrollBar().setValue(scrolled)
        if wanted != self.selected_rows():
            selection = QItemSelection()
            for _, run in groupby(enumerate(wanted), lambda pair: pair[1] - pair[0]):
                rows = [row for _, row in run]
                selection.select(self._model.index(rows[0]), self._model.index(rows[-1]))
            self.selectionModel().select(selection, QItemSelectionModel.SelectionFlag.ClearAndSelect)
            if wanted:
                self.selectionModel().setCurrentIndex(
                    self._model.index(wanted[0]), QItemSelectionModel.SelectionFlag.NoUpdate
                )
        self._is_filling = False
        self.viewport().update()

    def selected_rows(self) -> list[int]:
        selection = self.selectionModel().selection()
        runs = (selection.at(number) for number in range(selection.count()))
        return sorted({row for run in runs for row in range(run.top(), run.bottom() + 1)})

    def place_of(self, row: int, part: Part) -> QRectF:
        return self.describe(row).places(QRectF(self.visualRect(self._model.index(row))))[part]

    def mousePressEvent(self, event: QMouseEvent) -> None:
        row = self.indexAt(event.position().toPoint()).row()
        if row < 0:
            return
        if self.place_of(row, "arrow").contains(event.position()):
            self.arrow_clicked.emit(row)
        elif self.place_of(row, "check").contains(event.position()):
            self.check_clicked.emit(row)
        elif self.place_of(row, "swatch").contains(event.position()):
            if row not in self.selected_rows():
                self.setCurrentIndex(self._model.index(row))
            self.swatch_clicked.emit(row)
        else:
            super().mousePressEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        row = self.indexAt(event.position().toPoint()).row()
        if row >= 0 and self.place_of(row, "text").contains(event.position()):
            super().mouseDoubleClickEvent(event)
        else:
            self.mousePressEvent(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Space ticks and the side arrows fold. A character goes on to the viewer instead of starting a search."""
        row = self.currentIndex().row()
        if event.key() == Qt.Key.Key_Space and row >= 0:
            self.check_clicked.emit(row)
        elif event.key() in (Qt.Key.Key_Left, Qt.Key.Key_Right) and row >= 0:
            if self.describe(row).is_open == (event.key() == Qt.Key.Key_Left):
                self.arrow_clicked.emit(row)
        elif (
            event.text().strip()
            and event.text().isprintable()
            and not event.modifiers() & Qt.KeyboardModifier.ControlModifier
        ):
            event.ignore()
        else:
            super().keyPressEvent(event)


class _Model(QAbstractListModel):
    def __init__(self, view: RowList, rename: Callable[[int, str], object] | None) -> None:
        super().__init__(view)
        self.count, self._view, self._rename = 0, view, rename
        self._flags = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
        if rename is not None:
            self._flags |= Qt.ItemFlag.ItemIsEditable

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else self.count

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        if role in (Role.DisplayRole, Role.EditRole):
            return self._view.describe(index.row()).text
        return tooltip(self._view.describe(index.row()).text) if role == Role.ToolTipRole else None

    def flags(self, index: Index) -> Qt.ItemFlag:
        return self._flags

    def setData(self, index: Index, value: Any, role: int = Role.EditRole) -> bool:
        if self._rename is not None and (text := "".join(filter(str.isprintable, value)).strip()):
            self._rename(index.row(), text)
        return True


class _Delegate(QStyledItemDelegate):
    def __init__(self, view: RowList) -> None:
        super().__init__(view)
        self._view = view

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        row, cell = self._view.describe(index.row()), QRectF(option.rect)
        places = row.places(cell)
        painter.save()
        if option.state & QStyle.StateFlag.State_Selected:
            painter.fillRect(cell, brush(theme.SELECTED))
        if row.is_current:
            painter.fillRect(QRectF(cell.left(), cell.top() + 4, 2, cell.height() - 8), brush(theme.ACCENT))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        metrics, room = painter.fontMetrics(), places["text"]
        detail = metrics.elidedText(row.detail, Qt.TextElideMode.ElideRight, int(room.width() / 2))
        width = int(room.width()) - metrics.horizontalAdvance(detail and f"  {detail}")
        painter.setPen(pen(theme.MUTED))
        painter.drawText(room, _CENTRED | Qt.AlignmentFlag.AlignRight, detail)
        painter.setPen(pen(theme.MUTED if row.checked == "none" else theme.TEXT))
        painter.drawText(room, _CENTRED, metrics.elidedText(row.text, Qt.TextElideMode.ElideMiddle, width))
        if row.is_open is not None:
            at, arms = places["arrow"].center(), ((-4, -2), (0, 2), (4, -2))
            painter.setPen(QPen(QColor(theme.MUTED), 1.5, c=Qt.PenCapStyle.RoundCap))
            painter.drawPolyline([at + (QPointF(x, y) if row.is_open else QPointF(y, x)) for x, y in arms])
        if row.swatch:
            paint_swatch(painter, QRectF(-10, -6, 20, 12).translated(places["swatch"].center()), row.swatch)
        if row.checked is not None:
            painter.translate(places["check"].center().toPoint())
            _paint_check(painter, row.checked)
        painter.restore()


def paint_swatch(painter: QPainter, box: QRectF, colors: Sequence[Color]) -> None:
    ramp = QLinearGradient(box.topLeft(), box.topRight())
    for number, color in enumerate(colors):
        ramp.setColorAt(number / max(1, len(colors) - 1), QColor(*color))
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(ramp)
    painter.drawRoundedRect(box, 3, 3)


def _paint_check(painter: QPainter, checked: str) -> None:
    """Centred on the origin."""
    painter.setPen(pen(theme.OUTLINE if checked == "none" else theme.CHECKED))
    painter.setBrush(brush(theme.FIELD if checked == "none" else theme.CHECKED))
    painter.drawRoundedRect(QRectF(-7.5, -7.5, 14, 14), 3.5, 3.5)
    if checked != "none":
        marks = ((-4, -0.2), (-1.6, 2.2), (3, -3)) if checked == "all" else ((-4, -0.5), (3, -0.5))
        painter.setPen(QPen(QColor("white"), 1.7, c=Qt.PenCapStyle.RoundCap))
        painter.drawPolyline([QPointF(x, y) for x, y in marks])
