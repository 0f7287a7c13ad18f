"""One min-max group in the Brightness & Color dialog."""

import math
from functools import partial
from typing import Any

from PySide6.QtCore import QAbstractListModel, QModelIndex, QSize, Qt, QTimer
from PySide6.QtGui import QKeyEvent, QResizeEvent
from PySide6.QtWidgets import QFrame, QGridLayout, QListView

from bigdataviewer.display import ranges
from bigdataviewer.display.state import RangeGroup, ViewerState
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.table import Index, Role, divert_key
from bigdataviewer.viewer.qt.widgets import NumberField, Slider, button, column, label, row, tooltip

_MOST_LINES = 3
_ROOT = QModelIndex()


class RangeCard(QFrame):
    def __init__(self, session: Session, group: int) -> None:
        super().__init__()
        self.setObjectName("card")
        self._session, self._group = session, group
        self._shown: RangeGroup | None = None
        self.sliders = Slider(), Slider()
        self.fields = NumberField(), NumberField()
        self.bound_fields = NumberField(), NumberField()
        self.members = _MemberList(session, group)
        self.more = button(">>", self._toggle_bounds, "The ends of the sliders")
        self._count = label(role="muted")
        grid = QGridLayout()
        for end, name in enumerate(("min", "max")):
            self.sliders[end].valueChanged.connect(partial(self._slide, end))
            self.fields[end].entered.connect(partial(self._enter, end))
            self.bound_fields[end].entered.connect(partial(self._enter_bound, end))
            self.bound_fields[end].setToolTip(f"The {('left', 'right')[end]} end of the sliders")
            self.bound_fields[end].hide()
            parts = label(name, "muted"), self.sliders[end], self.fields[end], self.bound_fields[end]
            for place, part in enumerate(parts):
                grid.addWidget(part, end, place)
        title = row(label(f"Min-max group {group + 1}", "heading"), self._count, None, self.more)
        self.setLayout(column(title, grid, self.members))

    def refresh(self, state: ViewerState, members: frozenset[int]) -> None:
        if (values := state.range_groups[self._group]) != self._shown:
            self._shown = values
            step = ranges.slider_step(values.bounds)
            last = math.ceil((values.bounds[1] - values.bounds[0]) / step)
            for end in (0, 1):
                self.sliders[end].show_value(round((values.current[end] - values.bounds[0]) / step), last)
                self.fields[end].show_value(values.current[end])
                self.bound_fields[end].show_value(values.bounds[end])
        if self.members.refresh(state, members):
            self._count.setText(f"{len(members)} source{'s' * (len(members) != 1)}")
        is_current = state.current_source in members and len(state.range_groups) > 1
        if is_current != bool(self.property("current")):
            self.setProperty("current", is_current)
            self.style().polish(self)

    def _slide(self, end: int, position: int) -> None:
        state = self._session.state
        bounds = state.range_groups[self._group].bounds
        value = bounds[0] + position * ranges.slider_step(bounds)
        self._edit(lambda values: ranges.slid(values, end, value, bounds))

    def _enter(self, end: int, value: float) -> None:
        self._edit(lambda values: ranges.typed(values, end, value))

    def _enter_bound(self, end: int, value: float) -> None:
        self._edit(lambda values: ranges.bounded(values, end, value))

    def _edit(self, edit: Any) -> None:
        state = self._session.state
        self._session.update(ranges.edited(state, ranges.members(state)[self._group], edit))

    def _toggle_bounds(self) -> None:
        shown = self.bound_fields[0].isHidden()
        self.more.setText("<<" if shown else ">>")
        for field in self.bound_fields:
            field.setVisible(shown)


class _MemberList(QListView):
    """A check box per source, flowing over a few lines."""

    def __init__(self, session: Session, group: int) -> None:
        super().__init__(flow=QListView.Flow.LeftToRight, isWrapping=True, uniformItemSizes=True)
        self._session, self._group = session, group
        self._model = _Members(self)
        self.setModel(self._model)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setSelectionMode(QListView.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.clicked.connect(self._toggle)

    def refresh(self, state: ViewerState, members: frozenset[int]) -> bool:
        """Returns whether anything changed."""
        model, names = self._model, [entry.source.name for entry in state.sources]
        if names != model.names:
            model.beginResetModel()
            model.names = names
            widest = self.fontMetrics().horizontalAdvance(max(model.names, key=len))
            model.cell = QSize(min(widest, 150) + 40, self.fontMetrics().height() + 8)
            model.endResetModel()
            self._fit_height()
            QTimer.singleShot(0, self, lambda: self.scrollTo(model.index(min(model.members))))
        elif members == model.members:
            return False
        model.members = members
        self.viewport().update()
        return True

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit_height()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if not divert_key(self, event):
            super().keyPressEvent(event)

    def _fit_height(self) -> None:
        cell, bar = self._model.cell, self.verticalScrollBar().sizeHint().width()
        lines = math.ceil(len(self._model.names) / max(1, (self.width() - bar - 1) // cell.width()))
        self.setFixedHeight(min(lines, _MOST_LINES) * cell.height() + 2)

    def _toggle(self, index: Index) -> None:
        state, source = self._session.state, index.row()
        if source in self._model.members:
            self._session.update(ranges.split(state, [source], state.range_groups[self._group]))
        else:
            self._session.update(ranges.join(state, [source], self._group))


class _Members(QAbstractListModel):
    def __init__(self, parent: QListView) -> None:
        super().__init__(parent)
        self.names: list[str] = []
        self.members: frozenset[int] = frozenset()
        self.cell = QSize(1, 1)

    def rowCount(self, parent: Index = _ROOT) -> int:
        return len(self.names)

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        if role == Role.CheckStateRole:
            return Qt.CheckState.Checked if index.row() in self.members else Qt.CheckState.Unchecked
        if role == Role.ToolTipRole:
            return tooltip(self.names[index.row()])
        if role == Role.SizeHintRole:
            return self.cell
        return self.names[index.row()] if role == Role.DisplayRole else None
