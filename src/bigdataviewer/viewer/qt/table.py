"""A table over the session's state. It has no widget per cell, so hundreds of sources cost nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QKeyEvent, QPainter, QPen, QResizeEvent
from PySide6.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
)

from bigdataviewer.viewer.qt import theme
from bigdataviewer.viewer.qt.widgets import tooltip

Index = QModelIndex | QPersistentModelIndex
Role = Qt.ItemDataRole

_ROOT = QModelIndex()
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_NAME_WIDTH = 150


@dataclass(frozen=True)
class Column:
    """`value` and `click` take a row; `rename` also takes the new text. A width of 0 fills the table."""

    title: str
    kind: Literal["text", "muted", "radio", "check", "lamp", "swatch"]
    width: int
    value: Callable[[int], Any]
    click: Callable[[int], object] | None = None
    rename: Callable[[int, str], object] | None = None
    tip: str = ""

    @property
    def is_text(self) -> bool:
        return self.kind in ("text", "muted")


def divert_key(view: QAbstractItemView, event: QKeyEvent) -> bool:
    """Space clicks, and a character goes on to the viewer instead of starting a search. False for other keys."""
    if event.key() == Qt.Key.Key_Space and view.currentIndex().isValid():
        view.clicked.emit(view.currentIndex())
        return True
    event.ignore()
    return bool(event.text().strip())


class StateTable(QTableView):
    def __init__(self) -> None:
        super().__init__()
        self._model = _Model(self)
        self._current_row = -1
        self.setModel(self._model)
        self.setItemDelegate(_Delegate(self))
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setSelectionMode(QTableView.SelectionMode.NoSelection)
        self.setEditTriggers(QTableView.EditTrigger.DoubleClicked | QTableView.EditTrigger.EditKeyPressed)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 10)
        self.horizontalHeader().setMinimumSectionSize(20)
        self.horizontalHeader().setSectionsClickable(False)
        self.clicked.connect(self._click)

    def fill(self, columns: Sequence[Column], rows: int, current_row: int) -> None:
        model = self._model
        reshaped = (len(columns), rows) != (len(model.columns), model.rows)
        if reshaped:
            model.beginResetModel()
        model.columns, model.rows, model.current_row = columns, rows, current_row
        if reshaped:
            model.endResetModel()
            self._fit_columns()
        if current_row != self._current_row:
            self._current_row = current_row
            self.scrollTo(model.index(current_row, max(0, self.columnAt(0))))
        self.viewport().update()

    def _fit_columns(self) -> None:
        columns, metrics = self._model.columns, self.fontMetrics()
        widths = [
            each.width and max(each.width, metrics.horizontalAdvance(each.title) + 14) for each in columns
        ]
        spare = (self.viewport().width() - sum(widths)) // max(1, widths.count(0))
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        for index, width in enumerate(widths):
            self.setColumnWidth(index, width or max(_NAME_WIDTH, spare))

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit_columns()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if not divert_key(self, event):
            super().keyPressEvent(event)

    def _click(self, index: Index) -> None:
        if (click := self._model.columns[index.column()].click) is not None:
            click(index.row())


class _Model(QAbstractTableModel):
    columns: Sequence[Column] = ()
    rows = 0
    current_row = -1

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else self.rows

    def columnCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        each = self.columns[section]
        if role == Role.TextAlignmentRole and each.is_text:
            return _LEFT
        if role == Role.ToolTipRole and each.tip:
            return tooltip(each.tip)
        return each.title if role == Role.DisplayRole else None

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        each = self.columns[index.column()]
        if role in (Role.DisplayRole, Role.EditRole):
            return each.value(index.row())
        if role == Role.ToolTipRole and (tip := each.value(index.row()) if each.is_text else each.tip):
            return tooltip(tip)
        return None

    def flags(self, index: Index) -> Qt.ItemFlag:
        editable = index.isValid() and self.columns[index.column()].rename is not None
        return Qt.ItemFlag.ItemIsEnabled | (
            Qt.ItemFlag.ItemIsEditable if editable else Qt.ItemFlag.NoItemFlags
        )

    def setData(self, index: Index, value: Any, role: int = Role.EditRole) -> bool:
        rename, text = self.columns[index.column()].rename, "".join(filter(str.isprintable, value)).strip()
        if rename is not None and text:
            rename(index.row(), text)
        return True


class _Delegate(QStyledItemDelegate):
    def __init__(self, table: StateTable) -> None:
        super().__init__(table)
        self._table = table

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        model, cell = self._table._model, QRectF(option.rect)
        each = model.columns[index.column()]
        value = each.value(index.row())
        painter.save()
        if index.row() == model.current_row:
            painter.fillRect(cell, QColor(theme.SELECTED))
        if index == self._table.currentIndex() and self._table.hasFocus():
            painter.fillRect(cell, QColor(255, 255, 255, 14))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if each.is_text:
            painter.setPen(QColor(theme.MUTED if each.kind == "muted" else theme.TEXT))
            room = cell.adjusted(4, 0, -4, 0)
            text = painter.fontMetrics().elidedText(value, Qt.TextElideMode.ElideMiddle, int(room.width()))
            painter.drawText(room, _LEFT | Qt.TextFlag.TextSingleLine, text)
        else:
            painter.translate(cell.center().toPoint())
            _paint_mark(painter, each.kind, value)
        painter.restore()


def _paint_mark(painter: QPainter, kind: str, value: Any) -> None:
    """Centred on the origin."""
    box = QRectF(-6.5, -6.5, 14, 14)
    painter.setPen(QColor(theme.CHECKED if value is True else theme.OUTLINE))
    painter.setBrush(QColor(theme.CHECKED if value is True else theme.FIELD))
    if kind == "swatch":
        painter.setBrush(QColor(*value))
        painter.drawRoundedRect(box.adjusted(-6, 0, 6, 0), 4, 4)
    elif kind == "lamp":
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(theme.LIT if value else theme.LINE))
        painter.drawEllipse(box.center(), 4, 4)
    elif kind == "radio":
        painter.drawEllipse(box)
        if value:
            painter.setBrush(QColor("white"))
            painter.drawEllipse(box.center(), 3.5, 3.5)
    else:
        painter.drawRoundedRect(box, 3.5, 3.5)
        if value:
            painter.setPen(QPen(QColor("white"), 1.7, c=Qt.PenCapStyle.RoundCap))
            painter.drawPolyline([QPointF(-3, 0.8), QPointF(-0.6, 3.2), QPointF(4, -2)])
